"""Reads the time and the number of shots from a DICOM RT Plan."""

import re
from dataclasses import replace
from pathlib import Path

from isofront.readers.dicom import reading, text_of
from isofront.readers.rtdose import DoseFile
from isofront_planning.errors import InputError

#: This version of GammaPlan writes one dummy beam in place of the shots.
_WITH_A_DUMMY = re.compile(r"(?<![\d.])10\.1(?!\d)")


def with_plan(found: DoseFile, path: Path) -> DoseFile:
    """The dose with what its plan says. GammaPlan writes a beam for each shot, with its minutes."""
    try:
        with reading(path) as plan:
            groups = [
                [
                    float(beam.get("BeamMeterset") or 0)
                    for beam in each.get("ReferencedBeamSequence", [])
                ]
                for each in plan.get("FractionGroupSequence", [])
            ]
            units = {
                text_of(beam.get("PrimaryDosimeterUnit")) for beam in plan.get("BeamSequence", [])
            }
            version = text_of(plan.get("SoftwareVersions"))
    except InputError as error:
        return _warned(found, f"The time and shots are unknown: {error}")
    minutes = [each for group in groups for each in group]
    is_dummy = len(minutes) == 1 and _WITH_A_DUMMY.search(version)
    if is_dummy or sum(minutes) <= 0 or not units <= {"MINUTE", ""}:
        return _warned(found, f"{path.name} does not give the minutes of each shot.")
    found = replace(found, beam_on_min=sum(minutes), shots=sum(each > 0 for each in minutes))
    if len(groups) == 1:
        return found
    return _warned(
        found,
        f"{path.name} has {len(groups)} fraction groups. Its time and shots are those of one "
        "fraction of each, added up.",
    )


def _warned(found: DoseFile, warning: str) -> DoseFile:
    return replace(found, warnings=[*found.warnings, warning])
