"""A volume of voxels as a file holds it, and what its values mean: labels, or one soft mask."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage

from isofront_planning.errors import InputError

#: An image with more different values than this is a scan. The finest atlases have about 1,000.
_MOST_LABELS = 1200
#: Past the levels of one byte, this part of all labelled voxels must have a neighbour like them.
_REPEATED_IN_AN_ATLAS = 0.6
#: Below that number this part is enough, since lesions can be a voxel or two across.
_REPEATED = 0.3
#: Integers under this are always labels. An interpolated mask needs more levels than that.
_FEWEST_LEVELS = 20
#: What a mask's inside is usually stored as, and the range that its peak may then have.
_FULL_SCALES = {1: (0.5, 1.5), 100: (90, 120), 255: (128, 320)}


class NotALabelMap(InputError):
    """The error for a file that holds something else than labels."""


class IsAScan(NotALabelMap):
    """The error for a file that is plainly an image, and could not have been meant as a mask."""


@dataclass(frozen=True, eq=False)
class Volume:
    """A file's grid of voxels. Only its header has been read."""

    shape: tuple[int, ...]
    index_to_lps_mm: np.ndarray
    #: Reads [layer, i, j, k]. Structures that overlap are in different layers.
    read_layers: Callable[[], np.ndarray]
    #: What had to be assumed, each as the rest of a sentence that begins with the file's name.
    notes: list[str]
    #: By layer and label.
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    #: Where the voxels are, if not in the file itself.
    data_file: Path | None = None


def labels_of(values: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """Whole labels for these values, or None if they are an image."""
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        notes.append("has values that are not numbers, which were taken as background.")
        values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    levels = np.unique(values[values != 0])
    is_whole = np.abs(levels - np.round(levels)).max(initial=0) < 1e-3
    if len(levels) == 1 and not is_whole:
        return (values != 0).astype(np.uint8)
    if is_whole and (len(levels) < 3 or levels[-1] < _FEWEST_LEVELS):
        return np.round(values)
    if inside := _inside_value(values.astype(np.float32), is_whole):
        notes.append(f"is a soft or interpolated mask, and was cut at half of {inside:g}.")
        return np.where(values >= inside / 2, max(round(inside), 1), 0)
    if not is_whole or len(np.unique(np.round(levels))) > _MOST_LABELS:
        return None
    # Most voxels of a label have a neighbour like them. Those of an image do not.
    least = _REPEATED if len(levels) <= np.iinfo(np.uint8).max else _REPEATED_IN_AN_ATLAS
    is_repeated = (values[1:] == values[:-1])[values[1:] != 0].mean() > least
    return np.round(values) if len(levels) < _FEWEST_LEVELS or is_repeated else None


def _inside_value(values: np.ndarray, is_whole: bool) -> float | None:
    """The value inside a soft mask: one that falls steadily to a background of nothing."""
    peak = float(values.max())
    if peak <= 0 or (values < 0.05 * peak).mean() < 0.2:
        return None
    high, counts = np.unique(values[values >= peak / 2], return_counts=True)
    inside: float | None = float(high[counts.argmax()])
    if counts.max() < 0.2 * counts.sum() or 0.9 < peak < 1.5:
        inside = next((s for s, (low, top) in _FULL_SCALES.items() if low < peak < top), None)
    if inside is None:
        return None
    is_between = (values > 0.1 * inside) & (values < 0.9 * inside)
    is_flat = ndimage.maximum_filter(values, 3) == ndimage.minimum_filter(values, 3)
    if (is_flat & is_between).any():  # A second label.
        return None
    on_a_slope = np.zeros(values.shape, bool)
    for axis in range(3):
        lowest = ndimage.minimum_filter1d(values, 3, axis)
        on_a_slope |= (lowest < values) & (values < ndimage.maximum_filter1d(values, 3, axis))
    is_steady = (on_a_slope & is_between).sum() >= 0.9 * is_between.sum()
    # A network's probabilities are noisy, but mostly sure.
    is_sure = not is_whole and inside == 1 and is_between.sum() < (values >= 0.9).sum()
    return inside if (is_steady and (is_between.any() or not is_whole)) or is_sure else None
