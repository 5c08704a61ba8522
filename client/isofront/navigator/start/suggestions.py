"""The roles, doses and goals that a protocol gives the structures, for the user to correct."""

from contextlib import suppress

import numpy as np

from isofront.exports.labels import COLOURS
from isofront.navigator.queries import Json
from isofront.navigator.start.choices import Row, as_typed
from isofront.readers.casting import Casting
from isofront.readers.protocols import PointRole, RoleEntry, TargetRole
from isofront.readers.structures import Structure, StructureSet
from isofront_planning.cases import organ_stacks, parse_dose_gy, target_stacks
from isofront_planning.errors import InputError

#: A view reaches this far beyond its structure, in mm.
_AROUND_MM = 15


def suggested_rows(found: StructureSet, casting: Casting) -> list[Row]:
    """A row for each drawn structure. The casting then knows which took each role."""
    protocol = casting.protocol
    rows = {s: Row(name=found.unique_name(s)) for s in found if s.is_drawn}
    targets: list[Structure] = []
    for role in (*protocol.target_roles, *protocol.oar):
        cast = casting.cast(role, found, [])
        if isinstance(role, PointRole) and len(cast) > 1:  # Only the user knows which side.
            cast.clear()
        for structure in cast:
            rows[structure] = _in_role(rows[structure].name, role)
            if rows[structure].role != "organ":
                targets.append(structure)
    if head := found.usual_skull(targets + [s for s, row in rows.items() if row.role == "organ"]):
        rows[head].role = "skull"
    return list(rows.values())


def suggested_goals(found: StructureSet, casting: Casting, rows: list[Row]) -> dict[str, str]:
    """The protocol's requirements and goals, under the names that the structures have."""
    names = {found[row.name]: row.name for row in rows if row.protocol_role}
    doses_gy: dict[Structure, float | None] = {
        found[row.name]: parse_dose_gy(row.dose, row.name) if row.dose else None
        for row in rows
        if row.role in ("target", "point")
    }
    return {
        key: "\n".join(
            map(as_typed, casting.goals(getattr(casting.protocol, key), names, doses_gy))
        )
        for key in ("require", "goals")
    }


def described(structure: Structure, index: int) -> Json:
    """What the table shows of a structure, and where its views lie."""
    points_mm = np.vstack(structure.contours.outlines_mm or [structure.point_mm or np.zeros(3)])
    low, high = points_mm.min(axis=0), points_mm.max(axis=0)
    centre_mm, size = (low + high) / 2, "a point" if structure.point_mm else "–"
    notes: dict[str, list[str]] = {"target": [], "organ": []}
    lesions = []
    with suppress(InputError):  # It may be meant for neither role, and planning would say so.
        if not structure.point_mm:
            size = f"{structure.volume_cc:.4g} cc"
            lesions = target_stacks(structure.name, structure.contours, notes["target"])
            centre_mm = lesions[0].centroid_mm
            organ_stacks(structure.name, structure.contours, notes["organ"])
    return {
        "size": size,
        "fault": structure.fault,
        "notes": notes,
        "colour": COLOURS[index % (len(COLOURS) - 1)],
        **_view(centre_mm, high - low),
        "parts": [
            {"size": f"{each.volume_mm3 / 1000:.3g} cc"}
            | _view(each.centroid_mm, np.ptp(each.box_mm, axis=0))
            for each in lesions
        ],
    }


def _view(centre_mm: np.ndarray, extent_mm: np.ndarray) -> Json:
    half_width_mm = float(np.ceil(extent_mm.max() / 2 + _AROUND_MM))
    return {"centre_mm": centre_mm.round(1).tolist(), "half_width_mm": half_width_mm}


def _in_role(name: str, role: RoleEntry) -> Row:
    if isinstance(role, PointRole):
        row, dose = Row(name=name, role="point"), role.max_gy
    elif isinstance(role, TargetRole):
        row, dose = Row(name=name, role="target"), role.prescription_gy or ""
    else:
        row, dose = Row(name=name, role="organ"), getattr(role, "limit_gy", None) or ""
        row.alpha_beta = _as_text(getattr(role, "alpha_beta_gy", None) or "")
    row.dose, row.protocol_role = _as_text(dose), role.name
    return row


def _as_text(dose: float | str) -> str:
    return dose if isinstance(dose, str) else f"{dose:g}"
