"""Fits a machine, and judges how well it agrees with each measurement and what stays unknown."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from isofront_planning.commissioning.fit import Fit, find_numbering, fit_machine, uncertainties
from isofront_planning.commissioning.measurements import Measurement, modelled
from isofront_planning.dose import COLLIMATORS_MM, MACHINE_VERSION, SECTORS, Machine
from isofront_planning.errors import InputError

#: The gamma index allows this difference, as a part of the dose at the focus.
GAMMA_DOSE = 0.02
#: It allows this distance, since a beam's edge is only a millimetre or two wide.
GAMMA_MM = 0.3
#: Gamma counts the points above this part of the dose at the focus.
GAMMA_FLOOR = 0.05
#: A single sector's dose is determined if its RMS doubt is under this.
_DETERMINED = 0.01
#: A worse RMS misfit than this means that a file is not what its entry says.
_WORST_RMS = 0.05
_NEVER_SHOWN = (
    "Attenuation and source distances: shots at the centre of the sphere do not vary the depth.",
    "The direction of the gamma angle, the sources in each ring, and the shortest shots.",
)


@dataclass(frozen=True, eq=False)
class Agreement:
    """How well the fitted machine agrees with one file's doses for one collimator."""

    name: str
    collimator_mm: int
    points: int
    #: The errors, as parts of the dose at the focus.
    rms_error: float
    worst_error: float
    gamma_pass_rate: float


@dataclass(frozen=True, eq=False)
class Findings:
    """A fitted machine, with how well it fits and what stays unknown."""

    machine: Machine
    measurements: list[Measurement]
    agreements: list[Agreement]
    #: What these files were meant to determine and could not, each with its remedy.
    undetermined: list[str]


def commission_machine(name: str, start: Machine, measurements: Sequence[Measurement]) -> Findings:
    """Fit a machine to measurements, or refuse them if none comes close."""
    single = [each for each in measurements if each.sector is not None and each.shows_numbering]
    with threadpool_limits(1):  # The matrices are small, and BLAS's idle threads spin.
        fit = fit_machine(
            find_numbering(start, single) if single else start, measurements, bool(single)
        )
    agreements = compare(fit.machine, fit.measurements)
    worst = max(agreements, key=lambda agreement: agreement.rms_error)
    if not worst.rms_error <= _WORST_RMS:
        raise InputError(
            f"These files cannot determine a machine: {worst.name} is {worst.rms_error:.0%} RMS "
            "from the best one. Check each file's collimator, sector and isocentre."
        )
    undetermined = _numbering_doubts(single)
    for size_mm, doubt in zip(COLLIMATORS_MM, uncertainties(fit), strict=True):
        if doubt > _DETERMINED:
            undetermined.append(
                f"Single {size_mm} mm sectors, whose dose is in doubt by {doubt:.1%} RMS. Add the "
                "dose of one, on a grid that reaches 25 mm from the focus."
            )
    factors = _output_factors(fit)
    if not any(each.grid and each.sector is not None for each in measurements):
        undetermined.append("Each ring's own beam shape. Only a grid of one sector shows that.")
    unmeasured = (
        ["The output factors, which are the starting machine's."] if factors is None else []
    )
    machine = replace(
        fit.machine,
        version=MACHINE_VERSION,
        name=name,
        first_sector_deg=(fit.machine.first_sector_deg + 11.25) % 360 - 11.25,
        output_factors=start.output_factors if factors is None else factors,
        unverified=(*undetermined, *unmeasured, *_NEVER_SHOWN),
    )
    return Findings(machine, fit.measurements, agreements, undetermined)


def compare(machine: Machine, measurements: Sequence[Measurement]) -> list[Agreement]:
    """Compare a machine with measurements whose doses are parts of that at the focus."""
    groups = defaultdict(list)
    for each in measurements:
        groups[each.name, each.collimator].append(each)
    agreements = []
    for (name, collimator), group in groups.items():
        doses = np.concatenate([each.doses for each in group])
        errors = np.concatenate(modelled(machine, group)) - doses
        gammas = np.concatenate([_gammas(machine, each) for each in group])
        agreements.append(
            Agreement(
                name,
                COLLIMATORS_MM[collimator],
                points=len(errors),
                rms_error=float(np.sqrt(np.mean(errors**2))),
                worst_error=float(np.abs(errors).max()),
                gamma_pass_rate=float((gammas <= 1).sum() / max(len(gammas), 1)),
            )
        )
    return agreements


def _gammas(machine: Machine, measurement: Measurement) -> np.ndarray:
    """Compute each point's gamma index, searching along a profile or else in space."""
    if measurement.axis is None:
        steps = np.array(list(product(np.linspace(-1, 1, 7), repeat=3)))
        steps = steps[np.linalg.norm(steps, axis=1) <= 1]
    else:
        steps = np.outer(np.linspace(-1, 1, 31), measurement.axis)
    counted = measurement.doses > GAMMA_FLOOR
    points = measurement.points_mm[counted, None] + GAMMA_MM * steps
    (around,) = modelled(machine, [replace(measurement, points_mm=points.reshape(-1, 3))])
    differences = around.reshape(-1, len(steps)) - measurement.doses[counted, None]
    return np.hypot(differences / GAMMA_DOSE, np.linalg.norm(steps, axis=1)).min(axis=1)


def _numbering_doubts(single: list[Measurement]) -> list[str]:
    """Say what the single sectors that were measured leave open of their numbering."""
    if not single:
        return ["Which sector is number 1, and which way the numbers run. Add sectors 1 and 3."]
    # A sector and the one opposite look the same whichever way the numbers run.
    if len({(each.sector or 0) % (SECTORS // 2) for each in single}) < 2:
        return ["Which way the sector numbers run. Add a sector that is not opposite the others."]
    return []


def _output_factors(fit: Fit) -> np.ndarray | None:
    """Compute the output factors, or None unless every collimator has a timed shot."""
    rates: list[list[float]] = [[] for _ in COLLIMATORS_MM]
    for each, scale in zip(fit.measurements, fit.scales, strict=True):
        if each.minutes:
            rates[each.collimator].append(
                scale / each.minutes * (1 if each.sector is None else SECTORS)
            )
    if not all(rates):
        return None
    means = np.array([np.mean(each) for each in rates])
    return means / means[-1]
