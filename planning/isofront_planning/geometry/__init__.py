"""Structures: as drawn (contours), as stacked (planes) and as planned on (shapes)."""
