"""The page of the report from which shots are typed into a planning system."""

from collections.abc import Sequence
from html import escape

import numpy as np

from isofront_planning.cases import Case, sector_notice, source_notice
from isofront_planning.dose import SECTORS, LeksellFrame, Shot

#: By collimator. The shades stay apart on a printer without colour.
_FILLS = {0: "#fff", 4: "#dbeaf5", 8: "#9cc8e4", 16: "#e9a961"}
#: The radius of the drawing of a shot's sectors, in the units of its SVG.
_RADIUS = 19


def shot_sheet_html(shots: Sequence[Shot], case: Case, frame: LeksellFrame | None) -> str:
    """Each shot's position to 0.1 mm, its minutes to 0.01, and its sectors, in their order."""
    positions_mm = np.array([shot.position_mm for shot in shots])
    axes = (
        "<th>Leksell X</th><th>Y</th><th>Z</th>"
        if frame
        else "<th>DICOM x</th><th>y</th><th>z</th>"
    )
    rows = "".join(
        f"<tr><td>{number}</td>{''.join(f'<td>{mm:z.1f}</td>' for mm in position_mm)}"
        f"<td>{shot.seconds / 60:.2f}</td>"
        f"<td>{' '.join(map(_size, shot.collimators_mm))}</td><td>{_drawing(shot)}</td></tr>"
        for number, (shot, position_mm) in enumerate(
            zip(shots, frame.of(positions_mm) if frame else positions_mm, strict=True), 1
        )
    )
    no_frame = (
        "These are DICOM patient coordinates (LPS), and NOT Leksell coordinates. Give the frame's "
        "transform to get those."
    )
    notes = [
        f"{source_notice(case)}.",
        *[f"The minutes are those of one of {case.fractions} fractions."] * (case.fractions > 1),
        *(frame.warnings if frame else [no_frame]),
        "B is blocked. In each drawing sector 1 is at the top, and the others follow clockwise.",
        sector_notice(case),
    ]
    return f"""<h2 style="break-before: page">Shots to type in</h2>
<p>Type these into the planning system, and let it compute the dose again. Only its dose counts.</p>
<p>{escape(" ".join(notes))}</p>
<table class="shots"><thead><tr><th>Shot</th>{axes}<th>Minutes</th><th>Sectors 1 to 8 (mm)</th>
<th></th></tr></thead>{rows}</table>"""


def _size(collimator_mm: int) -> str:
    return str(collimator_mm or "B")


def _drawing(shot: Shot) -> str:
    def at(sector: float, radius: float) -> tuple[str, str]:
        angle = 2 * np.pi * sector / SECTORS
        return f"{radius * np.sin(angle):z.1f}", f"{-radius * np.cos(angle):z.1f}"

    parts = []
    for sector, size_mm in enumerate(shot.collimators_mm):
        start, end = (" ".join(at(sector + side, _RADIUS)) for side in (-0.5, 0.5))
        x, y = at(sector, 0.7 * _RADIUS)
        parts.append(
            f'<path d="M0 0L{start}A{_RADIUS} {_RADIUS} 0 0 1 {end}Z" fill="{_FILLS[size_mm]}"/>'
            f'<text x="{x}" y="{y}">{_size(size_mm)}</text>'
        )
    return f'<svg viewBox="-20 -20 40 40" role="img" aria-label="Sectors">{"".join(parts)}</svg>'
