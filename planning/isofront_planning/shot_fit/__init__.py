"""Fits the durations and positions of given shots to a smooth model of the clinic's metrics."""

from isofront_planning.shot_fit.aims import (
    COVERAGE_PRICE,
    HELD_PRICE,
    REQUIRED_PRICE,
    SET_UP_MIN,
    USUAL_ISODOSE,
    USUAL_LEAST_DOSE,
    USUAL_TRADE,
    Aim,
    Bound,
    Prices,
    against_cold_tips,
    aim_to_hold,
    held_coverages,
    in_dose,
    least_doses,
    least_isodoses,
    limits_of,
    measured_shortfall,
)
from isofront_planning.shot_fit.fit_arrays import Kind, Reading
from isofront_planning.shot_fit.fitting import WORTH_A_STEP, Fitter, Trial
from isofront_planning.shot_fit.margins import Margins
from isofront_planning.shot_fit.rates import (
    BLOCKED,
    FixedRates,
    GivenRates,
    Layout,
    MovingRates,
    Rates,
    SectorRates,
    ShotTable,
    open_times,
)
from isofront_planning.shot_fit.surrogate import Surrogate
from isofront_planning.shot_fit.tissue import Tissue, sample_tissue, tissue_of_cells
from isofront_planning.shot_fit.translation import Translation, translate
from isofront_planning.shot_fit.warm_up import compile_loops

__all__ = [
    "BLOCKED",
    "COVERAGE_PRICE",
    "HELD_PRICE",
    "REQUIRED_PRICE",
    "SET_UP_MIN",
    "USUAL_ISODOSE",
    "USUAL_LEAST_DOSE",
    "USUAL_TRADE",
    "WORTH_A_STEP",
    "Aim",
    "Bound",
    "Fitter",
    "FixedRates",
    "GivenRates",
    "Kind",
    "Layout",
    "Margins",
    "MovingRates",
    "Prices",
    "Rates",
    "Reading",
    "SectorRates",
    "ShotTable",
    "Surrogate",
    "Tissue",
    "Translation",
    "Trial",
    "against_cold_tips",
    "aim_to_hold",
    "compile_loops",
    "held_coverages",
    "in_dose",
    "least_doses",
    "least_isodoses",
    "limits_of",
    "measured_shortfall",
    "open_times",
    "sample_tissue",
    "tissue_of_cells",
    "translate",
]
