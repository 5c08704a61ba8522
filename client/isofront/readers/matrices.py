"""Reads bare dose-rate matrices: a row for each point, as delimited text or NumPy's .npy."""

import re
from pathlib import Path

import numpy as np

from isofront.readers.tables import read_numbers
from isofront.readers.text import check_file
from isofront_planning.dose import COLLIMATORS_MM, SECTORS, TIMES_PER_ISOCENTRE
from isofront_planning.errors import InputError

_AXES = ["isocentre", "sector", "collimator"]


def read_matrix(path: Path, column_order: str) -> np.ndarray:
    """Read a matrix into our order of columns. `column_order` names its axes, slowest first."""
    order = [
        re.sub("s$", "", word).replace("center", "centre")
        for word in re.findall("[a-z]+", column_order.lower())
    ]
    if sorted(order) != sorted(_AXES):
        raise InputError(
            f"column_order is {column_order!r}. State it slowest first, "
            'such as "isocentre, collimator, sector".'
        )
    values = _read_npy(path) if path.suffix.lower() == ".npy" else read_numbers(path)
    if values.ndim != 2 or not values.size or values.shape[1] % TIMES_PER_ISOCENTRE:
        raise InputError(
            f"{path} has shape {values.shape}. It needs a row for each point and 24 columns for "
            "each isocentre, with no index column."
        )
    sizes = {"isocentre": -1, "sector": SECTORS, "collimator": len(COLLIMATORS_MM)}
    split = values.reshape(len(values), *(sizes[axis] for axis in order))
    return split.transpose(0, *(1 + order.index(axis) for axis in _AXES)).reshape(values.shape)


def _read_npy(path: Path) -> np.ndarray:
    check_file(path)
    try:
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False), dtype=float)
    except (ValueError, EOFError, TypeError) as error:
        raise InputError(f"{path} is not a NumPy array of numbers ({error}).") from None
