"""Solves one plan further than the sweep did."""

from dataclasses import replace

import numpy as np

from isofront_planning.cases import has_point_targets
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator, own_program
from isofront_planning.navigation.reoptimising import reoptimiser, start_at
from isofront_planning.results import Plan
from isofront_solver import Status

#: A refined plan is certified within this gap, half of what the sweep aims at.
REFINED_GAP = 0.002
#: The solver's own estimate is tightened in these steps, until the certificate agrees.
_TOLERANCES = 0.001 * 0.4 ** np.arange(7)


def refine_plan(calculator: DoseCalculator, plan: Plan) -> Plan:
    """Solve the plan's own program until it is certified within 0.2 % of optimal."""
    if plan.shots:
        raise InputError(f"Plan {plan.plan_id} is a set of shots. `solve --from` improves it.")
    if has_point_targets(calculator.result.case):  # Their plans are exact.
        return plan
    program = own_program(calculator.result, plan)
    start = start_at(plan.times_min, program, 1)
    iterations = plan.iterations
    with reoptimiser(calculator, program, start.t) as resolve:
        for tolerance in _TOLERANCES:
            (part,) = resolve([plan.weights], start, tolerance)
            (better,) = part.plans
            start = part.point
            iterations += better.iterations
            plan = replace(
                min(plan, better, key=lambda candidate: candidate.objective),
                plan_id=plan.plan_id,
                lower_bound=max(plan.lower_bound, better.lower_bound),
                low_dose_mask=plan.low_dose_mask,
            )
            if plan.gap <= REFINED_GAP:
                break
    status = Status.CONVERGED if plan.gap <= REFINED_GAP else Status.NOT_CONVERGED
    return replace(plan, status=status, iterations=iterations)
