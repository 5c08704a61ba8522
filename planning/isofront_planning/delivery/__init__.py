"""From a plan or from goals to checked shots, and their dose on a grid."""

from isofront_planning.delivery.conflicts import Conflict
from isofront_planning.delivery.delivery import SECONDS_BETWEEN_SHOTS, Delivery, Sequencing
from isofront_planning.delivery.dose_grid import DoseGrid, dose_on_grid, sample_kernels
from isofront_planning.delivery.retiming import retimed
from isofront_planning.delivery.sequencing import Sequencer, make_deliverable, shots_by_count
from isofront_planning.delivery.solving import Solution, solve_goals

__all__ = [
    "SECONDS_BETWEEN_SHOTS",
    "Conflict",
    "Delivery",
    "DoseGrid",
    "Sequencer",
    "Sequencing",
    "Solution",
    "dose_on_grid",
    "make_deliverable",
    "retimed",
    "sample_kernels",
    "shots_by_count",
    "solve_goals",
]
