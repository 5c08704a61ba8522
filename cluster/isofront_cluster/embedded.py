"""A private service for one command: a child process on loopback, removed afterwards."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from isofront_cluster.config import Config
from isofront_cluster.runtime import kill_all, kill_descendants, short_temporary_folder
from isofront_planning.errors import InputError, IsofrontError
from isofront_planning.executor import total_memory_bytes


class _DidNotStart(IsofrontError):
    pass


@contextmanager
def embedded_service(backend: str, workers: int | None) -> Iterator[tuple[str, str]]:
    """Run a private service. Yield its address, and the token that keeps other users out."""
    with ExitStack() as stack:
        try:
            service = stack.enter_context(_child(backend, workers))
        except _DidNotStart:  # On a busy machine, Ray can miss its own deadlines for starting.
            service = stack.enter_context(_child(backend, workers))
        yield service


@contextmanager
def _child(backend: str, workers: int | None) -> Iterator[tuple[str, str]]:
    folder = short_temporary_folder()
    token = secrets.token_hex(16)
    (folder / "tokens").write_text(token)
    command = [sys.executable, "-P", "-m", __name__, str(folder), backend, str(workers or 0)]
    with (folder / "gateway.log").open("wb") as log:
        # In a session of its own, Ctrl-C reaches only the command, which then removes it.
        child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
            cwd=folder,
        )
    try:
        yield _address(child.stdout or (), folder), token
    finally:
        with suppress(psutil.NoSuchProcess):
            root = psutil.Process(child.pid)
            root.suspend()  # So that it starts nothing more.
            kill_all([root, *root.children(recursive=True)])
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.communicate()
        shutil.rmtree(folder, ignore_errors=True)


def _address(lines: Iterable[bytes], folder: Path) -> str:
    for line in lines:
        if line.startswith(b'{"error"'):
            raise InputError(json.loads(line)["error"])
        if line.startswith(b'{"address"'):
            return str(json.loads(line)["address"])
    tail = (folder / "gateway.log").read_text(errors="replace")[-2000:]
    raise _DidNotStart(f"The private service did not start:\n{tail}")


def _main(folder: Path, backend: str, workers: int) -> None:
    def outlive_nobody() -> None:
        os.read(0, 1)  # Returns when the parent has gone, however it went.
        kill_descendants(psutil.Process())
        shutil.rmtree(folder, ignore_errors=True)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=outlive_nobody, daemon=True).start()
    from isofront_cluster.server import serve

    config = Config(
        data=folder / "data",
        port=0,
        backend=backend,
        workers=workers or None,
        dashboard=False,
        token_file=folder / "tokens",
        memory_bytes=total_memory_bytes(),
    )
    try:
        serve(
            config,
            lambda serving: print(json.dumps({"address": serving.address}), flush=True),
            folder,
        )
    except IsofrontError as error:
        print(json.dumps({"error": str(error)}), flush=True)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
