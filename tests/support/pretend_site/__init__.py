"""Makes the stand-in the one GPU of a process, and of all those that it starts."""

import os
import tempfile
from functools import cache
from pathlib import Path

#: With these variables, Ray sees a GPU, and its workers load this folder's `sitecustomize`.
RESOURCES = {"RAY_OVERRIDE_RESOURCES": '{"GPU": 1}'}


def pretend():
    from isofront_solver.backends.cuda import CudaBackend

    os.environ.update(RESOURCES)
    CudaBackend.open = _opened


@cache
def _folder():
    return tempfile.TemporaryDirectory()


@cache
def _opened():
    from tests.support.pretend_gpu import pretend_backend

    return pretend_backend(Path(_folder().name))
