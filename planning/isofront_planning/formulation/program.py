"""States the linear program of the paper's appendix, from dose points and weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.dose import DoseEngine
from isofront_planning.formulation.points import POINTS_AT_ONCE, DosePoints, Term
from isofront_solver import Array, Backend, Bounds, Problem, assemble, in_threads, usable_cores


@dataclass(frozen=True, eq=False)
class Program:
    """The linear program that all plans of a pass share, apart from their weights.

    With sector times t in minutes, and d the dose at a point as a fraction of its threshold:

    minimise  Σ_target u·max(0, 1 − d) + Σ_other soft u·max(0, d − 1) + w_BOT·κ·beam-on time
    subject to  d ≤ 1 at every limit point, and t ≥ 0.
    """

    points: DosePoints
    #: κ, per minute: the calibration dose rate over the mean prescription.
    beam_on_scale: float

    @property
    def signs(self) -> np.ndarray:
        """Each point's sign, +1 where dose is wanted and else −1: minus the appendix's c."""
        return np.where(self.points.term == Term.TARGET, 1, -1).astype(np.float32)

    @cached_property
    def factors(self) -> np.ndarray:
        """The factors that turn each point's dose rates into its column of Φ."""
        return (self.signs / self.points.threshold_gy).astype(np.float32)

    @cached_property
    def prices_volume(self) -> bool:
        """Whether each low-dose point has its own weight, so that a plan with more pays more."""
        return bool(self.points.share[self.points.is_low_dose].any())

    def point_weights(
        self, weights: Weights, low_dose_mask: np.ndarray | None = None
    ) -> np.ndarray:
        """Compute the appendix's u. The packed mask selects low-dose points, and None is all."""
        term = self.points.term
        low_dose = self._low_dose
        by_term = np.array([0, weights.target, weights.ring, 0, 0, 0, *(weights.organs or ())])
        u = self.points.share * by_term.take(term)
        used = np.ones(len(low_dose), np.uint8)
        if low_dose_mask is not None:
            used = np.unpackbits(low_dose_mask, count=len(low_dose))
        if self.prices_volume:
            u[low_dose] = weights.low_dose * self.points.share.take(low_dose) * used
        else:
            volume = term.take(low_dose)
            u[low_dose] = used * (weights.low_dose / np.maximum(np.bincount(volume, used), 1)).take(
                volume
            )
        u[term == Term.LIMIT.value] = np.inf
        return u

    @cached_property
    def _low_dose(self) -> np.ndarray:
        return np.flatnonzero(self.points.is_low_dose)

    def bounds(self, weights: Sequence[Weights], masks: Sequence[np.ndarray | None]) -> Bounds:
        """Compute the dual's bounds, scaled by the target weight so that all plans compare."""
        u = [self.point_weights(w, mask) / w.target for w, mask in zip(weights, masks, strict=True)]
        budgets = [w.beam_on / w.target for w in weights]
        return Bounds(np.array(u, np.float32), np.array(budgets, np.float32))

    def costs(
        self, misses: np.ndarray, masks: Sequence[np.ndarray | None], organs: int
    ) -> np.ndarray:
        """Compute each plan's objectives as `all_weights` orders them, with the time's at zero."""
        ones = Weights(1, 1, 1, 1, organs=(1,) * organs)
        soft = self.points.term != Term.LIMIT
        objective = np.array([0, 0, 1, 2, 2, 0, *range(4, 4 + organs)]).take(self.points.term[soft])
        each = (
            self.point_weights(ones, m)[soft] * row[soft]
            for row, m in zip(misses, masks, strict=True)
        )
        return np.array([np.bincount(objective, row, 4 + organs) for row in each])

    def phi(self, backend: Backend, engine: DoseEngine, part: slice = slice(None)) -> Array:
        """Compute Φ, the dose block of A: signed rates over thresholds, as [time, point]."""
        rates = self.points[part].rates(backend, engine)
        rates *= backend.upload(self.factors[part])
        return rates

    def problem(
        self, backend: Backend, engine: DoseEngine, interrupt: Callable[[], None] = lambda: None
    ) -> Problem:
        """Assemble the dual's matrix, unscaled."""

        def blocks() -> Iterator[Array]:
            # Whoever waits for the matrix is idle, so on a CPU every core works on it.
            parts = [
                slice(at, at + POINTS_AT_ONCE) for at in range(0, len(self.points), POINTS_AT_ONCE)
            ]
            cores = 1 if backend.runs_cuda else min(usable_cores(), 8)
            for first in range(0, len(parts), cores):
                interrupt()
                yield from in_threads(
                    partial(self.phi, backend, engine), parts[first : first + cores]
                )

        return assemble(
            backend, blocks(), -self.signs, len(engine.isocentres_mm), self.beam_on_scale
        )


def all_weights(weights: Sequence[Weights]) -> np.ndarray:
    """List weights as [plan, objective]: target, ring, low dose, beam-on, and any organs."""
    return np.array([[*w.vector, *(w.organs or ())] for w in weights], float)


def weight_positions(weights: Sequence[Weights]) -> np.ndarray:
    """Map weights to coordinates in which like plans lie close, and sliders span a unit square."""
    vectors = all_weights(weights)
    spans = np.log([4, 15, 20, *[100] * (vectors.shape[1] - 4)])
    return np.log(np.maximum(vectors[:, 1:] / vectors[:, :1], 1e-6)) / spans
