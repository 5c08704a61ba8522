"""Reads the left side of a goal: a metric in words or in TG-263's form, and whose it is."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from isofront_planning import size_limits
from isofront_planning.cases.goals import (
    DOSE_VOLUME,
    OF_A_LESION,
    OF_A_STRUCTURE,
    OF_TARGETS,
    Criterion,
    Quantity,
    least_dose,
)
from isofront_planning.cases.spelling import is_ambiguous, loose
from isofront_planning.errors import InputError

_AMOUNT = r"(\d+(?:[.,]\d+)?(?:e-?\d+)?|[.,]\d+)"
_DOSE_AT = re.compile(rf"(dc|d){_AMOUNT}(%|cc|cm3|ml|mm3)?")
_VOLUME_AT = re.compile(rf"(cv|v){_AMOUNT}(%|gy|cgy)?")
_LESION = re.compile(r"lesion(\d{1,3})(.+)")
#: TG-263 puts the unit of the value after the metric, as in D0.035cc[Gy].
_UNIT_OF_VALUE = re.compile(r"[\[(](%|c?gy|cc|cm3|ml|mm3|min|h)[\])]")
_WITH_PRIOR = re.compile(r"with_?priors?(?:_(?:gy|cc))?")
_EQD2 = re.compile(r"(?<=\S)[\s_]*(?:\bin\s+)?[(\[]?EQD2[)\]]?(?=$|[\s\[(])", re.IGNORECASE)
#: From here up, the x of a Vx without a unit may be a percentage of the prescription.
_LEAST_PERCENT = 50
#: Up to this many prescriptions, it may be a dose in Gy too, and is then ambiguous.
_HOTTEST = 2.5
#: A structure's name with a metric beside it is no longer, and each character is a place to split.
_LONGEST_NAME = size_limits.NAME_LENGTH + 100
#: The ways in which each quantity may be typed, beside the name of its column.
_SPELLINGS = {
    Quantity.PADDICK: ("Paddick index", "PCI"),
    Quantity.GRADIENT_INDEX: ("GI",),
    Quantity.LEAST_COVERAGE: (
        "least lesion's coverage", "least coverage", "lesion coverage", "every lesion",
        "every lesion's coverage", "each lesion",
    ),
    Quantity.ISODOSE: ("isodose", "IDL"),
    Quantity.V12: ("V12", "V12Gy"),
    Quantity.V12_OUTSIDE: (
        "V12 without targets", "V12 without target", "V12 outside", "normal V12",
    ),
    Quantity.LESION_V12: ("V12 per lesion", "V12 of each lesion", "each lesion's V12"),
    Quantity.CLUSTER_V12: ("V12 per cluster", "V12 of each cluster", "each cluster's V12"),
    Quantity.MAX: ("maximum", "max", "Dmax", "max dose"),
    Quantity.MEAN: ("mean", "Dmean", "mean dose"),
    Quantity.BEAM_ON: ("beam-on time", "beam-on", "BOT"),
    Quantity.TREATMENT: ("treatment time", "treatment"),
    Quantity.SHOTS: ("number of shots",),
}  # fmt: skip
_LEAST_DOSE = ("min", "minimum", "dmin", "mingy", "leastdose")
_CHOICES = (
    "coverage, least coverage, selectivity, Paddick index, gradient index, isodose, V12, "
    "V12 without targets, V12 per lesion, V12 per cluster, beam-on, treatment time and shots; or a "
    "structure's max, mean, min, D98%, D0.035cc, V10Gy, V100%, DC1cc or CV10Gy"
)


@dataclass(frozen=True)
class Names:
    """The structures that a text may name."""

    targets: Sequence[str]
    others: Sequence[str] = ()
    #: By target, for doses that are given in per cent. None where its lesions have different ones.
    prescriptions_gy: Mapping[str, float | None] = field(default_factory=dict)
    #: The organs whose dose can be stated in EQD2.
    with_alpha_beta: Sequence[str] = ()

    def prescription_gy(self, structure: str) -> float | None:
        """Look up a target's prescription. An organ has the targets', if they share one."""
        shared = set(self.prescriptions_gy.values())
        return self.prescriptions_gy.get(structure, shared.pop() if len(shared) == 1 else None)

    def percent_gy(self, percent: float, structure: str, typed: str) -> float:
        """Convert a percentage of the prescription to Gy."""
        if (prescription_gy := self.prescription_gy(structure)) is None:
            raise InputError(
                f"In {typed!r}, there is no one prescription to take a percentage of. "
                "Give the dose in Gy."
            )
        return float(f"{percent / 100 * prescription_gy:.12g}")


@dataclass(frozen=True)
class Reading:
    """One meaning of a goal's left side. A Vx is in cc until the unit of its value is seen."""

    criterion: Criterion
    #: The unit of the value, where it stands in brackets after the metric.
    unit: str = ""
    #: Whether it was a structure's name alone, which stands for its maximum.
    is_bare: bool = False
    #: What had to be assumed.
    warning: str = ""


@dataclass(frozen=True)
class _Metric:
    """A metric as it was typed, before it is known whose it is."""

    quantity: Quantity
    amount: float = 0.0
    #: The unit of a Vx's amount: "gy", "%", or empty if it was left out.
    amount_unit: str = "gy"
    unit: str = ""
    with_prior: bool = False


def read_name(name: str, names: Names, value_unit: str) -> list[Reading]:
    """Read what a goal bounds: one criterion, or one for each target.

    An exact structure name wins; then one that differs in case or spaces; then in hyphens too.
    """
    size_limits.require_within(len(name), _LONGEST_NAME, "characters in one goal")
    structures = [*names.targets, *names.others]
    if (physical := _EQD2.sub("", name)) != name and loose(name) not in map(loose, structures):
        readings = read_name(physical.strip(), names, value_unit)
        return [replace(r, criterion=replace(r.criterion, in_eqd2=True)) for r in readings]
    metric = _metric(name)
    is_of_each_target = metric is not None and _is_of_each_target(metric, value_unit)
    for simplify in (str, loose, _plain):
        bare = [s for s in structures if simplify(name) in map(simplify, _forms(s))]
        found = [Reading(Criterion(Quantity.MAX, s), is_bare=True) for s in bare]
        if not (found or is_of_each_target):
            found = list(dict.fromkeys(_readings(name, names, simplify)))
        if len(found) > 1:
            options = " or ".join(str(each.criterion) for each in found)
            raise InputError(f"{name!r} could be {options}. Write one of those.")
        if found:
            return found
    if metric and is_of_each_target:
        return [_of_structure(metric, target, names, name) for target in names.targets]
    raise InputError(
        f"There is no metric {name!r}{' of the whole plan' if metric else ''}. Choose from "
        f"{_CHOICES}. The structures are {', '.join(map(repr, structures))}."
    )


def ambiguous(typed: str) -> InputError:
    """Build the error for a number whose mark may separate decimals or thousands."""
    return InputError(
        f"In {typed!r}, the mark could be a decimal one or separate thousands. Write the "
        "number without it, or with other than three digits after it."
    )


def _is_of_each_target(metric: _Metric, value_unit: str) -> bool:
    """Say whether a metric without a structure is of every target, as a Dx or a Vx in % is."""
    if metric.quantity in (Quantity.CC_AT_GY, Quantity.CC_UNDER_GY):
        is_v12 = not metric.amount_unit and metric.amount == 12  # That is of the whole head.
        return "%" in (metric.unit, value_unit) and not is_v12
    return metric.quantity in DOSE_VOLUME


def _readings(name: str, names: Names, simplify: Callable[[str], str]) -> Iterator[Reading]:
    """Yield every meaning of a text, with names compared after `simplify`."""
    text, unit, with_prior = _without_qualifiers(name)
    if (whole := _named(text)) and whole not in OF_A_STRUCTURE:
        yield Reading(Criterion(whole, with_prior=with_prior), unit)
    if len(names.targets) == 1 and (lesion := _of_a_lesion(name, names.targets[0])):
        yield lesion
    known = [
        (simplify(form), structure)
        for structure in (*names.targets, *names.others)
        for form in _forms(structure)
    ]
    for part, rest in _splits(name):
        simple = simplify(part)
        for structure in (structure for form, structure in known if form == simple):
            is_target = structure in names.targets
            if is_target and (lesion := _of_a_lesion(rest, structure)):
                yield lesion
            if not (metric := _metric(rest)):
                continue
            if metric.quantity in OF_A_STRUCTURE:
                yield _of_structure(metric, structure, names, name)
            elif metric.quantity in OF_TARGETS and is_target:
                # With one target, its ratios are the plan's.
                yield _of_structure(metric, structure * (len(names.targets) > 1), names, name)


def _splits(name: str) -> Iterator[tuple[str, str]]:
    """Yield each way to take a structure's name from either end, without cutting a number."""
    numbers = [match.span() for match in re.finditer(r"\d+(?:[.,]\d+)?", name)]
    for at in range(1, len(name)):
        if not any(start < at < stop for start, stop in numbers):
            yield name[:at], name[at:]
            yield name[at:], name[:at]


def _of_structure(metric: _Metric, structure: str, names: Names, typed: str) -> Reading:
    """Read a metric of one structure, and settle whether a Vx's amount is in Gy or in %."""
    amount, warning = metric.amount, ""
    if metric.amount_unit == "%":
        amount = names.percent_gy(amount, structure, typed)
    elif not metric.amount_unit and amount >= _LEAST_PERCENT:
        prescription_gy = names.prescriptions_gy.get(structure)
        if prescription_gy is None or amount <= _HOTTEST * prescription_gy:
            raise InputError(
                f"{typed!r} is ambiguous. Write V{amount:g}% for that part of the prescription, "
                f"or V{amount:g}Gy."
            )
        amount = names.percent_gy(amount, structure, typed)
        warning = f"{typed!r} was taken as {metric.amount:g} % of the prescription, {amount:g} Gy."
    criterion = Criterion(metric.quantity, structure, amount, with_prior=metric.with_prior)
    return Reading(criterion, metric.unit, warning=warning)


def _of_a_lesion(typed: str, target: str) -> Reading | None:
    text, unit, with_prior = _without_qualifiers(typed)
    match = _LESION.fullmatch(_plain(text))
    if match and int(match[1]) and match[2] in (*_LEAST_DOSE, "d100%") and not with_prior:
        return Reading(least_dose(target, int(match[1])), unit)
    if match and int(match[1]) and (quantity := _named(match[2])) in OF_A_LESION:
        return Reading(Criterion(Quantity(quantity), target, 0, int(match[1]), with_prior), unit)
    return None


def _without_qualifiers(typed: str) -> tuple[str, str, bool]:
    """Split a text into its metric, its unit in brackets, and whether it says "with prior"."""
    text, priors = _WITH_PRIOR.subn("", loose(typed))
    unit = _UNIT_OF_VALUE.search(text)
    return _UNIT_OF_VALUE.sub("", text, 1).strip(":_-"), unit[1] if unit else "", bool(priors)


def _metric(typed: str) -> _Metric | None:
    text, unit, with_prior = _without_qualifiers(typed)
    if match := _DOSE_AT.fullmatch(text):
        metric = _dose_at(match, typed)
    elif match := _VOLUME_AT.fullmatch(text):
        quantity = Quantity.CC_UNDER_GY if match[1] == "cv" else Quantity.CC_AT_GY
        amount = _amount(match, typed) / (100 if match[3] == "cgy" else 1)
        metric = _Metric(quantity, amount, (match[3] or "").removeprefix("c"))
    elif _plain(text) in _LEAST_DOSE:
        metric = _Metric(Quantity.DOSE_AT_PERCENT, 100.0)
    elif named := _named(text):
        metric = _Metric(named)
    else:
        return None
    return replace(metric, unit=unit, with_prior=with_prior)


def _dose_at(match: re.Match[str], typed: str) -> _Metric:
    """Read a Dx, or a DCx, which is the greatest dose in the coldest x."""
    amount = _amount(match, typed)
    is_coldest = match[1] == "dc"
    if match[3] is None and (amount < 1 or is_coldest):
        raise InputError(f"Say whether {typed.strip()!r} is in cc or in %.")
    if match[3] in (None, "%"):
        return _Metric(Quantity.DOSE_AT_PERCENT, round(100 - amount, 9) if is_coldest else amount)
    volume_cc = float(f"{amount / (1000 if match[3] == 'mm3' else 1):.12g}")
    return _Metric(Quantity.DOSE_TO_COLDEST_CC if is_coldest else Quantity.DOSE_AT_CC, volume_cc)


def _amount(match: re.Match[str], typed: str) -> float:
    if is_ambiguous(match[2], may_be_thousands=match[3] in ("cgy", "mm3")):
        raise ambiguous(typed.strip())
    return float(match[2].replace(",", "."))


def _named(text: str) -> Quantity | None:
    for quantity in set(Quantity) - set(DOSE_VOLUME):
        if _plain(text) in map(_plain, (quantity, *_SPELLINGS.get(quantity, ()))):
            return quantity
    return None


def _forms(structure: str) -> list[str]:
    return [structure, f"label {structure}"] if structure.isdigit() else [structure]


def _plain(name: str) -> str:
    return re.sub("[_-]", "", loose(name)).replace("’", "'")
