"""Reads any criterion from a plan's metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import DOSE_VOLUME, OF_SHOTS, Criterion, Names, Quantity, without_prior
from isofront_planning.dose import Shot
from isofront_planning.metrics.records import (
    DVH_FRACTIONS,
    HOT_FRACTIONS,
    LesionMetrics,
    Metrics,
    StructureMetrics,
)

#: The couch moves and the sectors change in this time. It is typical, but not verified.
SECONDS_BETWEEN_SHOTS = 5.0
#: Clinics usually cover this much of each lesion, so it is sought unless a goal says less.
USUAL_COVERAGE = 0.98
#: Few would accept less coverage of a lesion than this, so it is warned of whatever the goals say.
POOR_COVERAGE = 0.9
#: ICRU 91 leaves this volume out of a small target's near-minimum and near-maximum.
_NEAR_CC = 0.035
#: It calls a target small under this volume.
_SMALL_CC = 2.0


@dataclass(frozen=True)
class Tally:
    """The number of shots and the treatment time, which only a sequenced plan has."""

    shots: float
    treatment_min: float


def treatment_min(beam_on_min: float, shots: int, seconds_between_shots: float) -> float:
    """Compute the minutes from the start of the first shot to the end of the last."""
    return beam_on_min + max(shots - 1, 0) * seconds_between_shots / 60


def tally(shots: Sequence[Shot], seconds_between_shots: float) -> Tally:
    """Count some shots and their treatment time."""
    minutes = sum(shot.seconds for shot in shots) / 60
    return Tally(len(shots), treatment_min(minutes, len(shots), seconds_between_shots))


def names_in(metrics: Metrics) -> Names:
    """List the structures that a goal on these metrics may name."""
    structures = metrics.structures
    return Names(
        [each.name for each in structures if each.is_target],
        [each.name for each in structures if not each.is_target],
        {each.name: each.prescription_gy for each in structures if each.is_target},
        [each.name for each in structures if each.dvh_eqd2_gy is not None],
    )


def value_of(
    criterion: Criterion, metrics: Metrics, at_least: bool = True, tally: Tally | None = None
) -> float | None:
    """Read a criterion from a plan's metrics. It is None where it is undefined.

    Of several lesions' isodoses, it gives the one that is worst for a bound in that direction.
    """
    if metrics.v12_with_prior_cc is None:  # Without an earlier dose, the sum is this one.
        criterion = without_prior(criterion)
    quantity = criterion.quantity
    if quantity in OF_SHOTS:
        value = getattr(tally, quantity, None)
    elif criterion.lesion or quantity == Quantity.ISODOSE:
        values = [
            _of_lesion(quantity, lesion, metrics)
            for lesion in metrics.lesions
            if criterion.structure in ("", lesion.target) and criterion.lesion in (0, lesion.lesion)
        ]
        defined = [each for each in values if each is not None]
        value = (min if at_least else max)(defined, default=None) if defined == values else None
    elif quantity in DOSE_VOLUME:
        value = _from_histogram(criterion, metrics.structure(criterion.structure))
    elif criterion.in_eqd2:
        value = metrics.structure(criterion.structure).max_eqd2_gy
    elif quantity == Quantity.V12_OUTSIDE and criterion.with_prior:
        value = metrics.v12_outside_with_prior_cc
    else:
        owner = metrics.structure(criterion.structure) if criterion.structure else metrics
        value = getattr(owner, quantity)
    return None if value is None or np.isnan(value) else float(value)


def _of_lesion(quantity: Quantity, lesion: LesionMetrics, metrics: Metrics) -> float | None:
    if quantity == Quantity.DOSE_AT_PERCENT:
        return lesion.min_gy
    if quantity != Quantity.CLUSTER_V12:
        value: float | None = getattr(lesion, quantity)
        return value
    cluster = tuple(each for each in metrics.lesions if each.cluster == lesion.cluster)
    return replace(metrics, lesions=cluster).v12_per_cluster_cc


def _from_histogram(criterion: Criterion, structure: StructureMetrics) -> float | None:
    """Interpolate a Dx or a Vx in a structure's histogram."""
    fractions = DVH_FRACTIONS
    doses = structure.dvh_with_prior_gy if criterion.with_prior else structure.dvh_gy
    hottest = structure.hottest_with_prior_gy if criterion.with_prior else structure.hottest_gy
    if criterion.in_eqd2:
        doses, hottest = structure.dvh_eqd2_gy, structure.hottest_eqd2_gy
    if doses is None or np.isnan(doses).any():
        return None
    if hottest is not None:
        cooler = fractions > HOT_FRACTIONS[-1] + 1e-9
        fractions = np.concatenate([[0], HOT_FRACTIONS, fractions[cooler]])
        doses = np.concatenate([doses[:1], hottest, doses[cooler]])
    volume_cc = structure.volume_cc or np.nan
    amount = criterion.amount
    reached = float(np.interp(amount, doses[::-1], fractions[::-1]))
    return {
        Quantity.DOSE_AT_PERCENT: float(np.interp(amount / 100, fractions, doses)),
        # No dose reaches more than there is.
        Quantity.DOSE_AT_CC: float(np.interp(amount / volume_cc, fractions, doses, right=0)),
        Quantity.DOSE_TO_COLDEST_CC: float(np.interp(1 - amount / volume_cc, fractions, doses)),
        Quantity.FRACTION_AT_GY: reached,
        Quantity.CC_AT_GY: reached * volume_cc,
        Quantity.CC_UNDER_GY: (1 - reached) * volume_cc,
    }[criterion.quantity]


def icru_91_criteria(target: StructureMetrics) -> list[Criterion | None]:
    """List a target's near-minimum, median and near-maximum. A tiny one has only a median."""
    volume_cc = target.volume_cc or 0
    least, median, most = (Criterion(Quantity.DOSE_AT_PERCENT, target.name, p) for p in (98, 50, 2))
    if volume_cc >= _SMALL_CC:
        return [least, median, most]
    if volume_cc <= 2 * _NEAR_CC:
        return [None, median, None]
    least, most = (
        Criterion(Quantity.DOSE_AT_CC, target.name, cc) for cc in (volume_cc - _NEAR_CC, _NEAR_CC)
    )
    return [least, median, most]
