"""Draws the report's pictures: each lesion's isodoses on the images, in three planes."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from isofront.exports.labels import COLOURS, lesion_names
from isofront.pictures.images import ImageSeries
from isofront.pictures.planes import (
    VIEWS,
    Lines,
    Plane,
    earlier_views,
    isolines,
    levels_of,
    view_of,
)
from isofront_planning.dose import Shot
from isofront_planning.metrics import Metrics
from isofront_planning.shots import ShotMeter

#: The colour and the width of each isodose, from the highest, as on the page.
_ISODOSES = (("#cc79a7", 1.0), ("#f0e442", 1.8), ("#56b4e9", 1.0), ("#a8b1ba", 0.8))
_EARLIER = "#ff7b72"
#: The patient's sides at the left and the top of each view.
_SIDES = {"axial": ("R", "A"), "coronal": ("R", "S"), "sagittal": ("A", "S")}
#: The scale bar is this long.
_SCALE_MM = 5


def lesion_pictures(
    meter: ShotMeter, shots: Sequence[Shot], metrics: Metrics, images: ImageSeries | None
) -> Iterator[str]:
    """Yield a figure through the centre of each lesion, and through each earlier maximum."""
    case, anatomy = meter.case, meter.patient.anatomy
    names = lesion_names(case, anatomy)
    earlier = earlier_views(case.prior)
    dashed = "; ".join(" and ".join(f"{gy:g}" for gy in each["levels_gy"]) for each in earlier)

    def figure(
        name: str, words: str, view: tuple[list[float], float], levels_gy: list[float]
    ) -> str:
        centre_mm, half_mm = view
        planes = (Plane(each, tuple(centre_mm), (half_mm, half_mm)) for each in VIEWS)
        views = "".join(_view(plane, meter, shots, levels_gy, images) for plane in planes)
        legend = " ".join(
            f'<i style="border-color: {colour}"></i>{gy:g}'
            for gy, (colour, _) in zip(levels_gy, _ISODOSES, strict=True)
        )
        before = (
            f' <span><i style="border-top: 2pt dashed {_EARLIER}"></i>earlier, {dashed} Gy</span>'
        )
        return (
            f"<figure><figcaption><b>{escape(name)}</b>: {words}. <span>{legend} Gy</span>"
            f"{before if earlier else ''}</figcaption><div>{views}</div></figure>"
        )

    for index, (lesion, (name, _)) in enumerate(zip(anatomy.lesions, names, strict=True)):
        words = f"{lesion.prescription_gy:g} Gy"
        if not lesion.is_point and (own := metrics.lesions[index]).min_gy is not None:
            words += f" covers {own.coverage:.1%}. Least dose {own.min_gy:.1f} Gy, maximum "
            words += f"{own.max_gy:.1f} Gy"
        yield figure(name, words, view_of(lesion), levels_of(lesion))
    for each in earlier:
        view, levels_gy = (
            (each["centre_mm"], each["half_width_mm"]),
            levels_of(anatomy.lesions[0]),
        )
        yield figure(each["name"], "its maximum, on today's anatomy", view, levels_gy)


def _view(
    plane: Plane,
    meter: ShotMeter,
    shots: Sequence[Shot],
    levels_gy: list[float],
    images: ImageSeries | None,
) -> str:
    anatomy, half = meter.patient.anatomy, plane.half_size_mm[0]
    targets = [anatomy.shapes_of(index) for index in range(len(meter.case.targets))]
    outlines = plane.drawing(targets + anatomy.organs, None, np.empty((0, 3)))["structures"]
    nodes = plane.dose_nodes(anatomy.lesions)
    dose_gy = meter.dose_gy(shots, plane.points_mm(nodes).reshape(-1, 3))
    box = f'x="{-half}" y="{-half}" width="{2 * half}" height="{2 * half}"'
    parts = [f'<image {box} href="{plane.image(images)}"/>' if images else f"<rect {box}/>"]
    parts += [_path(each, COLOURS[k % (len(COLOURS) - 1)], 1.3) for k, each in enumerate(outlines)]
    for lines, style in zip(isolines(nodes, dose_gy, levels_gy), _ISODOSES, strict=True):
        parts.append(_path(lines, *style))
    for lines, width in zip(plane.earlier_isodoses(meter.case.prior), (1.6, 0.9), strict=True):
        parts.append(_path(lines, _EARLIER, width, dashes="4 3"))
    edge, across = 0.93 * half, VIEWS[plane.view][2]
    left, top = _SIDES[plane.view]
    parts.append(_path([[-edge, edge, _SCALE_MM - edge, edge]], "#fff", 1.5))
    for words, x, y, anchor in (
        (left, -edge, 0, "start"),
        (top, 0, 0.06 * half - edge, "middle"),
        (f"{_SCALE_MM} mm", -edge, 0.88 * half, "start"),
        (f"{'xyz'[across]} = {plane.centre_mm[across]:z.1f}", edge, edge, "end"),
    ):
        place = f'x="{x:.2f}" y="{y:.2f}" text-anchor="{anchor}" font-size="{half / 9:.2f}"'
        parts.append(f"<text {place}>{words}</text>")
    frame = f'viewBox="{-half} {-half} {2 * half} {2 * half}"'
    return f'<svg {frame} role="img" aria-label="{plane.view} isodoses">{"".join(parts)}</svg>'


def _path(lines: Lines, colour: str, width: float, dashes: str = "none") -> str:
    steps = "".join(f"M{' '.join(map(str, line))}" for line in lines)
    style = f'stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}"'
    return f'<path d="{steps}" {style}/>' if steps else ""
