"""Reads definitions of structures, such as "PTV = GTV + 2 mm", and works them out.

A definition is a chain of names and margins with +, - and & between them, taken from left to
right; or else "point X Y Z".
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from isofront_planning import size_limits
from isofront_planning.cases.checks import check_points
from isofront_planning.cases.solids import is_speck, organ_stacks
from isofront_planning.cases.spelling import NUMBER, loose
from isofront_planning.errors import InputError
from isofront_planning.geometry import (
    Contours,
    Stack,
    ball,
    contours_of,
    difference,
    intersection,
    share_inside,
    stack_up,
    union,
    with_margin,
)

Point = tuple[float, ...]
Geometry = Contours | Point
#: Finds a structure of the input by its name, or returns None.
Lookup = Callable[[str], Geometry | None]

_EXAMPLE = '"PTV = GTV + 2 mm"'
_OPERATOR = re.compile(r'"[^"]*"|([+&-])')
_MARGIN = re.compile(rf"({NUMBER})\s*(mm|cm)", re.IGNORECASE)
_UNEVEN_MARGIN = re.compile(
    rf"\(?{NUMBER}\s*(mm|cm)?(\s*[x×*,;/]\s*{NUMBER}\s*(mm|cm)?)+\)?\s*(mm|cm)?", re.IGNORECASE
)
#: A label of a label map, alone or after the name of its file.
_LABEL = re.compile(r"(.*:)?\d+")
_OPERATIONS = {"+": union, "-": difference, "&": intersection}
_COORDINATES = r"[,;]?\s+".join([f"({NUMBER})"] * 3)
_POINT = re.compile(rf"point\s*\(?\s*{_COORDINATES}\s*\)?\s*(?:mm)?", re.IGNORECASE)
#: A name with more signs must be quoted. This keeps a long definition quick to read.
_MOST_SIGNS_IN_A_NAME = 8
#: What word processors make of a minus and of quotes.
_TYPED = str.maketrans("\N{MINUS SIGN}\N{EN DASH}“”„", '--"""')


class UnknownName(InputError):
    """The error for a definition that names a structure which is not there."""


@dataclass(frozen=True)
class Definition:
    """A new structure's name, and the expression that makes it."""

    name: str
    expression: str
    #: Whether it is written for many patients, of whom some lack a structure that it joins.
    is_general: bool = False


@dataclass(frozen=True)
class Loss:
    """A whole part of a structure that a definition left out, and why."""

    structure: str
    part: Stack
    cause: str


def parse_definitions(texts: Sequence[str]) -> list[Definition]:
    """Split each text at its equals sign. Nothing is worked out yet."""
    size_limits.require_within(len(texts), size_limits.DEFINITIONS, "definitions", "define")
    found: dict[str, Definition] = {}
    for text in texts:
        size_limits.require_within(
            len(text), size_limits.DEFINITION_LENGTH, "characters in a definition", "define"
        )
        name, _, expression = (part.strip() for part in text.translate(_TYPED).partition("="))
        if not ((name := name.strip('"')) and expression):
            raise InputError(f"{text!r} needs a name, = and what it is, such as {_EXAMPLE}.")
        if loose(name) in found:
            raise InputError(f"{name!r} is defined twice. Keep one definition.")
        found[loose(name)] = Definition(name, expression)
    return list(found.values())


class Definitions:
    """Works out definitions that may name each other, in any order, and an input's structures."""

    def __init__(
        self,
        definitions: Sequence[Definition],
        lookup: Lookup,
        is_organ: Callable[[str], bool] = lambda name: False,
    ) -> None:
        """Prepare to work them out. Each structure is read as its role would have it read."""
        self._definitions = {loose(each.name): each for each in definitions}
        self._lookup = lookup
        self._is_organ = is_organ
        self.warnings: list[str] = []
        self.losses: list[Loss] = []
        self._done: dict[Definition, Geometry] = {}
        #: Those that are being worked out, the outermost first.
        self._open: list[Definition] = []

    def geometry(self, definition: Definition) -> Geometry:
        """Work out the contours or the point that a definition stands for."""
        if definition in self._open:
            circle = [*self._open[self._open.index(definition) :], definition]
            raise InputError(
                f"The definition of {definition.name!r} is circular: "
                f"{' needs '.join(repr(each.name) for each in circle)}. Give it a new name."
            )
        if definition not in self._done:
            self._open.append(definition)
            try:
                self._done[definition] = self._worked_out(definition)
            finally:
                self._open.pop()
        return self._done[definition]

    def _worked_out(self, definition: Definition) -> Geometry:
        if point := _POINT.fullmatch(definition.expression):
            position = [float(each.replace(",", ".")) for each in point.groups()]
            return tuple(check_points(position, "define")[0].tolist())
        (_, first), *steps = self._without_absent(list(self._terms(definition)), definition)
        found = self._operand(first, definition)
        for sign, term in steps:
            margin = _MARGIN.fullmatch(term)
            operand = _millimetres(margin) if margin else self._operand(term, definition)
            try:
                changed = _applied(found, sign, operand)
            except InputError as error:
                raise InputError(f"{definition.name!r} cannot be defined. {error}") from None
            if sign != "+" and isinstance(found, Contours):
                cause = f"{sign} {term} removes it whole from {definition.name!r}"
                self.losses += [Loss(first, part, cause) for part in _removed(found, changed)]
            found = changed
        if not isinstance(found, Contours):
            return found
        read = " ".join([_quoted(first), *(f"{sign} {_quoted(term)}" for sign, term in steps)])
        return replace(found, definition=read)

    def _without_absent(
        self, terms: list[tuple[str, str]], defined: Definition
    ) -> list[tuple[str, str]]:
        """Leave out the absent structures of the union that a definition starts with.

        A label map has no entry for a label that its patient lacks. Any other unknown name is a
        mistake, unless the definition is a general one.
        """
        joined = [terms[0][1]]
        for sign, term in terms[1:]:
            if sign != "+" or _MARGIN.fullmatch(term) or _UNEVEN_MARGIN.fullmatch(term):
                break
            joined.append(term)
        present = [term for term in joined if self._find(term) is not None]
        absent = [term for term in joined if term not in present]
        labels = [bool(_LABEL.fullmatch(term)) for term in joined]
        may_lack = all(labels) or (defined.is_general and not any(labels))
        if not (present and absent and all(absent) and may_lack):
            return terms
        self.warnings.append(
            f"There is no {' or '.join(map(repr, absent))}, so {defined.name!r} has only "
            f"{' and '.join(map(repr, present))}."
        )
        return [*(("+", term) for term in present), *terms[len(joined) :]]

    def _operand(self, name: str, defined: Definition) -> Geometry:
        """Find a structure. An organ's gaps are bridged, and a lesion's specks are left out."""
        found = self._structure(name, defined)
        if not isinstance(found, Contours):
            return found
        if self._is_organ(name):
            stacks, gaps = organ_stacks(name, found, [])
            return contours_of(stacks) if gaps else found
        if self._is_organ(defined.name):
            return found
        stacks = stack_up(found)
        kept = [stack for stack in stacks if not is_speck(stack)]
        if len(kept) in (0, len(stacks)):
            return found
        cause = f"a speck under 1 mm³, and so no part of {defined.name!r}"
        self.losses += [Loss(name, stack, cause) for stack in stacks if is_speck(stack)]
        return contours_of(kept)

    def _find(self, name: str) -> Geometry | None:
        if loose(name) in self._definitions:
            return self.geometry(self._definitions[loose(name)])
        return self._lookup(name) if name else None

    def _terms(self, definition: Definition) -> Iterator[tuple[str, str]]:
        """Yield each term with the sign before it. A sign within a name is a part of that name."""
        text = definition.expression
        cuts = [-1, *(found.start() for found in _OPERATOR.finditer(text) if found[1]), len(text)]
        at = 0
        while at < len(cuts) - 1:
            ends = range(at + 1, min(at + 2 + _MOST_SIGNS_IN_A_NAME, len(cuts)))
            terms = {end: text[cuts[at] + 1 : cuts[end]].strip() for end in ends}
            names = (end for end, term in terms.items() if self._is_a_name(term, definition))
            end = max(names, default=at + 1)
            yield text[cuts[at]], terms[end].strip('"')
            at = end

    def _is_a_name(self, term: str, defined: Definition) -> bool:
        """Say whether text with a sign in it is one name. "GTV + 2 mm" is not "GTV+2mm"."""
        if re.search(r"\s[+-]\s", term) or loose(term) == loose(defined.name):
            return False
        return loose(term) in self._definitions or self._lookup(term) is not None

    def _structure(self, name: str, defined: Definition) -> Geometry:
        if (found := self._find(name)) is not None:
            return found
        if _UNEVEN_MARGIN.fullmatch(name) and not re.fullmatch(NUMBER, name):
            raise InputError(
                f"{defined.name!r} cannot be defined: a margin is the same in all directions, so "
                f'{name!r} is none. Give one distance, such as "2 mm".'
            )
        cause = f"there is no structure {name!r}"
        if not name:
            cause = "a sign has nothing beside it"
        elif re.fullmatch(NUMBER, name):
            cause += f". For a margin, write {name} mm"
        elif name.lower().startswith("point"):
            cause += '. A point is three numbers with spaces between them, as in "point 18 -6 -20"'
        raise UnknownName(f"{defined.name!r} cannot be defined: {cause}.")


def _applied(found: Geometry, sign: str, operand: Geometry | float) -> Contours:
    """Apply one sign and its operand, which is a structure or a margin."""
    if isinstance(found, Contours) and isinstance(operand, Contours):
        changed = _OPERATIONS[sign](found, operand)
    elif sign == "&" and isinstance(operand, float):
        raise InputError("& stands between two structures. A margin needs + or -.")
    elif isinstance(found, Contours) and isinstance(operand, float):
        changed = with_margin(found, operand if sign == "+" else -operand)
    elif not isinstance(found, Contours) and isinstance(operand, float) and sign == "+" and operand:
        changed = ball(found, operand)
    else:
        raise InputError('A point has no volume. Give it one first, as in "Root + 2 mm".')
    if not changed.outlines_mm:
        raise InputError("It is empty: nothing is left of it.")
    return changed


def _removed(before: Contours, after: Contours) -> list[Stack]:
    """List the parts of a structure of which nothing is left that could be a lesion."""
    parts = [part for part in stack_up(before) if not is_speck(part)]
    if len(parts) < 2:  # Its removal leaves nothing, which is refused.
        return []
    left = [piece for piece in stack_up(after) if not is_speck(piece)]
    return [part for part in parts if not any(share_inside(piece, [part]) for piece in left)]


def _millimetres(margin: re.Match[str]) -> float:
    margin_mm = float(margin[1].replace(",", ".")) * (10 if margin[2].lower() == "cm" else 1)
    if margin_mm > size_limits.MARGIN_MM:
        raise InputError(f"The margin {margin[0]} is over the limit of {size_limits.MARGIN_MM} mm.")
    return margin_mm


def _quoted(term: str) -> str:
    return f'"{term}"' if set(term) & set(_OPERATIONS) else term
