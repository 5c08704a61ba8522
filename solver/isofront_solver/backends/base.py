"""What the algorithm needs from a back end."""

import ctypes
import gc
import sys
from types import ModuleType
from typing import Any, Protocol, TypeAlias

import numpy as np

#: An array on a back end's device. CuPy's has NumPy's interface, so it is checked as NumPy's.
Array: TypeAlias = np.ndarray
#: The module that makes such arrays: numpy or cupy.
Namespace: TypeAlias = ModuleType


class BackendUnavailable(RuntimeError):
    """The back end that was asked for cannot run here."""


class Backend(Protocol):
    name: str
    xp: Namespace
    runs_cuda: bool

    def upload(self, host: np.ndarray) -> Array: ...

    def download(self, array: Array) -> np.ndarray: ...

    def free_bytes(self) -> int: ...

    def used_bytes(self) -> int: ...

    def release(self) -> None:
        """Give unused memory back to the system."""

    def wait(self) -> None:
        """Wait until the device has done all that it was given, as before reading a clock."""

    def is_out_of_memory(self, error: Exception) -> bool: ...

    def empty(self, rows: int, columns: int) -> Array:
        """Allocate a float32 array that is laid out for `multiply`."""

    def multiply(self, left: Array, matrix: Array, out: Array) -> Array:
        """out = left @ matrix, in float32."""

    def multiply_transposed(self, left: Array, matrix: Array, out: Array) -> Array:
        """out = left @ matrixᵀ, in float32."""

    def submatrix(self, matrix: Array, rows: Array, columns: Array) -> Array: ...

    def add_gram(self, matrix: Array, gram: Array) -> None:
        """Add matrix @ matrixᵀ to `gram`, or at least to as much of it as `invert` reads."""

    def invert(self, matrix: Array) -> Array:
        """Invert a positive definite matrix in its own precision. It may be overwritten."""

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
        """Do all element-wise work of one ADMM iteration, in place. admm.py derives it."""

    def launch(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        """Run a grid-stride CUDA kernel. Only where `runs_cuda`."""


def release_memory() -> None:
    """Give the host's freed memory back to the system, which glibc is slow to do by itself."""
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)
