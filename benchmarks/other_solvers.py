"""The passes beside other batched solvers of linear programs, and beside the paper's method whole.

Usage: python -m benchmarks.other_solvers mpax [CASE]...      (after `pip install mpax`)
       python -m benchmarks.other_solvers moreau [CASE]...    (after `pip install moreau`)
       python -m benchmarks.other_solvers paper [CASE]...
"""

import sys
from dataclasses import replace
from time import perf_counter

import numpy as np
from scipy import sparse

import isofront
from benchmarks.baselines import paper_seconds
from benchmarks.common import first_sample, grid, hardware, load_case, print_table
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import local_backend
from isofront_solver import PrimalDual, certify, scale_for_speed

#: Plans of the 21 × 21 grid.
SAMPLE = [21 * row + column for row in (2, 10, 18) for column in (3, 17)]
#: Another solver stops once all of the sample is within this part of our objective.
ACCURACY = 0.005
#: MPAX is given the fewest iterations of these that reach it.
ITERATIONS = [2000, 2800, 4000, 5600, 8000, 11200, 16000]
#: An iteration costs a plan less in a wide batch, so all plans are timed, over these two counts.
#: MPAX steps in hundreds, and its set-up is slow, so they must lie far apart.
TIMED_ITERATIONS = (200, 1200)
#: Moreau is given the loosest tolerance of these that reaches it.
TOLERANCES = [0.1, 0.03, 0.01, 0.003, 0.001, 0.0001]


def passes(result):
    return result.summary.seconds.pass1 + result.summary.seconds.pass2


class SecondPass:
    """A job's last programs, with our scaling: minimise cᵀx subject to Ax ≤ b and 0 ≤ x ≤ u."""

    def __init__(self, name):
        result = isofront.plan(load_case(name))
        self.plans, self.our_seconds = result.plans, passes(result)
        program = result.formulation.program
        self._backend = local_backend()
        self._bounds = bounds = program.bounds(
            [plan.weights for plan in self.plans], [plan.low_dose_mask for plan in self.plans]
        )
        engine = DoseCalculator(result).evaluator.engine()
        self._problem = problem = scale_for_speed(
            self._backend, program.problem(self._backend, engine)
        )
        self.matrix = problem.matrix
        rows, columns = self.matrix.shape
        unit = bounds.largest(np)[:, None]
        padding = 0, columns - problem.points
        self.c = np.pad(problem.c, padding) * problem.column_scale
        u = np.pad(bounds.u / unit, ((0, 0), padding), constant_values=np.inf)
        self.u = u / problem.column_scale
        self.b = np.zeros((len(self.plans), rows), np.float32)
        last = slice(-problem.groups, None)
        self.b[:, last] = bounds.w[:, None] / unit * problem.row_scale[last]

    def error(self, multipliers):
        """The most by which the sample's plans, from their rows' multipliers, cost over ours."""
        problem, bounds = self._problem, self._bounds[np.array(SAMPLE)]
        times = np.maximum(multipliers * problem.row_scale, 0)[:, : -problem.groups]
        point = PrimalDual(times.astype(np.float32), np.zeros_like(bounds.u))
        found = certify(self._backend, problem, bounds, point).objective
        return max(found / [self.plans[i].objective for i in SAMPLE]) - 1

    def row(self, name, setting, error, timed_s, all_s):
        """The other solver's seconds for this one pass, beside ours for both."""
        return {
            "Case": name,
            "Adaptive, both passes": f"{self.our_seconds:.1f}",
            "Setting": setting,
            "Over ours, %": f"{100 * error:.2f}",
            "Timed": " / ".join(f"{seconds:.0f}" for seconds in timed_s),
            "One pass, scaled": f"{all_s:,.0f} ({all_s / self.our_seconds:.0f}×)",
        }


def mpax_row(name):
    """MPAX's r2HPDHG is a first-order method, and all plans are one batch of it."""
    import jax
    from mpax import create_lp, r2HPDHG

    lp = SecondPass(name)

    def run(members, iterations):
        solver = r2HPDHG(eps_abs=1e-9, eps_rel=1e-9, iteration_limit=iterations)

        def solve(matrix, upper, right):
            nothing = np.zeros((0, len(lp.c)), np.float32), np.zeros(0, np.float32)
            program = create_lp(lp.c, *nothing, -matrix, -right, np.zeros_like(lp.c), upper, False)
            return solver.optimize(program).dual_solution

        arguments = lp.matrix, lp.u[members], lp.b[members]
        batched = jax.jit(jax.vmap(solve, (None, 0, 0))).lower(*arguments).compile()
        started = perf_counter()
        multipliers = np.asarray(batched(*arguments))
        return perf_counter() - started, multipliers

    for iterations in ITERATIONS:
        if (error := lp.error(run(SAMPLE, iterations)[1])) <= ACCURACY:
            break
    timed = [run(slice(None), count)[0] for count in TIMED_ITERATIONS]
    scaled = np.polyval(np.polyfit(TIMED_ITERATIONS, timed, 1), iterations)
    return lp.row(name, f"{iterations} iterations", error, timed, scaled)


def moreau_row(name):
    """Moreau is an interior-point method, which factorises each plan on a core of its own.

    So its time grows with the plans, and the sample's is scaled to all. It is given only the dose
    points that the sample uses, and its analysis of the matrix's pattern is not timed.
    """
    import moreau

    lp = SecondPass(name)
    used = (lp.u[SAMPLE] > 0).any(axis=0)
    upper = lp.u[SAMPLE][:, used]
    is_bounded = np.isfinite(upper[0])
    each = sparse.eye_array(used.sum(), format="csr")
    matrix = sparse.vstack([sparse.csr_array(lp.matrix[:, used]), -each, each[is_bounded]], "csr")
    right = np.hstack([lp.b[SAMPLE], np.zeros_like(upper), upper[:, is_bounded]])
    rows, columns = matrix.shape

    for tolerance in TOLERANCES:
        rule = moreau.IPMSettings(tol_gap_abs=1e-9, tol_gap_rel=tolerance, tol_feas=tolerance)
        settings = moreau.Settings(
            solver="ipm", device="cpu", batch_size=len(SAMPLE), ipm_settings=rule
        )
        no_quadratic_term = np.zeros(columns + 1, int), []
        cones = moreau.Cones(num_nonneg_cones=rows)
        solver = moreau.CompiledSolver(
            columns, rows, *no_quadratic_term, matrix.indptr, matrix.indices, cones, settings
        )
        solver.setup(np.zeros(0), matrix.data.astype(float))
        started = perf_counter()
        found = solver.solve(np.tile(lp.c[used], (len(SAMPLE), 1)), right)
        seconds = perf_counter() - started
        if (error := lp.error(found.z[:, : len(lp.matrix)])) <= ACCURACY:
            break
    all_s = seconds * len(lp.plans) / len(SAMPLE)
    return lp.row(name, f"a tolerance of {tolerance}", error, [seconds], all_s)


def paper_row(name):
    """The paper's method runs whole, beside what the speed table's sampling makes of it."""
    case = load_case(name)
    settings = grid(21)
    ours = isofront.plan(case, settings)
    whole = isofront.plan(case, replace(settings, method="paper"))
    prepared, first = first_sample(case, isocentres_mm=ours.formulation.isocentres_mm)
    count = len(settings.weights)

    def sampled(program, masks):
        bounds = program.bounds(settings.weights, masks)
        return paper_seconds(program, prepared.patient.engine(case), bounds, [count])[0]

    def beside(theirs_s, ours_s):
        return f"{theirs_s:.0f} / {ours_s:.1f} ({theirs_s / ours_s:.0f}×)"

    masks = [plan.low_dose_mask for plan in ours.plans]
    sampled_s = sampled(first.program, [None] * count) + sampled(ours.formulation.program, masks)
    return {
        "Case": name,
        "Passes, paper / adaptive": beside(passes(whole), passes(ours)),
        "Whole job": beside(whole.summary.seconds.total, ours.summary.seconds.total),
        "Passes, by sampling": beside(sampled_s, passes(ours)),
    }


if __name__ == "__main__":
    measure = {"mpax": mpax_row, "moreau": moreau_row, "paper": paper_row}[sys.argv[1]]
    isofront.plan(isofront.phantom("VS01"), grid(1))  # Loads the compiled kernels.
    print(hardware())
    found = [measure(name) for name in sys.argv[2:] or ["VS01"]]
    print_table(list(found[0]), [row.values() for row in found])
