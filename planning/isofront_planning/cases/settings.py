"""Defines which plans to make, and how."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache
from itertools import product
from typing import Self

import numpy as np

from isofront_planning import size_limits
from isofront_planning.cases.case import AnyCase
from isofront_planning.cases.matrix_case import MatrixCase
from isofront_planning.errors import InputError

#: The paper's grid has this many settings of each slider, and so 441 plans.
DEFAULT_GRID = 21
#: Past this ratio, float32 loses the smaller weight beside the larger.
_WIDEST_WEIGHT_RATIO = 1e8


class Method(StrEnum):
    """The solver: ADMM on working sets until it is near optimal, or the paper's 3,000 steps."""

    ADAPTIVE = "adaptive"
    PAPER = "paper"


@dataclass(frozen=True)
class Weights:
    """The weights of the paper's four objectives. Only their ratios matter.

    Attributes:
        target: Of dose missing from the targets. Positive.
        ring: Of dose over the prescription just outside them.
        low_dose: Of dose in each of the two low-dose volumes.
        beam_on: Of the beam-on time. Positive.
        s_ld: The low-dose slider that these stand for, if any.
        s_bot: The beam-on slider that these stand for, if any.
        organs: Of the dose in each organ's hottest part, in the case's order. With these, even
            none, the program is a front's and not the appendix's.

    Raises:
        InputError: A weight is negative or not finite, or two differ by over 1e8.
    """

    target: float
    ring: float
    low_dose: float
    beam_on: float
    s_ld: float | None = None
    s_bot: float | None = None
    organs: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.organs is not None:
            object.__setattr__(self, "organs", tuple(self.organs))
        values = np.array([*self.vector, *(self.organs or ())], dtype=float)
        if not (np.isfinite(values).all() and values.min() >= 0 and values[[0, 3]].min() > 0):
            raise InputError(
                f"The weights {self.vector} will not do. They must be finite and not negative, "
                "and those of the target and the beam-on time must be positive.",
                "weights",
            )
        if values.max() > _WIDEST_WEIGHT_RATIO * values[[0, 3]].min():
            raise InputError("The weights must be within a factor of 1e8 of each other.", "weights")

    @classmethod
    def from_sliders(cls, s_ld: float, s_bot: float) -> Self:
        """Map a slider setting to weights. The clinical software's own mapping is unpublished.

        Args:
            s_ld: From 0 to 1. Higher gives a steeper fall-off.
            s_bot: From 0 to 1. Higher gives a shorter treatment.

        Returns:
            Weights that remember the setting.

        Raises:
            InputError: A slider is out of range.
        """
        if not (0 <= s_ld <= 1 and 0 <= s_bot <= 1):
            raise InputError(f"Sliders run from 0 to 1, and ({s_ld}, {s_bot}) does not.", "sliders")
        return cls(1.0, 0.4, 0.01 * 15**s_ld, 0.0005 * 20**s_bot, float(s_ld), float(s_bot))

    @property
    def vector(self) -> tuple[float, float, float, float]:
        """The four weights of the target, ring, low dose and beam-on time."""
        return self.target, self.ring, self.low_dose, self.beam_on


def slider_grid(size: int) -> tuple[Weights, ...]:
    """Space the settings of the two sliders evenly.

    Args:
        size: How many settings each slider has. A grid of 1 is the middle plan.

    Returns:
        `size` × `size` weights, the beam-on slider moving fastest.

    Raises:
        InputError: The size is under 1, or gives too many plans.
    """
    if size < 1:
        raise InputError(f"The grid must be at least 1, not {size}.", "grid")
    size_limits.require_within(size**2, size_limits.PLANS, "plans", "grid")
    steps = [0.5] if size == 1 else [step / (size - 1) for step in range(size)]
    return slider_list(product(steps, steps))


def slider_list(settings: Iterable[tuple[float, float]]) -> tuple[Weights, ...]:
    """Map each of some slider settings to its weights."""
    return tuple(Weights.from_sliders(s_ld, s_bot) for s_ld, s_bot in settings)


@cache
def _usual_grid() -> tuple[Weights, ...]:
    return slider_grid(DEFAULT_GRID)


@dataclass(frozen=True)
class Settings:
    """Which plans to make, and how.

    Attributes:
        weights: One plan is made for each, and its position here is its `plan_id`. By default, a
            grid of 21.
        method: The solver.
        seed: Seeds the sampling of dose points.
        choose_isocentres: Let the optimiser choose them, unless the case gives them. Otherwise
            they are placed from the targets' shapes alone.
        front: In place of `weights`: spend this many plans over all of the case's trade-offs.
        deliverable: Follow that front with about as many Pareto-optimal sets of shots, which are
            checked and can be typed in. They may leave the formulation's isocentres.

    Raises:
        InputError: A value is out of range, or past a size limit.
    """

    weights: Sequence[Weights] = field(default_factory=_usual_grid)
    method: Method = Method.ADAPTIVE
    seed: int = 0
    choose_isocentres: bool = True
    front: int | None = None
    deliverable: bool = False

    def __post_init__(self) -> None:
        if self.front is not None:
            self._check_front(self.front)
        elif self.deliverable:
            raise InputError("A deliverable front needs a size. Add --front N.", "deliverable")
        elif not self.weights:
            raise InputError("Give at least one slider setting or weight vector.", "weights")
        size_limits.require_within(len(self.weights), size_limits.PLANS, "plans", "weights")
        if len({None if w.organs is None else len(w.organs) for w in self.weights}) > 1:
            raise InputError("Give all weights the same organs, or none of them any.", "weights")
        if self.method not in list(Method):
            raise InputError(f"The method is adaptive or paper, not {self.method!r}.", "method")
        if not 0 <= self.seed < 2**63:
            raise InputError(f"The seed must be from 0 to 2⁶³ − 1, not {self.seed}.", "seed")

    @property
    def plan_count(self) -> int:
        """The number of plans of sector times that are asked for."""
        return self.front or len(self.weights)

    @property
    def total_count(self) -> int:
        """That number, with the sets of shots of a deliverable front."""
        return self.plan_count * (2 if self.deliverable else 1)

    def _check_front(self, count: int) -> None:
        if count < 1 or count % 1:
            raise InputError(f"A front needs a whole number of plans from 1, not {count}.", "front")
        size_limits.require_within(count, size_limits.PLANS, "plans", "front")
        if self.weights and self.weights is not _usual_grid():
            raise InputError("A front chooses its own weights. Give no grid or weights.", "front")
        if self.method == Method.PAPER:
            raise InputError("The paper's method takes a grid or weights, and no front.", "front")
        object.__setattr__(self, "weights", ())


def weighs_organs(settings: Settings) -> bool:
    """Say whether the organs have weights of their own, as they do in a front."""
    return settings.front is not None or settings.weights[0].organs is not None


def check_job(case: AnyCase, settings: Settings) -> None:
    """Refuse settings that do not suit the case."""
    if not weighs_organs(settings):
        return
    if isinstance(case, MatrixCase):
        raise InputError("Bare matrices take a grid or four weights, and no front.", "settings")
    if settings.weights and len(settings.weights[0].organs or ()) != len(case.organs):
        raise InputError(f"Give a weight for each of the {len(case.organs)} organs.", "settings")
