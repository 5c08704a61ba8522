"""Searches for how many shots there should be, where, and with which sectors."""

from isofront_planning.shot_search.candidates import Candidate, priced
from isofront_planning.shot_search.finishing import Finisher, as_shots
from isofront_planning.shot_search.growth import drafts, worth_measuring
from isofront_planning.shot_search.problem import Problem
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.refitting import find_shots
from isofront_planning.shot_search.rounding import nearest_on_steps
from isofront_planning.shot_search.search_space import SearchSpace, may_move
from isofront_planning.shot_search.sector_blocking import MOST_SHOTS_A_POINT, point_shots

__all__ = [
    "MOST_SHOTS_A_POINT",
    "Candidate",
    "Finisher",
    "Problem",
    "Reference",
    "SearchSpace",
    "as_shots",
    "drafts",
    "find_shots",
    "may_move",
    "nearest_on_steps",
    "point_shots",
    "priced",
    "worth_measuring",
]
