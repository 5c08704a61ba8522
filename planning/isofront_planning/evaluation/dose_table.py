"""Computes the dose of many plans at a fixed set of points, within a bounded memory."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.dose import BeamModel, DoseEngine
from isofront_planning.executor import Shared, Worker
from isofront_solver import Array

#: One job keeps this many bytes of dose rates. The rest are computed anew for each batch.
KEPT_BYTES = 1536 << 20
#: The size of a block of rates. Each is a task and a shared object, so it should not be small.
_BLOCK_BYTES = 32 << 20


@dataclass(frozen=True, eq=False)
class DoseTable:
    """Some points, with as many of their dose rates as are kept."""

    points_mm: np.ndarray
    #: The dose rates of the first blocks of points.
    kept: tuple[Shared[np.ndarray], ...] = ()

    def blocks(self, rows: int) -> list[np.ndarray]:
        """Cut the points into blocks, for rates with that many rows."""
        # An odd multiple of 64 keeps successive rows of the rates out of each other's cache sets.
        size = 64 * (_BLOCK_BYTES // (4 * rows * 64) | 1)
        return [self.points_mm[i : i + size] for i in range(0, len(self.points_mm), size)]

    def dose(self, worker: Worker, engine: DoseEngine, times_min: Array) -> Array:
        """Compute Gy as [plan, point], from times as [plan, isocentre · sector · collimator]."""
        backend = worker.backend
        times = times_min.astype(np.float32)
        is_one_sum = len(times) == 1 and not (self.kept or backend.runs_cuda)
        if is_one_sum and isinstance(engine, BeamModel):
            return engine.dose_gy(times, self.points_mm)[None]
        dose = backend.empty(len(times), len(self.points_mm))
        start = 0
        for index, points in enumerate(self.blocks(times.shape[1])):
            worker.check()
            is_kept = index < len(self.kept)
            rates = worker.on_device(self.kept[index]) if is_kept else engine.rates(backend, points)
            part = backend.multiply(times, rates, backend.empty(len(times), len(points)))
            dose[:, start : start + len(points)] = part
            start += len(points)
        return dose


def blocks_to_keep(tables: list[DoseTable], rows: int) -> list[list[np.ndarray]]:
    """Choose each table's leading blocks, as far as their rates fit in the memory left."""
    room = KEPT_BYTES // (4 * rows)
    chosen = []
    for table in tables:
        blocks = table.blocks(rows)
        chosen.append(blocks[: np.count_nonzero(np.cumsum([len(b) for b in blocks]) <= room)])
        room -= sum(map(len, chosen[-1]))
    return chosen
