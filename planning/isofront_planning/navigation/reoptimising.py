"""Solves a program of a finished result again, in this process."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from isofront_planning.cases import Method, Weights
from isofront_planning.decomposition import BlockJacobi, Decomposition, needs_blocks
from isofront_planning.evaluation import DoseCalculator, GridEvaluator, with_kept_rates
from isofront_planning.executor import Executor, LocalExecutor
from isofront_planning.formulation import Group, Program
from isofront_planning.passes import Batch, LastPassShard, Pass, last_pass, separate_groups
from isofront_solver import PrimalDual, scale_for_speed

#: A function of weights, their starts and a tolerance. Every plan uses all of the points.
Resolve = Callable[[Sequence[Weights], PrimalDual, float], list[LastPassShard]]
#: A task has a fixed number of plans, so that they do not depend on the cores.
_PLANS_A_TASK = 5


@contextmanager
def reoptimiser(
    calculator: DoseCalculator, program: Program, times: np.ndarray
) -> Iterator[Resolve]:
    """Build a solver for a program. `times`, as [1, sector time], are of a typical plan."""
    groups = separate_groups(calculator.patient) if calculator.recipe.may_decompose else []
    with LocalExecutor() as executor:
        if needs_blocks(groups, calculator.recipe):
            yield _by_groups(executor, calculator, program, groups, times)
        else:
            yield _as_one(executor, calculator, program)


def start_at(times: np.ndarray, program: Program, plans: int) -> PrimalDual:
    """Start plans from sector times. A result stores no duals, so the solver estimates those."""
    t = times.reshape(1, -1).repeat(plans, axis=0).astype(np.float32)
    return PrimalDual(t, np.zeros((plans, len(program.points)), np.float32))


def _as_one(executor: Executor, calculator: DoseCalculator, program: Program) -> Resolve:
    backend = calculator.worker.backend
    evaluator = calculator.evaluator
    problem = scale_for_speed(backend, program.problem(backend, evaluator.engine()))
    shared = executor.share(program), executor.share(problem)
    measuring = executor.share(evaluator)

    def resolve(
        weights: Sequence[Weights], start: PrimalDual, tolerance: float
    ) -> list[LastPassShard]:
        step = Pass(Method.ADAPTIVE, *shared, tolerance)
        batch = Batch(np.arange(len(weights)), weights, [None] * len(weights), start)
        tasks = [
            executor.submit(last_pass, step, measuring, batch[at : at + _PLANS_A_TASK])
            for at in range(0, len(weights), _PLANS_A_TASK)
        ]
        return [part for task in tasks for part in task.result()]

    return resolve


def _by_groups(
    executor: Executor,
    calculator: DoseCalculator,
    program: Program,
    groups: list[Group],
    times: np.ndarray,
) -> Resolve:
    evaluator = calculator.evaluator
    beams = calculator.patient.beam_model
    assert isinstance(evaluator, GridEvaluator) and beams is not None
    if not calculator.keeps_rates:
        evaluator = with_kept_rates(executor, evaluator, times.size)
    whole = Decomposition.of(executor, evaluator, beams, program, groups, times)

    def resolve(
        weights: Sequence[Weights], start: PrimalDual, tolerance: float
    ) -> list[LastPassShard]:
        every_point = np.ones((len(weights), program.points.is_low_dose.sum()), bool)
        jacobi = BlockJacobi(whole, weights, np.packbits(every_point, axis=1), start)
        jacobi.solve(tolerance, is_uncoupled=False)
        return [jacobi.finish(np.arange(len(weights)), tolerance)]

    return resolve
