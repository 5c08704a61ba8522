"""Defines the weights that a front spans, from the quickest plan to the most conformal."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isofront_planning.cases import Anatomy, Weights
from isofront_planning.geometry import halton

#: All weights but the target's are scaled within this range. The low end covers all of a target.
_SCALE_RANGE = (0.04, 1.25)
#: The ring's weight spans about a factor of two to each side of the sliders' 0.4.
_RING_RANGE = (0.15, 0.8)
#: The low dose's weight spans what its slider does.
_LOW_DOSE_RANGE = (0.01, 0.15)
#: The usual weights of time are those of its slider.
_TIME_RANGE = (0.0005, 0.01)
#: An organ's usual weights run from where it hardly counts to where it starts to cost coverage.
_ORGAN_RANGE = (0.002, 0.12)
#: Past this ratio of the two weights, plans begin to flood their surroundings to save time.
_USUAL_TIME_OVER_LOW_DOSE = 0.2
#: The usual ranges of the time and of the organs take this part of their axes.
_USUAL_PART = 0.75
#: Over the rest of its axis, time counts up to this many times more, so specks get wide shots.
_HASTE = 30.0
#: Over the rest of its axis, an organ counts up to this many times more, and coverage gives way.
_SPARING = 16.0
#: In a long session a minute counts for more: by the root of the lesions' number, up to this.
_LONG_SESSION = 5.0
#: The first plans, as parts of the axes: scale, ring, low dose, time, and all organs.
_FIRST = (
    (0.93, 0.6, 0.5, 0.375, 0.15),  # The middle plan.
    (0.0, 0.3, 0.2, 0.15, 0.0),  # The fullest coverage.
    (0.93, 0.6, 1.0, 0.0, 0.15),  # The steepest fall-off.
    (0.1, 0.0, 0.0, 1.0, 0.0),  # The quickest that covers.
    (0.93, 0.6, 0.5, 0.225, 1.0),  # The least dose in the organs.
    (0.93, 1.0, 0.0, 0.0, 0.0),  # The most selective.
    (0.93, 0.6, 1.0, 0.75, 0.45),
    (0.5, 0.0, 1.0, 0.375, 0.75),
    (0.7, 0.2, 0.4, 0.85, 0.3),
)


@dataclass(frozen=True)
class WeightSpace:
    """Maps a unit cube onto the weights of a case's front."""

    organs: int
    lesions: int = 1

    @classmethod
    def of(cls, anatomy: Anatomy) -> Self:
        """Return the space for a patient's organs and lesions."""
        return cls(len(anatomy.organs), len(anatomy.lesions))

    @property
    def axes(self) -> int:
        """The cube's dimensions: the scale, the ring, the low dose, the time and each organ."""
        return 4 + self.organs

    def first(self, most: int) -> tuple[Weights, ...]:
        """Return the weights that every front starts with: its middle, and then its extremes."""
        parts = np.array(_FIRST[:most])
        return self.at(np.hstack([parts[:, :4], parts[:, 4:].repeat(self.organs, axis=1)]))

    def random(self, count: int, seed: int) -> tuple[Weights, ...]:
        """Draw weights evenly from the whole cube."""
        return self.at(np.random.default_rng(seed).random((count, self.axes)))

    def spread(self, count: int) -> tuple[Weights, ...]:
        """Fill the cube with weights, more evenly than random ones would."""
        return self.at(halton(count, self.axes, np.random.default_rng(0)))

    def at(self, parts: np.ndarray) -> tuple[Weights, ...]:
        """Return the weights at some points of the cube, given as [point, axis]."""
        usual = np.minimum(parts / _USUAL_PART, 1)
        beyond = np.maximum(parts - _USUAL_PART, 0) / (1 - _USUAL_PART)
        ring = _between(*_RING_RANGE, parts[:, 1])
        low_dose = _between(*_LOW_DOSE_RANGE, parts[:, 2])
        longest = np.minimum(_TIME_RANGE[1], _USUAL_TIME_OVER_LOW_DOSE * low_dose)
        time = _between(_TIME_RANGE[0], longest, usual[:, 3])
        organs = _between(*_ORGAN_RANGE, usual[:, 4:]) * _SPARING ** beyond[:, 4:]
        session = min(np.sqrt(self.lesions), _LONG_SESSION)
        time = time * _between(session, _HASTE, beyond[:, 3])
        # A heavier time would cost coverage, so past its usual range all the weights fall.
        scale = np.minimum(_between(*_SCALE_RANGE, parts[:, 0]), _TIME_RANGE[1] / time)
        rows = (np.column_stack([ring, low_dose, time, organs]) * scale[:, None]).tolist()
        return tuple(Weights(1.0, r, ld, bot, organs=tuple(own)) for r, ld, bot, *own in rows)


def _between(low: float, high: float | np.ndarray, part: np.ndarray) -> np.ndarray:
    """Interpolate geometrically from `low` to `high`."""
    return low * (high / low) ** part
