"""Has `isofront compile`, and makes the best of a first run that it has not spared."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from isofront.cli.terminal import errors, say
from isofront_planning.executor import Worker, before_compiling, local_backend, usable_cores
from isofront_planning.shot_fit import compile_loops
from isofront_planning.sweep import check_worker

_HELPER = "from isofront_planning.shot_fit import compile_loops; compile_loops()"


def compile_now() -> None:
    """Compile the inner loops for this processor now, so that no job has to wait for that."""
    check_worker(Worker(local_backend()))
    compile_loops()
    say("The inner loops are compiled.")


@contextmanager
def compiling_aloud() -> Iterator[None]:
    """If anything has to be compiled meanwhile, say so, and have the search's loops done beside it.

    Numba compiles one function at a time, so that takes another process. They meet in the cache.
    """
    with ExitStack() as helpers:

        def begin() -> None:
            errors.print("Compiling the inner loops. Later runs will not need to.")
            if usable_cores() > 1:
                with suppress(OSError):  # This process then compiles them itself.
                    helpers.enter_context(_helper())

        with before_compiling(begin):
            yield


@contextmanager
def _helper() -> Iterator[None]:
    silent = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", _HELPER]
    with subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent) as helper:
        try:
            yield
        finally:
            helper.kill()  # What it has finished stays, as each file of the cache is written whole.
