"""Holds the tasks of the two passes, which build a matrix or solve one shard of plans."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from isofront_planning.cases import Method, Weights
from isofront_planning.dose import as_sector_times
from isofront_planning.evaluation import Evaluator
from isofront_planning.executor import Shared, Worker
from isofront_planning.formulation import Program, Term
from isofront_planning.metrics import LIMIT_SLACK
from isofront_planning.passes.samples import Sample
from isofront_planning.results import Plan
from isofront_solver import (
    Bounds,
    Iterate,
    PrimalDual,
    Problem,
    Status,
    certify,
    largest_batch,
    misses,
    scale_as_paper,
    scale_for_speed,
    solve_adaptive,
    solve_paper,
    with_inverse,
)

T = TypeVar("T")
#: A plan has not converged if scaling it into its limits raises its objective by this factor.
SCALING_COST = 1.005


@dataclass(frozen=True, eq=False)
class Pass:
    """The program and the matrix that all shards of a pass share."""

    method: Method
    program: Shared[Program]
    problem: Shared[Problem]
    #: The adaptive method's stopping rule.
    tolerance: float


@dataclass(frozen=True, eq=False)
class Batch:
    """The plans of one task, with their low-dose points and where they start."""

    plan_ids: np.ndarray
    weights: Sequence[Weights]
    masks: Sequence[np.ndarray | None]
    start: PrimalDual | None

    def __getitem__(self, part: slice) -> Self:
        start = None if self.start is None else self.start[part]
        return type(self)(self.plan_ids[part], self.weights[part], self.masks[part], start)


@dataclass(frozen=True, eq=False)
class Solved:
    """The primal and dual solutions of some plans."""

    plan_ids: np.ndarray
    point: PrimalDual


@dataclass(frozen=True, eq=False)
class LastPassShard(Solved):
    """Some finished plans, with their solutions and the seconds that their doses took."""

    dose_seconds: float
    plans: list[Plan]
    #: Each plan's objectives as [plan, objective]. None unless organs are weighed.
    costs: np.ndarray | None = None


def first_pass(worker: Worker, step: Pass, batch: Batch) -> list[Solved]:
    """Solve a batch of the first pass, as a task."""

    def run(part: Batch) -> Solved:
        _, solved = solve(worker, step, part)
        return Solved(part.plan_ids, PrimalDual(solved.t, solved.x).off(worker.backend))

    return _within_memory(worker, step, run, batch)


def last_pass(
    worker: Worker, step: Pass, evaluator: Shared[Evaluator], batch: Batch
) -> list[LastPassShard]:
    """Solve a batch of the last pass, and certify and measure its plans, as a task."""

    def run(part: Batch) -> LastPassShard:
        bounds, solved = solve(worker, step, part)
        plans, dose_seconds = finish(worker, step, evaluator.fetch(), part, bounds, solved)
        point = PrimalDual(solved.t, solved.x).off(worker.backend)
        costs = None
        if (organs := part.weights[0].organs) is not None:
            program = step.program.fetch()
            missed = plan_misses(
                worker, step.problem, np.array([p.times_min.ravel() for p in plans])
            )
            costs = with_time(program.costs(missed, part.masks, len(organs)), program, plans)
        return LastPassShard(part.plan_ids, point, dose_seconds, plans, costs)

    return _within_memory(worker, step, run, batch)


def plan_misses(
    worker: Worker, problem: Shared[Problem], t: np.ndarray, outside: np.ndarray | None = None
) -> np.ndarray:
    """Compute by how much each plan's dose misses each point's threshold."""
    backend = worker.backend
    others = 0.0 if outside is None else backend.upload(outside)
    return backend.download(misses(backend, worker.on_device(problem), backend.upload(t), others))


def with_time(costs: np.ndarray, program: Program, plans: Sequence[Plan]) -> np.ndarray:
    """Fill in the beam-on term of the plans' objectives, which `Program.costs` leaves out."""
    costs[:, 3] = [program.beam_on_scale * plan.metrics.beam_on_min for plan in plans]
    return costs


def solve(worker: Worker, step: Pass, batch: Batch) -> tuple[Bounds, Iterate]:
    """Run the pass's method on a batch, and return its bounds and its last iterate."""
    backend = worker.backend
    problem = worker.on_device(step.problem)
    bounds = step.program.fetch().bounds(batch.weights, batch.masks).on(backend)
    if step.method == Method.PAPER:
        return bounds, solve_paper(backend, problem, bounds, interrupt=worker.check)
    start = None if batch.start is None else batch.start.on(backend)
    return bounds, solve_adaptive(backend, problem, bounds, start, step.tolerance, worker.check)


def finish(
    worker: Worker, step: Pass, evaluator: Evaluator, batch: Batch, bounds: Bounds, solved: Iterate
) -> tuple[list[Plan], float]:
    """Scale solved plans into their limits, certify and measure them, and time their doses."""
    backend = worker.backend
    xp = worker.backend.xp
    started = worker.clock()
    times = solved.t
    ratios = evaluator.limit_ratios(worker, solved.t)
    if ratios.size:
        times = times / xp.maximum(ratios.max(axis=1, keepdims=True) / LIMIT_SLACK, 1)
    dose_seconds = worker.clock() - started
    proof = certify(backend, worker.on_device(step.problem), bounds, PrimalDual(times, solved.x))
    started = worker.clock()
    kept = proof.t.sum(axis=1) / xp.maximum(solved.t.sum(axis=1, dtype=np.float64), 1e-30)
    metrics = evaluator.metrics(worker, proof.t, ratios * kept.astype(np.float32)[:, None])
    dose_seconds += worker.clock() - started

    proof = proof.off(backend)
    solved = solved.off(backend)
    converged = solved.converged & (proof.objective <= SCALING_COST * solved.objective)
    every_point = np.packbits(np.ones(step.program.fetch().points.is_low_dose.sum(), bool))
    plans = [
        Plan(
            plan_id=int(batch.plan_ids[i]),
            weights=weights,
            times_min=as_sector_times(proof.t[i]),
            metrics=metrics[i],
            objective=float(proof.objective[i] * weights.target),
            lower_bound=float(proof.lower_bound[i] * weights.target),
            status=Status.CONVERGED if converged[i] else Status.NOT_CONVERGED,
            iterations=int(solved.iterations[i]),
            low_dose_mask=every_point if mask is None else mask,
        )
        for i, (weights, mask) in enumerate(zip(batch.weights, batch.masks, strict=True))
    ]
    return plans, dose_seconds


def _within_memory(worker: Worker, step: Pass, run: Callable[[Batch], T], batch: Batch) -> list[T]:
    """Run the batch in parts that fit the device, and in smaller ones if that proves wrong."""
    size = min(len(batch.plan_ids), largest_batch(worker.backend, worker.on_device(step.problem)))
    results = []
    done = 0
    while done < len(batch.plan_ids):
        try:
            results.append(run(batch[done : done + size]))
            done += size
            continue
        except Exception as error:
            if not worker.backend.is_out_of_memory(error):
                raise
            if size == 1:
                raise MemoryError from None
        # Outside the handler, whose traceback would keep the failed arrays alive.
        size = size // 2
        worker.retries = worker.retries + 1
        worker.keep_only({step.problem.key})
        worker.backend.release()
    return results


def build_problem(
    worker: Worker, evaluator: Evaluator, sample: Sample, method: Method, is_cold: bool
) -> tuple[Problem, float]:
    """Build a pass's scaled matrix, and count the seconds that its dose rates took.

    A pass that `is_cold` has no starts, so it also needs the inverse for full-size iterations.
    """
    backend = worker.backend
    points = sample.program.points
    started = worker.clock()
    problem = sample.program.problem(backend, evaluator.engine(), worker.check)
    rate_seconds = worker.clock() - started
    if method == Method.PAPER:
        low_dose = 2 * sample.low_dose_count or int(points.is_low_dose.sum())
        soft_points = int(np.isin(points.term, (Term.TARGET, Term.RING)).sum()) + low_dose
        problem = scale_as_paper(backend, problem, soft_points)
    else:
        problem = scale_for_speed(backend, problem)
    if is_cold:
        # The adaptive method only takes its first few iterations with this inverse.
        precision = np.float64 if method == Method.PAPER else np.float32
        problem = with_inverse(backend, problem, worker.check, precision)
    return problem.off(backend), rate_seconds
