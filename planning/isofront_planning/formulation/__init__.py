"""From a case to its linear program: isocentres, dose points and the weight of each."""

from isofront_planning.formulation.cells import MARGIN_MM, Cells, build_cells
from isofront_planning.formulation.dose_limits import DoseLimit, dense_limits
from isofront_planning.formulation.groups import (
    Group,
    close_groups,
    close_lesions,
    far_nodes,
    group_of_lesion,
    isocentre_counts,
    join_at_limits,
    packed,
    pay_apart,
)
from isofront_planning.formulation.isocentres import (
    ORGAN_CLEARANCE_MM,
    front_counts,
    place_isocentres,
    usual_counts,
)
from isofront_planning.formulation.lesion_sizes import (
    isocentre_factors,
    point_factors,
    sparing_factors,
)
from isofront_planning.formulation.likely_points import likely_to_bind
from isofront_planning.formulation.low_dose import (
    dose_volumes,
    geometric_volumes,
    sample_low_dose,
    shell_points,
)
from isofront_planning.formulation.matrix_program import MatrixEngine, matrix_program
from isofront_planning.formulation.organ_terms import (
    WEIGHED_MM3,
    MeanLimit,
    mean_limits,
    organ_points,
    volume_limits,
)
from isofront_planning.formulation.organ_volumes import Heat, OrganVolume, even_volume, graded
from isofront_planning.formulation.points import POINT_ARRAYS, Average, DosePoints, Term
from isofront_planning.formulation.program import Program, all_weights, weight_positions
from isofront_planning.formulation.sampling import (
    Allotment,
    allot,
    front_budgets,
    limit_points,
    own_budgets,
    target_points,
    usual_budgets,
)

__all__ = [
    "MARGIN_MM",
    "ORGAN_CLEARANCE_MM",
    "POINT_ARRAYS",
    "WEIGHED_MM3",
    "Allotment",
    "Average",
    "Cells",
    "DoseLimit",
    "DosePoints",
    "Group",
    "Heat",
    "MatrixEngine",
    "MeanLimit",
    "OrganVolume",
    "Program",
    "Term",
    "all_weights",
    "allot",
    "build_cells",
    "close_groups",
    "close_lesions",
    "dense_limits",
    "dose_volumes",
    "even_volume",
    "far_nodes",
    "front_budgets",
    "front_counts",
    "geometric_volumes",
    "graded",
    "group_of_lesion",
    "isocentre_counts",
    "isocentre_factors",
    "join_at_limits",
    "likely_to_bind",
    "limit_points",
    "matrix_program",
    "mean_limits",
    "organ_points",
    "own_budgets",
    "packed",
    "pay_apart",
    "place_isocentres",
    "point_factors",
    "sample_low_dose",
    "shell_points",
    "sparing_factors",
    "target_points",
    "usual_budgets",
    "usual_counts",
    "volume_limits",
    "weight_positions",
]
