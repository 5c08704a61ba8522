"""Makes private working folders that outlast their command only until the next one starts."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

#: Hidden, since some lie beside the user's own files.
PREFIX = ".isofront-scratch-"
_LOCK = "lock"
_CONTENT = "content"


class Scratch:
    """A working folder. Its lock tells other commands that it is still in use."""

    def __init__(self, parent: Path | None = None) -> None:
        """Make one in `parent`, which by default is the system's temporary folder."""
        erase_abandoned(parent)
        self._root = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent)).resolve()
        self._lock = FileLock(self._root / _LOCK, thread_local=False)
        with suppress(NotImplementedError, OSError):  # Without locks, nothing else erases it.
            self._lock.acquire()
        self.folder = self._root / _CONTENT
        self.folder.mkdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.erase()

    def erase(self) -> None:
        """Remove it with all that it holds."""
        self._lock.release()
        shutil.rmtree(self._root, ignore_errors=True)


def erase_abandoned(parent: Path | None = None) -> None:
    """Remove the working folders of commands that were killed before they could."""
    for root in Path(parent or tempfile.gettempdir()).glob(f"{PREFIX}*"):
        with suppress(Timeout, NotImplementedError, OSError):
            if (root / _CONTENT).exists():  # Before that, its owner may not hold the lock yet.
                with FileLock(root / _LOCK, blocking=False):
                    pass
                shutil.rmtree(root)
