"""Defines the records of plain arrays that pass into and out of the compiled loops."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Kind(IntEnum):
    """The ways in which a measure is made of its entries."""

    #: The weights of the entries at or above their threshold.
    VOLUME = 0
    #: The weighted squares of what entries lack of their threshold.
    DEFICIT = 1
    #: The weighted mean of the entries' levels.
    MEAN = 2
    #: The level that a share of the weights exceeds.
    QUANTILE = 3


class Terms(NamedTuple):
    """The terms of a surrogate's cost. `Entries` and `Surrogate` explain the fields."""

    starts: np.ndarray
    kinds: np.ndarray
    shares: np.ndarray
    point: np.ndarray
    weight: np.ndarray
    scale: np.ndarray
    base: np.ndarray
    #: [measure]: the width of its smoothed step.
    widths: np.ndarray
    #: [entry]: its curvature over its slope.
    stiffness: np.ndarray
    constants: np.ndarray
    linear: np.ndarray
    log_prices: np.ndarray
    log_bases: np.ndarray
    rows: np.ndarray
    offsets: np.ndarray
    prices: np.ndarray
    curvature: float


class Reading(NamedTuple):
    """A surrogate's value at one dose."""

    cost: float
    #: The measures of the entries, and then the minutes and the number of shots.
    measures: np.ndarray
    #: [row]: by how many JNDs each bound is missed.
    shortfalls: np.ndarray
    #: [entry]: the slope of its measure by its point's dose.
    slopes: np.ndarray


#: A table's nodes lie 0.4 mm apart at the focus and twice that at 9 mm, and reach out to 60 mm.
BEND_MM = np.float32(12)
#: This stands for an infinite price or curvature, as the loops take all numbers to be finite.
HARD = 1e9


def plain(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Make an array contiguous and writable, since Numba would compile anew for any other kind."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()
