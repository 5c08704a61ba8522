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
from isofront.readers.provenance import STRUCTURE_SET, check_identity, provenance_of
from isofront.readers.survey import head_of, referenced_uids
from isofront.readers.text import check_file
from isofront_planning import size_limits
from isofront_planning.cases import Case, prescriptions_of
from isofront_planning.dose import ForeignDose, VoxelDose
from isofront_planning.errors import InputError

#: Positions that differ by less than this are the same, but for the rounding of their text.
_SAME_MM = 0.01
#: Two prescriptions within this part of each other are one, but for rounding.
_SAME_DOSE = 0.005
#: The dose of some beams. `dose_exports` adds those of a plan.
OF_BEAMS = "BEAM"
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
    #: Its DoseSummationType, and the numbers of its beams where it is the dose of some.
    summation: str = ""
    beams: frozenset[int] = frozenset()
    #: What its RT Plan is for, as far as that says.
    fractions: int | None = None
    prescriptions_gy: tuple[float, ...] = ()
    structure_set_uids: frozenset[str] = frozenset()
    #: Whether it is weighted for its biological effect, and so is no physical dose.
    is_effective: bool = False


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
        plan_uids = referenced_uids(dataset, "ReferencedRTPlanSequence")
        summation = text_of(dataset.get("DoseSummationType")).upper()
        beams = frozenset(
            int(beam.ReferencedBeamNumber)
            for plan in dataset.get("ReferencedRTPlanSequence") or []
            for group in plan.get("ReferencedFractionGroupSequence") or []
            for beam in group.get("ReferencedBeamSequence") or []
        )
        identity = identity_of(dataset)
        is_effective = text_of(dataset.get("DoseType")).upper() == "EFFECTIVE"
        fractions, prescriptions_gy = _overview(dataset)
    if not may_be_relative and (peak_gy := float(dose.dose_gy.max())) > _MOST_GY:
        raise InputError(
            f"{path} reaches {peak_gy:,.0f} Gy, which no treatment does. Its values are probably "
            "in cGy, though it says GY. Export it again in Gy."
        )
    return DoseFile(
        path.name,
        dose,
        identity,
        warnings,
        plan_uids,
        summation=summation,
        beams=beams,
        fractions=fractions,
        prescriptions_gy=prescriptions_gy,
        is_effective=is_effective,
    )


def check_belongs_to(
    found: DoseFile, case: Case, remedy: str = "Export both from one study."
) -> list[str]:
    """Refuse another patient's dose, or another frame's. Return its warnings."""
    return [*found.warnings, *check_identity(found.name, found.identity, case, remedy)]


def differences_from(found: DoseFile, case: Case) -> list[str]:
    """Warn where a dose was planned for other fractions, doses or structures than a case's."""
    warnings = []
    if found.fractions not in (None, case.fractions):
        warnings.append(
            f"{found.name} is for {found.fractions} fraction(s), and is judged by doses and limits "
            f"that are for {case.fractions}. Those do not carry over from one to the other."
        )
    ours_gy = sorted({gy for target in case.targets for gy in prescriptions_of(target)})
    theirs_gy = sorted(set(found.prescriptions_gy))
    if theirs_gy and not all(np.isclose(gy, theirs_gy, rtol=_SAME_DOSE).any() for gy in ours_gy):
        theirs, ours = (" and ".join(f"{gy:g}" for gy in each) for each in (theirs_gy, ours_gy))
        warnings.append(
            f"The plan of {found.name} prescribes {theirs} Gy, and it is scored at {ours} Gy. To "
            "score it at its own, give that with --target."
        )
    own_set = provenance_of(case).identity.get(STRUCTURE_SET)
    is_defined = any(structure.contours.definition for structure in case.structures)
    if own_set and not is_defined and found.structure_set_uids - {own_set}:
        warnings.append(f"{found.name} was planned on another structure set than this one.")
    return warnings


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
    warnings = []
    if kind == "EFFECTIVE":
        warnings.append(f"{path.name} holds effective dose, and not physical.")
    if summation not in ("", "PLAN", "MULTI_PLAN", "PLAN_OVERVIEW", OF_BEAMS):
        warnings.append(f"{path.name} may be part of a plan: its DoseSummationType is {summation}.")
    return warnings


def _overview(dataset: Dataset) -> tuple[int | None, tuple[float, ...]]:
    """Read the fractions and prescriptions of a dose that describes its one plan itself."""
    plans = dataset.get("PlanOverviewSequence") or []
    if len(plans) != 1:
        return None, ()
    prescribed = plans[0].get("PrescriptionOverviewSequence") or []
    doses_gy = (float(each.get("TotalPrescriptionDose") or 0) for each in prescribed)
    fractions = int(plans[0].get("NumberOfFractionsIncluded") or 0)
    return fractions or None, tuple(filter(None, doses_gy))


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
