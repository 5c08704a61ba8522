"""Defines what a protocol can ask of a plan: a criterion, and a bound on it."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from isofront_planning import size_limits
from isofront_planning.errors import InputError


class Quantity(StrEnum):
    """The things that can be measured in a plan. Most are named as in `plans.csv`."""

    COVERAGE = "coverage"
    SELECTIVITY = "selectivity"
    PADDICK = "paddick"
    GRADIENT_INDEX = "gradient_index"
    LEAST_COVERAGE = "least_lesion_coverage"
    ISODOSE = "prescription_isodose"
    V12 = "v12_cc"
    V12_OUTSIDE = "v12_outside_cc"
    V12_WITH_PRIOR = "v12_with_prior_cc"
    MAX = "max_gy"
    MEAN = "mean_gy"
    MAX_WITH_PRIOR = "max_with_prior_gy"
    MEAN_WITH_PRIOR = "mean_with_prior_gy"
    DOSE_AT_PERCENT = "dose_at_percent"
    DOSE_AT_CC = "dose_at_cc"
    FRACTION_AT_GY = "fraction_at_gy"
    CC_AT_GY = "cc_at_gy"
    BEAM_ON = "beam_on_min"
    TREATMENT = "treatment_min"
    SHOTS = "shots"
    DOSE_TO_COLDEST_CC = "dose_to_coldest_cc"
    CC_UNDER_GY = "cc_under_gy"
    LESION_V12 = "v12_per_lesion_cc"
    CLUSTER_V12 = "v12_per_cluster_cc"


#: Each quantity in words, with {} for its amount; its unit; and the most that it can be.
_DESCRIPTIONS = {
    Quantity.COVERAGE: ("coverage", "", 1),
    Quantity.SELECTIVITY: ("selectivity", "", 1),
    Quantity.PADDICK: ("Paddick index", "", 1),
    Quantity.GRADIENT_INDEX: ("gradient index", "", np.inf),
    Quantity.LEAST_COVERAGE: ("least lesion's coverage", "", 1),
    Quantity.ISODOSE: ("prescription isodose", "", 1),
    Quantity.V12: ("V12", "cc", np.inf),
    Quantity.V12_OUTSIDE: ("V12 without targets", "cc", np.inf),
    Quantity.V12_WITH_PRIOR: ("V12 with prior", "cc", np.inf),
    Quantity.LESION_V12: ("V12 per lesion", "cc", np.inf),
    Quantity.CLUSTER_V12: ("V12 per cluster", "cc", np.inf),
    Quantity.MAX: ("maximum", "Gy", size_limits.DOSE_GY),
    Quantity.MEAN: ("mean", "Gy", size_limits.DOSE_GY),
    Quantity.MAX_WITH_PRIOR: ("maximum with prior", "Gy", size_limits.DOSE_GY),
    Quantity.MEAN_WITH_PRIOR: ("mean with prior", "Gy", size_limits.DOSE_GY),
    Quantity.DOSE_AT_PERCENT: ("D{}%", "Gy", size_limits.DOSE_GY),
    Quantity.DOSE_AT_CC: ("D{}cc", "Gy", size_limits.DOSE_GY),
    Quantity.FRACTION_AT_GY: ("V{}Gy", "", 1),
    Quantity.CC_AT_GY: ("V{}Gy", "cc", np.inf),
    Quantity.DOSE_TO_COLDEST_CC: ("DC{}cc", "Gy", size_limits.DOSE_GY),
    Quantity.CC_UNDER_GY: ("CV{}Gy", "cc", np.inf),
    Quantity.BEAM_ON: ("beam-on time", "min", np.inf),
    Quantity.TREATMENT: ("treatment time", "min", np.inf),
    Quantity.SHOTS: ("shots", "", np.inf),
}
#: The quantities that are read from a dose-volume histogram, and the most that their amount can be.
DOSE_VOLUME = {
    Quantity.DOSE_AT_PERCENT: 100,
    Quantity.DOSE_AT_CC: 1e5,
    Quantity.FRACTION_AT_GY: size_limits.DOSE_GY,
    Quantity.CC_AT_GY: size_limits.DOSE_GY,
    Quantity.DOSE_TO_COLDEST_CC: 1e5,
    Quantity.CC_UNDER_GY: size_limits.DOSE_GY,
}
#: One fraction of the highest dose that is accepted has about this EQD2.
_MOST_EQD2_GY = 10_000
MAXIMA = (Quantity.MAX, Quantity.MAX_WITH_PRIOR)
MEANS = (Quantity.MEAN, Quantity.MEAN_WITH_PRIOR)
#: These need a structure.
OF_A_STRUCTURE = (*MAXIMA, *MEANS, *DOSE_VOLUME)
#: These are of all targets, of one, or of one lesion.
OF_TARGETS = (
    Quantity.COVERAGE,
    Quantity.SELECTIVITY,
    Quantity.PADDICK,
    Quantity.GRADIENT_INDEX,
    Quantity.ISODOSE,
)
#: One lesion has these. The last is then the V12 of the cluster that it is in.
OF_A_LESION = (*OF_TARGETS, Quantity.V12, Quantity.CLUSTER_V12)
#: The largest V12 of any lesion, and of any cluster of lesions whose 12 Gy isodoses merge.
LOCAL_V12S = (Quantity.LESION_V12, Quantity.CLUSTER_V12)
#: An earlier dose can be added to these.
OF_TOTAL_DOSE = (*OF_A_STRUCTURE, Quantity.V12, Quantity.V12_OUTSIDE, Quantity.V12_WITH_PRIOR)
#: With an earlier dose, these have columns of their own, and so quantities of their own.
_SUMMED = {
    Quantity.MAX: Quantity.MAX_WITH_PRIOR,
    Quantity.MEAN: Quantity.MEAN_WITH_PRIOR,
    Quantity.V12: Quantity.V12_WITH_PRIOR,
}
_UNSUMMED = {summed: quantity for quantity, summed in _SUMMED.items()}
#: A plan has these only once it is sequenced.
OF_SHOTS = (Quantity.TREATMENT, Quantity.SHOTS)


@dataclass(frozen=True)
class Criterion:
    """One number of a plan.

    Attributes:
        quantity: What is measured.
        structure: Where, or empty for the whole plan.
        amount: The x of Dx or Vx, in %, cc or Gy. Otherwise 0.
        lesion: One lesion of that target, from 1. Otherwise 0.
        with_prior: Whether it is of the sum of this treatment and the earlier ones.
        in_eqd2: Whether it is of an organ's equieffective dose, which always includes those.

    Raises:
        InputError: The parts do not go together.
    """

    quantity: Quantity
    structure: str = ""
    amount: float = 0.0
    lesion: int = 0
    with_prior: bool = False
    in_eqd2: bool = False

    def __post_init__(self) -> None:
        if self.in_eqd2:
            object.__setattr__(self, "quantity", _UNSUMMED.get(self.quantity, self.quantity))
            object.__setattr__(self, "with_prior", False)
            if self.quantity not in (Quantity.MAX, *DOSE_VOLUME):
                raise InputError(
                    f"There is no {self.words}. EQD2 is added point by point, so it can bound an "
                    "organ's maximum, Dx or Vx, but not its mean or anything else.",
                    "in_eqd2",
                )
        if self.with_prior or self.quantity in _UNSUMMED:
            object.__setattr__(self, "quantity", _SUMMED.get(self.quantity, self.quantity))
            object.__setattr__(self, "with_prior", True)
        quantity = self.quantity
        if self.with_prior and quantity not in OF_TOTAL_DOSE:
            raise InputError(f"There is no {self.words}. Leave out 'with prior'.", "with_prior")
        if not 0 <= self.amount <= DOSE_VOLUME.get(quantity, 0):
            raise InputError(
                f"There is no {self.words}: {self.amount:g} is out of range.", "amount"
            )
        if quantity in OF_A_STRUCTURE and not self.structure:
            raise InputError(f"Name the structure whose {self.words} is meant.", "structure")
        is_of_a_lesion = quantity in OF_A_LESION or is_least_dose(self)
        if self.lesion and not (self.lesion > 0 and self.structure and is_of_a_lesion):
            raise InputError(
                "A lesion has only a coverage, an isodose, a minimum, the ratios and today's V12.",
                "lesion",
            )
        if self.structure and not (self.lesion or quantity in (*OF_A_STRUCTURE, *OF_TARGETS)):
            raise InputError(f"{self.words} is of the whole plan. Name no structure.", "structure")

    def __str__(self) -> str:
        """Return its column in `plans.csv`, or else its words."""
        has_no_column = self.in_eqd2 or (self.with_prior and self.quantity not in _UNSUMMED)
        if self.quantity in (*DOSE_VOLUME, *LOCAL_V12S) or self.lesion or has_no_column:
            return self.words
        return f"{self.quantity}:{self.structure}" if self.structure else self.quantity.value

    @property
    def words(self) -> str:
        """Its name, as a physicist would say it."""
        lesion = f"lesion {self.lesion} " if self.lesion else ""
        name = _DESCRIPTIONS[self.quantity][0].format(f"{self.amount:g}")
        prior = " with prior" if self.with_prior and self.quantity not in _UNSUMMED else ""
        return f"{self.structure} {lesion}{name}{prior}{' EQD2' if self.in_eqd2 else ''}".strip()

    @property
    def unit(self) -> str:
        """Its unit: "Gy", "cc" or "min". Empty for fractions, ratios and counts."""
        return _DESCRIPTIONS[self.quantity][1]

    @property
    def most(self) -> float:
        """The highest value that it can have, which is 1 for a fraction."""
        if self.in_eqd2 and self.unit == "Gy":
            return _MOST_EQD2_GY
        return _DESCRIPTIONS[self.quantity][2]

    def show(self, value: float, digits: int = 4) -> str:
        """Write a value of it.

        Args:
            value: In its unit.
            digits: How many are significant.

        Returns:
            The value with its unit.
        """
        if self.quantity in (Quantity.FRACTION_AT_GY, Quantity.ISODOSE):
            return f"{100 * value:.{digits}g} %"
        return f"{value:.{digits}g} {self.unit}".strip()


@dataclass(frozen=True)
class Goal:
    """A bound on a criterion. As a case's requirement, it holds in every plan.

    Attributes:
        criterion: What is bounded.
        at_least: Otherwise at most.
        value: In the criterion's unit.

    Raises:
        InputError: The criterion cannot have that value.
    """

    criterion: Criterion
    at_least: bool
    value: float

    def __post_init__(self) -> None:
        if not (0 <= self.value <= self.criterion.most and np.isfinite(self.value)):
            raise InputError(f"No {self.criterion.words} can be {self.value:g}.", "value")

    def __str__(self) -> str:
        return f"{self.criterion} {'≥' if self.at_least else '≤'} {self.value:g}"

    @property
    def words(self) -> str:
        """The goal in words, with its unit. The language reads this back as the same goal."""
        criterion = self.criterion
        return f"{criterion.words} {'≥' if self.at_least else '≤'} {criterion.show(self.value, 6)}"


def without_prior(criterion: Criterion) -> Criterion:
    """Return the same criterion, of this treatment alone."""
    quantity = _UNSUMMED.get(criterion.quantity, criterion.quantity)
    return replace(criterion, quantity=quantity, with_prior=False)


def is_met(goal: Goal, value: float | None) -> bool:
    """Say whether a value keeps a goal's bound. An undefined one does not."""
    if value is None:
        return False
    return value >= goal.value if goal.at_least else value <= goal.value


def least_dose(structure: str, lesion: int = 0) -> Criterion:
    """Name the least dose of a target, or of one of its lesions, which is its D100%."""
    return Criterion(Quantity.DOSE_AT_PERCENT, structure, 100.0, lesion)


def is_least_dose(criterion: Criterion) -> bool:
    """Say whether a criterion is the least dose that today's treatment gives a structure."""
    is_of_all = criterion.quantity == Quantity.DOSE_AT_PERCENT and criterion.amount == 100
    return is_of_all and not criterion.with_prior
