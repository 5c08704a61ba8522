"""Fits the beam model to measurements by least squares, loosely tied to a starting machine.

Each table of the machine is multiplied by the exponential of a polynomial in the ring number. It
has a level and a slope, which keeps the values few and smooth. Only a dose grid is dense enough to
show more, and then it may bend too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from isofront_planning.commissioning.measurements import Measurement, modelled
from isofront_planning.dose import COLLIMATORS_MM, Machine

#: For each table, how far the logarithm may be expected to move: in its level over the rings, in
#: its slope, and in every order once a grid lets it bend.
_FREEDOM = {
    "polar_angle_deg": (0.1, 0.08, 0.06),
    "edge_radius_mm": (0.1, 0.008, 0.1),
    "edge_width_mm": (0.2, 0.015, 0.2),
    "elongation": (0.01, 0.005, 0.05),
    "tail_fraction": (0.04, 0.005, 0.3),
    "tail_radius_mm": (0.04, 0.005, 0.3),
    "ring_output": (0, 0.01, 0.03),
}
#: The step of finite differences, in logarithms and mm. It is wide, as the model is in float32.
_STEP = 1e-3
_FIRST_SECTORS_DEG = np.arange(0, 360, 22.5)
#: For each stage: whether beams may bend, and how near the focus the points must be. Near it a
#: wrong angle makes little difference, so the first stage cannot be trapped by one.
_STAGES = ((False, 12.0), (False, np.inf), (True, np.inf))
#: The doubt in a sector's dose is averaged over this many points around the focus.
_PROBES = 400


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted machine, with the measurements as it explains them."""

    machine: Machine
    #: The measurements, with doses as parts of that at the focus and any profile in its place.
    measurements: list[Measurement]
    #: Each one's fitted dose at the focus, in its own unit.
    scales: np.ndarray


def find_numbering(machine: Machine, measurements: Sequence[Measurement]) -> Machine:
    """Give a machine the place of sector 1 and the direction that fit single sectors best."""

    def misfit(candidate: Machine) -> float:
        pairs = zip(modelled(candidate, measurements), measurements, strict=True)
        return sum(
            1 - (m @ each.doses) ** 2 / (m @ m) / (each.doses @ each.doses) for m, each in pairs
        )

    candidates = (
        replace(machine, first_sector_deg=float(first), sector_direction=direction)
        for direction, first in product(
            (machine.sector_direction, -machine.sector_direction), _FIRST_SECTORS_DEG
        )
    )
    return min(candidates, key=lambda candidate: round(misfit(candidate), 6))


def fit_machine(start: Machine, measurements: Sequence[Measurement], turns: bool) -> Fit:
    """Fit a machine's tables. With `turns`, the place of sector 1 is fitted too."""
    table = np.broadcast_to(start.polar_angle_deg, start.ring_output.shape)
    problem = _Problem(
        replace(start, polar_angle_deg=table), list(map(_thinned, measurements)), turns
    )
    x = np.zeros(problem.size)
    for may_bend, reach_mm in _STAGES:
        if not may_bend or any(each.grid for each in measurements):
            x = problem.solve(x, may_bend, reach_mm)
    placed = problem.placed(x, measurements)
    machine = problem.machine(x)
    firsts = np.cumsum([0, *(len(each.doses) for each in problem.measurements[:-1])])
    scales = problem.scales(problem.model(x))[firsts]
    return Fit(machine, list(map(_relative, placed, scales)), scales)


def _thinned(measurement: Measurement) -> Measurement:
    """Thin a profile to values 0.2 mm apart near the beams and 1 mm apart beyond, for speed.

    Each weighs as much as the length that it stands for, however finely the file was sampled.
    """
    if measurement.axis is None:
        return measurement
    offsets = measurement.points_mm @ measurement.axis
    steps = np.where(np.abs(offsets) < 14, 0.2, 1.0)
    _, kept = np.unique(np.floor(offsets / steps + 1e-6) * steps, return_index=True)
    lengths_mm = np.abs(np.gradient(offsets[kept]))
    return replace(
        measurement,
        points_mm=measurement.points_mm[kept],
        doses=measurement.doses[kept],
        tolerances=measurement.tolerances[kept] * np.sqrt(0.2 / np.minimum(lengths_mm, 1)),
    )


def _relative(measurement: Measurement, scale: float) -> Measurement:
    grid = measurement.grid and replace(
        measurement.grid, dose_gy=measurement.grid.dose_gy / np.float32(scale)
    )
    return replace(measurement, doses=measurement.doses / scale, grid=grid)


def uncertainties(fit: Fit) -> np.ndarray:
    """Estimate each collimator's RMS doubt in one sector's dose, as a part of that at the focus.

    It is what single sectors leave of the expected spread of every ring's values. Whole shots are
    not counted: they sum the rings, so their fit can be close and still be wrong for one sector.
    """
    rng = np.random.default_rng(0)
    doubts = []
    for collimator, size_mm in enumerate(COLLIMATORS_MM):
        points = rng.normal(0, 0.4 * size_mm + 2, (_PROBES, 3))
        probe = Measurement("", collimator, 0, points, np.ones(_PROBES), np.ones(_PROBES), "")
        single = [
            m for m in fit.measurements if m.collimator == collimator and m.sector is not None
        ]
        problem = _Problem(fit.machine, [probe, *single], turns=False)
        spread = problem.spreads([True]).ravel()
        on_probe, on_data = np.split(
            problem.table_slopes(np.zeros(problem.size)) * spread, [_PROBES]
        )
        if single:
            misfit = np.concatenate(modelled(fit.machine, single)) - np.concatenate(
                [m.doses for m in single]
            )
            on_data /= max(np.sqrt(np.mean(misfit**2)), 0.005)
        covariance = np.linalg.inv(np.eye(len(spread)) + on_data.T @ on_data)
        doubts.append(np.sqrt(np.mean(((on_probe @ covariance) * on_probe).sum(axis=1))))
    return np.array(doubts)


class _Problem:
    """The least-squares problem of one fit.

    Its unknowns x are the polynomials as [collimator, table, order], the turn of the sectors, and
    each measurement's shift.
    """

    def __init__(self, start: Machine, measurements: list[Measurement], turns: bool) -> None:
        self._start = start
        self.measurements = measurements
        self._turns = turns
        rings = len(start.sources_per_sector)
        # Orthogonal polynomials, each with an RMS of one over the rings.
        self._basis = (
            np.sqrt(rings) * np.linalg.qr(np.vander(np.arange(rings), increasing=True)).Q.T
        )
        self._shape = len(COLLIMATORS_MM), len(_FREEDOM), rings
        self._turn = math.prod(self._shape)
        self.size = self._turn + 1 + len(measurements)
        self._owner = np.repeat(range(len(measurements)), [len(m.doses) for m in measurements])
        self._scale_of = np.unique([m.scale_key for m in measurements], return_inverse=True)[1]
        self._doses = np.concatenate([m.doses for m in measurements])
        self._weights = 1 / np.concatenate([m.tolerances for m in measurements])

    def machine(self, x: np.ndarray) -> Machine:
        """Build the machine that some unknowns stand for."""
        factors = np.exp(x[: self._turn].reshape(self._shape) @ self._basis)
        tables: dict[str, Any] = {
            key: getattr(self._start, key) * factors[:, i] for i, key in enumerate(_FREEDOM)
        }
        tables["tail_fraction"] = np.minimum(tables["tail_fraction"], 0.9)
        first = self._start.first_sector_deg + np.degrees(x[self._turn])
        return replace(self._start, first_sector_deg=float(first), **tables)

    def placed(self, x: np.ndarray, measurements: Sequence[Measurement]) -> list[Measurement]:
        """Shift each centred profile along its axis, as the unknowns say."""
        return [
            replace(each, points_mm=each.points_mm + shift * each.axis)
            if each.is_centred and each.axis is not None
            else each
            for each, shift in zip(measurements, x[self._turn + 1 :], strict=True)
        ]

    def scales(self, model: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Find for each value the factor that best fits the model to all that share its scale."""
        weights = self._weights if weights is None else weights
        return self._along(weights * model, (weights * self._doses)[:, None])[:, 0]

    def _along(self, vector: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Find each column's least-squares multiple of `vector`, in each group of one scale."""
        group = self._scale_of[self._owner]
        members = np.arange(group.max() + 1)[:, None] == group
        return ((members * vector) @ columns / (members @ vector**2)[:, None])[group]

    def spreads(self, bending: Sequence[bool]) -> np.ndarray:
        """List how far each coefficient may move, as [collimator, table, order]. Zero holds it."""
        freedom = np.array(list(_FREEDOM.values()))
        orders = np.arange(self._shape[2])
        tied = freedom[:, np.minimum(orders, 1)] * (orders < 2)
        return np.array([np.maximum(tied, freedom[:, 2:] * may_bend) for may_bend in bending])

    def solve(self, x: np.ndarray, may_bend: bool, reach_mm: float) -> np.ndarray:
        """Run one stage of the fit from `x`, and return its unknowns."""
        shifts = [0.5 * each.is_centred for each in self.measurements]
        with_grids = {each.collimator for each in self.measurements if each.grid}
        bending = [may_bend and collimator in with_grids for collimator in range(self._shape[0])]
        spreads = np.concatenate([self.spreads(bending).ravel(), [0.2 * self._turns], shifts])
        free = np.flatnonzero(spreads)
        distances = np.linalg.norm(np.vstack([m.points_mm for m in self.measurements]), axis=1)
        # Far points keep a little weight, so that no measurement is left without a scale.
        weights = self._weights * np.where(distances < reach_mm, 1, 0.01)
        weights /= self.scales(self.model(x), weights)

        def whole(values: np.ndarray) -> np.ndarray:
            full = x.copy()
            full[free] = values
            return full

        def residuals(values: np.ndarray) -> np.ndarray:
            model = self.model(whole(values))
            errors = self.scales(model, weights) * model - self._doses
            return np.concatenate([weights * errors, values / spreads[free]])

        def jacobian(values: np.ndarray) -> np.ndarray:
            model = self.model(whole(values))
            slopes = self._slopes(whole(values), spreads)[:, free]
            slopes *= (weights * self.scales(model, weights))[:, None]
            # The scales are fitted anew at each step, and take up whatever only scales the model.
            slopes -= (weights * model)[:, None] * self._along(weights * model, slopes)
            return np.vstack([slopes, np.diag(1 / spreads[free])])

        found = least_squares(
            residuals, x[free], jacobian, x_scale=spreads[free], ftol=1e-4, max_nfev=40
        )
        return whole(found.x)

    def table_slopes(self, x: np.ndarray) -> np.ndarray:
        """Differentiate each value by its own collimator's coefficients, [value, table · order]."""
        steps = [np.isin(np.arange(self.size), each) * _STEP for each in self._in_all_collimators()]
        return (np.array([self.model(x + step) for step in steps]) - self.model(x)).T / _STEP

    def model(self, x: np.ndarray) -> np.ndarray:
        """Compute the modelled dose of every measured value."""
        return np.concatenate(modelled(self.machine(x), self.placed(x, self.measurements)))

    def _slopes(self, x: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Differentiate every value, stepping all collimators or all shifts at once.

        That works because a value depends on only one collimator and one shift.
        """
        base = self.model(x)
        collimator = np.array([each.collimator for each in self.measurements])[self._owner]
        groups = [(columns, columns[collimator]) for columns in self._in_all_collimators()]
        groups.append((np.array([self._turn]), np.full(len(base), self._turn)))
        groups.append((np.arange(self._turn + 1, self.size), self._turn + 1 + self._owner))
        slopes = np.zeros((len(base), self.size))
        for columns, column_of_value in groups:
            if spreads[columns].any():
                stepped = x.copy()
                stepped[columns] += _STEP
                slopes[np.arange(len(base)), column_of_value] = (self.model(stepped) - base) / _STEP
        return slopes

    def _in_all_collimators(self) -> np.ndarray:
        return np.arange(self._turn).reshape(len(COLLIMATORS_MM), -1).T
