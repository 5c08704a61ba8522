"""Translates an aim into a surrogate: its prices into an objective, and each goal into rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import (
    Case,
    Criterion,
    Goal,
    Quantity,
    is_least_dose,
    least_dose,
    summing_of,
    without_prior,
)
from isofront_planning.dose import Shot
from isofront_planning.metrics import Metrics, Tally
from isofront_planning.navigation import just_noticeable, shortfall
from isofront_planning.patient import PatientModel
from isofront_planning.shot_fit.aims import (
    SET_UP_MIN,
    Aim,
    Bound,
    in_dose,
    measured_shortfall,
    whole_percent,
)
from isofront_planning.shot_fit.margins import Margins
from isofront_planning.shot_fit.measures import Measures
from isofront_planning.shot_fit.surrogate import Surrogate
from isofront_planning.shot_fit.tissue import Tissue
from isofront_planning.shots import ShotMeter

#: A cold spot costs this times the square of the dose that it lacks, so a miss stays shallow.
_DEFICIT_PRICE = 30.0
#: A gradient index's denominator is about the lesions' volume over this.
_USUAL_SELECTIVITY = 0.88
#: A lesion's spill counts by its volume plus this many mm³, which is about the least shot's own.
_LEAST_SPILL_MM3 = 50.0
#: However small a lesion is, its coverage counts at least this much. The mean spill's is 1.
_LEAST_COVERAGE_WEIGHT = 1.0
#: Half the prescription usually fills about this many times a lesion's volume and least spill.
_USUAL_HALVED = 4.0
#: One JND of a lesion's coverage is usually worth this part of its dose.
_COVERING_DOSE_JND = 0.005
#: A lesion under this volume can lie on the plateau of one 16 mm shot.
_PLATEAU_MM3 = 1500.0
#: A sum of measures, each with its factor; and a constant.
_Sum = tuple[list[tuple[int, float]], float]
#: A goal on one of these holds for each lesion, whose own quantity it then bounds.
_OF_EACH_LESION = {
    Quantity.LEAST_COVERAGE: Quantity.COVERAGE,
    Quantity.LESION_V12: Quantity.V12,
    Quantity.CLUSTER_V12: Quantity.CLUSTER_V12,
}


@dataclass(frozen=True, eq=False)
class Translation:
    """An aim as a surrogate, with what is needed to compare its rows with measured metrics."""

    surrogate: Surrogate
    points_mm: np.ndarray
    #: What each of the surrogate's rows stands for, in a form that can be read from metrics.
    bounds: list[Bound]
    #: [lesion]: what its spill counts for in the objective. Their mean is 1.
    weights: np.ndarray
    #: The bounds on a lesion's coverage whose rows bound the dose of that part, with the lesion.
    covered_in_dose: dict[Bound, int]

    def measured_shortfalls(
        self,
        meter: ShotMeter,
        shots: Sequence[Shot],
        metrics: Metrics,
        tally: Tally,
        margins: Margins,
    ) -> np.ndarray:
        """Count, for each row, the JNDs by which measured shots miss it and its margin."""
        goals = (
            margins.tightened(bound.goal) if bound.is_required else bound.goal
            for bound in self.bounds
        )
        shortfalls = np.array([measured_shortfall(goal, metrics, tally) for goal in goals])
        covered = self.covered_in_dose.items()
        doses_gy = meter.covering_doses_gy(shots, [(k, bound.goal.value) for bound, k in covered])
        for (bound, lesion), dose_gy in zip(covered, doses_gy, strict=True):
            part = dose_gy / meter.patient.prescriptions_gy[lesion]
            shortfalls[self.bounds.index(bound)] = (1 - part) / _COVERING_DOSE_JND
        return shortfalls

    def margins_in_jnds(self, margins: Margins) -> np.ndarray:
        """Count each row's margin in JNDs. Only requirements have one."""
        return np.array(
            [
                shortfall(margins.tightened(each.goal), each.goal.value)
                if each.is_required
                else 0.0
                for each in self.bounds
            ]
        )


def translate(
    case: Case, patient: PatientModel, tissue: Tissue, aim: Aim, planned: Metrics
) -> Translation:
    """Translate an aim. `planned` may be of any dose, and supplies names, volumes and clusters."""
    return _Translator(case, patient, tissue, aim, planned).translation()


class _Translator:
    """Builds one translation, adding each measure as the objective or a row comes to need it."""

    def __init__(
        self, case: Case, patient: PatientModel, tissue: Tissue, aim: Aim, planned: Metrics
    ) -> None:
        self._case = case
        self._patient = patient
        self._aim = aim
        self._planned = planned
        self._measures = Measures(case, patient, tissue)
        self._volumes = np.array(
            [self._measures.volume_mm3(k) for k in range(len(planned.lesions))]
        )
        self._sizes_mm3 = self._volumes + _LEAST_SPILL_MM3
        self._weights = self._sizes_mm3 / self._sizes_mm3.mean()
        self._organs = [organ.name for organ in case.organs]

    def translation(self) -> Translation:
        linear, logged = self._objective()
        bounds = [
            Bound(goal, bound.price)
            for bound in self._aim.bounds
            for goal in self._each_lesion(in_dose(bound.goal, self._planned))
        ]
        rows = {bound: row for bound in bounds if (row := self._row(bound.goal))}
        covered = {
            bound: self._lesions_of(bound.goal.criterion)[0]
            for bound in rows
            if self._is_coverage_of_a_small_lesion(bound.goal)
        }
        rows |= {bound: self._dose_row(k, bound.goal.value) for bound, k in covered.items()}
        entries = self._measures.entries()

        def dense(terms: Iterable[tuple[int, float]]) -> np.ndarray:
            factors = np.zeros(len(entries.kinds) + 2)
            for measure, factor in terms:
                factors[measure] += factor
            return factors

        surrogate = Surrogate(
            entries,
            constants=dense([]),
            linear=dense(linear),
            log_prices=dense((measure, price) for measure, price, _ in logged),
            log_bases=dense((measure, base) for measure, _, base in logged),
            rows=np.array([dense(terms) for terms, _ in rows.values()]).reshape(len(rows), -1),
            offsets=np.array([offset for _, offset in rows.values()]),
            prices=np.array([self._price(bound) for bound in rows]),
        )
        return Translation(surrogate, self._measures.points_mm, list(rows), self._weights, covered)

    def _objective(self) -> tuple[list[tuple[int, float]], list[tuple[int, float, float]]]:
        """List the linear terms with their prices, and the logarithmic ones with price and base."""
        measures, prices = self._measures, self._aim.prices
        weights = self._weights
        linear = []
        logged = [(measures.MINUTES, prices.time * len(weights), SET_UP_MIN)]
        for k in np.flatnonzero(self._volumes).tolist():
            weight, volume = weights[k], self._volumes[k]
            per_mm3 = max(weight, _LEAST_COVERAGE_WEIGHT) / volume
            linear.append((measures.covered(k), -prices.missed * per_mm3))
            linear.append((measures.deficit(k), prices.spill * _DEFICIT_PRICE * per_mm3))
            logged.append((measures.spilt(k), prices.spill * weight, volume))
            # The brain suffers by the sum, so each lesion's part is added to the others' usual.
            others_mm3 = _USUAL_HALVED * (self._sizes_mm3.sum() - self._sizes_mm3[k])
            logged.append((measures.halved(k), prices.fall_off * len(weights), volume + others_mm3))
        organs = prices.of_organs(self._planned).items()
        return linear + [(self._dose(c), len(weights) * price) for c, price in organs], logged

    def _is_coverage_of_a_small_lesion(self, goal: Goal) -> bool:
        """Say whether a goal needs `_dose_row`, since its lesion may lie on a shot's plateau."""
        criterion = goal.criterion
        if not (criterion.quantity == Quantity.COVERAGE and criterion.lesion and goal.at_least):
            return False
        volume_mm3 = self._volumes[self._lesions_of(criterion)[0]]
        return len(self._volumes) > 1 and bool(volume_mm3 < _PLATEAU_MM3)

    def _price(self, bound: Bound) -> float:
        """Scale a bound's price to the objective, which is a sum over the lesions."""
        return bound.price * max(self._weights[self._lesions_of(bound.goal.criterion)].sum(), 1)

    def _lesions_of(self, criterion: Criterion) -> list[int]:
        """List the lesions that a criterion is about, but for any that has no points."""
        return [
            k
            for k, lesion in enumerate(self._planned.lesions)
            if criterion.structure in ("", lesion.target)
            and criterion.lesion in (0, lesion.lesion)
            and self._volumes[k]
        ]

    def _each_lesion(self, goal: Goal) -> list[Goal]:
        """Split a goal that holds for each of several lesions into one goal for each."""
        criterion = goal.criterion
        quantity = criterion.quantity
        lesions = self._lesions_of(criterion)
        if quantity == Quantity.MAX and lesions and not goal.at_least:
            isodoses = np.minimum(self._patient.prescriptions_gy / max(goal.value, 1e-9), 1)
            return [self._on_a_step(k, True, isodoses[k]) for k in lesions]
        if quantity == Quantity.ISODOSE:
            return [self._on_a_step(k, goal.at_least, goal.value) for k in lesions]
        if is_least_dose(criterion) and lesions and goal.at_least:
            named = (self._planned.lesions[k] for k in lesions)
            return [replace(goal, criterion=least_dose(each.target, each.lesion)) for each in named]
        if quantity == Quantity.CLUSTER_V12:  # A cluster's first lesion stands for it.
            lesions = sorted({self._cluster_of(k)[0] for k in lesions})
        if quantity not in _OF_EACH_LESION:
            return [goal]
        return [replace(goal, criterion=self._of(k, _OF_EACH_LESION[quantity])) for k in lesions]

    def _on_a_step(self, lesion: int, at_least: bool, isodose: float) -> Goal:
        """Bound a lesion's isodose at the nearest whole percentage that keeps a bound."""
        criterion = self._of(lesion, Quantity.ISODOSE)
        return Goal(criterion, at_least, whole_percent(isodose, rounds_up=at_least))

    def _of(self, lesion: int, quantity: Quantity) -> Criterion:
        named = self._planned.lesions[lesion]
        return Criterion(quantity, named.target, lesion=named.lesion)

    def _cluster_of(self, lesion: int) -> list[int]:
        """List the lesions whose 12 Gy isodoses merge with this one's, in the planned dose."""
        clusters = np.array([each.cluster for each in self._planned.lesions])
        return np.flatnonzero((clusters == clusters[lesion]) & (self._volumes > 0)).tolist()

    def _row(self, goal: Goal) -> _Sum | None:
        """Express a goal's shortfall in JNDs as a sum of measures. None if no fit changes it."""
        criterion = goal.criterion
        is_exempt = criterion.amount == 100 and not goal.at_least
        is_of_nothing = not (criterion.structure in self._organs or self._lesions_of(criterion))
        is_any = goal.at_least and not goal.value
        if criterion.quantity == Quantity.SHOTS or is_exempt or is_of_nothing or is_any:
            return None
        terms, constant = self._excess(goal)
        factor = (-1 if goal.at_least else 1) / just_noticeable(goal)
        return [(measure, factor * each) for measure, each in terms], factor * constant

    def _dose_row(self, lesion: int, coverage: float) -> _Sum:
        """Express in JNDs how far the dose of that part of a lesion is under its prescription.

        Among several lesions, a small one may lie on the plateau of a wide shot. It then goes from
        no coverage to all within 1 % of dose, so its coverage has no slope to follow.
        """
        dose = self._measures.of_lesions([lesion], coverage, with_prior=False)
        per_gy = 1 / _COVERING_DOSE_JND / self._patient.prescriptions_gy[lesion]
        return [(dose, -per_gy)], 1 / _COVERING_DOSE_JND

    def _excess(self, goal: Goal) -> _Sum:
        """Express a criterion's value less the goal's: exact in sign, and close near the goal."""
        measures = self._measures
        criterion, value = goal.criterion, goal.value
        lesions = self._lesions_of(criterion)
        match without_prior(criterion).quantity:
            case Quantity.BEAM_ON:
                return [(measures.MINUTES, 1)], -value
            case Quantity.TREATMENT:
                pause_min = self._aim.seconds_between_shots / 60
                return [(measures.MINUTES, 1), (measures.SHOTS, pause_min)], -value - pause_min
            case Quantity.V12 | Quantity.V12_OUTSIDE as quantity:
                outside, summed = quantity == Quantity.V12_OUTSIDE, criterion.with_prior
                earlier = self._patient.summed_v12 if summed else None
                terms = [(measures.v12(k, outside, summed), 1e-3) for k in lesions]
                return terms, (earlier.already_mm3 / 1000 if earlier else 0) - value
            case Quantity.CLUSTER_V12:
                cluster = self._cluster_of(lesions[0])
                return [(measures.v12(k, False, False), 1e-3) for k in cluster], -value
            case Quantity.ISODOSE:
                peak = measures.of_lesions(lesions, 0, with_prior=False)
                return [(peak, -(value**2) / self._patient.prescriptions_gy[lesions[0]])], value
            case Quantity.MAX | Quantity.DOSE_AT_PERCENT if criterion.in_eqd2:
                organ, share = self._organs.index(criterion.structure), criterion.amount / 100
                summing = summing_of(self._case, criterion)
                return [(measures.of_organ_in_eqd2(organ, share, summing, value), 1)], -value
            case Quantity.MAX | Quantity.MEAN | Quantity.DOSE_AT_PERCENT:
                return [(self._dose(criterion), 1)], -value
        return self._ratio_excess(criterion.quantity, value, lesions)

    def _ratio_excess(self, quantity: Quantity, value: float, lesions: list[int]) -> _Sum:
        """Linearise a bound on a ratio, as its numerator less the goal times its denominator."""
        measures = self._measures
        volume = self._volumes[lesions].sum()
        # The factors of the covered, the spilt and the half-prescription volume; and a constant.
        covered, spilt, halved, constant = {
            Quantity.COVERAGE: (1, 0, 0, -value),
            Quantity.SELECTIVITY: (value * (1 - value), -(value**2), 0, 0),
            # The square of the coverage is taken on its tangent at 1.
            Quantity.PADDICK: (value * (2 - value), -(value**2), 0, -value),
            Quantity.GRADIENT_INDEX: (
                -_USUAL_SELECTIVITY * value,
                -_USUAL_SELECTIVITY * value,
                _USUAL_SELECTIVITY,
                0,
            ),
        }[quantity]
        factors = {measures.covered(k): covered / volume for k in lesions}
        factors |= {measures.spilt(k): spilt / volume for k in lesions}
        factors |= {measures.halved(k): halved / volume for k in lesions}
        return list(factors.items()), constant

    def _dose(self, criterion: Criterion) -> int:
        """Return the measure of a structure's maximum, mean or Dx."""
        is_mean = without_prior(criterion).quantity == Quantity.MEAN
        share = None if is_mean else criterion.amount / 100
        if criterion.structure in self._organs:
            organ = self._organs.index(criterion.structure)
            return self._measures.of_organ(organ, share, criterion.with_prior)
        return self._measures.of_lesions(self._lesions_of(criterion), share, criterion.with_prior)
