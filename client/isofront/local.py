"""Planning in this process, with no Ray and no gateway: for notebooks and scripts."""

from dataclasses import replace

from isofront_planning.case import AnyCase
from isofront_planning.delivery.pruning import Delivery, make_deliverable
from isofront_planning.executor import LocalExecutor
from isofront_planning.pareto import pareto_ids
from isofront_planning.plans import Plan, Result
from isofront_planning.review import Choice, Review, choose
from isofront_planning.settings import Settings
from isofront_planning.sweep.advice import with_convergence_warning
from isofront_planning.sweep.two_pass import plan_case


def plan(
    case: AnyCase,
    settings: Settings | None = None,
    *,
    backend: str = "cpu",
    workers: int | None = None,
) -> Result:
    """Make all plans on this machine's cores, or on one GPU with `backend="cuda"`."""
    settings = settings or Settings()
    with LocalExecutor(backend, workers) as executor:
        return Result.collect(case, settings, plan_case(case, settings, executor))


def refine(result: Result, plan_id: int) -> Result:
    """The result with one plan solved further, until it is certified within 0.2 % of optimal."""
    refined = Review(result).refine(result.plan(plan_id))
    plans, summary = [refined if p.plan_id == plan_id else p for p in result.plans], result.summary
    if summary is not None:
        warnings = with_convergence_warning(summary.warnings, plans)
        summary = replace(summary, pareto_ids=pareto_ids(plans), warnings=warnings)
    return replace(result, plans=plans, summary=summary)


def deliver(result: Result, chosen: Plan | Choice) -> Delivery:
    """Sequence a plan or a blend into shots that the machine can deliver."""
    return make_deliverable(Review(result), choose(chosen))
