"""Searches for how many shots there should be, where, and with which sectors."""

from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options
from isofront_planning.shot_search.kinds import Search, search_of
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.rounding import nearest_on_steps
from isofront_planning.shot_search.searching import missed_jnds
from isofront_planning.shot_search.tuning import TUNING

__all__ = [
    "TUNING",
    "Archive",
    "Options",
    "Reference",
    "Search",
    "missed_jnds",
    "nearest_on_steps",
    "search_of",
]
