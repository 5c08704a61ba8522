"""Brings doses of single shots in the calibration sphere into the one form that the fit takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from isofront_planning.dose import (
    COLLIMATORS_MM,
    SECTORS,
    TIMES_PER_ISOCENTRE,
    Machine,
    VoxelDose,
    build_beam_model,
)
from isofront_planning.errors import InputError
from isofront_solver.backends import open_backend

#: A grid is sampled up to this far from the focus. Beyond, one shot's dose says little.
_REACH_MM = 40.0
#: It is sampled at this many voxels, many more than the fit has unknowns.
_VOXELS = 1500
#: The misfit that is expected of a value, as a part of the dose at the focus.
_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Measurement:
    """The doses of one collimator at some points, with one sector open or all."""

    name: str
    #: An index into COLLIMATORS_MM.
    collimator: int
    #: The open sector, from 0 in the planning system's numbering. None where all eight are open.
    sector: int | None
    #: The points, relative to the focus, in LPS.
    points_mm: np.ndarray
    doses: np.ndarray
    #: What each may differ by, as a part of the dose at the focus.
    tolerances: np.ndarray
    #: Measurements with one key share their unknown scale.
    scale_key: str
    #: A profile's direction. If it `is_centred` by its own edges, the fit may shift it along that.
    axis: np.ndarray | None = None
    is_centred: bool = False
    #: The whole dose grid, if it came from one. That is dense enough to tell the rings apart.
    grid: VoxelDose | None = None
    #: How long the shot was, if the doses are in Gy and that is known.
    minutes: float | None = None
    #: False where the positions are themselves a model's fit, which has its own numbering.
    shows_numbering: bool = True


def profile_measurement(
    name: str,
    collimator: int,
    sector: int | None,
    axis: np.ndarray,
    offsets_mm: np.ndarray,
    doses: np.ndarray,
    *,
    is_centred: bool,
) -> Measurement:
    """Make a measurement of a dose profile through the focus."""
    offsets_mm, kept = np.unique(offsets_mm, return_index=True)
    if len(kept) < 10 or not np.isfinite([offsets_mm, doses[kept]]).all() or doses.max() <= 0:
        raise InputError(f"{name} needs at least ten finite values, and some dose.")
    if not offsets_mm[0] < 0 < offsets_mm[-1]:
        raise InputError(f"The offsets of {name} must be from the focus, on both sides of it.")
    relative = doses[kept] / doses.max()
    # Errors in the tails add up over many isocentres, and those on a slope are small distances.
    slope = np.gradient(relative, offsets_mm)
    tolerances = 1.2 * _TOLERANCE * np.hypot(np.sqrt(np.abs(relative) + 0.01), slope)
    points = np.outer(offsets_mm, axis)
    return Measurement(
        name, collimator, sector, points, relative, tolerances, name, axis, is_centred
    )


def grid_measurement(
    name: str,
    collimator: int,
    sector: int | None,
    dose: VoxelDose,
    focus_mm: np.ndarray,
    minutes: float | None,
) -> Measurement:
    """Make a measurement of a seeded sample of a grid, densest in the beams and near the focus."""
    at_focus = dose.at(focus_mm[None])[0]
    if not at_focus > 0.25 * dose.dose_gy.max():
        raise InputError(
            f"{name} has little or no dose at {focus_mm.tolist()}. Give the shot's position as "
            "isocentre_mm, in DICOM patient coordinates."
        )
    affine = dose.affine.copy()
    affine[:3, 3] -= focus_mm
    dose = replace(dose, affine=affine)
    rng = np.random.default_rng(0)
    drawn = rng.choice(dose.dose_gy.size, min(dose.dose_gy.size, 1_000_000), replace=False)
    index = np.unravel_index(drawn, dose.dose_gy.shape)
    points = dose.positions_mm(*index)
    doses = dose.dose_gy[index].astype(float)
    distance = np.linalg.norm(points, axis=1)
    odds = (distance < _REACH_MM) * (np.abs(doses) / at_focus + 0.05) / (1 + (distance / 8) ** 3)
    kept = rng.choice(
        len(odds), min(_VOXELS, int(np.count_nonzero(odds))), False, odds / odds.sum()
    )
    tolerances = np.full(len(kept), _TOLERANCE)
    return Measurement(
        name,
        collimator,
        sector,
        points[kept],
        doses[kept],
        tolerances,
        name,
        grid=dose,
        minutes=minutes,
    )


def table_measurements(
    name: str,
    isocentres_mm: np.ndarray,
    points_mm: np.ndarray,
    rates: np.ndarray,
    output_factors: np.ndarray,
    *,
    shows_numbering: bool,
) -> list[Measurement]:
    """Make measurements of rates as [point, isocentre · sector · collimator], one a sector time."""
    if rates.shape != (len(points_mm), TIMES_PER_ISOCENTRE * len(isocentres_mm)):
        raise InputError(
            f"{name} has {rates.shape[0]} rows of {rates.shape[1]} rates, for {len(points_mm)} "
            f"points and {len(isocentres_mm)} isocentres."
        )
    points = (points_mm - isocentres_mm[:, None]).reshape(-1, 3)
    rates = rates.reshape(len(points_mm), -1, SECTORS, len(COLLIMATORS_MM)).swapaxes(0, 1)
    return [
        Measurement(
            name,
            collimator,
            sector,
            points,
            rates[..., sector, collimator].ravel() / output_factors[collimator],
            np.full(len(points), 1.6 * _TOLERANCE),  # Their depths are not known.
            scale_key=f"{name} {sector}",
            shows_numbering=shows_numbering,
        )
        for collimator, sector in product(range(len(COLLIMATORS_MM)), range(SECTORS))
    ]


def modelled(machine: Machine, measurements: Sequence[Measurement]) -> list[np.ndarray]:
    """Compute the model's dose at each measurement's points, as a part of that at the focus."""
    model = build_beam_model(machine, np.zeros((1, 3)), None, 1.0, 90.0)
    backend = open_backend("cpu")
    doses = []
    for each in measurements:
        part = model if each.sector is None else model.of_sector(each.sector)
        rates = part.rates(backend, each.points_mm)[each.collimator :: len(COLLIMATORS_MM)]
        doses.append(
            rates.mean(axis=0, dtype=float) * SECTORS / machine.output_factors[each.collimator]
        )
    return doses
