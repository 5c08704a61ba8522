"""Lists this machine's GPUs, and the versions of the libraries that would drive them."""

import ctypes
import os
import sys
import tempfile
from contextlib import AbstractContextManager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from isofront_solver.backends.base import BackendUnavailable


def import_cupy() -> Any:
    """CuPy, after the settings that it reads on import."""
    # Each of CUB's reductions takes seconds to compile, and ours are small.
    os.environ.setdefault("CUPY_ACCELERATORS", "")
    if not _can_keep_compiled_kernels():  # The import itself makes the folder.
        os.environ["CUPY_CACHE_DIR"] = tempfile.gettempdir()
        os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
    return import_module("cupy")


def _can_keep_compiled_kernels() -> bool:
    try:
        cache = Path(os.environ.get("CUPY_CACHE_DIR", "~/.cupy/kernel_cache")).expanduser()
        cache.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return os.access(cache, os.W_OK)


def may_have_gpus() -> bool:
    """Whether CuPy and a driver are installed. Importing CuPy to be sure would take a second."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return find_spec("cupy") is not None


def gpu_names() -> list[str]:
    """List the GPUs, or raise BackendUnavailable if CuPy or a driver is missing."""
    try:
        runtime = import_cupy().cuda.runtime
        devices = [runtime.getDeviceProperties(i) for i in range(runtime.getDeviceCount())]
    except ImportError:
        raise BackendUnavailable("CuPy is not installed.") from None
    except RuntimeError as error:
        raise BackendUnavailable(f"CuPy finds no driver or device ({error}).") from None
    return [
        f"{each['name'].decode()}, {each['totalGlobalMem'] / 2**30:.0f} GiB" for each in devices
    ]


def using_gpu(index: int) -> AbstractContextManager[Any]:
    return import_cupy().cuda.Device(index)


def gpu_libraries() -> dict[str, str]:
    """Give the version of each library of the GPU in use, or why it cannot be loaded."""
    cupy = import_cupy()

    def library(name: str) -> Any:
        return getattr(cupy.cuda, name)

    probes = {
        "driver": cupy.cuda.runtime.driverGetVersion,
        "CUDA": cupy.cuda.runtime.runtimeGetVersion,
        "NVRTC": lambda: library("nvrtc").getVersion(),
        "cuBLAS": lambda: library("cublas").getVersion(cupy.cuda.device.get_cublas_handle()),
        "cuSOLVER": lambda: library("cusolver")._getVersion(),
    }
    versions = {}
    for name, probe in probes.items():
        try:
            versions[name] = str(probe())
        except Exception as error:  # A missing library raises what its loader likes.
            versions[name] = f"unavailable ({type(error).__name__})"
    return versions
