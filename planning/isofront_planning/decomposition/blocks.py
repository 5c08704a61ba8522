"""Holds the tasks that work on one block, which is a group's rows and its nearest points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.dose import TIMES_PER_ISOCENTRE, BeamModel, rows_of
from isofront_planning.evaluation import DoseTable, GridEvaluator
from isofront_planning.executor import Shared, Worker
from isofront_planning.formulation import (
    Group,
    Program,
    Term,
    group_of_lesion,
    join_at_limits,
    packed_into_blocks,
)
from isofront_planning.metrics import LIMIT_SLACK, Metrics
from isofront_planning.passes import plan_misses
from isofront_planning.patient import PatientModel
from isofront_solver import (
    Bounds,
    Certificate,
    Iterate,
    Outside,
    PrimalDual,
    Problem,
    Standing,
    assess_block,
    certify_block,
    scale_for_speed,
    solve_adaptive,
    with_room,
)

#: A block takes at most this many ADMM iterations in a sweep. The next goes on from there.
_MOST_ITERATIONS = 3000
#: The dose rates of this many isocentres at a block's points are held at a time.
_ISOCENTRES_AT_ONCE = 64
#: This factor keeps a point under its limit after rounding to float32.
_ROUNDING = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Block:
    """One group's part of the program, shared with the workers."""

    group: Group
    program: Shared[Program]
    problem: Shared[Problem]
    #: [row of the whole, own column]: the other groups' part of Φ, and zero in its own rows.
    coupling: Shared[np.ndarray]


@dataclass(frozen=True, eq=False)
class BlockState:
    """The present iterates of some plans in one block, and what the other blocks add to them."""

    weights: Sequence[Weights]
    masks: np.ndarray
    point: PrimalDual
    outside: Outside


def partition(
    worker: Worker,
    shared: Shared[PatientModel],
    program: Program,
    groups: list[Group],
    times: np.ndarray,
) -> tuple[list[Group], np.ndarray]:
    """Join the groups that share a limit in `times`. Return them, and each point's group."""
    patient = shared.fetch()
    beams = patient.beam_model
    assert beams is not None
    backend = worker.backend
    points = program.points
    lesion = patient.anatomy.nearest_lesion(points.positions_mm)[0]
    is_limit = points.term == Term.LIMIT
    limits = points[is_limit]

    def dose_of(group: Group, points_mm: np.ndarray) -> np.ndarray:
        own = backend.upload(times[:, group.rows])
        engine = beams.of_isocentres(group.isocentres)
        return backend.download(DoseTable(points_mm).dose(worker, engine, own))

    doses = (limits.sampled(partial(dose_of, group)) for group in groups)
    use = np.array([dose.max(axis=0) for dose in doses]) / limits.threshold_gy
    joined = packed_into_blocks(
        join_at_limits(groups, use, group_of_lesion(groups)[lesion[is_limit]])
    )
    return joined, group_of_lesion(joined)[lesion]


def build_block(
    worker: Worker, engine: Shared[BeamModel], shared: Shared[Program], group: Group
) -> tuple[Problem, np.ndarray]:
    """Build a block's matrix and its coupling."""
    backend = worker.backend
    program, beams = shared.fetch(), engine.fetch()
    problem = program.problem(backend, beams.of_isocentres(group.isocentres), worker.check)
    count = len(beams.isocentres_mm)
    coupling = np.zeros((TIMES_PER_ISOCENTRE * count, len(program.points)), np.float32)
    others = np.setdiff1d(np.arange(count), group.isocentres)
    for start in range(0, len(others), _ISOCENTRES_AT_ONCE):
        worker.check()
        some = others[start : start + _ISOCENTRES_AT_ONCE]
        rates = program.points.rates(backend, beams.of_isocentres(some))
        coupling[rows_of(some)] = backend.download(rates)
    coupling *= program.factors
    return scale_for_speed(backend, problem).off(backend), coupling


def exchange(
    worker: Worker, blocks: Sequence[Block], times: Shared[np.ndarray], xs: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Compute what other groups add to these blocks' Φᵀt, and what these add to the others' Φx."""
    backend = worker.backend
    t = backend.upload(times.fetch())
    products, load = [], backend.xp.zeros_like(t)
    for block, x in zip(blocks, xs, strict=True):
        coupling = backend.upload(block.coupling.fetch())
        products.append(backend.download(t @ coupling))
        load += backend.upload(x) @ coupling.T
    return products, backend.download(load)


def assess(worker: Worker, block: Block, state: BlockState) -> Standing:
    """Estimate a block's objective and gap, and how full its limits are."""
    return assess_block(worker.backend, *_on_device(worker, block, state)).off(worker.backend)


def improve(worker: Worker, block: Block, state: BlockState, tolerance: float) -> Iterate:
    """Solve a block to a tolerance, with the other blocks held as they are."""
    backend = worker.backend
    problem, bounds, start, outside = _on_device(worker, block, state)
    outside = with_room(backend, bounds, outside)
    return solve_adaptive(
        backend, problem, bounds, start, tolerance, worker.check, _MOST_ITERATIONS, outside
    ).off(backend)


def prove(worker: Worker, block: Block, state: BlockState) -> Certificate:
    """Certify a block's part of the whole program's objective and lower bound."""
    return certify_block(worker.backend, *_on_device(worker, block, state)).off(worker.backend)


def block_costs(worker: Worker, block: Block, state: BlockState, organs: int) -> np.ndarray:
    """Compute a block's part of each plan's objectives."""
    missed = plan_misses(worker, block.problem, state.point.t, state.outside.product)
    return block.program.fetch().costs(missed, list(state.masks), organs)


def measure_within_limits(
    worker: Worker, evaluator: GridEvaluator, times: np.ndarray, fullest: np.ndarray
) -> tuple[np.ndarray, list[Metrics]]:
    """Find the factor that brings each plan's full dose within every limit, and its metrics."""
    backend = worker.backend
    t = backend.upload(times)
    ratios = evaluator.limit_ratios(worker, t)
    over = np.maximum(fullest * _ROUNDING, 1)
    if ratios.size:
        over = np.maximum(over, backend.download(ratios.max(axis=1)) / LIMIT_SLACK)
    scale = (1 / over).astype(np.float32)
    factor = backend.upload(scale[:, None])
    return scale, evaluator.metrics(worker, (t * factor).astype(np.float64), ratios * factor)


def _on_device(
    worker: Worker, block: Block, state: BlockState
) -> tuple[Problem, Bounds, PrimalDual, Outside]:
    backend = worker.backend
    bounds = block.program.fetch().bounds(state.weights, list(state.masks))
    problem = worker.on_device(block.problem)
    return problem, bounds.on(backend), state.point.on(backend), state.outside.on(backend)
