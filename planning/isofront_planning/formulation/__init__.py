"""Turns a case into a linear program: its dose points, and the weight of each."""

from isofront_planning.formulation.allotment import Allotment
from isofront_planning.formulation.cells import MARGIN_MM, SMALL_LESION_MM, Cells, build_cells
from isofront_planning.formulation.dose_limits import DoseLimit, dense_limits
from isofront_planning.formulation.groups import (
    Group,
    close_groups,
    close_lesions,
    group_of_lesion,
    is_cheaper_apart,
    isocentre_counts,
    join_at_limits,
    packed_into_blocks,
)
from isofront_planning.formulation.lesion_sizes import point_factors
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
from isofront_planning.formulation.organ_volumes import (
    ExpectedDose,
    OrganVolume,
    even_volume,
    graded_volume,
)
from isofront_planning.formulation.points import POINT_ARRAYS, Average, DosePoints, Term
from isofront_planning.formulation.program import Program, all_weights, weight_positions
from isofront_planning.formulation.recipes import (
    APPENDIX,
    PER_LESION,
    Recipe,
    own_budgets,
    recipe_for,
    recipe_of,
)
from isofront_planning.formulation.sampling import limit_points, target_points

__all__ = [
    "APPENDIX",
    "MARGIN_MM",
    "PER_LESION",
    "POINT_ARRAYS",
    "SMALL_LESION_MM",
    "WEIGHED_MM3",
    "Allotment",
    "Average",
    "Cells",
    "DoseLimit",
    "DosePoints",
    "ExpectedDose",
    "Group",
    "MatrixEngine",
    "MeanLimit",
    "OrganVolume",
    "Program",
    "Recipe",
    "Term",
    "all_weights",
    "build_cells",
    "close_groups",
    "close_lesions",
    "dense_limits",
    "dose_volumes",
    "even_volume",
    "geometric_volumes",
    "graded_volume",
    "group_of_lesion",
    "is_cheaper_apart",
    "isocentre_counts",
    "join_at_limits",
    "likely_to_bind",
    "limit_points",
    "matrix_program",
    "mean_limits",
    "organ_points",
    "own_budgets",
    "packed_into_blocks",
    "point_factors",
    "recipe_for",
    "recipe_of",
    "sample_low_dose",
    "shell_points",
    "target_points",
    "volume_limits",
    "weight_positions",
]
