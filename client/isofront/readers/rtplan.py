"""Reads what a DICOM RT Plan says of its dose: its time, its shots, and what it is for."""

import re
from dataclasses import replace
from pathlib import Path

from pydicom import Dataset

from isofront.readers.dicom import reading, text_of
from isofront.readers.rtdose import OF_BEAMS, DoseFile
from isofront.readers.survey import referenced_uids
from isofront_planning.errors import InputError

#: This version of GammaPlan writes one dummy beam in place of the shots.
_WITH_A_DUMMY = re.compile(r"(?<![\d.])10\.1(?!\d)")


def with_plan(found: DoseFile, path: Path) -> DoseFile:
    """The dose with what its plan says. GammaPlan writes a beam for each shot, with its minutes."""
    try:
        with reading(path) as plan:
            groups, is_unknown = _minutes(plan), has_no_shots(plan)
            found = _with_purpose(found, plan, path.name)
    except InputError as error:
        return _warned(found, f"The time and shots are unknown: {error}")
    if is_unknown:
        return _warned(found, f"{path.name} does not give the minutes of each shot.")
    minutes = [each for group in groups for each in group]
    found = replace(found, beam_on_min=sum(minutes), shots=sum(each > 0 for each in minutes))
    if len(groups) == 1:
        return found
    return _warned(
        found,
        f"{path.name} has {len(groups)} fraction groups. Its time and shots are those of one "
        "fraction of each, added up.",
    )


def has_no_shots(plan: Dataset) -> bool:
    """Say whether a plan's beams are anything but shots with their minutes."""
    minutes = [each for group in _minutes(plan) for each in group]
    units = {text_of(beam.get("PrimaryDosimeterUnit")) for beam in plan.get("BeamSequence", [])}
    is_dummy = len(minutes) == 1 and _WITH_A_DUMMY.search(text_of(plan.get("SoftwareVersions")))
    is_of_ions = "IonBeamSequence" in plan
    return bool(is_dummy or is_of_ions or sum(minutes) <= 0 or not units <= {"MINUTE", ""})


def _with_purpose(found: DoseFile, plan: Dataset, name: str) -> DoseFile:
    """Add a plan's fractions, prescriptions and structure set, and warn of beams without dose."""
    groups = plan.get("FractionGroupSequence") or []
    counts = {int(group.get("NumberOfFractionsPlanned") or 0) for group in groups} - {0}
    references = plan.get("DoseReferenceSequence") or []
    doses_gy = (float(each.get("TargetPrescriptionDose") or 0) for each in references)
    found = replace(
        found,
        fractions=max(counts, default=None),
        prescriptions_gy=tuple(filter(None, doses_gy)),
        structure_set_uids=referenced_uids(plan, "ReferencedStructureSetSequence"),
    )
    treating = sum(meterset > 0 for group in _minutes(plan) for meterset in group)
    if found.summation == OF_BEAMS and len(found.beams) < treating:
        return _warned(found, f"{name} has {treating} beams, so the dose of some is missing.")
    return found


def _minutes(plan: Dataset) -> list[list[float]]:
    """List the meterset of each beam, by fraction group."""
    return [
        [float(beam.get("BeamMeterset") or 0) for beam in group.get("ReferencedBeamSequence", [])]
        for group in plan.get("FractionGroupSequence", [])
    ]


def _warned(found: DoseFile, warning: str) -> DoseFile:
    return replace(found, warnings=[*found.warnings, warning])
