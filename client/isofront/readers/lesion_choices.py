"""Gives single lesions a dose of their own, or leaves them for later."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from isofront.readers.overrides import Doses
from isofront.readers.structures import Structure
from isofront_planning.cases import Organ, loose, parse_dose_gy, target_stacks
from isofront_planning.errors import InputError
from isofront_planning.geometry import contours_of

#: In place of a lesion's dose, this says that it is not treated today.
OFF = "off"
#: Such a lesion is watched as an organ, whose name ends so.
LATER_SUFFIX = " (later)"
_LESION = re.compile(r"(?:(.*?)\s*(?::|,?\s+lesion)\s*)?(\d+)", re.IGNORECASE)


@dataclass
class LesionChoices:
    """What some choices make of a case's volume targets."""

    #: For each target that they change: its lesions' doses in order, with 0 for later.
    doses_gy: dict[Structure, list[float]] = field(default_factory=dict)
    #: The lesions that are left for later, so that their doses are reported.
    watched: list[Organ] = field(default_factory=list)


def choose_lesions(
    choices: Doses,
    names: Mapping[Structure, str],
    usual_gy: Mapping[Structure, list[float] | float],
) -> LesionChoices:
    """Apply choices such as {"Mets:3": 18} to some named targets, which have their usual doses."""
    found = LesionChoices()
    for written, dose in choices.items():
        target, number = _lesion_of(written, names)
        name = names[target]
        stacks = target_stacks(name, target.usable_contours, [])
        if number is None and len(stacks) > 1:
            raise InputError(f"{name!r} has {len(stacks)} lesions. Name one, as in {name}:1.")
        if not 1 <= (number := 1 if number is None else number) <= len(stacks):
            raise InputError(
                f"{name!r} has {len(stacks)} lesion(s), and so none numbered {number}."
            )
        usual = usual_gy[target]
        doses_gy = found.doses_gy.setdefault(
            target, list(usual) if isinstance(usual, list) else [usual] * len(stacks)
        )
        if str(dose).strip().lower() != OFF:
            doses_gy[number - 1] = parse_dose_gy(dose, written)
            continue
        doses_gy[number - 1], stack = 0, stacks[number - 1]
        words = f"{name} lesion {number}" if len(stacks) > 1 else name
        contours = replace(
            contours_of([stack]), provenance=target.contours.provenance, definition=words
        )
        found.watched.append(Organ(words + LATER_SUFFIX, contours, None))
    return found


def _lesion_of(written: str, names: Mapping[Structure, str]) -> tuple[Structure, int | None]:
    """Read "Mets:3"; or "3" where there is one target; or a target's name alone."""
    by_name = {loose(name): target for target, name in names.items()}
    match = _LESION.fullmatch(written.strip())
    if match and match[1] is None and len(names) == 1:
        return next(iter(names)), int(match[2])
    if loose(written) in by_name:
        return by_name[loose(written)], None
    if match and loose(match[1] or "") in by_name:
        return by_name[loose(match[1])], int(match[2])
    targets = ", ".join(map(repr, names.values())) or "none"
    raise InputError(
        f"{written!r} is no lesion. Write TARGET:NUMBER, with one of the targets: {targets}."
    )
