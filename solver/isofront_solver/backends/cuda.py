"""The GPU back end: cuBLAS for the products, and one fused raw kernel for all the rest."""

from functools import cache
from importlib.resources import files
from typing import Any, Self

import numpy as np

from isofront_solver.backends.base import Array, BackendUnavailable

_THREADS_PER_BLOCK = 256
_MOST_BLOCKS = 65_535


@cache
def step_source() -> str:
    return files(__package__).joinpath("step.cu").read_text(encoding="utf-8")


class CudaBackend:
    name = "cuda"
    runs_cuda = True

    def __init__(self, cupy: Any, cupyx: Any) -> None:
        self.xp = cupy
        self._cupyx = cupyx
        self._kernels: dict[str, Any] = {}

    @classmethod
    def open(cls) -> Self:
        try:
            import cupy
            import cupyx
        except ImportError:
            raise BackendUnavailable(
                "The cuda back end needs CuPy. Install isofront's cuda12 or cuda13 extra, "
                "or choose the cpu back end."
            ) from None
        try:
            # CuPy imports without a driver, so only a call to the device proves one.
            cupy.cuda.runtime.memGetInfo()
        except RuntimeError as error:
            raise BackendUnavailable(
                f"No usable GPU was found ({error}). Check the driver, or choose the cpu back end."
            ) from None
        return cls(cupy, cupyx)

    def upload(self, host: np.ndarray) -> Array:
        return self.xp.asarray(host)

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_bytes(self) -> int:
        free, _ = self.xp.cuda.runtime.memGetInfo()
        return int(free + self.xp.get_default_memory_pool().free_bytes())

    def used_bytes(self) -> int:
        return int(self.xp.get_default_memory_pool().used_bytes())

    def release(self) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()

    def empty(self, rows: int, columns: int) -> Array:
        return self.xp.empty((rows, columns), np.float32)

    def multiply(self, left: Array, matrix: Array, out: Array) -> Array:
        return self.xp.dot(left, matrix, out=out)

    def multiply_transposed(self, left: Array, matrix: Array, out: Array) -> Array:
        return self.xp.dot(left, matrix.T, out=out)

    def submatrix(self, matrix: Array, rows: Array, columns: Array) -> Array:
        return self.xp.ascontiguousarray(matrix[rows[:, None], columns])

    def invert(self, matrix: Array) -> Array:
        with self._cupyx.errstate(linalg="raise"):  # A failed factorisation is otherwise silent.
            return self.xp.linalg.inv(matrix)

    def step(
        self,
        change: Array,
        reflection: Array,
        correction: Array,
        drift: Array,
        lower: Array,
        upper: Array,
        sign: float,
        relaxation: float,
        keep: float,
    ) -> None:
        arrays = change, reflection, correction, drift, lower, upper
        scalars = np.float32(sign), np.float32(relaxation), np.float32(keep), np.int64(change.size)
        self.launch(step_source(), "admm_step", change.size, *arrays, *scalars)

    def launch(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        if name not in self._kernels:
            self._kernels[name] = self.xp.RawKernel(source, name)
        blocks = min(max(-(-threads // _THREADS_PER_BLOCK), 1), _MOST_BLOCKS)
        self._kernels[name]((blocks,), (_THREADS_PER_BLOCK,), arguments)
