"""Turns any dose into clinical metrics, and checks them against what the case requires."""

from isofront_planning.metrics.check import LIMIT_SLACK, Score, Verdict, check, fullness, scorecard
from isofront_planning.metrics.foreign_dose import measure_foreign, score_foreign
from isofront_planning.metrics.histograms import describe, dose_statistics
from isofront_planning.metrics.measuring import as_a_point, measure
from isofront_planning.metrics.records import (
    DVH_FRACTIONS,
    FORMAT_WITH_ALL_METRICS,
    RESULT_FORMAT,
    Conformity,
    LesionMetrics,
    Metrics,
    StructureMetrics,
)
from isofront_planning.metrics.scores import (
    POOR_COVERAGE,
    SECONDS_BETWEEN_SHOTS,
    USUAL_COVERAGE,
    Tally,
    icru_91_criteria,
    names_in,
    tally,
    treatment_min,
    value_of,
)

__all__ = [
    "DVH_FRACTIONS",
    "FORMAT_WITH_ALL_METRICS",
    "LIMIT_SLACK",
    "POOR_COVERAGE",
    "RESULT_FORMAT",
    "SECONDS_BETWEEN_SHOTS",
    "USUAL_COVERAGE",
    "Conformity",
    "LesionMetrics",
    "Metrics",
    "Score",
    "StructureMetrics",
    "Tally",
    "Verdict",
    "as_a_point",
    "check",
    "describe",
    "dose_statistics",
    "fullness",
    "icru_91_criteria",
    "measure",
    "measure_foreign",
    "names_in",
    "score_foreign",
    "scorecard",
    "tally",
    "treatment_min",
    "value_of",
]
