"""Removes a private Ray whose gateway was killed. Its agents would hold their ports for a minute.

Usage: python -m isofront_cluster.watchdog FOLDER, with a pipe from the gateway as its input.
"""

import os
import select
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

#: The gateway's children are listed this often, so that few can start and be missed.
_PERIOD_S = 0.5


def start_watchdog(folder: Path) -> subprocess.Popen[bytes]:
    """Keep what this returns: when its pipe closes, the Ray that lives in `folder` is removed."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(folder)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _main(folder: str) -> None:
    # Once the gateway has gone its children are orphans, so they are listed while it lives.
    gateway = psutil.Process(os.getppid())
    family: set[psutil.Process] = set()
    while not select.select([sys.stdin], [], [], _PERIOD_S)[0]:
        with suppress(psutil.NoSuchProcess):
            family = {*filter(psutil.Process.is_running, family), *gateway.children(recursive=True)}
    for process in family - {psutil.Process()}:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _main(sys.argv[1])
