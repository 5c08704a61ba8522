"""The CPU back end: BLAS for the products, and one fused loop for all the rest."""

from typing import Any

import numpy as np
import psutil
from scipy.linalg import blas, lapack

from isofront_solver.backends import narrow
from isofront_solver.backends.base import Namespace, release_memory
from isofront_solver.backends.host import free_memory_bytes
from isofront_solver.backends.simd import cached_njit, prefer_wide_vectors

_ZERO = np.float32(0)
#: Arrays start on a multiple of this many bytes, so that no vector straddles two cache lines.
_CACHE_LINE = 64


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


def _invert_triangle(lower: np.ndarray) -> None:
    """Invert a triangle in place, by halves. OpenBLAS is slow under about a thousand rows."""
    if len(lower) <= 64:
        lower[...], _ = lapack.get_lapack_funcs("trtri", (lower,))(lower, lower=True)
        return
    trmm = blas.get_blas_funcs("trmm", (lower,))
    half = len(lower) // 2
    first = lower[:half, :half]
    below = lower[half:, :half]
    last = lower[half:, half:]
    _invert_triangle(first)
    _invert_triangle(last)
    product = trmm(1, first, below, side=1, lower=True)
    below[...] = trmm(-1, last, product, lower=True, overwrite_b=True)


class CpuBackend:
    name = "cpu"
    xp: Namespace = np
    runs_cuda = False
    step: Any = staticmethod(_step)

    def __init__(self, threads: int = 1) -> None:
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
        narrow.multiply(np.ascontiguousarray(left), _read_only(matrix), out)
        return out

    def multiply_transposed(
        self, left: np.ndarray, matrix: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        if len(left) > self._narrow:
            return np.matmul(left, matrix.T, out=out)
        narrow.multiply_transposed(np.ascontiguousarray(left), _read_only(matrix), out)
        return out

    def submatrix(self, matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        out = self.empty(len(rows), len(columns))
        _gather(_read_only(matrix), rows, columns, out)
        return out

    def invert(self, matrix: np.ndarray) -> np.ndarray:
        potrf, lauum = lapack.get_lapack_funcs(("potrf", "lauum"), (matrix,))
        factor, failed = potrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The Schur complement is not positive definite.")
        _invert_triangle(factor)
        triangle, _ = lauum(factor, lower=True, overwrite_c=True)
        inverse = np.add(triangle, triangle.T, order="C")
        np.fill_diagonal(inverse, triangle.diagonal())
        return inverse

    def launch(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        raise TypeError("The CPU back end runs no CUDA kernels.")
