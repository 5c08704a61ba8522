import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.conftest import RAY_FIXTURES


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture(autouse=True)
def as_on_windows(request, monkeypatch):
    """There is no fcntl and no killpg, and a file that is open cannot be replaced or removed.

    Only the service may need them. Windows has locks of its own, so filelock keeps its import.
    """
    marks = {mark.name for mark in request.node.iter_markers()}
    if RAY_FIXTURES & set(request.fixturenames) or marks & {"starts_ray", "not_on_windows"}:
        return
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.delattr(os, "killpg")

    def unless_open(operation):
        def call(*paths, **options):
            folder = options.get("dir_fd")
            base = Path(f"/proc/self/fd/{folder}") if folder is not None else Path()
            for path in (os.path.realpath(base / os.fsdecode(each)) for each in paths):
                if _is_open(path):
                    raise PermissionError(errno.EACCES, "It is open in a process", path)
            return operation(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, unless_open(getattr(os, name)))


def _is_open(path):
    """Say whether this process has that file, or any under that folder, open or mapped."""
    with open("/proc/self/maps", errors="replace") as maps:  # noqa: PTH123, as tests patch Path.
        held = maps.read()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if (target := link.readlink()).is_file():
                held += f" {target}\n"
    return f" {path}\n" in held or f" {path}/" in held
