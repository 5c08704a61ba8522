"""Turns a plan or some goals into checked shots, with their order, dose grid and BED."""

from isofront_planning.delivery.biology import BiologicalDose, StructureBed, bed_at, measure_bed
from isofront_planning.delivery.conflicts import Conflict
from isofront_planning.delivery.delivery import SECONDS_BETWEEN_SHOTS, Delivery, Order, Sequencing
from isofront_planning.delivery.dose_grid import DoseGrid, dose_on_grid, sample_kernels
from isofront_planning.delivery.retiming import retimed
from isofront_planning.delivery.sequencing import Sequencer, make_deliverable, shots_by_count
from isofront_planning.delivery.solving import Solution, solve_goals

__all__ = [
    "SECONDS_BETWEEN_SHOTS",
    "BiologicalDose",
    "Conflict",
    "Delivery",
    "DoseGrid",
    "Order",
    "Sequencer",
    "Sequencing",
    "Solution",
    "StructureBed",
    "bed_at",
    "dose_on_grid",
    "make_deliverable",
    "measure_bed",
    "retimed",
    "sample_kernels",
    "shots_by_count",
    "solve_goals",
]
