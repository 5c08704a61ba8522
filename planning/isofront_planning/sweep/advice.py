"""Warns of what a planner would not expect in a finished set of plans."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from isofront_planning.cases import Anatomy, Lesion, Requirements, lesions_in_words
from isofront_planning.formulation import Term
from isofront_planning.metrics import POOR_COVERAGE, LesionMetrics, check
from isofront_planning.passes import Sample
from isofront_planning.results import Plan
from isofront_solver import Status

#: The sum of a limit's dual variables, by its name and the lesion that its points are nearest.
LimitPrices = Mapping[tuple[str, int], float]
#: A lesion is warned of if no plan covers this much of it, the least that clinics accept.
_ACCEPTABLE_COVERAGE = 0.95
#: A V12 of this many times the usual is warned of, as no shape of lesion explains that.
_FLOODED = 2.0
_NO_LIMIT = "No limit is the cause: raise the target weight, or add isocentres."
_TRADED = (
    "Its weights trade that for time or low dose. A goal of least coverage rules such plans out."
)
#: A limit is to blame if loosening it by 1 % would lower the objective by this many per cent.
_COSTLY_LIMIT = 0.1
_UNCONVERGED = "These plans did not converge:"
_UNDEFINED = {
    "selectivity": (
        "selectivity is undefined: the targets' prescription isodoses merge, "
        "or no point reaches the prescription."
    ),
    "gradient_index": (
        "the gradient index is undefined: it needs one prescription, reached somewhere, "
        "and the whole half-prescription isodose on the dose grid."
    ),
}


def advise(
    plans: Sequence[Plan],
    limit_prices: Mapping[int, LimitPrices],
    anatomy: Anatomy | None,
    requirements: Requirements,
) -> list[str]:
    """Return the warnings about some plans. `limit_prices` are by `plan_id`."""
    has_several_lesions = len(plans[0].metrics.lesions) > 1
    warnings = (_short_lesions if has_several_lesions else _short_targets)(plans, limit_prices)
    if anatomy is not None:
        warnings += _flooding(plans, anatomy) + _broken(plans, requirements)
        for metric, reason in _UNDEFINED.items():
            if count := sum(getattr(plan.metrics, metric) is None for plan in plans):
                warnings.append(f"In {count} plan(s), {reason}")
    return list(with_convergence_warning(warnings, plans))


def _short_targets(plans: Sequence[Plan], limit_prices: Mapping[int, LimitPrices]) -> list[str]:
    """Warn of each target that no plan covers, where there are no lesions to tell apart."""
    warnings = []
    for index, structure in enumerate(plans[0].metrics.structures):
        coverage = [plan.metrics.structures[index].coverage or 0 for plan in plans]
        if structure.is_target and max(coverage) < _ACCEPTABLE_COVERAGE:
            best = plans[int(np.argmax(coverage))]
            cause = _cause(best, limit_prices[best.plan_id], 0)
            warnings.append(
                f"No plan covers more than {max(coverage):.1%} of {structure.name!r}. {cause}"
            )
    return warnings


def _short_lesions(plans: Sequence[Plan], limit_prices: Mapping[int, LimitPrices]) -> list[str]:
    """Warn of the lesions that no plan covers, and of those that some miss, once a cause."""
    lesions = plans[0].metrics.lesions
    coverage = np.array([[each.coverage or 0 for each in plan.metrics.lesions] for plan in plans])
    most, least = coverage.max(axis=0), coverage.min(axis=0)
    fullest, barest = coverage.argmax(axis=0).tolist(), coverage.argmin(axis=0).tolist()
    never: defaultdict[str, list[int]] = defaultdict(list)
    sometimes: defaultdict[str, list[int]] = defaultdict(list)
    for k in range(len(lesions)):
        if most[k] < _ACCEPTABLE_COVERAGE:
            best = plans[fullest[k]]
            never[_cause(best, limit_prices[best.plan_id], k)].append(k)
        elif least[k] < POOR_COVERAGE:
            worst = plans[barest[k]]
            sometimes[_cause(worst, limit_prices[worst.plan_id], k, _TRADED)].append(k)

    def named(own: list[int]) -> str:
        return lesions_in_words((lesions[k].target, lesions[k].lesion) for k in own)

    warnings = []
    for cause, own in never.items():
        k = own.pop(most[own].argmin())
        others = f" Nor does any cover {_ACCEPTABLE_COVERAGE:.0%} of {named(own)}." if own else ""
        warnings.append(
            f"No plan covers more than {most[k]:.1%} of {named([k])} {_whereabouts(lesions[k])}."
            f"{others} {cause}"
        )
    for cause, own in sometimes.items():
        k = own[least[own].argmin()]
        some = "one or more of " if len(own) > 1 else ""
        count = np.count_nonzero(coverage[:, own].min(axis=1) < POOR_COVERAGE)
        warnings.append(
            f"{count} plan(s) cover under {POOR_COVERAGE:.0%} of {some}{named(own)}. "
            f"Plan {plans[barest[k]].plan_id} covers only "
            f"{least[k]:.1%} of {named([k])} {_whereabouts(lesions[k])}. {cause}"
        )
    return warnings


def _whereabouts(lesion: LesionMetrics) -> str:
    return f"({lesion.volume_cc:.2g} cc, at {', '.join(f'{mm:.0f}' for mm in lesion.centre_mm)} mm)"


def _flooding(plans: Sequence[Plan], anatomy: Anatomy) -> list[str]:
    """Warn of the plans whose V12 is far over the usual for such lesions."""
    usual = sum(map(_usual_v12_cc, anatomy.lesions))
    high = [plan for plan in plans if (plan.metrics.v12_cc or 0) > _FLOODED * usual]
    if not high:
        return []
    worst = max(high, key=lambda plan: plan.metrics.v12_cc or 0)
    return [
        f"In {len(high)} plan(s), V12 is over {_FLOODED:g} times the {usual:.3g} cc that is usual "
        f"for such lesions, and in plan {worst.plan_id} it is {worst.metrics.v12_cc:.3g} cc. "
        "Weigh the low dose more or the time less, or treat the lesions in several sessions."
    ]


def _broken(plans: Sequence[Plan], requirements: Requirements) -> list[str]:
    """Warn of plans that fail the check, as they may where a least maximum is only a penalty."""
    verdicts = {
        plan.plan_id: check(requirements, plan.metrics, is_deliverable=False) for plan in plans
    }
    failed = {plan_id: verdict.faults for plan_id, verdict in verdicts.items() if verdict.faults}
    if not failed:
        return []
    plan_id, faults = next(iter(failed.items()))
    return [
        f"{len(failed)} plan(s) miss a requirement as sector times. In plan {plan_id}, "
        f"{'; '.join(faults)}. Their shots will keep it, or else be refused."
    ]


def _usual_v12_cc(lesion: Lesion) -> float:
    """Estimate a lone sphere's V12, with a dose that halves every 0.45 fall-off lengths."""
    halvings = max(np.log2(lesion.prescription_gy / 12), 0)
    radius = lesion.shape.radius_mm + 0.5 + 0.45 * lesion.fall_off_mm * halvings
    return float(4 / 3 * np.pi * radius**3 / 1000)


def with_convergence_warning(warnings: Sequence[str], plans: Sequence[Plan]) -> tuple[str, ...]:
    """Bring the warning about unconverged plans up to date, and keep the others."""
    others = tuple(warning for warning in warnings if not warning.startswith(_UNCONVERGED))
    if not (late := [plan for plan in plans if plan.status != Status.CONVERGED]):
        return others
    listed = ", ".join(str(plan.plan_id) for plan in late[:10])
    if len(late) > 10:
        listed += ", …"
    return *others, (
        f"{_UNCONVERGED} {listed}. They keep the limits, and are within "
        f"{max(plan.gap for plan in late):.1%} of optimal. Refine one before you use it."
    )


def _cause(plan: Plan, prices: LimitPrices, lesion: int, otherwise: str = _NO_LIMIT) -> str:
    """Say which limit keeps a plan from covering a lesion, or else return `otherwise`."""
    lesions = max(len(plan.metrics.lesions), 1)
    threshold = _COSTLY_LIMIT * plan.objective / plan.weights.target / lesions
    total = {name: price for (name, nearest), price in prices.items() if nearest == lesion}
    costly = sorted((name for name in total if total[name] > threshold), key=lambda n: -total[n])
    if not costly:
        return otherwise
    others = f", then that on {costly[1]!r}" if len(costly) > 1 else ""
    return f"The limit on {costly[0]!r} costs the most coverage{others}."


def limit_prices_of(sample: Sample, anatomy: Anatomy | None) -> Callable[[np.ndarray], LimitPrices]:
    """Return a function that sums one plan's dual variables by limit and by nearest lesion."""
    points = sample.program.points
    is_limit = points.term == Term.LIMIT
    positions_mm = points.positions_mm[is_limit]
    nearest = anatomy.nearest_lesion(positions_mm)[0] if anatomy else np.zeros(is_limit.sum(), int)
    index: dict[tuple[str, int], int] = {}
    pairs = zip(sample.limit_names, nearest.tolist(), strict=True)
    owner = np.array([index.setdefault(pair, len(index)) for pair in pairs], int)
    return lambda x: dict(zip(index, np.bincount(owner, x[is_limit]), strict=True))
