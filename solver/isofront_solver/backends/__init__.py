"""Where arrays live and arithmetic runs. One algorithm serves both back ends."""

from collections.abc import Callable

from isofront_solver.backends.base import Array, Backend, BackendUnavailable, Namespace

__all__ = ["Array", "Backend", "BackendUnavailable", "Namespace", "open_backend"]


def open_backend(name: str, threads: int = 1, idle_cores: Callable[[], int] = lambda: 0) -> Backend:
    """Open "cpu" or "cuda", neither of which ever stands in for the other.

    The CPU's is told how many threads BLAS has, and how to ask for the cores that it may borrow.
    """
    if name == "cpu":
        from isofront_solver.backends.cpu import CpuBackend

        return CpuBackend(threads, idle_cores)
    if name == "cuda":
        from isofront_solver.backends.cuda import CudaBackend

        return CudaBackend.open()
    raise BackendUnavailable(f"There is no back end {name!r}. Choose cpu or cuda.")
