"""Works out the dose rates that evaluation reads again and again, as far as memory allows."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from isofront_planning.cases import Case
from isofront_planning.evaluation.dose_table import KEPT_BYTES, DoseTable, blocks_to_keep
from isofront_planning.evaluation.evaluator import GridEvaluator
from isofront_planning.evaluation.patched_table import PatchedTable
from isofront_planning.executor import Executor, Shared, Worker
from isofront_planning.patient import PatientModel


def with_kept_rates(
    executor: Executor,
    evaluator: GridEvaluator,
    rows: int,
    may_hurry: Callable[[], bool] = lambda: True,
) -> GridEvaluator:
    """Return the evaluator with its rates computed and shared, the limits' first.

    Until `may_hurry` is true, it leaves one worker free for other tasks.
    """
    volumes = evaluator.volumes
    tables = [evaluator.limits, volumes if isinstance(volumes, DoseTable) else volumes.summed]
    blocks = blocks_to_keep(tables, rows)

    def shared(
        task: Callable[..., np.ndarray], items: Iterable[Any], *more: Any
    ) -> tuple[Shared[np.ndarray], ...]:
        queue: deque[Future[np.ndarray]] = deque()
        kept = []
        for item in items:
            queue.append(executor.submit(task, evaluator.case, evaluator.patient, *more, item))
            if len(queue) >= executor.workers + (1 if may_hurry() else -1):
                kept.append(executor.share(queue.popleft().result()))
        return (*kept, *(executor.share(future.result()) for future in queue))

    limits, summed = (
        replace(table, kept=shared(block_rates, own))
        for table, own in zip(tables, blocks, strict=True)
    )
    if isinstance(volumes, DoseTable):
        return replace(evaluator, limits=limits, volumes=summed)
    room = KEPT_BYTES // 4 - rows * sum(len(points) for own in blocks for points in own)
    count = int(np.count_nonzero(np.cumsum([patch.size for patch in volumes.patches]) <= room))
    table = executor.share(volumes)
    patched = replace(volumes, summed=summed, kept=shared(patch_rates, range(count), table))
    executor.drop(table)
    return replace(evaluator, limits=limits, volumes=patched)


def block_rates(
    worker: Worker, case: Shared[Case], patient: Shared[PatientModel], points_mm: np.ndarray
) -> np.ndarray:
    """Compute the dose rates of one block of points, as a task."""
    engine = patient.fetch().engine(case.fetch())
    return worker.backend.download(engine.rates(worker.backend, points_mm))


def patch_rates(
    worker: Worker,
    case: Shared[Case],
    patient: Shared[PatientModel],
    shared: Shared[PatchedTable],
    index: int,
) -> np.ndarray:
    """Compute the dose rates of one patch, as a task."""
    table = shared.fetch()
    engine = patient.fetch().engine(case.fetch())
    return worker.backend.download(table.rates(worker.backend, engine, table.patches[index]))
