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
from isofront_planning.shot_fit.fit_arrays import WORTH_A_STEP, Kind, Reading, ShotRates
from isofront_planning.shot_fit.fitting import Fitter, Trial
from isofront_planning.shot_fit.jit import compiled
from isofront_planning.shot_fit.margins import Margins
from isofront_planning.shot_fit.rates import (
    BLOCKED,
    FixedRates,
    Layout,
    MovingRates,
    Rates,
    SectorRates,
    ShotTable,
    given_rates,
    open_times,
)
from isofront_planning.shot_fit.surrogate import Surrogate
from isofront_planning.shot_fit.tissue import Tissue, sample_tissue, tissue_of_cells
from isofront_planning.shot_fit.translation import Translation, translate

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
    "Kind",
    "Layout",
    "Margins",
    "MovingRates",
    "Prices",
    "Rates",
    "Reading",
    "SectorRates",
    "ShotRates",
    "ShotTable",
    "Surrogate",
    "Tissue",
    "Translation",
    "Trial",
    "against_cold_tips",
    "aim_to_hold",
    "compiled",
    "given_rates",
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
