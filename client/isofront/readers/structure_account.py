"""Says of every structure and lesion of an input what became of it in a case."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat

import numpy as np

from isofront.readers.casting import Casting
from isofront.readers.inventory import Entry, Standing, lesion_name
from isofront.readers.patterns import is_helper
from isofront.readers.structures import Structure, StructureSet, lies_within
from isofront_planning.cases import Case, is_speck, prescriptions_of
from isofront_planning.geometry import Stack

#: No lesion, and no organ that limits radiosurgery, is longer than the brainstem.
_LONGEST_MM = 90
#: A structure with more outlines than this is a body or a bone, and is not taken apart to see.
_MOST_OUTLINES = 2000
_LATER = "left for later, and watched"


def structure_entries(
    sets: Sequence[StructureSet],
    case: Case,
    names: Mapping[Structure, str],
    skull: Structure | None,
    casting: Casting | None,
    is_guessed: bool,
) -> list[Entry]:
    """Account for each structure of an input. `names` has those that the case holds.

    One without a role is doubtful if it nearly has a role's name. Where the targets were not named
    by the user, but `is_guessed` from a protocol, so is any that could be a lesion or an organ.
    """
    entries = [entry for each in sets for entry in each.source.inventory]
    for structure, name in names.items():
        entries += _of_planned(structure, name, case, casting.role_of(structure) if casting else "")
    if skull:
        entries.append(Entry("structure", skull.name, Standing.USED, "the head"))
    targets = [s for s, name in names.items() if name in (each.name for each in case.targets)]
    # A case file may rename a mask, so a structure is known by its contours.
    held = {structure.contours for structure in [*names, *filter(None, [skull])]}
    operands = {entry.name for entry in entries if entry.kind == "structure"}
    for found in sets:
        for structure in found:
            if structure.contours in held or (name := found.unique_name(structure)) in operands:
                continue
            if casting and casting.ignores(structure, found):
                verdict = Standing.LEFT_OUT, "ignored by the protocol"
            else:
                verdict = _of_roleless(structure, targets, casting, is_guessed)
            entries.append(Entry("structure", name, *verdict))
    return entries


def _of_planned(structure: Structure, name: str, case: Case, role: str) -> Iterator[Entry]:
    as_role = f", as the protocol's {role!r}" if role and role != name else ""
    target = next((each for each in case.targets if each.name == name), None)
    if target is None:
        is_organ = any(organ.name == name for organ in case.organs)
        verdict = (Standing.USED, f"organ{as_role}") if is_organ else (Standing.LEFT_OUT, _LATER)
        yield Entry("structure", name, *verdict)
        return
    doses = " and ".join(f"{gy:g}" for gy in sorted(set(prescriptions_of(target))))
    kind = "point" if target.point_mm else "target"
    yield Entry("structure", name, Standing.USED, f"{kind} at {doses} Gy{as_role}")
    # Specks come last, after the lesions that have a dose each.
    doses_gy = chain(target.lesion_prescriptions_gy, repeat(target.prescription_gy))
    for part, dose_gy in zip(structure.solids, doses_gy, strict=False):
        if is_speck(part):
            yield Entry("lesion", lesion_name(name, part), Standing.LEFT_OUT, "under 1 mm³")
        elif not dose_gy:
            yield Entry("lesion", lesion_name(name, part), Standing.LEFT_OUT, _LATER)
        elif len(structure.solids) > 1:
            yield Entry("lesion", lesion_name(name, part), Standing.USED, "planned")


def _of_roleless(
    structure: Structure, targets: list[Structure], casting: Casting | None, is_guessed: bool
) -> tuple[Standing, str]:
    doubt = Standing.DOUBTFUL if is_guessed else Standing.LEFT_OUT
    role = casting.near_role(structure) if casting else ""
    if structure.fault:
        return doubt, "damaged"
    if structure.remark:
        return (Standing.DOUBTFUL if role else Standing.LEFT_OUT), structure.remark
    if not structure.is_drawn:
        return (Standing.DOUBTFUL if role else Standing.LEFT_OUT), "empty"
    if structure.point_mm:
        return Standing.LEFT_OUT, "a point"
    could_matter = len(structure.contours.outlines_mm) <= _MOST_OUTLINES and any(
        _length_mm(part) <= _LONGEST_MM for part in structure.solids[:1]
    )
    if could_matter and lies_within(structure, targets):
        return Standing.LEFT_OUT, "within the targets"
    if role:
        return Standing.DOUBTFUL, f"could be the protocol's {role!r}"
    if could_matter and not is_helper(structure, "*"):
        return doubt, "no role, and the size of a lesion or an organ"
    return Standing.LEFT_OUT, "no role"


def _length_mm(part: Stack) -> float:
    return float(np.ptp(part.box_mm, axis=0).max())
