"""Keeps what was dropped on the page inside its result folder, since it has no path of its own."""

import shutil
from collections.abc import Iterable
from itertools import count
from os.path import commonpath
from pathlib import Path

#: It is no part of the result: replacing that leaves it, and whatever reads it checks that it fits.
_FOLDER = "dropped"


def keep_input(result: Path, files: Iterable[str]) -> list[str]:
    """Copy some files into a new folder of a result. Return a warning if that cannot be done."""
    if not (paths := list(map(Path, files))):
        return []
    root = Path(commonpath([path.parent for path in paths]))
    folder = next(each for n in count(1) if not (each := result / _FOLDER / str(n)).exists())
    try:
        for path in paths:
            (copy := folder / path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        return [f"The input could not be kept with the result: {error.strerror}."]
    return []


def kept_inputs(result: Path) -> list[Path]:
    """List what a result has kept: for each drop, its one file or else its folder."""
    found = []
    for folder in sorted(filter(Path.is_dir, (result / _FOLDER).glob("*"))):
        entries = list(folder.iterdir())
        found.append(entries[0] if len(entries) == 1 else folder)
    return found
