"""The structures of a file, and how a typed name finds one."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isofront.readers.provenance import Provenance, noted
from isofront_planning.cases import is_speck, loose
from isofront_planning.errors import InputError
from isofront_planning.geometry import (
    Contours,
    Stack,
    rank_heads,
    share_inside,
    stack_up,
    volume_cc,
)

#: In order of preference, after a structure of the type EXTERNAL.
_SKULL_NAMES = (
    "skull", "external", "body", "outercontour", "bodycontour", "skin",
    "patient", "patientoutline", "head", "outline",
)  # fmt: skip
#: Two outlines of one lesion share this much, where one of them was resampled.
_WITHIN = 0.95


@dataclass(frozen=True, eq=False)
class Structure:
    """One structure of a file.

    Attributes:
        name: As in the file.
        contours: Empty if nothing was drawn.
        number: The ROI number or label, which tells structures of one name apart.
        roi_type: DICOM's interpreted type, such as "EXTERNAL", or empty.
        frame_of_reference: Its UID, or empty.
        fault: Why it cannot be used, if it cannot. The file's other structures still can.
        point_mm: Its x, y and z, if it is a single point and no volume.
        remark: What the file has for it, where that is no volume or point that could be planned.
        known_as: The names by which a protocol knows it, if not by its own. The first for which
            the protocol has a role counts.
    """

    name: str
    contours: Contours
    number: int
    roi_type: str = ""
    frame_of_reference: str = ""
    fault: str = ""
    point_mm: tuple[float, ...] | None = None
    remark: str = ""
    known_as: tuple[str, ...] | None = None

    @property
    def volume_cc(self) -> float:
        """Area × thickness."""
        return volume_cc(self.usable_contours)

    @property
    def usable_contours(self) -> Contours:
        """The contours, or an InputError if it has a fault."""
        if self.fault:
            raise InputError(f"{self.name!r} cannot be read: {self.fault}")
        if self.remark and not self.contours.outlines_mm:
            raise InputError(f"{self.name!r} has {self.remark}. Draw it again, or define a point.")
        return self.contours

    @cached_property
    def solids(self) -> list[Stack]:
        """Its separate parts, the largest first. There are none if it cannot be read."""
        with suppress(InputError):
            return stack_up(self.contours)
        return []

    @property
    def is_drawn(self) -> bool:
        """Whether the file has a volume or a point for it, even a damaged one."""
        return bool(self.contours.outlines_mm or self.fault or self.point_mm)


@dataclass(frozen=True, eq=False)
class StructureSet:
    """The structures of an input. Iterate over it, or index it by a name as the flags take it.

    Attributes:
        structures: In the file's order.
        source: Where they came from.
    """

    structures: list[Structure]
    source: Provenance

    def __iter__(self) -> Iterator[Structure]:
        return iter(self.structures)

    def __getitem__(self, name: str) -> Structure:
        """Look up a structure: by exact name, regardless of case and spaces, or as NAME#NUMBER."""
        if structure := self.get(name):
            return structure
        present = ", ".join(repr(structure.name) for structure in self) or "none"
        raise InputError(f"There is no structure {name!r}. Those present are: {present}.")

    def get(self, name: str) -> Structure | None:
        """Look up a structure that may be absent.

        Args:
            name: As the flags take it.

        Returns:
            The structure, or None.

        Raises:
            InputError: The name fits several.
        """
        for matches in (
            [s for s in self if s.name == name],
            [s for s in self if loose(s.name) == loose(name)],
            [s for s in self if loose(name) in _other_names(s)],
        ):
            drawn = [s for s in matches if s.is_drawn] or matches[:1]
            if len(drawn) == 1:
                return drawn[0]
            if drawn:
                options = " or ".join(repr(f"{s.name}#{s.number}") for s in drawn)
                raise InputError(f"{name!r} matches {len(drawn)} structures. Write {options}.")
        return None

    def unique_name(self, structure: Structure) -> str:
        """Name a structure so that it can be found again.

        Args:
            structure: One of these.

        Returns:
            Its name, or NAME#NUMBER if another shares that.
        """
        is_shared = any(
            s.name == structure.name and s is not structure and s.contours.outlines_mm for s in self
        )
        return f"{structure.name}#{structure.number}" if is_shared else structure.name

    def usual_skull(self, taken: list[Structure]) -> Structure | None:
        """Look for the outline of the head.

        Args:
            taken: Structures that have another role, the targets first.

        Returns:
            Of those with the type EXTERNAL or a usual name, the one that encloses most; or None.
        """
        return next(iter(skull_candidates(self, taken)), None)


def _other_names(structure: Structure) -> tuple[str, ...]:
    n = structure.number
    return f"{loose(structure.name)}#{n}", f"#{n}", f"label{n}", f"label_{n}"


def lies_within(structure: Structure, others: Iterable[Structure]) -> bool:
    """Say whether some other structures hold every lesion of one."""
    solids = [solid for other in others for solid in other.solids]
    lesions = [solid for solid in structure.solids if not is_speck(solid)]
    return bool(lesions) and all(share_inside(each, solids) >= _WITHIN for each in lesions)


def skull_candidates(structures: Iterable[Structure], taken: list[Structure]) -> list[Structure]:
    """List possible skulls, best first. If any is in the first target's frame, only those count."""
    drawn = [s for s in structures if s not in taken and len(s.contours.outlines_mm) > 1]
    external = [s for s in drawn if s.roi_type == "EXTERNAL"]
    named = [
        s for usual in _SKULL_NAMES for s in drawn if re.sub("[^a-z]", "", s.name.lower()) == usual
    ]
    candidates = list(dict.fromkeys(external + named))
    if taken:
        frame = taken[0].frame_of_reference
        candidates = [s for s in candidates if s.frame_of_reference == frame] or candidates
    if len(candidates) < 2:
        return candidates
    around = np.vstack(taken[0].contours.outlines_mm or [np.zeros((1, 3))]) if taken else None
    return [candidates[i] for i in rank_heads([s.contours for s in candidates], around)]


def skull_choice_warnings(candidates: list[Structure]) -> list[str]:
    if len(candidates) < 2:
        return []
    others = ", ".join(repr(structure.name) for structure in candidates[1:])
    return [
        f"{candidates[0].name!r} was taken as the head, and not {others}, by what each encloses. "
        "Choose another with --skull."
    ]


def structure_set(structures: list[Structure], provenance: Provenance) -> StructureSet:
    """Gather structures, giving each one's contours the provenance in its own frame."""
    marked = []
    for structure in structures:
        own = provenance
        if frame := structure.frame_of_reference:
            own = replace(own, identity=own.identity | {"FrameOfReferenceUID": frame})
        marked.append(replace(structure, contours=replace(structure.contours, provenance=own)))
    return StructureSet(marked, provenance)


def changing_provenance(
    found: StructureSet, change: Callable[[Provenance], Provenance]
) -> StructureSet:
    structures = [
        replace(s, contours=replace(s.contours, provenance=change(noted(s.contours))))
        for s in found
    ]
    return StructureSet(structures, change(found.source))
