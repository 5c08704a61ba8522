"""Writes the page of the report from which shots are typed into a planning system."""

from collections.abc import Iterator
from html import escape

import numpy as np

from isofront.exports.labels import patient_text
from isofront_planning.cases import Case, lesions_in_words, sector_notice, source_notice
from isofront_planning.delivery import Delivery
from isofront_planning.dose import SECTORS, LeksellFrame, Shot, as_typed, minutes_of, range_warnings
from isofront_planning.shots import HotSpots, ShotMeter, ShotSet

NO_FRAME = (
    "The sheet has DICOM patient coordinates (LPS), and NOT Leksell coordinates. Give the frame's "
    "transform as --leksell to get those."
)
_HEADING = "<h2>Shots to type in</h2>"
_RULE = (
    "Type each shot's position, sectors and weight, and each target's dose and isodose. The "
    "planning system derives the times: compare them with these minutes, and do not type those. A "
    "weight is taken to be the dose that a shot gives its own focus, relative to its target's "
    "other shots. That rule is inferred from one GammaPlan plan, and is unverified for blocked "
    "sectors and for several targets. If the times differ, so does the dose, and only the "
    "planning system's counts."
)
#: By collimator. The shades stay apart on a printer without colour.
_FILLS = {0: "#fff", 4: "#dbeaf5", 8: "#9cc8e4", 16: "#e9a961"}
#: The radius of the drawing of a shot's sectors, in the units of its SVG.
_RADIUS = 19


def shot_sheet_html(meter: ShotMeter, delivery: Delivery, label: str) -> str:
    """List each lesion's prescription and shots as they are typed, with our minutes beside them."""
    case, frame = meter.case, meter.case.leksell
    typed = delivery.nearest_typable or delivery
    shot_set = typed.shot_set
    if shot_set is None or not shot_set.is_typable(frame):
        return f"{_HEADING}<p>These shots cannot be typed. See the warnings.</p>"
    notes = _notes(case, shot_set)
    if typed is not delivery:
        notes.insert(0, "These are the nearest shots that can be typed. See the warnings.")
    axes = ["Leksell X", "Y", "Z"] if frame else ["DICOM x", "y", "z"]
    columns = ["Shot", *axes, "Weight", "Sectors 1 to 8 (mm)", "", "Minutes, to compare"]
    return f"""<div class="lead">{_HEADING}
<p>{escape(_RULE)}</p>
<p>{escape(" ".join(notes))}</p></div>
<table class="shots"><thead>
<tr><th colspan="{len(columns)}">{escape(f"{patient_text(case)}. {label}.")}</th></tr>
<tr>{"".join(f"<th>{column}</th>" for column in columns)}</tr></thead>
{"".join(_targets(meter, shot_set, typed.shots, len(columns)))}</table>"""


def _targets(meter: ShotMeter, shot_set: ShotSet, shots: list[Shot], width: int) -> Iterator[str]:
    """Yield the part of the table for each prescription: its heading, and then its shots."""
    frame, owners, names = meter.case.leksell, shot_set.owners, shot_set.names
    spots = HotSpots.of(meter, shots, owners)
    maxima_mm = as_typed(spots.peaks.positions_mm[spots.hottest(minutes_of(shots))], frame)
    holders = meter.patient.anatomy.owners(shot_set.positions_mm)
    for owner, (letter, each) in enumerate(
        zip(shot_set.letters, shot_set.prescriptions, strict=True)
    ):
        own = np.flatnonzero(owners == owner).tolist()
        lesions = [(each.target, each.lesion), *(meter.lesion_names[k] for k in holders[own])]
        heading = (
            f"{letter}: {each.dose_gy:g} Gy at {each.isodose_percent:g} %, for "
            f"{lesions_in_words(dict.fromkeys(lesions))}"
        )
        maximum = f"Its maximum is {each.max_gy:.2f} Gy, at {', '.join(_texts(maxima_mm[owner]))}."
        rows = (_row(names[n], shots[n], shot_set.shots[n].weight, frame) for n in own)
        yield (
            f'<tbody><tr class="target"><th colspan="{width}">{escape(heading)}'
            f" <small>{maximum}</small></th></tr>{''.join(rows)}</tbody>"
        )


def _row(name: str, shot: Shot, weight: float, frame: LeksellFrame | None) -> str:
    cells = [
        name,
        *_texts(as_typed(np.array(shot.position_mm), frame)),
        f"{weight:.2f}",
        " ".join(map(_size, shot.collimators_mm)),
        _drawing(shot),
        f"{shot.seconds / 60:.2f}",
    ]
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def _notes(case: Case, shot_set: ShotSet) -> list[str]:
    """List what to know before typing the shots in."""
    notes = [f"{source_notice(case)}."]
    if case.fractions > 1:
        notes.append(f"Doses are totals of {case.fractions} fractions, and minutes those of one.")
    notes += range_warnings(shot_set.positions_mm, case.leksell) if case.leksell else [NO_FRAME]
    if (np.diff(shot_set.owners) < 0).any():
        notes.append(f"Deliver them as {', '.join(shot_set.names)}.")
    return [
        *notes,
        "B is blocked. In each drawing sector 1 is at the top, and the others follow clockwise.",
        sector_notice(case),
    ]


def _texts(point_mm: np.ndarray) -> list[str]:
    return [f"{mm:z.1f}" for mm in point_mm]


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
