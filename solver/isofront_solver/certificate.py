"""A feasible solution, and a rigorous bound on its distance from optimal.

Any x with 0 ≤ x ≤ u and Ax ≤ b bounds the optimum from below by −cᵀx. ADMM's x misses the groups'
budgets a little. Lowering x where c = −1 can only lower Φx, so that repairs it: first only where
the overspent rows reach, which costs little, and then everywhere by whatever is still needed.
"""

import numpy as np

from isofront_solver.backends import Array, Backend
from isofront_solver.problem import Bounds, Certificate, Outside, PrimalDual, Problem
from isofront_solver.view import View, full_view, lane_loads, lane_sums

#: The cuts that repair x are balanced in this many steps. A last factor covers what is left.
_BALANCING_STEPS = 6
#: This many bisections find what is cut from x in the end to 1 % of itself.
_BISECTIONS = 11
#: They start from this least part, which is about float32's rounding.
_LEAST_CUT = 1e-7
#: This many rows of the matrix are copied to float64 at a time.
_ROW_BLOCK = 96
#: So are this many columns. A CPU's cache holds such a block.
_COLUMN_BLOCK = 256
#: A GPU would be bound by its launches, so its blocks are this many times larger.
_ON_A_GPU = 16
#: Covers the rounding of the scaled matrix's entries to float32.
_SAFETY = 1e-5


def certify(backend: Backend, problem: Problem, bounds: Bounds, point: PrimalDual) -> Certificate:
    """Shrink t until it is feasible, and evaluate both sides in float64."""
    xp = backend.xp
    view = full_view(backend, problem)
    t = point.t.astype(np.float64)
    product = _exact_transposed(view, t)
    shrink = 1 / xp.maximum((-product * xp.isinf(bounds.u[0])).max(axis=1, keepdims=True), 1)
    t = t * shrink
    objective = _objective(view, bounds, t, product * shrink)
    value = _dual_value(view, bounds, point.x, xp.zeros_like(point.t))
    return Certificate(t, objective, xp.maximum(value, 0))


def certify_block(
    backend: Backend, problem: Problem, bounds: Bounds, point: PrimalDual, outside: Outside
) -> Certificate:
    """A block's parts of both sides, for a t that is feasible in the larger program.

    A repair only lowers the load on other blocks, so each may be repaired against the others' x
    as it was. The sum of their bounds then holds for the whole.
    """
    view = full_view(backend, problem)
    t = point.t.astype(np.float64)
    objective = _objective(view, bounds, t, _exact_transposed(view, t) + outside.product)
    return Certificate(t, objective, _dual_value(view, bounds, point.x, outside.load))


def _objective(view: View, bounds: Bounds, t: Array, product: Array) -> Array:
    xp = view.backend.xp
    soft = xp.where(xp.isinf(bounds.u[0]), 0, bounds.u)
    longest = lane_sums(view.grouped(t)).max(axis=2).sum(axis=1)
    misses = (soft * xp.maximum(-view.c - product, 0)).sum(axis=1)
    return misses + bounds.w * view.problem.kappa * longest


def _dual_value(view: View, bounds: Bounds, x: Array, outside_load: Array) -> Array:
    """−cᵀx once x is repaired, or −∞ if the outside load leaves no repair."""
    xp = view.backend.xp
    x = xp.minimum(xp.maximum(x, 0), bounds.u)
    wanted = view.c < 0
    gross = view.forward(x * wanted)
    against = view.forward(x * ~wanted)
    load = gross + against + outside_load
    # Rows that stay negative under the worst rounding of a float32 sum cannot spend any budget.
    rounding = np.float32(view.problem.points * np.finfo(np.float32).eps)
    may_spend = load + rounding * (gross - against) > 0
    x = _repair_locally(view, bounds, x, load, may_spend)

    rows = xp.flatnonzero(may_spend.any(axis=0))
    parts = (x * wanted, x * ~wanted)
    gross, against = (_exact_load(view, rows, part) for part in parts)
    against += view.grouped(outside_load * may_spend.any(axis=0))
    factor = _largest_factor(view, bounds, gross, against)
    gain, loss = (part.sum(axis=1, dtype=np.float64) for part in parts)
    value = factor * gain - loss
    return xp.where(_fits(view, bounds, against), value - _SAFETY * xp.abs(value), -np.inf)


def _fits(view: View, bounds: Bounds, load: Array) -> Array:
    spent = lane_loads(view.backend.xp, load).sum(axis=2)
    return spent.max(axis=1) <= view.problem.kappa * bounds.w.astype(np.float64)


def _repair_locally(view: View, bounds: Bounds, x: Array, load: Array, may_spend: Array) -> Array:
    """Lower x along the overspent rows of Φ, balancing their amounts so that each just fits."""
    backend = view.backend
    xp = view.backend.xp
    problem = view.problem
    grouped = view.grouped(load)
    lanes = lane_loads(xp, grouped)
    budget = problem.kappa * bounds.w[:, None, None]
    allowed = lanes * budget / xp.maximum(lanes.sum(axis=2, keepdims=True), budget)
    excess = xp.maximum(grouped - allowed[..., None], 0).reshape(len(x), -1) * may_spend
    rows = xp.flatnonzero(excess.any(axis=0))
    columns = xp.flatnonzero((problem.c < 0) & x.any(axis=0))
    if not len(rows) or not len(columns):
        return x
    phi = backend.submatrix(problem.matrix, rows, columns)
    phi /= problem.column_scale[columns]
    size = x.max(axis=1, keepdims=True) + np.float32(1e-30)
    excess = excess[:, rows] * problem.row_scale[rows] / size
    share = x[:, columns] / size
    amounts = excess
    cut = backend.empty(*share.shape)
    relief = backend.empty(*excess.shape)
    for _ in range(_BALANCING_STEPS):
        backend.multiply(amounts, phi, cut)
        backend.multiply_transposed(cut * share, phi, relief)
        shortfall = excess / (relief + np.float32(1e-20))
        amounts = amounts * shortfall
    repaired = x.copy()
    repaired[:, columns] *= xp.maximum(1 - cut * shortfall.max(axis=1, keepdims=True), 0)
    return repaired


def _exact_transposed(view: View, t: Array) -> Array:
    """Φᵀt in float64."""
    xp = view.backend.xp
    problem = view.problem
    rows = xp.flatnonzero(t.any(axis=0))
    product = xp.zeros((len(t), problem.points))
    t = t[:, rows] / problem.row_scale[rows]
    width = _COLUMN_BLOCK * (_ON_A_GPU if view.backend.runs_cuda else 1)
    for start in range(0, problem.points, width):
        part = slice(start, min(start + width, problem.points))
        product[:, part] = t @ problem.matrix[rows, part].astype(np.float64)
    return product / problem.column_scale[: problem.points]


def _exact_load(view: View, rows: Array, x: Array) -> Array:
    """Φx in float64, as [member, group, lane, option]. It is zero outside `rows`."""
    xp = view.backend.xp
    problem = view.problem
    used = xp.flatnonzero(x.any(axis=0))
    load = xp.zeros((len(x), len(view.rows)))
    x = x[:, used].astype(np.float64) / problem.column_scale[used]
    height = _ROW_BLOCK * (_ON_A_GPU if view.backend.runs_cuda else 1)
    for start in range(0, len(rows), height):
        block = rows[start : start + height]
        phi = view.backend.submatrix(problem.matrix, block, used).astype(np.float64)
        load[:, block] = x @ phi.T / problem.row_scale[block]
    return view.grouped(load)


def _largest_factor(view: View, bounds: Bounds, gross: Array, against: Array) -> Array:
    """The most that can be kept of x where c = −1, with every group inside its budget."""
    xp = view.backend.xp
    cut = xp.ones(len(bounds))
    step = _LEAST_CUT
    for _ in range(_BISECTIONS):
        step **= 0.5
        less = cut * step
        cut = xp.where(
            _fits(view, bounds, (1 - less)[:, None, None, None] * gross + against), less, cut
        )
    return 1 - cut
