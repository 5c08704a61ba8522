"""Holds a set of shots as it is typed, with its times, dose and check. It needs only a case."""

from isofront_planning.shots.checking import CheckedShots, check_given, check_timed, check_typed
from isofront_planning.shots.hot_spots import HotSpots
from isofront_planning.shots.meter import ShotMeter
from isofront_planning.shots.second_check import (
    TOLERANCES,
    ReportedShot,
    SecondCheck,
    ShotComparison,
    TargetComparison,
    compare,
    source_strength,
)
from isofront_planning.shots.setup_error import SetupError, WorstCase, measure_setup_error
from isofront_planning.shots.shot_plan import ShotPlan
from isofront_planning.shots.shot_set import (
    ON_A_STEP_MM,
    WEIGHT_DECIMALS,
    Prescription,
    ShotSet,
    TypedShot,
    check_collimators,
    check_isodose,
    check_position,
    check_prescription,
    check_seconds,
    check_shot_count,
    check_weight,
    shot_list,
)
from isofront_planning.shots.timing import described, timed, to_the_millisecond

__all__ = [
    "ON_A_STEP_MM",
    "TOLERANCES",
    "WEIGHT_DECIMALS",
    "CheckedShots",
    "HotSpots",
    "Prescription",
    "ReportedShot",
    "SecondCheck",
    "SetupError",
    "ShotComparison",
    "ShotMeter",
    "ShotPlan",
    "ShotSet",
    "TargetComparison",
    "TypedShot",
    "WorstCase",
    "check_collimators",
    "check_given",
    "check_isodose",
    "check_position",
    "check_prescription",
    "check_seconds",
    "check_shot_count",
    "check_timed",
    "check_typed",
    "check_weight",
    "compare",
    "described",
    "measure_setup_error",
    "shot_list",
    "source_strength",
    "timed",
    "to_the_millisecond",
]
