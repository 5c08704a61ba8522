"""Turns a plan or some goals into checked shots, with their order, dose grid and BED.

Each question starts from the best members of the result's archive of checked shots:

- `solving` and `goal_search` seek all goals at once, and take them in order if one is missed.
- `sequencing` raises the most shots by one at a time, until a few more gain nothing.
- `deliverable_front` seeks the extremes, and then fills the widest of the `front_gaps`.
- `refitting` follows a slider with one fit.
"""

from isofront_planning.delivery.biology import BiologicalDose, StructureBed, bed_at, measure_bed
from isofront_planning.delivery.conflicts import Conflict
from isofront_planning.delivery.deliverable_front import (
    Sought,
    resume_front,
    with_deliverable_front,
)
from isofront_planning.delivery.delivery import Delivery, Order, Sequencing
from isofront_planning.delivery.dose_grid import (
    DoseGrid,
    as_voxel_dose,
    dose_on_grid,
    sample_kernels,
    summed_on_grid,
)
from isofront_planning.delivery.plan_view import as_checked, as_plan
from isofront_planning.delivery.refitting import refitted
from isofront_planning.delivery.retyping import handed_over
from isofront_planning.delivery.sequencing import Sequencer, make_deliverable, shots_by_count
from isofront_planning.delivery.solving import Solution, solve_goals

__all__ = [
    "BiologicalDose",
    "Conflict",
    "Delivery",
    "DoseGrid",
    "Order",
    "Sequencer",
    "Sequencing",
    "Solution",
    "Sought",
    "StructureBed",
    "as_checked",
    "as_plan",
    "as_voxel_dose",
    "bed_at",
    "dose_on_grid",
    "handed_over",
    "make_deliverable",
    "measure_bed",
    "refitted",
    "resume_front",
    "sample_kernels",
    "shots_by_count",
    "solve_goals",
    "summed_on_grid",
    "with_deliverable_front",
]
