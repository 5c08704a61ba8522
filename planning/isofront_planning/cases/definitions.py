"""Reads definitions of structures, such as "PTV = GTV + 2 mm", and works them out.

A definition is a chain of names and margins with + and - between them, taken from left to right;
or else "point X Y Z".
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from isofront_planning import size_limits
from isofront_planning.cases.checks import check_points
from isofront_planning.cases.spelling import NUMBER, loose
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours, ball, difference, union, with_margin

Point = tuple[float, ...]
Geometry = Contours | Point
#: Finds a structure of the input by its name, or returns None.
Lookup = Callable[[str], Geometry | None]

_EXAMPLE = '"PTV = GTV + 2 mm"'
_OPERATOR = re.compile(r'"[^"]*"|([+-])')
_MARGIN = re.compile(rf"({NUMBER})\s*(mm|cm)", re.IGNORECASE)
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

    def __init__(self, definitions: Sequence[Definition], lookup: Lookup) -> None:
        self._definitions = {loose(each.name): each for each in definitions}
        self._lookup = lookup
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
        (_, first), *steps = self._terms(definition)
        found = self._structure(first, definition)
        for sign, term in steps:
            margin = _MARGIN.fullmatch(term)
            operand = _millimetres(margin) if margin else self._structure(term, definition)
            try:
                found = _applied(found, sign, operand)
            except InputError as error:
                raise InputError(f"{definition.name!r} cannot be defined. {error}") from None
        if not isinstance(found, Contours):
            return found
        read = " ".join([_quoted(first), *(f"{sign} {_quoted(term)}" for sign, term in steps)])
        return replace(found, definition=read)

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
        if loose(name) in self._definitions:
            return self.geometry(self._definitions[loose(name)])
        if name and (found := self._lookup(name)) is not None:
            return found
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
        changed = (union if sign == "+" else difference)(found, operand)
    elif isinstance(found, Contours) and isinstance(operand, float):
        changed = with_margin(found, operand if sign == "+" else -operand)
    elif not isinstance(found, Contours) and isinstance(operand, float) and sign == "+" and operand:
        changed = ball(found, operand)
    else:
        raise InputError('A point has no volume. Give it one first, as in "Root + 2 mm".')
    if not changed.outlines_mm:
        raise InputError("It is empty: nothing is left of it.")
    return changed


def _millimetres(margin: re.Match[str]) -> float:
    margin_mm = float(margin[1].replace(",", ".")) * (10 if margin[2].lower() == "cm" else 1)
    if margin_mm > size_limits.MARGIN_MM:
        raise InputError(f"The margin {margin[0]} is over the limit of {size_limits.MARGIN_MM} mm.")
    return margin_mm


def _quoted(term: str) -> str:
    return f'"{term}"' if "+" in term or "-" in term else term
