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


class ShotRates(NamedTuple):
    """The dose rates of a layout's shots: from tables if they move, and else as given."""

    #: [table, x, y, z], and the table of each shot. Both are empty if the shots stay in place.
    tables: np.ndarray
    slots: np.ndarray
    #: [xyz, point], in mm.
    points: np.ndarray
    #: [shot, point], in Gy/min. It is empty if the shots move.
    given: np.ndarray


class Reading(NamedTuple):
    """A surrogate's value at one dose."""

    cost: float
    #: The measures of the entries, and then the minutes and the number of shots.
    measures: np.ndarray
    #: [row]: by how many JNDs each bound is missed.
    shortfalls: np.ndarray
    #: [entry]: the slope of its measure by its point's dose.
    slopes: np.ndarray


class Expansion(NamedTuple):
    """The Gauss–Newton model of a cost. Unknowns run through each shot's minutes, x, y and z."""

    #: The points that matter, and the square root of the curvature at each.
    points: np.ndarray
    root: np.ndarray
    #: The slopes of the prices and of each row: by dose as [1 + row, point], and by minutes.
    by_dose: np.ndarray
    by_minutes: np.ndarray
    #: [unknown, point]: each unknown's effect on the dose, times `root`.
    weighted: np.ndarray
    #: [1 + row, unknown]
    slopes: np.ndarray
    #: [unknown, unknown]
    curvature: np.ndarray
    #: [unknown]: what damping adds to the curvature's diagonal, in proportion.
    floor: np.ndarray


#: A table's nodes lie 0.4 mm apart at the focus and twice that at 9 mm, and reach out to 60 mm.
BEND_MM = np.float32(12)
#: A step or a move that gains less than this is the last. It is a small part of a shot's price.
WORTH_A_STEP = 1.5e-4


def plain(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Make an array contiguous and writable, since Numba would compile anew for any other kind."""
    return np.require(array, dtype, ["C", "W"])
