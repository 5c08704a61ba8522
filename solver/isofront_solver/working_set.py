"""Shrinks a batch of neighbouring programs to the rows and columns that are still in doubt."""

from dataclasses import dataclass

import numpy as np

from isofront_solver import options
from isofront_solver.admm import System
from isofront_solver.backends import Array, Namespace
from isofront_solver.problem import GROUP_ROWS, LANES, OPTIONS, Bounds, PrimalDual
from isofront_solver.scaling import row_norms, schur_inverse
from isofront_solver.view import Assessment, Terms, View, lane_loads

#: The CPU's kernels are fastest with a multiple of this many rows.
_ROW_TILE = 16
#: An odd multiple of this many columns keeps successive rows out of each other's cache sets.
_TILE = 64


@dataclass(frozen=True, eq=False)
class WorkingSet:
    view: View
    terms: Terms
    #: The point that the set was chosen at, as the view sees it.
    start: PrimalDual
    columns: Array
    #: x outside the set: each member's own bound for each column.
    held: Array

    def extend(self, point: PrimalDual) -> PrimalDual:
        x = self.held.copy()
        x[:, self.columns] = point.x
        return PrimalDual(self.view.grouped(point.t).reshape(len(point), -1), x)


def choose_working_set(
    full: View,
    terms: Terms,
    point: PrimalDual,
    seen: Assessment,
    growth: float,
    include: WorkingSet | None,
) -> WorkingSet:
    """Choose what is in play for any member, a margin `growth` times the usual, and `include`."""
    xp = full.backend.xp
    bounds = Bounds(terms.u, terms.w)
    row_costs = _row_costs(full, bounds, point, seen)
    distances = _distances(xp, bounds, point, seen)
    if include:
        row_costs[include.view.rows] = -np.inf
        distances[include.columns] = 0
    rows = _choose_rows(xp, row_costs, point, growth * options.SPARE_ROWS)
    lanes = xp.unique(rows // OPTIONS)
    columns = _choose_columns(xp, distances, growth * options.MARGIN, len(lanes))
    kept = PrimalDual(point.t[:, rows], point.x[:, columns])
    u = bounds.u[:, columns]
    row_weights = _row_weights(kept.t / full.row_scale[rows])
    column_scale = _column_scale(xp, bounds, u, seen.violation[:, columns])
    view = _reduced_view(full, rows, lanes, columns, row_weights, column_scale)

    held = point.x.copy()
    held[:, columns] = 0
    held_load = seen.load.reshape(len(point), -1)[:, rows] - view.forward(kept.x)
    held_value = terms.held_value - held @ full.c - terms.shifted_cost(held)
    shift = xp.take(terms.shift, columns, axis=1) if np.ndim(terms.shift) else 0.0
    return WorkingSet(view, Terms(u, bounds.w, held_load, held_value, shift), kept, columns, held)


def _row_costs(full: View, bounds: Bounds, point: PrimalDual, seen: Assessment) -> Array:
    """Each row's least reduced cost over the members, or −∞ if any of them uses it."""
    xp = full.backend.xp
    problem = full.problem
    lanes = lane_loads(xp, seen.load)
    unspent = problem.kappa * bounds.w[:, None] - lanes.sum(axis=2)
    group_cost = xp.maximum(unspent, unspent / LANES)
    cost = (lanes[..., None] - seen.load + group_cost[..., None, None]).reshape(len(bounds), -1)
    cost *= problem.row_scale[: len(full.rows)] / bounds.w[:, None]
    return xp.where(point.t.any(axis=0), -np.inf, cost.min(axis=0))


def _choose_rows(xp: Namespace, costs: Array, point: PrimalDual, spare: float) -> Array:
    """Rows in use, then those nearest to coming into use."""
    used_by_one = (point.t > 0).sum() / len(point)
    count = int(xp.isinf(costs).sum() + spare * (used_by_one + 30))
    order = xp.argsort(costs)
    count += -(count + len(xp.unique(order[:count] // GROUP_ROWS))) % _ROW_TILE
    return xp.sort(order[:count])


def _distances(xp: Namespace, bounds: Bounds, point: PrimalDual, seen: Assessment) -> Array:
    """How near each column comes to its threshold. Zero if an x is not on its side's bound."""
    hard = xp.isinf(bounds.u[0])
    bound = xp.where(seen.violation > 0, bounds.u, np.float32(0))
    is_settled = xp.abs(point.x - bound) <= 1e-6 * point.x  # Scaling rounds x.
    distance = xp.abs(seen.violation) * is_settled
    nearest = xp.where(bounds.u > 0, distance, np.inf).min(axis=0)
    # Missing a hard column costs more, so theirs is a wider margin.
    return xp.where(hard, nearest / 2, nearest)


def _choose_columns(xp: Namespace, distances: Array, margin: float, lanes: int) -> Array:
    count = max(int((distances < margin).sum()), _TILE)
    return xp.sort(xp.argsort(distances)[: count + (_TILE - count - lanes) % (2 * _TILE)])


def _row_weights(t: Array) -> Array:
    """Scale up the rows that are much used, since they must hold as equalities at the optimum."""
    usual = t.sum(axis=1, keepdims=True) / ((t > 0).sum(axis=1, keepdims=True) + 1)
    use = (t / (usual.astype(np.float32) + np.float32(1e-30))).mean(axis=0)
    weights = (use + options.IDLE_ROW) ** options.ROW_POWER
    return weights / weights.mean()


def _column_scale(xp: Namespace, bounds: Bounds, u: Array, violation: Array) -> Array:
    """Larger where x has room to move, and where it is near enough to its threshold to do so."""
    nearness = ((u > 0) / (1 + xp.abs(violation) / options.NEAR) ** 2).mean(axis=0)
    freedom = (nearness + 1e-3) ** options.NEARNESS_POWER
    relative = (u / bounds.largest(xp)[:, None]).max(axis=0)
    soft = xp.clip(relative, 1e-3, 1) ** options.COLUMN_POWER
    room = xp.where(xp.isinf(relative), np.float32(options.HARD_COLUMN_SCALE), soft)
    return room * freedom / freedom.mean()


def _reduced_view(
    full: View, rows: Array, lanes: Array, columns: Array, row_weights: Array, scale: Array
) -> View:
    """Cut the matrix down, scale it afresh as `scale_for_speed` does, and invert."""
    backend = full.backend
    xp = full.backend.xp
    problem = full.problem
    groups = xp.unique(lanes // LANES)
    all_rows = xp.concatenate([rows, problem.groups * GROUP_ROWS + groups])
    all_columns = xp.concatenate([columns, problem.points + lanes])
    matrix = backend.submatrix(problem.matrix, all_rows, all_columns)
    row_scale = problem.row_scale[all_rows]
    column_scale = xp.concatenate([scale, xp.ones(len(lanes), np.float32)])
    matrix *= column_scale / problem.column_scale[all_columns]
    norms = row_norms(xp, matrix[: len(rows), : len(columns)]) / row_scale[: len(rows)]
    column_scale[len(columns) :] = options.LANE_NORM * norms.mean() / problem.kappa
    matrix[:, len(columns) :] *= column_scale[len(columns) :]
    evening = options.ROW_NORM / row_norms(xp, matrix)
    evening[: len(rows)] *= row_weights
    matrix *= evening[:, None]

    # Each epoch starts from an exact residual, so rounding here moves no optimum: float32 will do.
    inverse = schur_inverse(backend, matrix)
    c = problem.c[columns]
    system = System(matrix, inverse, xp.concatenate([c * scale, xp.zeros(len(lanes), np.float32)]))
    return View(backend, problem, system, row_scale * evening, column_scale, rows, lanes, groups, c)
