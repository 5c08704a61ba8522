"""Holds what a job produces: its events, its plans, and the result that they add up to."""

from isofront_planning.results.events import (
    Event,
    Formulation,
    FrontError,
    Plan,
    Progress,
    Seconds,
    Status,
    Summary,
)
from isofront_planning.results.migration import with_format_version
from isofront_planning.results.pareto import beats, pareto_ids
from isofront_planning.results.result import Result, as_planned, with_shot_positions

__all__ = [
    "Event",
    "Formulation",
    "FrontError",
    "Plan",
    "Progress",
    "Result",
    "Seconds",
    "Status",
    "Summary",
    "as_planned",
    "beats",
    "pareto_ids",
    "with_format_version",
    "with_shot_positions",
]
