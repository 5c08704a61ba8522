"""The CPU back end: BLAS for the products, and one fused loop for all the rest."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import psutil

from isofront_solver.backends import lapack, narrow
from isofront_solver.backends.base import Namespace, release_memory
from isofront_solver.backends.host import free_memory_bytes
from isofront_solver.backends.simd import cached_njit, prefer_wide_vectors
from isofront_solver.backends.threads import on_idle_cores

_ZERO = np.float32(0)
#: Arrays start on a multiple of this many bytes, so that no vector straddles two cache lines.
_CACHE_LINE = 64
#: A thread is worth waking for this many entries of a matrix, which take a third of a millisecond.
_ENTRIES_A_THREAD = 1 << 20
#: A part of a product starts on a multiple of this, so that it has the whole one's tiles.
_PART_STEP = 192
#: A Gram matrix is summed in parts of about this many rows, since BLAS is slow on thinner ones.
_GRAM_ROWS = 900


@cached_njit(fastmath={"contract", "nnan", "nsz"})
def _step(
    change: np.ndarray,
    reflection: np.ndarray,
    correction: np.ndarray,
    drift: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    sign: float,
    relaxation: float,
    keep: float,
) -> None:
    prefer_wide_vectors()
    sign32 = np.float32(sign)
    relaxation32 = np.float32(relaxation)
    keep32 = np.float32(keep)
    for plan in range(change.shape[0]):
        for i in range(change.shape[1]):
            low = lower[plan, i]
            high = upper[plan, i]
            w = change[plan, i]
            z0 = min(max(_ZERO, low), high)
            x = drift[plan, i] + reflection[plan, i] + sign32 * correction[plan, i]
            w = keep32 * (w + relaxation32 * (x - (min(max(w, low), high) - z0)))
            z = min(max(w, low), high) - z0
            change[plan, i] = w
            reflection[plan, i] = z + z - w


@cached_njit()
def _gather(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for i, row in enumerate(rows):
        source = matrix[row]
        target = out[i]
        for j in range(len(columns)):
            target[j] = source[np.uint64(columns[j])]


def _read_only(matrix: np.ndarray) -> np.ndarray:
    """Shared matrices are read-only. Making all so spares compiling each kernel twice."""
    view = np.ascontiguousarray(matrix).view()
    view.flags.writeable = False
    return view


def _parts(length: int, entries: int, cores: int) -> list[slice]:
    """Cut a matrix's rows or columns into a part for each core that is worth its waking."""
    count = max(min(cores, entries // _ENTRIES_A_THREAD), 1)
    step = _PART_STEP * max(-(-length // (count * _PART_STEP)), 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


class CpuBackend:
    """The back end of the host's cores. Its results do not depend on how many of them help."""

    name = "cpu"
    xp: Namespace = np
    runs_cuda = False
    step: Any = staticmethod(_step)

    def __init__(self, threads: int = 1, idle_cores: Callable[[], int] = lambda: 0) -> None:
        """BLAS has that many `threads`. Large products also use the cores that are idle then."""
        self._idle_cores = idle_cores
        # The widest batch that the one-core kernels multiply faster than BLAS does.
        self._narrow = max(56 // threads**2, 1)

    def upload(self, host: np.ndarray) -> np.ndarray:
        return host

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def free_bytes(self) -> int:
        return free_memory_bytes()

    def used_bytes(self) -> int:
        return int(psutil.Process().memory_info().rss)

    def release(self) -> None:
        release_memory()

    def wait(self) -> None:
        pass

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError)

    def empty(self, rows: int, columns: int) -> np.ndarray:
        buffer = np.empty(rows * columns + _CACHE_LINE // 4, np.float32)
        start = -buffer.ctypes.data % _CACHE_LINE // 4
        return buffer[start : start + rows * columns].reshape(rows, columns)

    def multiply(self, left: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> np.ndarray:
        if len(left) > self._narrow:
            return np.matmul(left, matrix, out=out)
        left, matrix = np.ascontiguousarray(left), _read_only(matrix)
        out.fill(0)
        self._in_parts(
            lambda part: narrow.add_product(left, matrix, out, part.start, part.stop),
            matrix.shape[1],
            matrix.size,
        )
        return out

    def multiply_transposed(
        self, left: np.ndarray, matrix: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        if len(left) > self._narrow:
            return np.matmul(left, matrix.T, out=out)
        left, matrix = np.ascontiguousarray(left), _read_only(matrix)
        self._in_parts(
            lambda part: narrow.multiply_transposed(left, matrix[part], out, part.start),
            len(matrix),
            matrix.size,
        )
        return out

    def submatrix(self, matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        matrix, out = _read_only(matrix), self.empty(len(rows), len(columns))
        self._in_parts(
            lambda part: _gather(matrix, rows[part], columns, out[part]), len(rows), out.size
        )
        return out

    def add_gram(self, matrix: np.ndarray, gram: np.ndarray) -> None:
        # BLAS rounds by the shape of a part, so these do not follow the number of idle cores.
        count = 2 * round(len(matrix) / (2 * _GRAM_ROWS)) or 1
        edges = (len(matrix) * np.sqrt(np.linspace(0, 1, count + 1))).round().astype(int).tolist()
        on_idle_cores(
            lambda part: lapack.add_gram_rows(matrix, gram, part),
            [slice(*ends) for ends in pairwise(edges)],
            self._idle_cores(),
        )

    def invert(self, matrix: np.ndarray) -> np.ndarray:
        lapack.invert(matrix)
        return matrix

    def launch(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        raise TypeError("The CPU back end runs no CUDA kernels.")

    def _in_parts(self, work: Callable[[slice], None], length: int, entries: int) -> None:
        """Do some work on a matrix's rows or columns, with the help of any idle cores."""
        idle = self._idle_cores()
        on_idle_cores(work, _parts(length, entries, 1 + idle), idle)
