"""Runs the first pass, which finds where each plan's low dose lies and which limits may bind."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import Method, Settings
from isofront_planning.evaluation import GridEvaluator
from isofront_planning.executor import Executor, Worker
from isofront_planning.formulation import Recipe, dose_volumes
from isofront_planning.passes.dispatch import Work, coarse_plans, dispatch, solutions_of
from isofront_planning.passes.shards import Pass, first_pass
from isofront_planning.results import Progress
from isofront_solver import PrimalDual, Shard

#: A grid's first pass solves only 3 × 3 slider settings. Blends of them place the others' volumes.
_COARSE_PLANS = 9
#: One task holds the doses of this many plans on the whole grid, which bounds its memory.
_PLANS_A_TASK = 96


@dataclass(frozen=True, eq=False)
class FirstPlans:
    """The solutions of a first pass, by `plan_id`."""

    #: The sector times of the plans that were solved.
    times: dict[int, np.ndarray]
    #: Where the coarsest plans of the second pass start.
    starts: dict[int, PrimalDual]


@dataclass(frozen=True, eq=False)
class FirstDoses:
    """What the second pass needs to know of the first pass's doses."""

    #: Each plan's low-dose volumes.
    volumes: np.ndarray
    #: For each dense limit point, the most that any plan gave it, over its limit.
    highest_ratios: np.ndarray


@dataclass(frozen=True, eq=False)
class FirstPass:
    """Solves a job's plans roughly, and reads from their doses what the second pass needs."""

    settings: Settings
    shards: Sequence[Shard]
    recipe: Recipe

    def solve(self, executor: Executor, step: Pass) -> Generator[Progress, None, FirstPlans]:
        """Solve the plans that the recipe asks for, and report progress on the way."""
        total = len(self.settings.weights)
        wanted = self._coarse_grid() if self.recipe.blends_first_pass else self.shards
        count = sum(len(shard.members) for shard in wanted)
        coarse = set() if self.settings.method == Method.PAPER else coarse_plans(self.shards)
        times: dict[int, np.ndarray] = {}
        starts: dict[int, PrimalDual] = {}
        for part in dispatch(
            executor,
            Work(self.settings.weights, wanted),
            lambda batch: executor.submit(first_pass, step, batch),
        ):
            times |= dict(zip(part.plan_ids.tolist(), part.point.t.copy(), strict=True))
            starts |= solutions_of(part, coarse)
            yield Progress("pass1", len(times) * total // count, total)
        executor.drop(step.problem)
        return FirstPlans(times, dict(sorted(starts.items())))

    def doses(self, executor: Executor, evaluator: GridEvaluator, found: FirstPlans) -> FirstDoses:
        """Read all plans' doses. One that was not solved is the blend that it would start from."""
        solved = sorted(found.times)
        times = np.array([found.times[plan] for plan in solved])
        shares = np.zeros((len(self.settings.weights), len(solved)), np.float32)
        shares[solved, range(len(solved))] = 1
        for shard in self.shards:
            if shard.members[0] not in found.times:
                shares[shard.members] = shard.blend @ shares[shard.parents]
        tasks = []
        for piece in np.array_split(shares, -(-len(shares) // _PLANS_A_TASK)):
            used = piece.any(axis=0)
            tasks.append(executor.submit(first_doses, evaluator, times[used], piece[:, used]))
        parts = [task.result() for task in tasks]
        ratios = np.max([part.highest_ratios for part in parts], axis=0)
        return FirstDoses(np.vstack([part.volumes for part in parts]), ratios)

    def _coarse_grid(self) -> Sequence[Shard]:
        """Return the first shards if they hold exactly the coarse grid, and otherwise all."""
        counts = np.cumsum([len(shard.members) for shard in self.shards]).tolist()
        if _COARSE_PLANS not in counts:
            return self.shards
        return self.shards[: counts.index(_COARSE_PLANS) + 1]


def first_doses(
    worker: Worker, evaluator: GridEvaluator, times: np.ndarray, shares: np.ndarray
) -> FirstDoses:
    """Read the doses of blends of solved plans, as a task. `shares` is [blend, plan]."""
    backend = worker.backend
    patient = evaluator.patient.fetch()
    t = backend.upload(times)
    dose = evaluator.volumes.dose(worker, evaluator.engine(), t)
    blended = backend.upload(shares) @ dose[:, : len(patient.cells.size_mm)]
    volumes = dose_volumes(backend, blended, patient.cells, patient.prescriptions_gy)
    return FirstDoses(volumes, backend.download(evaluator.limit_ratios(worker, t).max(axis=0)))
