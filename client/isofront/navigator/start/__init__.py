"""The start page: from a dropped export, through the choice of roles and doses, to a job."""
