"""Presents checked shots as a `Plan`, which is how a result lists and stores them, and back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from isofront_planning.cases import Goal, requirements_of
from isofront_planning.delivery.route import in_route_order
from isofront_planning.dose import numbered, sector_times
from isofront_planning.evaluation import DoseCalculator, own_program
from isofront_planning.metrics import check
from isofront_planning.results import Plan, Result, Status
from isofront_planning.shot_search import Search
from isofront_planning.shots import CheckedShots, check_timed


def as_plan(calculator: DoseCalculator, checked: CheckedShots, goals: Sequence[Goal] = ()) -> Plan:
    """Make checked shots the result's next plan.

    They solve no linear program, but released callers read one from every plan. So they get the
    program of the sector times that take most nearly as long, their own objective in it, and a
    lower bound of zero, which claims nothing.
    """
    result, minutes = calculator.result, checked.metrics.beam_on_min
    of_times = (plan for plan in result.plans if not plan.shots)
    nearest = min(of_times, key=lambda plan: abs(plan.metrics.beam_on_min - minutes))
    shots, isocentres_mm = numbered(checked.shots, calculator.isocentres_mm)
    program = own_program(result, nearest)
    dose_gy = program.points.sampled(partial(calculator.shot_meter.dose_gy, shots))
    weights = program.point_weights(nearest.weights)
    shortfalls = np.maximum(program.signs * (1 - dose_gy / program.points.threshold_gy), 0)
    of_dose = np.where(np.isinf(weights), 0, weights) @ shortfalls
    return Plan(
        plan_id=next_plan_id(result),
        weights=replace(nearest.weights, s_ld=None, s_bot=None),
        times_min=sector_times(shots, len(isocentres_mm)),
        metrics=checked.metrics,
        objective=float(of_dose + nearest.weights.beam_on * program.beam_on_scale * minutes),
        lower_bound=0.0,
        status=Status.CONVERGED,
        iterations=0,
        low_dose_mask=nearest.low_dose_mask,
        shots=tuple(shots),
        goals=tuple(goals),
        shot_set=checked.shot_set,
        faults=tuple(checked.verdict.faults),
    )


def new_plan(search: Search, found: CheckedShots, goals: Sequence[Goal] = ()) -> Plan:
    """Put shots that were just found on a short route, and make them the result's next plan."""
    return as_plan(search.calculator, in_route_order(found, search.meter), goals)


def next_plan_id(result: Result) -> int:
    """Number a result's next plan."""
    return max(result.settings.plan_count, result.plans[-1].plan_id + 1)


def as_checked(calculator: DoseCalculator, plan: Plan) -> CheckedShots:
    """Take a plan's shots with their metrics. Those of an earlier release are measured again."""
    if needs_measuring(plan):
        return check_timed(calculator.shot_meter, plan.shots, plan.shot_set)
    assert plan.shot_set is not None
    verdict = check(requirements_of(calculator.case), plan.metrics, is_deliverable=True)
    return CheckedShots(plan.shot_set, list(plan.shots), plan.metrics, verdict)


def needs_measuring(plan: Plan) -> bool:
    """Say whether a plan's shots can be checked only with the patient's model."""
    return plan.shot_set is None or bool(plan.faults)
