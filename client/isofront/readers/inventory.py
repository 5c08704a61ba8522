"""Accounts for every file, structure and lesion of an input: its use, or why it has none."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from isofront_planning.geometry import Stack

#: A line names this many things that share an outcome, and counts more than that.
_MOST_NAMED = 6
#: Of what may have been meant for the plan it names many more, so that none hides in a count.
_MOST_DOUBTS_NAMED = 60


class Standing(StrEnum):
    """Says what became of something. An account lists them in this order."""

    #: It was left out, though it could be a lesion or an organ, or hold one.
    DOUBTFUL = "doubtful"
    USED = "used"
    LEFT_OUT = "left out"


#: What readers have to say of some files, by their paths.
Verdicts = dict[Path, tuple[Standing, str]]
_HEADINGS = {
    Standing.DOUBTFUL: "Left out, but may matter",
    Standing.USED: "Used",
    Standing.LEFT_OUT: "Left out",
}


@dataclass(frozen=True)
class Entry:
    """One thing in an input, and what became of it.

    Attributes:
        kind: "file", "structure" or "lesion". A label or a segment is a structure.
        name: A file's path within the input, a structure's name, or a lesion's place.
        standing: "used", "left out", or "doubtful" where what was left out could be a lesion or
            an organ.
        outcome: What it was taken for, or why it was left out.
    """

    kind: str
    name: str
    standing: str
    outcome: str


def account(entries: Iterable[Entry]) -> list[str]:
    """Sum up an inventory in a few lines, with whatever could be a lesion or an organ first."""
    entries = list(entries)
    return [line for standing in Standing for line in _lines(entries, standing)]


def doubts(entries: Iterable[Entry]) -> list[str]:
    """Give the lines of the account that are warnings."""
    return _lines(list(entries), Standing.DOUBTFUL)


def lesion_name(structure: str, lesion: Stack) -> str:
    """Name a part of a structure by its size and its place."""
    place = ", ".join(f"{mm:z.0f}" for mm in lesion.centroid_mm)
    return f"the {lesion.volume_mm3 / 1000:.2g} cc of {structure!r} at ({place})"


def _lines(entries: list[Entry], standing: Standing) -> list[str]:
    """Write one line for the structures and lesions of a standing, and one for its files."""
    lines = []
    for of_files in (False, True):
        alike = defaultdict(list)
        for entry in entries:
            if entry.standing == standing and (entry.kind == "file") == of_files:
                alike[entry.kind, entry.outcome].append(entry)
        if alike:
            groups = (f"{_named(each)} ({outcome})" for (_, outcome), each in alike.items())
            lines.append(f"{_HEADINGS[standing]}: {'; '.join(groups)}.")
    return lines


def _named(alike: list[Entry]) -> str:
    kind, is_doubtful = alike[0].kind, alike[0].standing == Standing.DOUBTFUL
    names = [repr(entry.name) if kind == "structure" else entry.name for entry in alike]
    if is_doubtful and len(names) > _MOST_DOUBTS_NAMED:
        return f"{', '.join(names[:_MOST_DOUBTS_NAMED])} and {len(names) - _MOST_DOUBTS_NAMED} more"
    if not is_doubtful and len(names) > (1 if kind == "lesion" else _MOST_NAMED):
        return f"{len(names)} {kind}s"
    return ", ".join(names)
