"""Makes a point target of a POINT ROI, of a defined point, or of a structure's centre."""

from dataclasses import replace

from isofront.readers.case_file import PointEntry
from isofront.readers.structures import Structure
from isofront_planning.cases import Target, parse_dose_gy, target_stacks
from isofront_planning.errors import InputError

#: A structure whose centre is a point target stays as an organ, whose name ends so.
OUTLINE_SUFFIX = " outline"
#: The couch moves in steps of 0.1 mm.
_DECIMALS_MM = 1


def point_target(name: str, structure: Structure, entry: PointEntry, warnings: list[str]) -> Target:
    """The target, with the patient and frame of its structure. A centre is stated in a warning."""
    if (point_mm := structure.point_mm) is None:
        stack, *others = target_stacks(name, structure.usable_contours, [])
        if others:
            raise InputError(
                f"{name!r} has {len(others) + 1} separate parts, and so no one centre. Define the "
                'point, as in --define "Root = point 18 -6 -20".'
            )
        point_mm = tuple((stack.centroid_mm.round(_DECIMALS_MM) + 0.0).tolist())
        where = ", ".join(f"{mm:g}" for mm in point_mm)
        warnings.append(f"The point {name!r} is that structure's centre, at {where} mm.")
    target = Target.at_point(name, point_mm, parse_dose_gy(entry.max_gy, name), entry.collimator_mm)
    return replace(
        target, contours=replace(target.contours, provenance=structure.contours.provenance)
    )
