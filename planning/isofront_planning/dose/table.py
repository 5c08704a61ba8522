"""Dose at a fixed set of points for many plans, within a bounded memory."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.executor import Shared, Worker
from isofront_planning.program import DoseSource
from isofront_solver import Array

#: The dose rates that one job keeps. Past this they are worked out anew for each batch.
KEPT_BYTES = 1536 << 20
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class DoseTable:
    points_mm: np.ndarray
    #: The dose rates of the first blocks of points.
    kept: tuple[Shared[np.ndarray], ...] = ()

    def blocks(self) -> list[np.ndarray]:
        return [self.points_mm[i : i + _BLOCK] for i in range(0, len(self.points_mm), _BLOCK)]

    def dose(self, worker: Worker, source: DoseSource, times_min: Array) -> Array:
        """Gy as [plan, point], from times as [plan, isocentre · sector · collimator]."""
        backend, times = worker.backend, times_min.astype(np.float32)
        dose = backend.empty(len(times), len(self.points_mm))
        for index, points in enumerate(self.blocks()):
            worker.check()
            is_kept = index < len(self.kept)
            rates = worker.on_device(self.kept[index]) if is_kept else source.rates(backend, points)
            part = backend.multiply(times, rates, backend.empty(len(times), len(points)))
            dose[:, index * _BLOCK : (index + 1) * _BLOCK] = part
        return dose


def blocks_to_keep(tables: list[DoseTable], rows: int) -> list[list[np.ndarray]]:
    """For each table, the leading blocks whose rates fit in what the earlier ones left."""
    room, chosen = KEPT_BYTES // (4 * rows * _BLOCK), []
    for table in tables:
        chosen.append(table.blocks()[:room])
        room -= len(chosen[-1])
    return chosen
