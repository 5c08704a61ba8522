"""The search for shots: their positions, sectors and durations, for each number of them."""

from isofront_planning.shot_search.aims import (
    COVERAGE_PRICE,
    HELD_PRICE,
    USUAL_ISODOSE,
    USUAL_TRADE,
    Aim,
    Bound,
    at_most,
    held_coverages,
    holding,
    least_isodoses,
    limits_of,
    shot_price,
)
from isofront_planning.shot_search.blocking import MOST_SHOTS_A_POINT, point_shots
from isofront_planning.shot_search.finishing import (
    Finisher,
    Judged,
    as_shots,
    judge,
    to_the_millisecond,
)
from isofront_planning.shot_search.growth import drafts, thinned
from isofront_planning.shot_search.problem import Problem, SetUp, may_move
from isofront_planning.shot_search.rates import Layout
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.refitting import find_shots

__all__ = [
    "COVERAGE_PRICE",
    "HELD_PRICE",
    "MOST_SHOTS_A_POINT",
    "USUAL_ISODOSE",
    "USUAL_TRADE",
    "Aim",
    "Bound",
    "Finisher",
    "Judged",
    "Layout",
    "Problem",
    "Reference",
    "SetUp",
    "as_shots",
    "at_most",
    "drafts",
    "find_shots",
    "held_coverages",
    "holding",
    "judge",
    "least_isodoses",
    "limits_of",
    "may_move",
    "point_shots",
    "shot_price",
    "thinned",
    "to_the_millisecond",
]
