"""The first pass, which finds where each plan's low dose lies and which limits may bind."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import Method, Settings, weighs_each_lesion
from isofront_planning.evaluation import GridEvaluator, Progress
from isofront_planning.executor import Executor
from isofront_planning.formulation import Allotment
from isofront_planning.sweep.dispatch import Work, coarse_plans, dispatch, solutions_of
from isofront_planning.sweep.preparation import Sample
from isofront_planning.sweep.shards import Pass, Survey, first_pass, survey
from isofront_solver import PrimalDual, Shard

#: The estimated gap at which it stops. It only has to place the low-dose volumes.
_TOLERANCE = 0.01
#: A front's plans all take the volumes of the middle one, so theirs can be rougher still.
_FRONT_TOLERANCE = 0.05
#: It solves only 5 × 5 slider settings. Blends of them place the others' low-dose volumes.
_SOLVED = 25
_PLANS_A_SURVEY = 96


@dataclass(frozen=True, eq=False)
class FirstPlans:
    #: The sector times of the plans that were solved.
    times: dict[int, np.ndarray]
    #: Where the coarsest plans of the second pass start.
    starts: dict[int, PrimalDual]


def first_tolerance(allotment: Allotment) -> float:
    """The estimated gap at which the first pass stops."""
    return _FRONT_TOLERANCE if allotment.has_one_band else _TOLERANCE


def run_first_pass(
    executor: Executor, settings: Settings, shards: Sequence[Shard], step: Pass
) -> Generator[Progress, None, FirstPlans]:
    total = len(settings.weights)
    wanted = _coarse_grid(shards) if weighs_each_lesion(settings) else shards
    count = sum(len(shard.members) for shard in wanted)
    coarse = set() if settings.method == Method.PAPER else coarse_plans(shards)
    times: dict[int, np.ndarray] = {}
    starts: dict[int, PrimalDual] = {}
    for part in dispatch(
        executor,
        Work(settings.weights, wanted),
        lambda batch: executor.submit(first_pass, step, batch),
    ):
        times |= dict(zip(part.plan_ids.tolist(), part.point.t.copy(), strict=True))
        starts |= solutions_of(part, coarse)
        yield Progress("pass1", len(times) * total // count, total)
    executor.drop(step.problem)
    return FirstPlans(times, dict(sorted(starts.items())))


def survey_all(
    executor: Executor, evaluator: GridEvaluator, shards: Sequence[Shard], found: FirstPlans
) -> Survey:
    """A plan that was not solved is taken to be the blend that it would have started from."""
    solved = sorted(found.times)
    times = np.array([found.times[plan] for plan in solved])
    shares = np.zeros((sum(len(shard.members) for shard in shards), len(solved)), np.float32)
    shares[solved, range(len(solved))] = 1
    for shard in shards:
        if shard.members[0] not in found.times:
            shares[shard.members] = shard.blend @ shares[shard.parents]
    tasks = []
    for piece in np.array_split(shares, -(-len(shares) // _PLANS_A_SURVEY)):
        used = piece.any(axis=0)
        tasks.append(executor.submit(survey, evaluator, times[used], piece[:, used]))
    parts = [task.result() for task in tasks]
    ratios = np.max([part.highest_ratios for part in parts], axis=0)
    return Survey(np.vstack([part.volumes for part in parts]), ratios)


def _coarse_grid(shards: Sequence[Shard]) -> Sequence[Shard]:
    """The first shards, where they hold just that grid; otherwise all."""
    counts = np.cumsum([len(shard.members) for shard in shards]).tolist()
    return shards[: counts.index(_SOLVED) + 1] if _SOLVED in counts else shards


def carry_over(start: PrimalDual, first: Sample, second: Sample) -> PrimalDual:
    """The second pass begins with the first's points, except for the low-dose ones."""
    kept = start.x[:, ~first.program.points.is_low_dose]
    return PrimalDual(
        start.t, np.pad(kept, ((0, 0), (0, len(second.program.points) - kept.shape[1])))
    )
