"""The shots that were made of a job's plans, on disk. The gateway and result folders keep them so.

Each set is one JSON file, named by a digest of its plan and of what was asked. It is written once,
so that whatever is exported later, on any machine, is of the shots that were shown.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from isofront_planning.dose import COLLIMATORS_MM, SECTORS, Shot
from isofront_planning.errors import InputError
from isofront_protos.stored import write_durably

SHOTS_FOLDER = "stored-shots"
#: The version of a file of shots that is written.
_VERSION = 1


def store_shots(folder: Path, key: str, shots: Sequence[Shot]) -> None:
    """Store shots under a key, unless some are stored under it already."""
    (folder / SHOTS_FOLDER).mkdir(exist_ok=True)
    rows = [
        {"position_mm": s.position_mm, "collimators_mm": s.collimators_mm, "seconds": s.seconds}
        for s in shots
    ]
    if not (path := folder / SHOTS_FOLDER / f"{key}.json").exists():
        write_durably(path, [json.dumps({"version": _VERSION, "shots": rows}).encode()])


def read_stored_shots(shots_folder: Path) -> dict[str, tuple[Shot, ...]]:
    return {path.stem: _read(path) for path in sorted(shots_folder.glob("[0-9a-f]" * 32 + ".json"))}


def _read(path: Path) -> tuple[Shot, ...]:
    try:
        content = json.loads(path.read_bytes())
        is_newer = content["version"] > _VERSION
        shots = () if is_newer else tuple(map(_shot, content["shots"]))
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged. Delete it, and its shots will be made again."
        ) from None
    if is_newer:
        raise InputError(f"{path} is from a newer isofront. Upgrade to open it.")
    return shots


def _shot(row: dict[str, Any]) -> Shot:
    x, y, z = map(float, row["position_mm"])
    sizes = tuple(map(int, row["collimators_mm"]))
    if len(sizes) != SECTORS or not any(sizes) or set(sizes) - {0, *COLLIMATORS_MM}:
        raise ValueError(sizes)
    return Shot(0, sizes, float(row["seconds"]), (x, y, z))
