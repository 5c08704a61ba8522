"""Answers what the page's three views ask: the anatomy, the isodoses, and the dose at a point."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from isofront.exports.exporter import Format
from isofront.exports.labels import lesion_names
from isofront.navigator.opened import OpenResult, Shown
from isofront.navigator.queries import BadRequest, Json, Query, square_planes
from isofront.pictures.planes import (
    Lines,
    Nodes,
    Plane,
    earlier_views,
    isolines,
    levels_of,
    view_of,
)
from isofront_planning.cases import Case, Lesion, has_eqd2
from isofront_planning.dose import as_typed
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.geometry import spread_index
from isofront_planning.metrics import DVH_FRACTIONS
from isofront_planning.navigation import ChosenPlan

#: The dose rates of this many planes are kept, so that a blend's isodoses are only a product.
_KEPT_PLANES = 12
#: A user may ask for this many isodoses, which is more than can be told apart.
_MOST_LEVELS = 12
#: A lesion's own histogram is read from this many of its cells, which draws a smooth line.
_DVH_CELLS = 1500
#: The whole head's views reach this far past the structures, if there is no skull.
_AROUND_MM = 25


class Views:
    """Queries give a plane for each view that they want, or else a `lesion` and a point `at`."""

    def __init__(self, opened: OpenResult) -> None:
        self._opened = opened
        self._sector_doses = lru_cache(_KEPT_PLANES)(_sector_dose)

    def offers(self) -> Json:
        """Describe what there is to look at: each lesion, the whole head, and the images."""
        calculator = self._opened.calculator
        if not isinstance(case := calculator.result.case, Case):
            return {"lesions": [], "head": None, "images": None, "sums": []}
        anatomy = calculator.patient.anatomy
        shapes = [anatomy.skull] if anatomy.skull else [each.shape for each in anatomy.lesions]
        corners_mm = np.vstack([shape.vertices_mm for shape in shapes])
        low, high = corners_mm.min(axis=0), corners_mm.max(axis=0)
        half_mm = 0.52 * (high - low).max() + (0 if anatomy.skull else _AROUND_MM)
        images = self._opened.case.images[0]
        lesions = []
        for lesion, (name, number) in zip(
            anatomy.lesions, lesion_names(case, anatomy), strict=True
        ):
            centre_mm, half_width_mm = view_of(lesion)
            lesions.append(
                {
                    "name": name,
                    "number": number,
                    "centre_mm": centre_mm,
                    "half_width_mm": half_width_mm,
                    "prescription_gy": lesion.prescription_gy,
                    "radius_mm": lesion.shape.radius_mm,
                    "main_level": "50 %" if lesion.is_point else "prescription",
                    "levels_gy": levels_of(lesion),
                }
            )
        head = {"centre_mm": ((low + high) / 2).tolist(), "half_width_mm": half_mm}
        sums = {Format.SUM: case.prior, Format.EQD2: has_eqd2(case)}
        return {
            "lesions": lesions,
            "head": head,
            "images": images and images.description,
            "earlier": earlier_views(case.prior),
            "sums": [form for form, is_there in sums.items() if is_there],
        }

    def anatomy(self, query: Query) -> Json:
        """Draw the images, structures, isocentres and earlier isodoses on each plane."""
        calculator, images = self._opened.calculator, self._opened.case.images[0]
        anatomy, foci_mm = calculator.patient.anatomy, calculator.result.formulation.isocentres_mm
        targets = [anatomy.shapes_of(index) for index in range(len(calculator.case.targets))]
        return {
            view: plane.drawing(targets + anatomy.organs, anatomy.skull, foci_mm)
            | {"earlier": plane.earlier_isodoses(calculator.case.prior)}
            | {"image": images and plane.image(images, query.window())}
            for view, plane in self._planes(query).items()
        }

    def isodoses(self, query: Query) -> Json:
        """Trace the isodoses of what a query names."""
        return {"isodoses": self.isodoses_of(self._opened.shown(query), query)}

    def isodoses_of(self, shown: Shown, query: Query) -> dict[str, list[Lines]] | None:
        """Trace a dose on each plane, at the query's `levels` or else its lesion's."""
        if not (planes := self._planes(query)):
            return None
        calculator = self._opened.calculator
        if "levels" in query:
            levels_gy = query.numbers("levels")[:_MOST_LEVELS]
        else:
            levels_gy = levels_of(self._lesion(query))

        def traced(plane: Plane) -> list[Lines]:
            if isinstance(shown, ChosenPlan) and not shown.nearest.shots:
                nodes, dose_of = self._sector_doses(calculator, plane)
                return isolines(nodes, dose_of(shown.times_min), levels_gy)
            nodes = plane.dose_nodes(calculator.patient.anatomy.lesions)
            points_mm = plane.points_mm(nodes).reshape(-1, 3)
            return isolines(nodes, self._opened.dose_gy(shown, points_mm), levels_gy)

        with ThreadPoolExecutor(len(planes)) as pool:
            return dict(zip(planes, pool.map(traced, planes.values()), strict=True))

    def probe(self, query: Query) -> Json:
        """Give the dose at a point, and that point as it would be typed."""
        opened, at_mm = self._opened, np.array([query.position()])
        (dose_gy,) = opened.dose_gy(opened.shown(query), at_mm).tolist()
        typed_mm = as_typed(at_mm, opened.calculator.case.leksell)[0].tolist()
        return {"dose_gy": None if np.isnan(dose_gy) else dose_gy, "typed_mm": typed_mm}

    def lesion(self, query: Query) -> Json:
        """Give one lesion's own DVH."""
        patient = self._opened.calculator.patient
        index = query.index("lesion", len(patient.lesion_cells))
        cells = spread_index(patient.lesion_cells[index], _DVH_CELLS)
        dose_gy = self._opened.dose_gy(self._opened.shown(query), patient.cells.centres_mm[cells])
        weights = patient.cells.volume_mm3[cells]
        dvh_gy = np.quantile(dose_gy, 1 - DVH_FRACTIONS, weights=weights, method="inverted_cdf")
        return {"dvh": dvh_gy[np.isfinite(dvh_gy)].astype(float).round(3).tolist()}

    def spots(self, query: Query) -> Json:
        """Find a lesion's coldest and hottest point, among those at which it is measured."""
        patient = self._opened.calculator.patient
        index = query.index("lesion", len(patient.lesion_cells))
        inside_mm = patient.cells.centres_mm[patient.lesion_cells[index]]
        points_mm = np.vstack([inside_mm, patient.lesion_surfaces_mm[index]])
        dose_gy = np.nan_to_num(self._opened.dose_gy(self._opened.shown(query), points_mm))
        coldest, hottest = points_mm[[dose_gy.argmin(), dose_gy.argmax()]].tolist()
        return {"coldest": coldest, "hottest": hottest}

    def _planes(self, query: Query) -> dict[str, Plane]:
        if "at" not in query:
            return query.planes()
        centre_mm, half_mm = view_of(self._lesion(query))
        return square_planes(centre_mm, query.position(), half_mm)

    def _lesion(self, query: Query) -> Lesion:
        if not isinstance(self._opened.calculator.result.case, Case):
            raise BadRequest("lesion")
        lesions = self._opened.calculator.patient.anatomy.lesions
        return lesions[query.index("lesion", len(lesions))]


def _sector_dose(
    calculator: DoseCalculator, plane: Plane
) -> tuple[Nodes, Callable[[np.ndarray], np.ndarray]]:
    """Compute a plane's dose rates. Return its nodes, and what turns sector times into dose."""
    nodes = plane.dose_nodes(calculator.patient.anatomy.lesions)
    table = calculator.view(plane.points_mm(nodes).reshape(-1, 3))
    return nodes, lambda times_min: calculator.dose_gy(times_min, table)
