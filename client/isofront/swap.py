"""Replaces several files of a folder together, so that it holds all the old ones or all the new.

The old files are first moved aside, and the new ones then moved in. Until the last step the old
ones count: a failure moves them back, and after a crash `current` finds them wherever they are.
"""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from isofront_protos.stored import flush

INCOMING = ".incoming"
_PREVIOUS = ".previous"
_DISCARDED = ".discarded"
#: It exists while the folder's own files may be new ones.
_MOVING_IN = ".moving-in"
LEFTOVERS = (INCOMING, _PREVIOUS, _DISCARDED)


def current(folder: Path, name: str) -> Path:
    """Where the file that counts now is."""
    aside = folder / _PREVIOUS / name
    return aside if aside.exists() else folder / name


def swap_in(folder: Path, names: Sequence[str]) -> None:
    """Replace these files with those in `INCOMING`, and remove any that it lacks."""
    previous = folder / _PREVIOUS
    try:
        previous.mkdir()
        _move(names, folder, previous)
        (previous / _MOVING_IN).touch()
        flush(previous)
        _move(names, folder / INCOMING, folder)
        previous.replace(folder / _DISCARDED)
    except BaseException:
        with suppress(OSError):  # The next command that writes here tries again.
            recover(folder, names)
        raise
    with suppress(OSError):
        flush(folder)
    shutil.rmtree(folder / _DISCARDED, ignore_errors=True)


def recover(folder: Path, names: Sequence[str]) -> None:
    """Undo a swap that did not end, and remove what it left."""
    previous = folder / _PREVIOUS
    if (previous / _MOVING_IN).exists():
        for name in names:
            _remove(folder / name)
        (previous / _MOVING_IN).unlink()
    if previous.exists():
        _move(names, previous, folder)
        previous.rmdir()
    for name in (INCOMING, _DISCARDED):
        shutil.rmtree(folder / name, ignore_errors=True)


def _move(names: Sequence[str], source: Path, destination: Path) -> None:
    for name in names:
        if (source / name).exists():
            (source / name).replace(destination / name)
    flush(destination)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
