"""The two baselines: the paper's method, and HiGHS's dual simplex."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from time import perf_counter

import highspy
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from isofront_planning.cases import Weights
from isofront_planning.dose import DoseEngine, beam_on_min
from isofront_planning.executor import usable_cores
from isofront_planning.formulation import Program
from isofront_solver import Bounds, open_backend, scale_as_paper, with_inverse
from isofront_solver.admm import Run
from isofront_solver.options import PAPER_ITERATIONS
from isofront_solver.paper import paper_start
from isofront_solver.scaling import row_norms
from isofront_solver.view import full_view

_SAMPLE_SECONDS = 1.5


def paper_seconds(
    program: Program, engine: DoseEngine, bounds: Bounds, counts: list[int]
) -> list[float]:
    """One pass for each number of plans: factorisation, and sampled iterations scaled to 3,000.

    Every iteration costs the same. The faster of one wide batch and a batch a core is taken.
    """
    cores = usable_cores()
    backend = open_backend("cpu", cores)
    problem = program.problem(backend, engine)
    started = perf_counter()
    problem = with_inverse(backend, scale_as_paper(backend, problem, len(program.points)))
    factorisation = perf_counter() - started

    def iteration_seconds(members: np.ndarray, threads: int) -> float:
        backend = open_backend("cpu", threads)
        state = paper_start(backend, problem, bounds[members])
        run = Run(backend, full_view(backend, problem).system, state)
        count = 0
        run.iterate()
        started = perf_counter()
        while count < 3 or perf_counter() - started < _SAMPLE_SECONDS:
            run.iterate()
            count += 1
        return (perf_counter() - started) / count

    def best(count: int) -> float:
        members = np.linspace(0, len(bounds) - 1, count).astype(int)
        wide = iteration_seconds(members, cores)
        with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
            return min(
                wide, max(pool.map(iteration_seconds, np.array_split(members, cores), [1] * cores))
            )

    return [factorisation + PAPER_ITERATIONS * best(count) for count in counts]


@dataclass(frozen=True)
class Optimum:
    objective: float
    times_min: np.ndarray
    seconds: float | None

    @property
    def beam_on_min(self) -> float:
        return beam_on_min(self.times_min)


def simplex_chain(program: Program, engine: DoseEngine, bounds: Bounds) -> list[Optimum]:
    """Solve the dual of each member in turn, the first cold and the others from the last basis.

    Only the columns that these members use are kept, and the clock runs only inside HiGHS.
    """
    used = (bounds.u > 0).any(axis=0)
    problem = replace(program, points=program.points[used]).problem(open_backend("cpu"), engine)
    scale = 1 / row_norms(np, problem.matrix).astype(float)
    matrix = sparse.csc_array(problem.matrix * scale[:, None])
    groups = problem.groups
    rows, columns = matrix.shape
    lp = highspy.HighsLp()
    lp.num_row_ = rows
    lp.num_col_ = columns
    lp.col_cost_ = np.pad(problem.c.astype(float), (0, 8 * groups))
    lp.col_lower_ = np.zeros(columns)
    lp.col_upper_ = np.full(columns, np.inf)
    lp.row_lower_ = np.full(rows, -np.inf)
    lp.row_upper_ = np.zeros(rows)
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = _dual_simplex()
    highs.passModel(lp)

    optima = []
    unit = float(bounds.largest(np)[0])  # HiGHS's tolerances are absolute.
    for u, w in zip(bounds.u[:, used], bounds.w, strict=True):
        highs.changeColsBounds(len(u), np.arange(len(u)), np.zeros(len(u)), u.astype(float) / unit)
        for row in range(rows - groups, rows):
            highs.changeRowBounds(row, -np.inf, float(w) * scale[row] / unit)
        started = perf_counter()
        _solve(highs)
        seconds = perf_counter() - started
        times = np.maximum(-np.array(highs.getSolution().row_dual) * scale, 0)[: rows - groups]
        optima.append(Optimum(-highs.getObjectiveValue() * unit, times, seconds))
    return optima


def simplex_near(
    program: Program, phi: np.ndarray, weights: Weights, guess: np.ndarray
) -> np.ndarray:
    """The exact optimum's times, by simplex on a growing part of the dual. Not a timed baseline.

    The guess only chooses where to begin: it ends when no row or column left out is violated.
    """
    u = program.point_weights(weights)
    c = -program.signs.astype(float)
    groups = len(phi) // 24
    unit = u[np.isfinite(u)].max()
    violation = -c - guess @ phi
    u, rows, columns = (
        u / unit,
        guess > 0,
        (np.abs(violation) < 0.02) | (np.isinf(u) & (violation > 0)),
    )
    held = np.where(~columns & (violation > 0), u, 0)
    lanes = -program.beam_on_scale * np.kron(np.eye(8 * groups), np.ones((3, 1)))
    highs = _dual_simplex()
    highs.addVars(8 * groups, np.zeros(8 * groups), np.full(8 * groups, np.inf))
    for group in range(groups):
        highs.addRow(-np.inf, weights.beam_on / unit, 8, 8 * group + np.arange(8), np.ones(8))
    # A column's variable is its change from where it was held, so the rows' bounds never move.
    load = phi @ held
    in_rows = np.empty(0, int)
    in_columns = np.empty(0, int)
    while rows.any() or columns.any():
        new = np.flatnonzero(columns)
        block = sparse.csc_array(
            np.vstack([np.zeros((groups, len(new))), phi[np.ix_(in_rows, new)]])
        )
        highs.addCols(
            len(new),
            c[new],
            -held[new],
            np.minimum(u[new], 1e6) - held[new],
            block.nnz,
            block.indptr,
            block.indices,
            block.data,
        )
        in_columns = np.append(in_columns, new)
        new = np.flatnonzero(rows)
        block = sparse.csr_array(np.hstack([lanes[new], phi[np.ix_(new, in_columns)]]))
        highs.addRows(
            len(new),
            np.full(len(new), -np.inf),
            -load[new],
            block.nnz,
            block.indptr,
            block.indices,
            block.data,
        )
        in_rows = np.append(in_rows, new)
        _solve(highs)
        solution = highs.getSolution()
        times = np.zeros(len(phi))
        times[in_rows] = np.maximum(-np.array(solution.row_dual)[groups:], 0)
        lane_x, change = np.split(np.array(solution.col_value), [8 * groups])
        violation = -c - times @ phi
        rows = load + phi[:, in_columns] @ change + lanes @ lane_x > 1e-6
        columns = np.where(held > 0, -violation, violation) > 1e-6
        rows[in_rows] = False
        columns[in_columns] = False
    return times


def _dual_simplex() -> highspy.Highs:
    highs = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "presolve": "off",
        "solver": "simplex",
        "threads": 1,
    }.items():
        highs.setOptionValue(option, value)
    return highs


def _solve(highs: highspy.Highs) -> None:
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS ended with {highs.getModelStatus()}")
