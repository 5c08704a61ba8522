"""The GPU back end: cuBLAS for the products, and one fused raw kernel for all the rest."""

import os
from functools import cache
from importlib import import_module
from importlib.resources import files
from typing import Any, Self

import numpy as np

from isofront_solver.backends.base import Array, BackendUnavailable
from isofront_solver.backends.gpus import import_cupy

#: Eight warps a block is the usual choice for a kernel that uses no shared memory.
_THREADS_PER_BLOCK = 256
#: Every CUDA device can launch this many blocks. A kernel loops over any work beyond them.
_MOST_BLOCKS = 65_535
#: A submatrix is gathered through no more than one such part of its matrix at a time.
_GATHERED_PARTS = 16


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
            cupy, cupyx = import_cupy(), import_module("cupyx")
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
        backend = cls(cupy, cupyx)
        backend.check_libraries()
        return backend

    def check_libraries(self) -> None:
        """Use cuBLAS, cuSOLVER and NVRTC once each, since they load only at their first use."""
        if os.environ.get("CUPY_TF32", "0") != "0":
            raise BackendUnavailable(
                "CUPY_TF32 is set. Certificates rely on float32's own rounding, so unset it."
            )
        try:
            matrix = self.upload(np.eye(4, dtype=np.float32)) + 1
            self.download(self.multiply(matrix, self.invert(matrix), self.empty(4, 4)))
        except Exception as error:  # A missing library raises what its loader likes.
            raise BackendUnavailable(
                f"The GPU's libraries do not work ({str(error).strip()[:300]}). Install isofront's "
                "cuda12 or cuda13 extra, or choose the cpu back end."
            ) from None

    def upload(self, host: np.ndarray) -> Array:
        # asarray would stage the copy in a pool of pinned memory that is never given back.
        array = self.xp.empty(host.shape, host.dtype)
        array.set(np.asarray(host, order="C"))
        return array

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_bytes(self) -> int:
        free, _ = self.xp.cuda.runtime.memGetInfo()
        return int(free + self.xp.get_default_memory_pool().free_bytes())

    def used_bytes(self) -> int:
        return int(self.xp.get_default_memory_pool().used_bytes())

    def release(self) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()

    def wait(self) -> None:
        self.xp.cuda.runtime.deviceSynchronize()

    def is_out_of_memory(self, error: Exception) -> bool:
        """Say whether an error is for lack of memory. cuBLAS and cuSOLVER raise their own."""
        names = "ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY"
        return isinstance(error, MemoryError) or any(name in str(error) for name in names)

    def empty(self, rows: int, columns: int) -> Array:
        return self.xp.empty((rows, columns), np.float32)

    def multiply(self, left: Array, matrix: Array, out: Array) -> Array:
        return self.xp.dot(left, matrix, out=out)

    def multiply_transposed(self, left: Array, matrix: Array, out: Array) -> Array:
        return self.xp.dot(left, matrix.T, out=out)

    def submatrix(self, matrix: Array, rows: Array, columns: Array) -> Array:
        """Whole rows are taken in blocks, since a two-dimensional index is twice its result."""
        out = self.empty(len(rows), len(columns))
        step = max(len(matrix) // _GATHERED_PARTS, 1)
        for start in range(0, len(rows), step):
            whole = matrix.take(rows[start : start + step], axis=0)
            out[start : start + step] = whole.take(columns, axis=1)
        return out

    def add_gram(self, matrix: Array, gram: Array) -> None:
        gram += matrix @ matrix.T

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
