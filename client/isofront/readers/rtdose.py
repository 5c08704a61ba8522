"""Reads a DICOM RT Dose, as its exporters really write it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset

from isofront.readers.dicom import (
    frame_affine,
    identity_of,
    looks_like_dicom,
    pixels_of,
    reading,
    text_of,
)
from isofront.readers.folders import head_of
from isofront.readers.provenance import check_identity
from isofront.readers.text import check_file
from isofront_planning import size_limits
from isofront_planning.cases import Case
from isofront_planning.dose import ForeignDose, VoxelDose
from isofront_planning.errors import InputError

#: Positions that differ by less than this are the same, but for the rounding of their text.
_SAME_MM = 0.01
#: Twice the highest prescription that is accepted. A course of 4 Gy or more in cGy is over it.
_MOST_GY = 2 * size_limits.DOSE_GY


@dataclass(frozen=True, eq=False)
class DoseFile:
    name: str
    dose: ForeignDose
    identity: dict[str, str]
    warnings: list[str]
    #: Of the RT Plans that it refers to.
    plan_uids: frozenset[str] = frozenset()
    #: From the RT Plan, where there is one that says.
    beam_on_min: float | None = None
    shots: int | None = None
    #: Whether other grids beside its file hold parts of its plan's 12 Gy isodose that it lacks.
    is_one_of_several: bool = False


def read_rtdose(path: Path, *, may_be_relative: bool = False) -> DoseFile:
    """One file's grid, without its plan."""
    check_file(path)
    if not looks_like_dicom(head_of(path)):
        raise InputError(f"{path} is not a DICOM file. Give an RTDOSE.")
    with reading(path) as dataset:
        warnings = _check_meaning(path, dataset, may_be_relative)
        pixels = pixels_of(dataset)
        affine = frame_affine(dataset, 0)
        heights = _heights_mm(path, dataset, affine, warnings)
        if (
            min(pixels.shape) < 2
            or len(np.unique(heights)) != len(pixels)
            or len(heights) != len(pixels)
        ):
            raise InputError(
                f"{path} has {len(pixels)} plane(s) at {len(np.unique(heights))} position(s). "
                "Export the dose as one volume."
            )
        scale = float(dataset.get("DoseGridScaling") or 0)
        if not 0 < scale < np.inf:
            raise InputError(f"{path} has no DoseGridScaling, so its doses are unknown.")
        order = heights.argsort()
        dose = VoxelDose(
            pixels[order].astype(np.float32) * np.float32(scale), affine, heights[order]
        )
        plans = dataset.get("ReferencedRTPlanSequence") or []
        plan_uids = {text_of(plan.get("ReferencedSOPInstanceUID")) for plan in plans}
        identity = identity_of(dataset)
    if not may_be_relative and (peak_gy := float(dose.dose_gy.max())) > _MOST_GY:
        raise InputError(
            f"{path} reaches {peak_gy:,.0f} Gy, which no treatment does. Its values are probably "
            "in cGy, though it says GY. Export it again in Gy."
        )
    return DoseFile(path.name, dose, identity, warnings, frozenset(plan_uids - {""}))


def check_belongs_to(
    found: DoseFile, case: Case, remedy: str = "Export both from one study."
) -> list[str]:
    """Refuse another patient's dose, or another frame's. Return its warnings."""
    return [*found.warnings, *check_identity(found.name, found.identity, case, remedy)]


def _check_meaning(path: Path, dataset: Dataset, may_be_relative: bool) -> list[str]:
    if (modality := text_of(dataset.get("Modality"))) != "RTDOSE":
        raise InputError(f"{path} is DICOM {modality!r}. Give an RTDOSE.")
    if "PixelData" not in dataset:
        raise InputError(f"{path} holds no dose grid. Export the dose, and not only its DVHs.")
    units, kind, summation = (
        text_of(dataset.get(key)).upper() for key in ("DoseUnits", "DoseType", "DoseSummationType")
    )
    if units != "GY" and not may_be_relative:
        raise InputError(
            f"{path} holds relative dose: its DoseUnits is {units!r}. Export it in Gy."
        )
    if kind == "ERROR":
        raise InputError(f"{path} holds a difference between doses. Export the dose itself.")
    warnings = [f"{path.name} holds effective dose, and not physical."] * (kind == "EFFECTIVE")
    if summation not in ("", "PLAN", "MULTI_PLAN"):
        warnings.append(f"{path.name} may be part of a plan: its DoseSummationType is {summation}.")
    return warnings


def _heights_mm(
    path: Path, dataset: Dataset, affine: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """Read the planes' heights: along the normal if the offsets start at zero, or else as z."""
    offsets = np.atleast_1d(np.array(dataset.get("GridFrameOffsetVector") or 0, float))
    normal, origin = affine[:3, 2], affine[:3, 3]
    if abs(offsets[0]) < _SAME_MM:
        return offsets
    if abs(offsets[0] - origin[2]) < _SAME_MM and abs(normal[2]) > 0.9999:
        return (offsets - offsets[0]) / normal[2]
    if abs(offsets[0] - origin @ normal) < _SAME_MM:
        return offsets - offsets[0]
    warnings.append(
        f"The plane offsets of {path.name} start neither at zero nor at its position. They were "
        "taken as distances from that position; check the isodoses."
    )
    return offsets
