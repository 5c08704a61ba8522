"""Whose a case is, and which files it came from.

Provenance travels on each structure's contours, so it follows them into any case, and never
outlives them in one. The messages to a gateway have no field for it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isofront.readers.inventory import Entry
from isofront_planning.cases import AnyCase, Case, MatrixCase, RateMatrix
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours
from isofront_planning.results import Event, Summary

#: The key in an identity for the UID of the one RTSTRUCT that holds all of the structures.
STRUCTURE_SET = "ReferencedSOPInstanceUID"
_MUST_AGREE = {
    "FrameOfReferenceUID": "are in different frames of reference. Export them on one image series",
    "PatientID": "belong to different patients. Check the files",
}


@dataclass(frozen=True)
class DrawnOn:
    """The image series that structures were drawn on, as a structure set refers to it.

    Attributes:
        study_uid: Of the series' study.
        series_uid: Of the series.
        sop_class_uid: Of its images.
        slices: By the UID of each image, a point on its plane; or nothing where that is unknown.
    """

    study_uid: str
    series_uid: str
    sop_class_uid: str
    slices: dict[str, list[float]]


@dataclass(frozen=True)
class Provenance:
    """Where a case came from. This stays on the client, for its exports and its pictures.

    Attributes:
        description: The name of the input.
        identity: DICOM attributes of the patient, study and frame of reference, by keyword.
        image_files: The image series that the structures were drawn on.
        warnings: What had to be assumed in reading it.
        files: The files that were read, which no export may replace.
        inventory: What became of each file of the input. A case's also has each structure and
            lesion.
        drawn_on: The images that an exported structure set refers to, if any are known.
    """

    description: str = ""
    identity: dict[str, str] = field(default_factory=dict)
    image_files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    inventory: list[Entry] = field(default_factory=list)
    drawn_on: DrawnOn | None = None

    @property
    def frame_of_reference(self) -> str:
        """Its UID, or empty."""
        return self.identity.get("FrameOfReferenceUID", "")


def stored_provenance(stored: dict[str, Any]) -> Provenance:
    """Restore a provenance from the dictionary that `asdict` made of it, in any release."""
    inventory = [Entry(**entry) for entry in stored.get("inventory", [])]
    drawn_on = DrawnOn(**stored["drawn_on"]) if stored.get("drawn_on") else None
    return replace(Provenance(**stored), inventory=inventory, drawn_on=drawn_on)


def noted(carrier: Contours | RateMatrix) -> Provenance:
    return carrier.provenance if isinstance(carrier.provenance, Provenance) else Provenance()


def provenance_of(case: AnyCase) -> Provenance:
    """Find a case's provenance. Its first target decides the patient, the frame and the images."""
    carriers = case.matrices if isinstance(case, MatrixCase) else named_contours(case).values()
    return merged([noted(carrier) for carrier in carriers])


def merged(each: Sequence[Provenance]) -> Provenance:
    """Merge provenances into the first that names a patient, with the lists of them all."""
    first = next((provenance for provenance in each if provenance.identity), each[0])
    sets = {one.identity.get(STRUCTURE_SET) for one in each if one.description}
    return replace(
        first,
        identity={k: v for k, v in first.identity.items() if k != STRUCTURE_SET or len(sets) == 1},
        warnings=list(dict.fromkeys(text for one in each for text in one.warnings)),
        files=list(dict.fromkeys(file for one in each for file in one.files)),
        inventory=list(dict.fromkeys(_entries(each))),
    )


def _entries(each: Sequence[Provenance]) -> Iterator[Entry]:
    """Yield the entries of all inventories. Of one input's file, the first account holds."""
    files: dict[str, set[str]] = defaultdict(set)
    for one in each:
        known = files[one.description]
        yield from (e for e in one.inventory if e.kind != "file" or e.name not in known)
        known.update(e.name for e in one.inventory if e.kind == "file")


def with_provenance(case: AnyCase, provenance: Provenance) -> AnyCase:
    if isinstance(case, MatrixCase):
        return replace(case, matrices=[replace(m, provenance=provenance) for m in case.matrices])
    targets = [
        replace(t, contours=replace(t.contours, provenance=provenance)) for t in case.targets
    ]
    return replace(case, targets=targets)


def with_reading_warnings(events: Iterable[Event], case: AnyCase) -> Iterator[Event]:
    """The events, with the warnings of the case's files at the head of the summary's."""
    for event in events:
        if isinstance(event, Summary):
            warnings = (*provenance_of(case).warnings, *event.warnings)
            event = replace(event, warnings=tuple(dict.fromkeys(warnings)))
        yield event


def named_contours(case: Case, skull_name: str = "") -> dict[str, Contours]:
    """Targets, organs and skull, each under the words that a message would use for it."""
    contours = {repr(structure.name): structure.contours for structure in case.structures}
    if case.skull is not None:
        contours[f"the skull {skull_name!r}" if skull_name else "the skull"] = case.skull
    return contours


def check_one_patient(case: Case, skull_name: str) -> None:
    for keyword, difference in _MUST_AGREE.items():
        name_of: dict[str, str] = {}
        for name, contours in named_contours(case, skull_name).items():
            if value := noted(contours).identity.get(keyword):
                name_of.setdefault(value, name)
        if len(name_of) > 1:
            raise InputError(f"{' and '.join(name_of.values())} {difference}.")


def check_identity(
    name: str, theirs: dict[str, str], case: Case, remedy: str = "Export both from one study."
) -> list[str]:
    """Refuse a file of another patient or frame of reference. Warn where that cannot be known."""
    identity = provenance_of(case).identity
    target = case.targets[0].name
    differences = {
        "FrameOfReferenceUID": f"is in another frame of reference than {target!r}",
        "PatientID": f"has another patient ID than {target!r}",
    }
    for keyword, difference in differences.items():
        if len({theirs[keyword], identity.get(keyword, "")} - {""}) > 1:
            raise InputError(f"{name} {difference}. {remedy}")
    if theirs["FrameOfReferenceUID"] and identity.get("FrameOfReferenceUID"):
        return []
    return [f"{name} is only assumed to be in the frame of reference of {target!r}."]


def find_drawn(contours: Contours, among: Iterable[Contours]) -> Contours | None:
    """Find the structure that has the same outlines."""
    sizes = [len(outline) for outline in contours.outlines_mm]
    for other in among:
        if sizes == [len(outline) for outline in other.outlines_mm] and all(
            np.allclose(a, b, rtol=0, atol=1e-3)
            for a, b in zip(contours.outlines_mm, other.outlines_mm, strict=True)
        ):
            return other
    return None
