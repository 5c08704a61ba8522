"""The CPU back end: BLAS for the products, and one fused loop for all the rest."""

import ctypes
import gc
import sys
from typing import Any

import numpy as np
import psutil
from numba import njit
from scipy.linalg import lapack

from isofront_solver.backends.simd import prefer_wide_vectors

_ZERO = np.float32(0)


@njit(cache=True, nogil=True, fastmath={"contract", "nnan", "nsz"})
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
    sign32, relaxation32, keep32 = np.float32(sign), np.float32(relaxation), np.float32(keep)
    for plan in range(change.shape[0]):
        for i in range(change.shape[1]):
            low, high, w = lower[plan, i], upper[plan, i], change[plan, i]
            z0 = min(max(_ZERO, low), high)
            x = drift[plan, i] + reflection[plan, i] + sign32 * correction[plan, i]
            w = keep32 * (w + relaxation32 * (x - (min(max(w, low), high) - z0)))
            z = min(max(w, low), high) - z0
            change[plan, i] = w
            reflection[plan, i] = z + z - w


class CpuBackend:
    name = "cpu"
    xp: Any = np
    runs_cuda = False
    step: Any = staticmethod(_step)

    def upload(self, host: np.ndarray) -> np.ndarray:
        return host

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def free_bytes(self) -> int:
        return int(psutil.virtual_memory().available)

    def used_bytes(self) -> int:
        return int(psutil.Process().memory_info().rss)

    def release(self) -> None:
        gc.collect()
        if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
            libc.malloc_trim(0)

    def invert(self, matrix: np.ndarray) -> np.ndarray:
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The Schur complement is not positive definite.")
        triangle, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
        inverse = np.add(triangle, triangle.T, order="C")
        np.fill_diagonal(inverse, triangle.diagonal())
        return inverse

    def launch(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        raise TypeError("The CPU back end runs no CUDA kernels.")
