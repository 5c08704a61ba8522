"""A front beside the grid and beside random weights, and the time of `solve`.

Usage: python -m benchmarks.front cost|error [CASE]...

"three" and "four" are a phantom with so many organs. Patients' cochleas are only watched.
"""

import sys
from dataclasses import astuple, replace
from time import perf_counter

import numpy as np
from scipy.optimize import linprog

import isofront
from benchmarks.common import grid, hardware, load_case, print_table
from isofront import Organ, Settings
from isofront_planning.cases import spheres
from isofront_planning.evaluation import DoseCalculator, own_program
from isofront_planning.formulation import weight_positions
from isofront_planning.front import WeightSpace
from isofront_planning.navigation.reoptimising import reoptimiser, start_at

CASES = ["230", "032", "three", "four"]
_PLANS = 120
_FRESH = 100
_BLENDED = 16


def case_of(name):
    if name not in ("three", "four"):
        case = load_case(name)
        organs = [
            replace(o, limit_gy=None) if o.name.lower() == "cochlea" else o for o in case.organs
        ]
        return replace(case, organs=organs)
    case = isofront.phantom("VS02")
    outline = np.vstack(case.targets[0].contours.outlines_mm)
    above = outline[outline[:, 2].argmax()] + [0, 0, 4.5]
    below = outline[outline[:, 2].argmin()] - [0, 0, 4.5]
    nerves = [
        Organ(label, spheres(centre[None], np.array([2.5])), None)
        for label, centre in (("Upper nerve", above), ("Lower nerve", below))
    ]
    return replace(case, organs=[*case.organs, *nerves[: 1 + (name == "four")]])


def cost(name):
    case = case_of(name)
    usual = isofront.plan(case, grid(21)).summary.seconds.total
    front = isofront.plan(case, Settings(front=441))
    started = perf_counter()
    solution = isofront.solve(
        front, "coverage >= 98 %, cochlea mean <= 4 Gy, shots <= 20", move_shots=True
    )
    solving = perf_counter() - started
    stated = [f"{100 * error:.1f}" for error in astuple(front.summary.front_error)]
    return {
        "Case": name,
        "Grid, s": f"{usual:.1f}",
        "Front / grid": f"{front.summary.seconds.total / usual:.2f}",
        "Solve / grid": f"{solving / usual:.2f}",
        "Met": "yes" if solution.met else "no",
        "Certified, median / worst %": " / ".join(stated[:2]),
        "Left out, median / worst %": " / ".join(stated[2:]),
        "Unconverged": sum(plan.status != "converged" for plan in front.plans),
    }


def error(name):
    """How far the best blend of each set lies above a plan that is solved at the fresh weights."""
    case = case_of(name)
    front = isofront.plan(case, Settings(front=_PLANS))
    calculator = DoseCalculator(front, keep_rates=True)
    program = own_program(front, front.plans[0])
    phi = program.phi(calculator.worker.backend, calculator.evaluator.engine())
    organs = len(case.organs)
    known = weight_positions([plan.weights for plan in front.plans])

    with reoptimiser(calculator, program, front.plans[0].times_min.reshape(1, -1)) as resolve:

        def solved(weights):
            start = start_at(front.plans[0].times_min, program, len(weights))
            for row, at in zip(start.t, weight_positions(weights), strict=True):
                row[:] = front.plans[np.linalg.norm(known - at, axis=1).argmin()].times_min.ravel()
            return [plan for part in resolve(weights, start, 0.004) for plan in part.plans]

        random, fresh = (solved(WeightSpace(organs).random(n, n)) for n in (_PLANS, _FRESH))
    ours, theirs = (blend_errors(program, phi, each, fresh) for each in (front.plans, random))
    row = {"Case": name}
    for title, statistic in (("Mean", np.mean), ("Worst", np.max)):
        a, b = 100 * statistic(ours), 100 * statistic(theirs)
        row[f"{title}, front / random %"] = f"{a:.2f} / {b:.2f} ({a / b:.2f})"
    return row


def blend_errors(program, phi, plans, fresh):
    """The best blend of the likeliest plans is a linear program, here in its dual form."""
    products = np.array([plan.times_min.ravel() for plan in plans]) @ phi
    minutes = np.array([plan.metrics.beam_on_min for plan in plans])
    errors = []
    for wanted in fresh:
        u = program.point_weights(wanted.weights)
        u[np.isinf(u)] = 0  # Every plan keeps the limits, and so does a blend.
        time_costs = wanted.weights.beam_on * program.beam_on_scale * minutes
        alone = np.maximum(program.signs - products, 0) @ u + time_costs
        likely = alone.argsort()[:_BLENDED]
        misses = program.signs - products[likely]
        is_always = (misses >= 0).all(axis=0)
        varies = (misses > 0).any(axis=0) & ~is_always
        unit = wanted.objective / 1000
        found = linprog(
            -np.append(np.zeros(varies.sum()), 1),
            np.column_stack([-misses[:, varies], np.ones(len(likely))]),
            (time_costs[likely] + misses @ (u * is_always)) / unit,
            bounds=[*((0, most) for most in u[varies] / unit), (None, None)],
        )
        errors.append(-found.fun * unit / wanted.objective - 1)
    return np.array(errors)


if __name__ == "__main__":
    isofront.plan(isofront.phantom("VS01"), grid(1))  # Loads the compiled kernels.
    print(hardware())
    measure = {"cost": cost, "error": error}[sys.argv[1]]
    rows = [measure(name) for name in sys.argv[2:] or CASES]
    print_table(list(rows[0]), [list(row.values()) for row in rows])
