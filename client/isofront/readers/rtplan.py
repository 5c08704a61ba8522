"""Reads the time and the number of shots from a DICOM RT Plan."""

import re
from dataclasses import replace
from pathlib import Path

from pydicom import Dataset

from isofront.readers.dicom import reading, text_of
from isofront.readers.rtdose import DoseFile
from isofront_planning.errors import InputError

#: This version of GammaPlan writes one dummy beam in place of the shots.
_WITH_A_DUMMY = re.compile(r"(?<![\d.])10\.1(?!\d)")


def with_plan(found: DoseFile, path: Path) -> DoseFile:
    """The dose with what its plan says. GammaPlan writes a beam for each shot, with its minutes."""
    try:
        with reading(path) as plan:
            groups, is_unknown = _minutes(plan), has_no_shots(plan)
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
    return bool(is_dummy or sum(minutes) <= 0 or not units <= {"MINUTE", ""})


def _minutes(plan: Dataset) -> list[list[float]]:
    """List the meterset of each beam, by fraction group."""
    return [
        [float(beam.get("BeamMeterset") or 0) for beam in group.get("ReferencedBeamSequence", [])]
        for group in plan.get("FractionGroupSequence", [])
    ]


def _warned(found: DoseFile, warning: str) -> DoseFile:
    return replace(found, warnings=[*found.warnings, warning])
