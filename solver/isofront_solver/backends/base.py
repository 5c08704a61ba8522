"""What the algorithm needs from a back end."""

from typing import Any, Protocol, TypeAlias

import numpy as np

#: An array on a back end's device: NumPy's or CuPy's.
Array: TypeAlias = Any


class BackendUnavailable(RuntimeError):
    """The back end that was asked for cannot run here."""


class Backend(Protocol):
    name: str
    #: The array namespace.
    xp: Any
    runs_cuda: bool

    def upload(self, host: np.ndarray) -> Array: ...

    def download(self, array: Array) -> np.ndarray: ...

    def free_bytes(self) -> int: ...

    def used_bytes(self) -> int: ...

    def release(self) -> None:
        """Give unused memory back to the system."""

    def invert(self, matrix: Array) -> Array:
        """The inverse of a positive definite float64 matrix, which may be overwritten."""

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
        """All element-wise work of one ADMM iteration, in place. admm.py derives it."""

    def launch(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        """Run a grid-stride CUDA kernel. Only where `runs_cuda`."""
