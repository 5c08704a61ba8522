"""Reads goals and requirements, such as "coverage >= 98 %, Cochlea mean <= 4 Gy"."""

import math
import re
from dataclasses import dataclass, field, replace

from isofront_planning import size_limits
from isofront_planning.cases.criterion_names import Names, Reading, ambiguous, read_name
from isofront_planning.cases.goals import Criterion, Goal, Quantity
from isofront_planning.cases.spelling import NUMBER, is_ambiguous, loose
from isofront_planning.errors import InputError

_GOAL = re.compile(
    rf"(?P<name>[^\s<>≤≥].*?)\s*(?P<sign>=>|=<|>=?|<=?|≥|≤)\s*(?P<number>{NUMBER})"
    r"\s*(?P<unit>%|(?!and\b|eqd2\b)[^\W\d]\w*)?[ \t]*(?P<eqd2>eqd2[ \t]*)?"
    r"(?:(?:[,;\n]\s*)?and\b|[,;\r\n]|\.?$)\s*",
    re.IGNORECASE,
)
#: For each of the criteria's own units, those that may be typed. "" is a bare number.
_UNITS: dict[str, dict[str, float]] = {
    "%": {"": 1, "%": 0.01},
    "Gy": {"": 1, "gy": 1, "gray": 1, "cgy": 0.01},
    "cc": {"": 1, "cc": 1, "cm3": 1, "ml": 1, "mm3": 0.001},
    "min": {
        **dict.fromkeys(("", "min", "mins", "minute", "minutes"), 1),
        **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 60),
        **dict.fromkeys(("s", "sec", "seconds"), 1 / 60),
    },
    "": {"": 1},
}


@dataclass(frozen=True)
class Understood:
    """The goals that a text was read as."""

    goals: list[Goal] = field(default_factory=list)
    #: Warnings of goals that may not mean what was intended.
    warnings: list[str] = field(default_factory=list)


def understand(text: str, names: Names) -> Understood:
    """Read a list of goals, or refuse the first that is unclear."""
    size_limits.require_within(len(text), size_limits.GOALS_LENGTH, "characters in the goals")
    found = Understood()
    rest = " ".join(re.split(r"[ \t]+", text)).strip()
    while rest:
        if not (match := _GOAL.match(rest)):
            raise InputError(f"{rest!r} is not a goal. Write one like: coverage >= 0.98")
        name = f"{match['name']} {match['eqd2'] or ''}".strip()
        for reading in read_name(name, names, match["unit"] or ""):
            found.goals.append(goal := _goal(reading, match, names))
            doubts = reading.warning, _doubt(goal, reading, match)
            found.warnings.extend(each for each in doubts if each and each not in found.warnings)
        rest = rest[match.end() :]
    return found


def _goal(reading: Reading, match: re.Match[str], names: Names) -> Goal:
    """Build a goal from one meaning of its left side, and its sign, number and unit."""
    criterion = reading.criterion
    at_least = bool({">", "≥"} & set(match["sign"]))
    unit = loose(match["unit"] or reading.unit)
    if reading.unit not in ("", unit):
        raise InputError(f"{_typed(match)!r} has two units. Give one.")
    if criterion.quantity in (Quantity.CC_AT_GY, Quantity.CC_UNDER_GY):
        if not unit and _number(match, unit):
            raise InputError(f"Say whether {criterion.words} is to be in cc or in %.")
        if unit == "%":
            share = replace(criterion, quantity=Quantity.FRACTION_AT_GY)
            value = _value(match, unit, share, names)
            if criterion.quantity == Quantity.CC_UNDER_GY:  # What is not cold is hot.
                return Goal(share, not at_least, round(1 - value, 12))
            return Goal(share, at_least, value)
    if unit == "%" and reading.is_bare:
        raise InputError(f"{_typed(match)!r} bounds a maximum. Give it in Gy, or name a metric.")
    value = _value(match, unit, criterion, names)
    if criterion.quantity == Quantity.SHOTS and match["sign"] in ("<", ">"):
        value = float(math.floor(value) + 1 if at_least else max(math.ceil(value) - 1, 0))
    return Goal(criterion, at_least, value)


def _value(match: re.Match[str], unit: str, criterion: Criterion, names: Names) -> float:
    """Convert the bound to the criterion's own unit."""
    typed = _typed(match)
    own = "%" if criterion.most == 1 else criterion.unit
    what = criterion.words.removeprefix(criterion.structure).strip()
    if (own, unit) == ("Gy", "%"):
        value = names.percent_gy(_number(match, unit), criterion.structure, typed)
    elif unit in _UNITS[own]:
        value = float(f"{_number(match, unit) * _UNITS[own][unit]:.12g}")
    else:
        wanted = "% or as a fraction" if own == "%" else own
        remedy = f"Give it in {wanted}." if wanted else "It has no unit."
        raise InputError(
            f"In {typed!r}, {match['unit'] or unit} is no unit of the {what}. {remedy}"
        )
    if not 0 <= value <= min(criterion.most, 1e300):
        number = match["number"]
        hints = {"%": f"For a percentage, write {number}%.", "Gy": f"For cGy, write {number} cGy."}
        hint = hints.get(own, "") if not unit and value > 0 else ""
        raise InputError(f"In {typed!r}, no {what} can have that value. {hint}".strip())
    return value


def _number(match: re.Match[str], unit: str) -> float:
    if is_ambiguous(
        match["number"], may_be_thousands=unit in ("cgy", "mm3", "s", "sec", "seconds")
    ):
        raise ambiguous(_typed(match))
    return float(match["number"].replace(",", "."))


def _typed(match: re.Match[str]) -> str:
    return " ".join(
        match[part].strip() for part in ("name", "sign", "number", "unit") if match[part]
    )


def _doubt(goal: Goal, reading: Reading, match: re.Match[str]) -> str:
    """Return a warning if the goal is valid but probably a slip, and else an empty text."""
    if goal.at_least and reading.is_bare:
        return (
            f"{match['name'].strip()!r} alone means its maximum, so this asks only that one point "
            f"reach {goal.value:g} Gy. To ask that a target be covered, write: coverage >= 98 %"
        )
    is_percent = "%" in (match["unit"], reading.unit)
    if goal.at_least and is_percent and 0 < (number := _number(match, "%")) <= 1:
        return (
            f"{_typed(match)!r} asks for only {number:g} per cent, which nearly any plan has. "
            f"You may have meant {100 * number:g} %."
        )
    return ""
