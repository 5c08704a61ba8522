"""The paper's method: a fixed number of plain ADMM iterations on the full problem."""

from collections.abc import Callable

import numpy as np

from isofront_solver import options
from isofront_solver.admm import Run, State, initial_rho
from isofront_solver.backends import Backend
from isofront_solver.problem import Bounds, Iterate, Problem
from isofront_solver.view import full_terms, full_view

#: Iterations a run. A new run goes on from the same iterate, with float32's rounding reset.
_RUN = 250


def solve_paper(
    backend: Backend,
    problem: Problem,
    bounds: Bounds,
    iterations: int = options.PAPER_ITERATIONS,
    interrupt: Callable[[], None] = lambda: None,
) -> Iterate:
    """Run the paper's method, on a problem that `scale_as_paper` scaled, with its inverse."""
    view = full_view(backend, problem)
    state = paper_start(backend, problem, bounds)
    for done in range(0, iterations, _RUN):
        run = Run(backend, view.system, state)
        for _ in range(min(_RUN, iterations - done)):
            interrupt()
            run.iterate()
        state = run.state()
    point = view.point(state)
    seen = view.assess(full_terms(backend, problem, bounds), point)
    spent = backend.xp.full(len(bounds), iterations)
    return Iterate(point.t, point.x, seen.objective, spent, seen.gap <= options.PAPER_TOLERANCE)


def paper_start(backend: Backend, problem: Problem, bounds: Bounds) -> State:
    """z = y = 0, and ρ by Equation 9."""
    xp = backend.xp
    m, n = problem.matrix.shape
    members = len(bounds)
    u = xp.full((members, n), np.inf, np.float32)
    b = xp.zeros((members, m), np.float32)
    u[:, : problem.points] = bounds.u / problem.column_scale[: problem.points]
    b[:, -problem.groups :] = bounds.w[:, None] * problem.row_scale[-problem.groups :]
    rho = initial_rho(xp, problem, bounds, options.PAPER_RHO, power=0.5)
    return State(u, b, rho, xp.zeros_like(u), xp.zeros_like(b))
