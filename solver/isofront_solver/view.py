"""The programs as seen through a choice of rows and columns: all of them, or a working set."""

from dataclasses import dataclass

import numpy as np

from isofront_solver.admm import State, System
from isofront_solver.backends import Array, Backend, Namespace
from isofront_solver.problem import (
    GROUP_ROWS,
    LANES,
    OPTIONS,
    Bounds,
    Outside,
    PrimalDual,
    Problem,
    Rows,
)


@dataclass(frozen=True, eq=False)
class Terms(Rows):
    """Each member's unscaled data in a view. Columns outside it are held at one of their bounds."""

    u: Array
    w: Array
    #: What the held columns add to Φx, and to the objective.
    held_load: Array
    held_value: Array
    #: What each member adds to c, if the program is one block of a larger one.
    shift: Array | float = 0.0

    def shifted_cost(self, x: Array) -> Array | float:
        """What `shift` adds to cᵀx."""
        return (x * self.shift).sum(axis=1) if np.ndim(self.shift) else 0.0


@dataclass(frozen=True, eq=False)
class Assessment(Rows):
    #: −c − Φᵀt: by how much each column misses its threshold.
    violation: Array
    #: Φx as [member, group, lane, option]
    load: Array
    objective: Array
    #: The distance from optimal relative to the objective. An estimate, and not a bound.
    gap: Array


@dataclass(frozen=True, eq=False)
class View:
    """The matrix has the chosen rows of Φ first, and its chosen columns first."""

    backend: Backend
    problem: Problem
    system: System
    row_scale: Array
    column_scale: Array
    #: Rows of Φ, and the lanes and groups that they belong to.
    rows: Array
    lanes: Array
    groups: Array
    #: Of the chosen columns of Φ, unscaled.
    c: Array

    def transposed(self, t: Array) -> Array:
        """Φᵀt for the view's columns."""
        backend = self.backend
        m, n = self.system.matrix.shape
        points = len(self.c)
        left = _padded(backend, t / self.row_scale[: len(self.rows)], m)
        product = backend.multiply(left, self.system.matrix, backend.empty(len(t), n))
        return product[:, :points] / self.column_scale[:points]

    def forward(self, x: Array) -> Array:
        """Φx for the view's rows."""
        backend = self.backend
        m, n = self.system.matrix.shape
        rows = len(self.rows)
        left = _padded(backend, x / self.column_scale[: len(self.c)], n)
        product = backend.multiply_transposed(left, self.system.matrix, backend.empty(len(x), m))
        return product[:, :rows] / self.row_scale[:rows]

    def grouped(self, values: Array) -> Array:
        """From the view's rows to [member, group, lane, option], with zero for the others."""
        full = self.backend.xp.zeros((len(values), self.problem.groups * GROUP_ROWS), values.dtype)
        full[:, self.rows] = values
        return full.reshape(len(values), -1, LANES, OPTIONS)

    def assess(self, terms: Terms, point: PrimalDual, product: Array | None = None) -> Assessment:
        """The objective once t is shrunk to meet the hard columns, and the duality gap.

        `product` is Φᵀt, if that is known already.
        """
        xp = self.backend.xp
        kappa = self.problem.kappa
        hard = xp.isinf(terms.u[0])
        product = self.transposed(point.t) if product is None else product
        c = self.c + terms.shift
        shrink = 1 / xp.maximum((product * (hard / xp.where(hard, -c, 1))).max(axis=1), 1)
        missed = xp.maximum(-c - product * shrink[:, None], 0)
        longest = kappa * lane_sums(self.grouped(point.t)).max(axis=2)
        linear = terms.w * longest.sum(axis=1) - (terms.held_load * point.t).sum(axis=1)
        objective = xp.einsum("ij,ij->i", xp.where(hard, 0, terms.u), missed)
        objective += terms.held_value + shrink * linear

        # −cᵀx bounds the optimum only if x keeps every group's budget. It still does if each
        # excess is charged at that group's optimal time. That time is unknown, so the present
        # one is used, plus a little for groups that are idle now and may not stay so.
        load = self.grouped(self.forward(point.x) + terms.held_load)
        excess = xp.maximum(lane_loads(xp, load).sum(axis=2) / kappa - terms.w[:, None], 0)
        charge = (excess * (longest + 0.25 * longest.mean(axis=1, keepdims=True))).sum(axis=1)
        value = terms.held_value - point.x @ self.c - terms.shifted_cost(point.x) - charge
        gap = xp.abs(objective - value) / xp.maximum(xp.abs(objective), 1e-30)
        return Assessment(-c - product, load, objective, gap)

    def state(self, terms: Terms, point: PrimalDual, rho: Array) -> State:
        """ADMM's iterates as they would be if `point` were optimal."""
        backend = self.backend
        xp = self.backend.xp
        kappa = self.problem.kappa
        members = len(point)
        m, n = self.system.matrix.shape
        load = self.grouped(self.forward(point.x) + terms.held_load)
        lanes = lane_loads(xp, load) / kappa
        spent = xp.maximum(lanes.sum(axis=2), terms.w[:, None])
        lanes = (lanes * (terms.w[:, None] / spent)[:, :, None]).reshape(members, -1)
        longest = kappa * lane_sums(self.grouped(point.t)).max(axis=2)
        budgets = terms.w[:, None] * xp.ones(len(self.groups), np.float32)

        x = xp.concatenate([point.x, lanes[:, self.lanes]], axis=1) / self.column_scale
        t = xp.concatenate([point.t, longest[:, self.groups]], axis=1) / self.row_scale
        u = xp.concatenate([terms.u, xp.full_like(lanes[:, self.lanes], np.inf)], axis=1)
        b = xp.concatenate([-terms.held_load, budgets], axis=1) * self.row_scale
        at_t = backend.multiply(t, self.system.matrix, backend.empty(members, n))
        a_x = backend.multiply_transposed(x, self.system.matrix, backend.empty(members, m))
        shift = terms.shift
        if np.ndim(shift):
            shift = _padded(backend, xp.asarray(shift), n) * self.column_scale
        w1 = x - (self.system.c + shift + at_t) / rho
        w2 = xp.where(t > 0, b + t / rho, xp.minimum(a_x, b))
        # The fused step reads these as flat arrays.
        u, b, w1, w2 = map(xp.ascontiguousarray, (u / self.column_scale, b, w1, w2))
        return State(u, b, rho, w1, w2, shift)

    def point(self, state: State) -> PrimalDual:
        xp = self.backend.xp
        t, x = state.multipliers(xp) * self.row_scale, state.z1(xp) * self.column_scale
        return PrimalDual(t[:, : len(self.rows)], x[:, : len(self.c)])


def full_view(backend: Backend, problem: Problem) -> View:
    xp = backend.xp
    lanes = problem.groups * LANES
    c = xp.concatenate([problem.c, xp.zeros(lanes, np.float32)]) * problem.column_scale
    return View(
        backend,
        problem,
        System(problem.matrix, problem.inverse, c),
        problem.row_scale,
        problem.column_scale,
        rows=xp.arange(problem.groups * GROUP_ROWS),
        lanes=xp.arange(lanes),
        groups=xp.arange(problem.groups),
        c=problem.c,
    )


def full_terms(backend: Backend, problem: Problem, bounds: Bounds) -> Terms:
    nothing = backend.xp.zeros((len(bounds), problem.groups * GROUP_ROWS), np.float32)
    return Terms(bounds.u, bounds.w, nothing, nothing[:, 0])


def block_terms(bounds: Bounds, outside: Outside, t: Array) -> Terms:
    """Build a block's terms. It pays the rest's prices for its t, less what it pays at `t`."""
    paid = (outside.load * t).sum(axis=1)
    return Terms(bounds.u, bounds.w, outside.load, paid, outside.product)


def misses(backend: Backend, problem: Problem, t: Array, outside: Array | float = 0.0) -> Array:
    """By how much each column is on the wrong side of its threshold. `outside` adds to Φᵀt."""
    product = full_view(backend, problem).transposed(t.astype(np.float32))
    return backend.xp.maximum(-problem.c - product - outside, 0)


def lane_sums(values: Array) -> Array:
    return values[..., 0] + values[..., 1] + values[..., 2]


def lane_loads(xp: Namespace, load: Array) -> Array:
    """κ times the least that each lane's variable in x must be for Ax ≤ b."""
    return xp.maximum(xp.maximum(load[..., 0], load[..., 1]), xp.maximum(load[..., 2], 0))


def _padded(backend: Backend, values: Array, width: int) -> Array:
    padded = backend.empty(len(values), width)
    padded[:, : values.shape[1]] = values
    padded[:, values.shape[1] :] = 0
    return padded
