"""Finds what it costs if the patient lies a little off, in the direction that is worst.

The anatomy moves within a dose that stays as it is, since a millimetre changes no beam's depth
enough to matter. An earlier dose moves with the anatomy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from isofront_planning.cases import check_setup_error
from isofront_planning.dose import Shot
from isofront_planning.geometry import spread_index
from isofront_planning.shots.meter import ShotMeter

#: Shifts are ranked in this many directions, which lie about 10° apart.
_DIRECTIONS = 400
#: The ranking is by a quadratic model of each point's dose, so this many of the worst are computed.
_COMPUTED = 4
#: An organ's maximum is sought at this many of its hottest points, and at as many of the rest.
_ORGAN_POINTS = 1500
_AXES = np.vstack([np.eye(3), -np.eye(3)])


@dataclass(frozen=True)
class WorstCase:
    """One lesion's coverage or one organ's maximum, at the shift that is worst for it.

    Attributes:
        structure: The name of the target or the organ.
        lesion: The lesion's number in its target, from 1. Zero for an organ.
        planned: Without a shift: the coverage from 0 to 1, or the maximum in Gy. A maximum
            includes what counts of an earlier dose.
        worst: The same at `shift_mm`.
        shift_mm: How far the patient is then off, as x, y and z in LPS.
    """

    structure: str
    lesion: int
    planned: float
    worst: float
    shift_mm: tuple[float, ...]


@dataclass(frozen=True)
class SetupError:
    """What a set-up error costs. Each structure has a worst direction of its own.

    Attributes:
        distance_mm: How far off the patient is taken to be.
        lesions: Each lesion's coverage. Point targets have none.
        organs: Each organ's maximum.
    """

    distance_mm: float
    lesions: tuple[WorstCase, ...]
    organs: tuple[WorstCase, ...]


def measure_setup_error(
    meter: ShotMeter, shots: Sequence[Shot], distance_mm: float | None = None
) -> SetupError:
    """Find each structure's worst case for some shots, by default at the case's distance."""
    case, patient = meter.case, meter.patient
    distance_mm = case.setup_error_mm if distance_mm is None else distance_mm
    check_setup_error(distance_mm)
    metrics = meter.metrics(shots)
    worst = partial(_worst, partial(meter.dose_gy, shots), distance_mm)
    lesions = []
    for k, measured in enumerate(metrics.lesions):
        own = patient.lesion_cells[k]
        shares = patient.cells.volume_mm3[own] / patient.cells.volume_mm3[own].sum()
        missed = partial(_missed, patient.prescriptions_gy[k], shares)
        most, shift_mm = worst(patient.cells.centres_mm[own], missed)
        planned = measured.coverage or 0
        coverage = min(max(1 - most, 0), planned)
        lesions.append(WorstCase(measured.target, measured.lesion, planned, coverage, shift_mm))
    organs = []
    for k, organ in enumerate(metrics.structures[len(case.targets) :]):
        ranked_mm = meter.hottest_mm(shots, k, None)
        spread = spread_index(np.arange(len(ranked_mm)), _ORGAN_POINTS)
        points_mm = np.vstack([ranked_mm[:_ORGAN_POINTS], ranked_mm[spread]])
        prior_gy = case.prior.counted_gy(points_mm) if case.prior else 0
        most, shift_mm = worst(points_mm, partial(_maximum, prior_gy))
        planned = organ.max_with_prior_gy or organ.max_gy
        organs.append(WorstCase(organ.name, 0, planned, max(most, planned), shift_mm))
    return SetupError(distance_mm, tuple(lesions), tuple(organs))


def _missed(prescription_gy: float, shares: np.ndarray, dose_gy: np.ndarray) -> np.ndarray:
    return (dose_gy < prescription_gy) @ shares


def _maximum(prior_gy: np.ndarray | float, dose_gy: np.ndarray) -> np.ndarray:
    return (dose_gy + prior_gy).max(axis=1)


def _worst(
    dose_at: Callable[[np.ndarray], np.ndarray],
    distance_mm: float,
    points_mm: np.ndarray,
    harm: Callable[[np.ndarray], np.ndarray],
) -> tuple[float, tuple[float, ...]]:
    """Find the greatest harm and its shift. `harm` takes doses as [shift, point]."""

    def shifted_gy(directions: np.ndarray) -> np.ndarray:
        moved_mm = points_mm + distance_mm * directions[:, None]
        return dose_at(moved_mm.reshape(-1, 3)).reshape(len(directions), -1)

    still_gy, along_gy = dose_at(points_mm), shifted_gy(_AXES)
    slopes, bends = (along_gy[:3] - along_gy[3:]) / 2, (along_gy[:3] + along_gy[3:]) / 2 - still_gy
    sphere = _even_directions(_DIRECTIONS)
    expected = harm(still_gy + sphere @ slopes + sphere**2 @ bends)
    likely = sphere[np.argsort(-expected, kind="stable")[:_COMPUTED]]
    harms = harm(np.vstack([along_gy, shifted_gy(likely)]))
    shift_mm = distance_mm * np.vstack([_AXES, likely])[harms.argmax()]
    return float(harms.max()), tuple((shift_mm.round(3) + 0.0).tolist())


def _even_directions(count: int) -> np.ndarray:
    """Spread unit vectors over the sphere, on a Fibonacci spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    turn = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
