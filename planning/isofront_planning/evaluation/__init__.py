"""From any dose to clinical metrics, and the plans and results that carry them."""

from isofront_planning.evaluation.calculator import DoseCalculator, own_program
from isofront_planning.evaluation.check import (
    LIMIT_SLACK,
    Score,
    Verdict,
    check,
    fullness,
    scorecard,
)
from isofront_planning.evaluation.dose_table import KEPT_BYTES, DoseTable
from isofront_planning.evaluation.evaluator import Evaluator, GridEvaluator
from isofront_planning.evaluation.export_grid import EXPORT_MARGIN_MM, export_spacing_mm
from isofront_planning.evaluation.foreign_dose import measure_foreign
from isofront_planning.evaluation.kept_rates import with_kept_rates
from isofront_planning.evaluation.matrix_evaluator import NOT_COMPUTED, MatrixEvaluator
from isofront_planning.evaluation.metrics import measure
from isofront_planning.evaluation.pareto import pareto_ids
from isofront_planning.evaluation.patched_table import PatchedTable, volume_table
from isofront_planning.evaluation.patient_model import (
    PatientModel,
    build_patient_model,
    without_beams,
)
from isofront_planning.evaluation.plans import (
    DISCLAIMER,
    Event,
    Formulation,
    FrontError,
    Plan,
    Progress,
    Result,
    Seconds,
    Status,
    Summary,
    as_planned,
    as_sector_times,
    beam_on_min,
    resized,
    with_shot_positions,
)
from isofront_planning.evaluation.records import (
    DVH_FRACTIONS,
    Conformity,
    LesionMetrics,
    Metrics,
    StructureMetrics,
    has_every_metric,
)
from isofront_planning.evaluation.scores import (
    Tally,
    icru_91_criteria,
    names_in,
    tally,
    treatment_min,
    value_of,
)
from isofront_planning.evaluation.set_up import check_case, check_skull_alone, set_up_dose
from isofront_planning.evaluation.setup_error import SetupError, WorstCase, measure_setup_error
from isofront_planning.evaluation.shot_meter import ShotMeter
from isofront_planning.evaluation.summed_v12 import V12_GY

__all__ = [
    "DISCLAIMER",
    "DVH_FRACTIONS",
    "EXPORT_MARGIN_MM",
    "KEPT_BYTES",
    "LIMIT_SLACK",
    "NOT_COMPUTED",
    "V12_GY",
    "Conformity",
    "DoseCalculator",
    "DoseTable",
    "Evaluator",
    "Event",
    "Formulation",
    "FrontError",
    "GridEvaluator",
    "LesionMetrics",
    "MatrixEvaluator",
    "Metrics",
    "PatchedTable",
    "PatientModel",
    "Plan",
    "Progress",
    "Result",
    "Score",
    "Seconds",
    "SetupError",
    "ShotMeter",
    "Status",
    "StructureMetrics",
    "Summary",
    "Tally",
    "Verdict",
    "WorstCase",
    "as_planned",
    "as_sector_times",
    "beam_on_min",
    "build_patient_model",
    "check",
    "check_case",
    "check_skull_alone",
    "export_spacing_mm",
    "fullness",
    "has_every_metric",
    "icru_91_criteria",
    "measure",
    "measure_foreign",
    "measure_setup_error",
    "names_in",
    "own_program",
    "pareto_ids",
    "resized",
    "scorecard",
    "set_up_dose",
    "tally",
    "treatment_min",
    "value_of",
    "volume_table",
    "with_kept_rates",
    "with_shot_positions",
    "without_beams",
]
