"""The adaptive method: restarted Halpern ADMM on working sets, checked on the full problem.

Each round checks the unfinished members on the full problem, chooses a working set from what that
shows, and iterates on it. A member leaves the batch as soon as it meets the tolerance.
"""

from collections.abc import Callable

import numpy as np

from isofront_solver import options
from isofront_solver.admm import Run, State, initial_rho
from isofront_solver.backends import Array, Backend, Namespace
from isofront_solver.problem import GROUP_ROWS, Bounds, Iterate, Outside, PrimalDual, Problem
from isofront_solver.view import Assessment, Terms, View, block_terms, full_terms, full_view
from isofront_solver.working_set import WorkingSet, choose_working_set


def solve_adaptive(
    backend: Backend,
    problem: Problem,
    bounds: Bounds,
    start: PrimalDual | None,
    tolerance: float,
    interrupt: Callable[[], None] = lambda: None,
    most_iterations: int = options.MOST_ITERATIONS,
    outside: Outside | None = None,
) -> Iterate:
    """Solve until each member's estimated gap is within `tolerance`.

    Without a `start`, the problem needs its inverse. `interrupt` is called often, and may raise.
    With `outside`, which needs a `start`, the problem is one block of a larger one.
    """
    xp = backend.xp
    full = full_view(backend, problem)
    if outside is None:
        terms = full_terms(backend, problem, bounds)
    else:
        assert start is not None
        terms = block_terms(bounds, outside, start.t)
    # Who goes on is decided on the host, which then waits for a device only once a round.
    iterations = np.zeros(len(bounds), np.int64)
    if start is None:
        point = _cold_start(full, terms, bounds, interrupt)
        seen = full.assess(terms, point)
        iterations += sum(options.COLD_EPOCHS)
    else:
        point, seen = _warm_start(full, terms, start)
    objective = xp.zeros(len(bounds))
    gap = np.zeros(len(bounds))
    rho = initial_rho(xp, problem, bounds, options.WARM_RHO, options.RHO_W_POWER)
    live = np.arange(len(bounds))
    members = backend.upload(live)
    growth = 1.0
    working_set = None
    while True:
        gaps = backend.download(seen.gap)
        has_stalled = gaps > options.STALLED * gap[live]
        objective[members] = seen.objective
        gap[live] = gaps
        # Even a start that meets the tolerance is iterated, or it would be a neighbour's plan.
        done = (gaps <= tolerance) & (iterations[live] > 0)
        going = np.flatnonzero(~done & (iterations[live] < most_iterations))
        if not len(going):
            is_converged = backend.upload(gap <= tolerance)
            return Iterate(point.t, point.x, objective, backend.upload(iterations), is_converged)
        live = live[going]
        members = backend.upload(live)
        seen = seen[backend.upload(going)]
        own = terms[members]
        # A stalled member's working set was too small. Its successor keeps all of it, or the
        # solve could alternate between two sets that each lack what the other has.
        include = working_set if has_stalled[going].any() else None
        working_set = choose_working_set(full, own, point[members], seen, growth, include)
        length = round(options.EPOCH * growth)
        better, spent, rho[members] = _round(
            working_set, rho[members], length, tolerance, interrupt
        )
        point.t[members] = better.t
        point.x[members] = better.x
        iterations[live] += spent
        growth *= options.GROWTH
        seen = full.assess(own, better)


def _warm_start(full: View, terms: Terms, start: PrimalDual) -> tuple[PrimalDual, Assessment]:
    """Adapt a start that was blended from other members' solutions to this member's bounds.

    The blend's x was found under those members' bounds u, which differ from this one's. Where t
    clearly misses or meets a column's threshold, the optimal x is u or 0, so it is put there.
    """
    xp = full.backend.xp
    t = start.t.astype(np.float32)
    product = full.transposed(t)
    violation = -full.c - terms.shift - product
    bound = xp.where(violation > 0, terms.u, np.float32(0))
    is_clear = (xp.abs(violation) > options.SETTLED) & xp.isfinite(bound)
    point = PrimalDual(t, xp.where(is_clear, bound, xp.minimum(start.x, terms.u)))
    return point, full.assess(terms, point, product)


def _cold_start(
    full: View, terms: Terms, bounds: Bounds, interrupt: Callable[[], None]
) -> PrimalDual:
    xp = full.backend.xp
    zero = PrimalDual(
        xp.zeros((len(bounds), full.problem.groups * GROUP_ROWS), np.float32),
        xp.zeros_like(bounds.u),
    )
    state = full.state(
        terms, zero, initial_rho(xp, full.problem, bounds, options.COLD_RHO, options.RHO_W_POWER)
    )
    for length in options.COLD_EPOCHS:
        state = _epoch(full, state, length, interrupt)
    point = full.point(state)
    return PrimalDual(point.t, xp.minimum(point.x, bounds.u))


def _round(
    working_set: WorkingSet,
    rho: Array,
    length: int,
    tolerance: float,
    interrupt: Callable[[], None],
) -> tuple[PrimalDual, np.ndarray, Array]:
    """Each member's point, iterations and ρ, after some epochs of `length` on the working set."""
    view = working_set.view
    terms = working_set.terms
    point = working_set.start
    backend = view.backend
    state = view.state(terms, point, rho.copy())
    live = np.arange(len(point))
    members = backend.upload(live)
    spent = np.zeros(len(point), np.int64)
    for remaining in reversed(range(options.EPOCHS_A_ROUND)):
        state = _epoch(view, state, length, interrupt)
        latest = view.point(state)
        point.t[members] = latest.t
        point.x[members] = latest.x
        rho[members] = state.rho
        spent[live] += length
        if not remaining:
            break
        gaps = backend.download(view.assess(terms, latest).gap)
        going = np.flatnonzero(gaps > options.ROUND_TOLERANCE * tolerance)
        if not len(going):
            break
        if len(going) < len(live):
            live = live[going]
            members = backend.upload(live)
            kept = backend.upload(going)
            state = state[kept]
            terms = terms[kept]
    return working_set.extend(point), spent, rho


def _epoch(view: View, state: State, length: int, interrupt: Callable[[], None]) -> State:
    """Reflections anchored to the start, as in HPR-LP (arXiv 2408.12179), then one plain step."""
    run = Run(view.backend, view.system, state)
    for k in range(1, length):
        interrupt()
        run.iterate(relaxation=2.0, keep=k / (k + 1))
    run.iterate()
    return _balance(view.backend.xp, state, run.state())


def _balance(xp: Namespace, before: State, after: State) -> State:
    """Move ρ towards the value at which z and y would have changed equally."""
    z1 = after.z1(xp) - before.z1(xp)
    z2 = xp.minimum(after.w2, after.b) - xp.minimum(before.w2, before.b)
    y1, y2 = after.w1 - before.w1 - z1, after.w2 - before.w2 - z2
    z, y = (
        sum(xp.einsum("ij,ij->i", d, d) for d in pair) + np.float32(1e-36)
        for pair in ((z1, z2), (y1, y2))
    )
    ratio = xp.clip(xp.log(y) - xp.log(z), -3, 3)[:, None]
    return after.with_rho(xp, after.rho * xp.exp(ratio * np.float32(options.RHO_ADAPTATION / 2)))


def solve_roughly(
    backend: Backend,
    problem: Problem,
    bounds: Bounds,
    start: PrimalDual | None,
    interrupt: Callable[[], None] = lambda: None,
) -> tuple[PrimalDual, Array]:
    """Do a small, fixed amount of work on a changing matrix. Return a point and its objectives.

    The start's x is kept as it is, since after a change its t misses thresholds by chance.
    """
    full = full_view(backend, problem)
    terms = full_terms(backend, problem, bounds)
    if start is None:
        start = _cold_start(full, terms, bounds, interrupt)
    working_set = choose_working_set(full, terms, start, full.assess(terms, start), 1.0, None)
    view = working_set.view
    rho = initial_rho(backend.xp, problem, bounds, options.WARM_RHO, options.RHO_W_POWER)
    state = view.state(working_set.terms, working_set.start, rho)
    for length in options.ROUGH_EPOCHS:
        state = _epoch(view, state, length, interrupt)
    point = working_set.extend(view.point(state))
    return point, full.assess(terms, point).objective
