"""The local page on which a planner chooses among the plans."""
