"""Draws the patient on planes, for the page and for the report."""
