"""One axial, coronal or sagittal view: its outlines, and the isodoses of any plan on it."""

from typing import Any

import numpy as np
from contourpy import contour_generator

from isofront.navigator.images import ImageSeries
from isofront_planning.dose import ForeignDose
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.geometry import Shape
from isofront_planning.navigation import ChosenPlan

#: For each view, the LPS axes that point right and down on the screen, and the one across it.
VIEWS = {
    "axial": ((1, 0, 0), (0, 1, 0), 2),
    "coronal": ((1, 0, 0), (0, 0, -1), 1),
    "sagittal": ((0, 1, 0), (0, 0, -1), 0),
}
#: A view's dose is computed on this many nodes a side, few enough to follow a slider.
_DOSE_NODES = 64
#: Outlines are traced only once a view, so they get this many.
_OUTLINE_NODES = 220
#: A focus within this distance of a plane is drawn on it.
_NEAR_MM = 1.5
Lines = list[list[float]]


class Plane:
    """A square view. Coordinates on it are millimetres from its centre, to the right and down."""

    def __init__(self, view: str, centre_mm: np.ndarray, half_width_mm: float) -> None:
        *in_plane, self._across = VIEWS[view]
        self._axes = np.array(in_plane)
        self._centre_mm = centre_mm
        self._half_width_mm = half_width_mm

    def drawing(
        self,
        solids: list[list[Shape]],
        skull: Shape | None,
        foci_mm: np.ndarray,
        images: ImageSeries | None,
    ) -> dict[str, Any]:
        """Each structure's outline, the skull's, the foci near the plane, and the image."""
        points = self._points(_OUTLINE_NODES)

        def outline(parts: list[Shape]) -> Lines:
            levels = [part.level(points) for part in parts if self._may_cut(part)]
            if not levels:
                return []
            level = np.min(levels, axis=0)
            level[[0, -1]] = level[:, [0, -1]] = 1  # An area that the view cuts off is closed.
            return self._lines(level, [0])[0]

        offsets = foci_mm - self._centre_mm
        near = offsets[np.abs(offsets[:, self._across]) <= _NEAR_MM]
        return {
            "structures": list(map(outline, solids)),
            "skull": self._lines(skull.level(points), [0])[0] if skull else [],
            "isocentres": (near @ self._axes.T).round(2).tolist(),
            "image": images.picture(points) if images else None,
        }

    def _may_cut(self, shape: Shape) -> bool:
        reach = np.abs(self._axes).sum(axis=0) * self._half_width_mm + 1
        offsets = shape.vertices_mm - self._centre_mm
        return bool(((offsets.min(axis=0) < reach) & (offsets.max(axis=0) > -reach)).all())

    def _points(self, nodes: int) -> np.ndarray:
        steps = np.linspace(-self._half_width_mm, self._half_width_mm, nodes)
        return self._centre_mm + np.stack(np.meshgrid(steps, steps), axis=-1) @ self._axes

    def _lines(self, values: np.ndarray, levels: list[float]) -> list[Lines]:
        """For each level, its lines as x, y, x, y, ..."""
        steps = np.linspace(-self._half_width_mm, self._half_width_mm, len(values))
        found = contour_generator(steps, steps, values, line_type="Separate").multi_lines(levels)
        return [[np.asarray(line).round(2).ravel().tolist() for line in lines] for lines in found]


class Slice(Plane):
    """A view of a result, which keeps the dose rates on it."""

    def __init__(
        self, calculator: DoseCalculator, view: str, centre_mm: np.ndarray, half_width_mm: float
    ) -> None:
        super().__init__(view, centre_mm, half_width_mm)
        self._calculator = calculator
        self._table = calculator.view(self._points(_DOSE_NODES).reshape(-1, 3))

    def anatomy(self, images: ImageSeries | None) -> dict[str, Any]:
        """The drawing of the case's targets and organs, with its isocentres."""
        calculator = self._calculator
        anatomy = calculator.patient.anatomy
        targets = [anatomy.shapes_of(index) for index in range(len(calculator.case.targets))]
        foci_mm = calculator.result.formulation.isocentres_mm
        return self.drawing(targets + anatomy.organs, anatomy.skull, foci_mm, images)

    def isodoses(self, dose: ChosenPlan | ForeignDose, levels_gy: list[float]) -> list[Lines]:
        """Trace the isodoses of a plan, a blend, or a dose that was computed elsewhere."""
        if not isinstance(dose, ChosenPlan):
            values = dose.at(self._table.points_mm)
        elif shots := dose.nearest.shots:
            values = self._calculator.shot_meter.dose_gy(shots, self._table.points_mm)
        else:
            values = self._calculator.dose_gy(dose.times_min, self._table)
        return self._lines(values.reshape(_DOSE_NODES, -1), levels_gy)
