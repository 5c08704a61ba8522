"""Assembles and preconditions A, and forms the inverse of its Schur complement."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from isofront_solver.backends import Array, Backend, Namespace
from isofront_solver.options import LANE_NORM, PAPER_POINTS_PER_BETA, ROW_NORM
from isofront_solver.problem import GROUP_ROWS, LANES, OPTIONS, Problem

#: The Schur complement is summed over this many columns at a time, which bounds the copies.
_BLOCK = 4096


def assemble(
    backend: Backend, blocks: Iterable[Array], c: np.ndarray, groups: int, kappa: float
) -> Problem:
    """The unscaled A, from successive blocks of the columns of Φ."""
    xp = backend.xp
    rows = groups * GROUP_ROWS
    points = len(c)
    matrix = backend.empty(rows + groups, points + groups * LANES)
    matrix.fill(0)
    start = 0
    for block in blocks:
        matrix[:rows, start : start + block.shape[1]] = block
        start += block.shape[1]
    row = xp.arange(rows)
    lane = xp.arange(groups * LANES)
    matrix[row, points + row // OPTIONS] = -kappa
    matrix[rows + lane // LANES, points + lane] = 1
    row_scale, column_scale = (xp.ones(size, np.float32) for size in matrix.shape)
    return Problem(
        matrix, row_scale, column_scale, backend.upload(c.astype(np.float32)), float(kappa)
    )


def scale_as_paper(backend: Backend, problem: Problem, soft_points: int) -> Problem:
    """Section III.C: unit rows, then the beam-on columns times β. Overwrites the matrix."""
    xp = backend.xp
    problem = _rescale(
        problem, 1 / row_norms(xp, problem.matrix), xp.ones_like(problem.column_scale)
    )
    beta = xp.ones_like(problem.column_scale)
    beta[problem.points :] = max(soft_points / PAPER_POINTS_PER_BETA, 1)  # The paper's least.
    return _rescale(problem, xp.ones_like(problem.row_scale), beta)


def scale_for_speed(backend: Backend, problem: Problem) -> Problem:
    """Size the beam-on columns against their rows, then even out the rows, in place."""
    xp = backend.xp
    points = problem.points
    norms = row_norms(xp, problem.matrix[: problem.groups * GROUP_ROWS, :points])
    columns = xp.ones_like(problem.column_scale)
    columns[points:] = LANE_NORM * norms.mean() / problem.kappa
    problem = _rescale(problem, xp.ones_like(problem.row_scale), columns)
    rows = ROW_NORM / row_norms(xp, problem.matrix)
    return _rescale(problem, rows, xp.ones_like(columns))


def with_inverse(
    backend: Backend,
    problem: Problem,
    interrupt: Callable[[], None] = lambda: None,
    precision: type = np.float64,
) -> Problem:
    """Add (AAᵀ + I)⁻¹, formed and inverted in `precision`, and kept in float32."""
    return replace(problem, inverse=schur_inverse(backend, problem.matrix, interrupt, precision))


def schur_inverse(
    backend: Backend,
    matrix: Array,
    interrupt: Callable[[], None] = lambda: None,
    precision: type = np.float32,
) -> Array:
    """Compute (AAᵀ + I)⁻¹ in `precision`, and return it in float32."""
    rows, columns = matrix.shape
    gram = backend.empty(rows, rows)
    gram.fill(0)
    gram = gram.astype(precision, copy=False)
    diagonal = backend.xp.arange(rows)
    gram[diagonal, diagonal] = 1
    for start in range(0, columns, _BLOCK):
        interrupt()
        backend.add_gram(matrix[:, start : start + _BLOCK].astype(precision, copy=False), gram)
    return backend.xp.ascontiguousarray(backend.invert(gram), np.float32)


def row_norms(xp: Namespace, matrix: Array) -> Array:
    blocks = (matrix[start : start + 64] for start in range(0, len(matrix), 64))
    squares = xp.concatenate([xp.einsum("ij,ij->i", block, block) for block in blocks])
    return xp.sqrt(xp.maximum(squares, np.float32(1e-12)))


def _rescale(problem: Problem, rows: Array, columns: Array) -> Problem:
    matrix = problem.matrix
    matrix *= rows[:, None]
    matrix *= columns
    return replace(
        problem, row_scale=problem.row_scale * rows, column_scale=problem.column_scale * columns
    )
