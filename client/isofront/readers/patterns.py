"""Matches a protocol's patterns, such as "PTV*", against the names of structures."""

import re
import unicodedata
from fnmatch import fnmatchcase

from isofront.readers.structures import Structure
from isofront_planning.cases import loose

#: Planners name the structures that they draw to steer an optimiser with these words.
_HELPER_WORDS = {
    "avoid", "avoidance", "crop", "cropped", "dummy", "eval", "help", "helper", "margin", "minus",
    "opt", "opti", "prv", "ring", "rind", "shell", "tuning", "wall",
}  # fmt: skip
#: TG-263 starts a helper's name with z or _. Others are a sum or a difference of structures.
_HELPER_NAME = re.compile(r"^(?:z+[A-Z_ ]|_)|\+\s*\d|(?i:(?:tv|brain|stem)\d*\s*-\s*[gcp]tv)")
_HELPER_TYPES = ("CONTROL", "DOSE_REGION", "MARKER", "SUPPORT", "FIXATION", "BOLUS")
#: A word ends at a separator, at a digit, and where the case changes, as in GTVp or PTVLeft.
_WORD_EDGE = re.compile(
    r"(?<![^\W\d_])|(?![^\W\d_])|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[a-z])"
)


def fits(name: str, pattern: str) -> bool:
    """Whether the name fits, even by part of a word. Case, spaces, - and _ do not count."""
    return fnmatchcase(_plain(name), _plain(pattern).replace("[", "[[]"))


def fits_by_words(name: str, pattern: str) -> bool:
    """Whether it fits with each * standing for whole words. A plural's s is let pass."""
    name = unicodedata.normalize("NFKC", name)
    text = _plain(name)
    edges = {len(_plain(name[: edge.start()])) for edge in _WORD_EDGE.finditer(name)}
    ends = edges | {edge - 1 for edge in edges if text[:edge].endswith("s")}
    starts = {0}
    reached = set()
    for piece in _plain(pattern).split("*"):
        found = (at for at in starts if fits(text[at : at + len(piece)], piece))
        reached = {at + len(piece) for at in found} & ends
        starts = {edge for edge in edges if edge >= min(reached, default=len(text) + 1)}
    return len(text) in reached


def is_helper(structure: Structure, pattern: str) -> bool:
    """Whether a pattern would take a ring, a margin or the like that it does not itself name."""
    words = {loose(word) for word in _WORD_EDGE.split(structure.name)}
    words |= set(re.findall("[a-z]+", structure.name.lower()))
    return "*" in pattern and (
        any(word not in _plain(pattern) for word in words & _HELPER_WORDS)
        or bool(_HELPER_NAME.search(structure.name) and not _HELPER_NAME.search(pattern))
        or structure.roi_type in _HELPER_TYPES
    )


def unnumbered(name: str) -> str:
    """Strip a name of its digits and signs, so that Met, Met_1 and "met 02" are alike."""
    return re.sub(r"[\d\W_]+", "", name).lower()


def _plain(text: str) -> str:
    return loose(text).replace("_", "").replace("-", "")
