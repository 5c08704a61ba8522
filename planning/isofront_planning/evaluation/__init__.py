"""Computes the dose of sector times at a patient's points, and measures it."""

from isofront_planning.evaluation.background_rates import BackgroundRates
from isofront_planning.evaluation.calculator import DoseCalculator, own_program
from isofront_planning.evaluation.dose_table import KEPT_BYTES, DoseTable
from isofront_planning.evaluation.evaluator import MEASURED_AT_ONCE, Evaluator, GridEvaluator
from isofront_planning.evaluation.export_grid import EXPORT_MARGIN_MM, export_spacing_mm
from isofront_planning.evaluation.kept_patient import KeptPatient
from isofront_planning.evaluation.kept_rates import with_kept_rates
from isofront_planning.evaluation.matrix_evaluator import NOT_COMPUTED, MatrixEvaluator
from isofront_planning.evaluation.patched_table import PatchedTable, volume_table

__all__ = [
    "EXPORT_MARGIN_MM",
    "KEPT_BYTES",
    "MEASURED_AT_ONCE",
    "NOT_COMPUTED",
    "BackgroundRates",
    "DoseCalculator",
    "DoseTable",
    "Evaluator",
    "GridEvaluator",
    "KeptPatient",
    "MatrixEvaluator",
    "PatchedTable",
    "export_spacing_mm",
    "own_program",
    "volume_table",
    "with_kept_rates",
]
