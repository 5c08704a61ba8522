"""The isofront command."""
