"""Draws an axial, coronal or sagittal plane: its image, its outlines, and the isodoses on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator

from isofront.pictures.images import ImageSeries, Window
from isofront_planning.cases import Lesion, Prior, PriorDose, parts_of
from isofront_planning.geometry import Shape

#: For each view, the LPS axes that point right and down on the screen, and the one across it.
VIEWS = {
    "axial": ((1, 0, 0), (0, 1, 0), 2),
    "coronal": ((1, 0, 0), (0, 0, -1), 1),
    "sagittal": ((0, 1, 0), (0, 0, -1), 0),
}
#: A plane's dose is computed on this many nodes a side, few enough to follow a slider.
_DOSE_NODES = 56
#: Around a lesion those nodes lie this many times as densely, so a whole head shows its isodoses.
_DENSER = 6
#: They do so out to this many of its fall-off lengths.
_AROUND = 1.5
#: Each solid's outline is traced on this many nodes a side.
_OUTLINE_NODES = 90
#: An earlier dose is only interpolated, so it can have this many.
_EARLIER_NODES = 120
#: The views of an earlier dose reach this far, to show enough anatomy to place it by.
_AROUND_AN_EARLIER_MM = 35
#: An image has at most this many pixels a side, which is more than a view of the page has.
_MOST_PIXELS = 640
#: A focus within this distance of a plane is drawn on it.
_NEAR_MM = 1.5
#: A lesion's view reaches this many of its fall-off lengths beyond it, and a little more.
_FALL_OFFS_SHOWN = 1.1
_SPARE_MM = 2
#: The view of a point reaches this far, which holds its 20 % isodose and what lies beside it.
_AROUND_A_POINT_MM = 11
#: Isodoses, as fractions of the prescription of the lesion in view.
_LEVELS = (1.5, 1.0, 0.5, 0.25)
#: For a point, whose prescription is its maximum.
_POINT_LEVELS = (0.9, 0.5, 0.3, 0.2)
#: Each is x, y, x, y, ...
Lines = list[list[float]]
#: Where a grid's columns lie, and where its rows do.
Nodes = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Plane:
    """A rectangle in one view. Coordinates on it are mm from its centre, to the right and down."""

    view: str
    centre_mm: tuple[float, ...]
    #: Half of its width, and of its height.
    half_size_mm: tuple[float, ...]

    def drawing(
        self, solids: Sequence[Sequence[Shape]], skull: Shape | None, foci_mm: np.ndarray
    ) -> dict[str, Any]:
        """Trace each structure's outline and the skull's, and find the foci near the plane."""
        offsets = foci_mm - self.centre_mm
        near = offsets[np.abs(offsets[:, VIEWS[self.view][2]]) <= _NEAR_MM]
        return {
            "structures": [[line for s in parts for line in self._outline(s)] for parts in solids],
            "skull": self._outline(skull) if skull else [],
            "isocentres": (near @ self._axes.T).round(2).tolist(),
        }

    def earlier_isodoses(self, prior: Prior | None) -> list[Lines]:
        """Trace the prescription isodoses of all earlier courses, and then those of half of it."""
        x, y = (np.linspace(-half, half, _EARLIER_NODES) for half in self.half_size_mm)
        points_mm = self.points_mm((x, y)).reshape(-1, 3)
        whole: Lines = []
        halved: Lines = []
        for part in parts_of(prior):
            own = isolines((x, y), part.dose.at(points_mm), _earlier_levels(part))
            whole, halved = whole + own[0], halved + own[1]
        return [whole, halved]

    def image(self, images: ImageSeries, window: Window | None = None) -> str:
        """Sample the images twice as finely as their voxels, into a PNG as a data URL."""
        half = np.array(self.half_size_mm)
        counts = np.clip(np.ceil(4 * half / images.finest_mm), 2, _MOST_PIXELS).astype(int)
        x, y = (h * ((np.arange(n) + 0.5) * 2 / n - 1) for h, n in zip(half, counts, strict=True))
        return images.picture(self.points_mm((x, y)), window)

    def dose_nodes(self, lesions: Sequence[Lesion]) -> Nodes:
        """Place the nodes of the dose, most densely around the lesions that the plane meets."""
        boxes = (
            each.box_mm + _AROUND * each.fall_off_mm * np.array([[-1], [1]]) for each in lesions
        )
        spans = [span for box in boxes if (span := self._span_of(box)) is not None]

        def nodes(axis: int) -> np.ndarray:
            steps = np.linspace(-1, 1, 8 * _DOSE_NODES) * self.half_size_mm[axis]
            density = np.ones(len(steps))
            for low, high in (span[:, axis] for span in spans):
                density[(steps > low) & (steps < high)] = _DENSER
            shares = np.cumsum(density)
            return np.interp(np.linspace(shares[0], shares[-1], _DOSE_NODES), shares, steps)

        return nodes(0), nodes(1)

    def points_mm(self, nodes: Nodes) -> np.ndarray:
        """Give the positions of a grid's nodes, as [row, column, LPS]."""
        return self.centre_mm + np.stack(np.meshgrid(*nodes), axis=-1) @ self._axes

    @property
    def _axes(self) -> np.ndarray:
        return np.array(VIEWS[self.view][:2])

    def _outline(self, shape: Shape) -> Lines:
        box_mm = np.array([shape.vertices_mm.min(axis=0) - 1, shape.vertices_mm.max(axis=0) + 1])
        if (span := self._span_of(box_mm)) is None:
            return []
        x, y = np.linspace(span[0], span[1], _OUTLINE_NODES).T
        level = shape.level(self.points_mm((x, y)))
        level[[0, -1]] = level[:, [0, -1]] = 1  # An area that the view cuts off is closed.
        return isolines((x, y), level, [0])[0]

    def _span_of(self, box_mm: np.ndarray) -> np.ndarray | None:
        """Find the corners of the part of a box that the plane shows, if any, and a little more."""
        offsets = box_mm - self.centre_mm
        low, high = offsets[:, VIEWS[self.view][2]]
        reach = 1.05 * np.array(self.half_size_mm)
        span = np.sort(offsets @ self._axes.T, axis=0).clip(-reach, reach)
        return span if low < 0 < high and (span[0] < span[1]).all() else None


def isolines(nodes: Nodes, values: np.ndarray, levels: Sequence[float]) -> list[Lines]:
    """Trace the lines of each level in a grid's values."""
    x, y = nodes
    tracer = contour_generator(x, y, values.reshape(len(y), len(x)), line_type="Separate")
    found = tracer.multi_lines(np.array(levels))
    return [[np.asarray(line).round(2).ravel().tolist() for line in lines] for lines in found]


def view_of(lesion: Lesion) -> tuple[list[float], float]:
    """Give the centre of the views of a lesion, and how far they reach from it."""
    low, high = lesion.shape.vertices_mm.min(axis=0), lesion.shape.vertices_mm.max(axis=0)
    around_mm = _FALL_OFFS_SHOWN * lesion.fall_off_mm + _SPARE_MM
    half_mm = np.ceil(
        (high - low).max() / 2 + (_AROUND_A_POINT_MM if lesion.is_point else around_mm)
    )
    return (((low + high) / 2).round(1) + 0.0).tolist(), float(half_mm)


def levels_of(lesion: Lesion) -> list[float]:
    """List the usual isodoses for a lesion, in Gy. The second is the one that it is judged by."""
    parts = _POINT_LEVELS if lesion.is_point else _LEVELS
    return [round(part * lesion.prescription_gy, 3) for part in parts]


def earlier_views(prior: Prior | None) -> list[dict[str, Any]]:
    """Describe where to look at each earlier course, and which of its isodoses are drawn."""
    return [
        {
            "name": f"Earlier dose {number}",
            "centre_mm": (part.dose.hottest_mm.round(1) + 0.0).tolist(),
            "half_width_mm": _AROUND_AN_EARLIER_MM,
            "levels_gy": _earlier_levels(part),
        }
        for number, part in enumerate(parts_of(prior), 1)
    ]


def _earlier_levels(prior: PriorDose) -> list[float]:
    return [round(part * prior.isodose_gy, 1) for part in (1, 0.5)]
