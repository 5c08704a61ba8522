"""Turns one structure's contours into solids, by its role. What is assumed goes into `warnings`."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from isofront_planning import size_limits
from isofront_planning.errors import InputError
from isofront_planning.geometry import (
    Contours,
    Gap,
    Head,
    Shape,
    Stack,
    build_shape,
    fill_gaps,
    find_gaps,
    find_head,
    stack_up,
)

#: Specks under this are slips of the pen, and are left out with a warning.
_SMALLEST_LESION_MM3 = 1.0
#: An organ in more parts than this is noise, and every pair would be searched for a gap.
_MOST_ORGAN_PARTS = 200
#: Lesions with blunt ends this close may be one, with planes missing.
_SUSPECT_GAP_MM = 10.0


def is_speck(stack: Stack) -> bool:
    """Say whether a solid is too small to be a lesion."""
    return stack.volume_mm3 < _SMALLEST_LESION_MM3


def target_stacks(name: str, contours: Contours, warnings: list[str]) -> list[Stack]:
    """Find a target's lesions. A gap is never filled, as that would treat undrawn tissue."""
    stacks = _stacks(name, contours, warnings)
    kept = [stack for stack in stacks if not is_speck(stack)]
    if not kept:
        raise InputError(f"{name!r} is under 1 mm³. Check that it is in millimetres.", "contours")
    if specks := len(stacks) - len(kept):
        warnings.append(f"{name!r} has {specks} separate speck(s) under 1 mm³, left unplanned.")
    if len(kept) > 1:
        warnings.append(f"{name!r} holds {len(kept)} separate lesions.")
    size_limits.require_within(len(kept), size_limits.LESIONS, "separate lesions", "targets")
    for gap in find_gaps(kept):
        if gap.is_blunt and gap.sideways_mm == 0 and gap.width_mm <= _SUSPECT_GAP_MM:
            warnings.append(
                f"{name!r} may lack planes: two of its parts end bluntly, {gap.width_mm:.3g} mm "
                "apart. As a target, the gap between them is not planned."
            )
    return kept


def organ_stacks(
    name: str, contours: Contours, warnings: list[str]
) -> tuple[list[Stack], list[Gap]]:
    """Find an organ's parts and their gaps. Those are filled, or no limit would hold there."""
    stacks = _stacks(name, contours, warnings)
    size_limits.require_within(len(stacks), _MOST_ORGAN_PARTS, f"parts in {name!r}", "organs")
    gaps = find_gaps(stacks)
    if contours.complete:  # A mask's specks are real, and only a clean cut is a missing slice.
        gaps = [gap for gap in gaps if gap.is_blunt and gap.sideways_mm == 0]
    if gaps:
        warnings.append(
            f"{name!r} has missing planes, over up to {max(gap.width_mm for gap in gaps):.3g} mm. "
            "As an organ at risk, it is bridged, so that its limit holds across the gap."
        )
    stacks = fill_gaps(stacks, gaps)
    spans = np.array(sorted(stack.heights_mm[[0, -1]].tolist() for stack in stacks))
    empty_mm = (spans[1:, 0] - np.maximum.accumulate(spans[:-1, 1])).max(initial=0)
    if empty_mm > 3 * max(stacks[0].caps_mm):
        warnings.append(
            f"{name!r} is in separate parts, with {empty_mm:.3g} mm of empty planes between them. "
            "As an organ at risk, its limit holds only in the parts."
        )
    return stacks, gaps


def read_head(contours: Contours, warnings: list[str]) -> Head:
    """Find the head in a skull's contours, or refuse them if they are empty."""
    with _naming("The skull"):
        head = find_head(contours)
    if head is None:
        raise InputError("The skull is empty: no contour encloses an area.", "contours")
    warnings += [f"The skull's outline {note}" for note in head.notes]
    return head


def skull_shape(contours: Contours, warnings: list[str]) -> Shape:
    """Model the head as a solid, through which beams can be traced."""
    return build_shape(read_head(contours, warnings).stack, resolution=48)


def _stacks(name: str, contours: Contours, warnings: list[str]) -> list[Stack]:
    with _naming(repr(name)):
        stacks = stack_up(contours)
    if not stacks:
        raise InputError(f"{name!r} is empty: no contour encloses an area.", "contours")
    if any(stack.skips_a_plane for stack in stacks):
        warnings.append(f"{name!r} has unevenly spaced or skipped planes, which were bridged.")
    flat = [s for s in stacks if len(s.heights_mm) == 1 and not is_speck(s)]
    if flat:
        subject = repr(name) if len(stacks) == 1 else f"Part of {name!r}"
        thickness = sum(flat[0].caps_mm)
        warnings.append(f"{subject} lies on one plane, and was taken as {thickness:g} mm thick.")
    return stacks


@contextmanager
def _naming(subject: str) -> Iterator[None]:
    """Put a structure's name before any InputError that is raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject} cannot be read. {error}", "contours") from None
