"""Searches for how many shots there should be, where, and with which sectors."""

from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.rounding import nearest_on_steps
from isofront_planning.shot_search.search_space import SearchSpace
from isofront_planning.shot_search.searching import by_count, missed_jnds, search
from isofront_planning.shot_search.sector_blocking import MOST_SHOTS_A_POINT
from isofront_planning.shot_search.tuning import TUNING

__all__ = [
    "MOST_SHOTS_A_POINT",
    "TUNING",
    "Archive",
    "Options",
    "Reference",
    "SearchSpace",
    "by_count",
    "missed_jnds",
    "nearest_on_steps",
    "search",
]
