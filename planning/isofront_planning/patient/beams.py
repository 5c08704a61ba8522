"""Aims the beams at a patient's isocentres, and checks that they fit the anatomy."""

import numpy as np
import shapely

from isofront_planning.cases import (
    Anatomy,
    Case,
    beam_data_warnings,
    course_rate_gy_per_min,
    read_head,
)
from isofront_planning.dose import (
    BeamModel,
    Kernels,
    Machine,
    build_beam_model,
    default_machine_toml,
    range_warnings,
)
from isofront_planning.errors import InputError
from isofront_planning.geometry import BLUNT, Contours, Shape, inside_any

_CUT_OFF = "The skull ends abruptly, cut off by the scan or by an opening"


def check_skull_alone(skull: Contours | None) -> list[str]:
    """Return what planning would warn of in the skull, as far as that needs no target."""
    if skull is None:
        return [_no_skull_warning(Machine.from_toml(default_machine_toml()))]
    warnings: list[str] = []
    try:
        stack = read_head(skull, warnings).stack
    except InputError as error:
        return [str(error)]
    areas = shapely.area(stack.regions)
    # Beams come from above, so the cut through the neck is harmless.
    is_axial = stack.frame[2, 2] > 0.7
    if areas[[-1] if is_axial else [0, -1]].max() > BLUNT * areas.max():
        warnings.append(f"{_CUT_OFF}. Beams that enter there may be attenuated too little.")
    return warnings


def aim_beams(case: Case, anatomy: Anatomy, foci_mm: np.ndarray) -> BeamModel:
    """Model the case's beams at some foci, with the dose of all fractions for each minute."""
    rate = course_rate_gy_per_min(case)
    return build_beam_model(
        case.machine, foci_mm, anatomy.skull, rate, case.gamma_angle_deg, case.leksell
    )


def set_up_beams(
    case: Case, anatomy: Anatomy, isocentres_mm: np.ndarray
) -> tuple[BeamModel | None, list[str]]:
    """Aim the beams at some isocentres. Return their model, or None for kernels; and warnings."""
    if case.kernels is not None:
        warnings = _check_kernels(case, case.kernels, anatomy)
        return None, warnings + _check_isocentres(case, anatomy, case.kernels.isocentres_mm)
    model = aim_beams(case, anatomy, isocentres_mm)
    warnings = _check_skull(case, anatomy.skull, model) + beam_data_warnings(case)
    return model, warnings + _check_isocentres(case, anatomy, isocentres_mm)


def _no_skull_warning(machine: Machine) -> str:
    depth = float(machine.calibration_depth_mm)
    return f"There is no skull, so every beam is taken to cross {depth:g} mm of tissue."


def _check_skull(case: Case, skull: Shape | None, model: BeamModel) -> list[str]:
    """Warn if there is no skull, or if beams enter where it was cut off."""
    if skull is None:
        return [_no_skull_warning(case.machine)]
    areas = (skull.field < 0).sum(axis=(0, 1))
    filled = np.flatnonzero(areas)
    directions = case.machine.directions(case.gamma_angle_deg, case.leksell)
    exits = model.isocentres_mm[:, None, None, None] + directions * model.depths_mm[..., None]
    slices = (exits @ skull.frame[2] - skull.origin_mm[2]) / skull.voxel_mm[2]
    through = np.zeros(slices.shape, dtype=bool)
    for end, outward in ((filled[0], -1), (filled[-1], 1)):
        if areas[end] > BLUNT * areas.max():
            through |= outward * (slices - end) > 0
    if not through.any():
        return []
    return [
        f"{_CUT_OFF}, and {max(through.mean(), 0.01):.0%} of the beams enter there. If the head "
        "goes on, they are attenuated too little, and their times are too short."
    ]


def _check_isocentres(case: Case, anatomy: Anatomy, isocentres_mm: np.ndarray) -> list[str]:
    """Refuse isocentres that are all far from the targets, and warn of stray ones."""
    _, distance = anatomy.nearest_lesion(isocentres_mm)
    far = (distance > 10) & (anatomy.lesion_at(isocentres_mm) < 0)
    if far.all():
        raise InputError(
            "No isocentre is within 10 mm of a target. Give them in DICOM patient coordinates "
            "(LPS, mm), not Leksell coordinates.",
            "isocentres_mm",
        )
    warnings = [f"{far.sum()} isocentre(s) lie over 10 mm from any target."] if far.any() else []
    warnings += range_warnings(isocentres_mm, case.leksell)
    for organ, parts in zip(case.organs, anatomy.organs, strict=True):
        if count := inside_any(parts, isocentres_mm).sum():
            warnings.append(f"{count} isocentre(s) lie inside {organ.name!r}.")
    return warnings


def _check_kernels(case: Case, kernels: Kernels, anatomy: Anatomy) -> list[str]:
    """Refuse kernels whose grid misses part of a target, and warn if it misses an organ's."""
    kernels.check_values()
    for lesion in anatomy.lesions:
        if not kernels.covers(lesion.shape.vertices_mm).all():
            raise InputError(
                "The kernels' grid does not hold all of "
                f"{case.targets[lesion.target_index].name!r}. "
                "Export a wider grid, in DICOM patient coordinates.",
                "kernels",
            )
    return [
        f"Part of {organ.name!r} lies outside the kernels' grid, where its dose is taken as zero."
        for organ, parts in zip(case.organs, anatomy.organs, strict=True)
        if not all(kernels.covers(part.vertices_mm).all() for part in parts)
    ]
