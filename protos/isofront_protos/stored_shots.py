"""The shots that were made of a job's plans, on disk. The gateway and result folders keep them so.

Each set is one JSON file, named by a digest of its plan and of what was asked. It is written once,
so that whatever is exported later, on any machine, is of the shots that were shown.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

from isofront_planning.dose import Shot
from isofront_planning.errors import InputError
from isofront_planning.results import Result
from isofront_planning.shots import (
    Prescription,
    ShotSet,
    TypedShot,
    check_collimators,
    check_position,
)
from isofront_protos.stored import write_durably

SHOTS_FOLDER = "stored-shots"
#: The version of a file of shots that is written. Version 1 has only the times.
_VERSION = 2
_AnyResult = TypeVar("_AnyResult", bound=Result)


def store_shots(folder: Path, key: str, shots: Sequence[Shot], shot_set: ShotSet | None) -> None:
    """Store shots and their typed numbers under a key, unless some are stored under it already."""
    (folder / SHOTS_FOLDER).mkdir(exist_ok=True)
    rows = [
        {"position_mm": s.position_mm, "collimators_mm": s.collimators_mm, "seconds": s.seconds}
        for s in shots
    ]
    content = {
        "version": _VERSION,
        "shots": rows,
        "shot_set": asdict(shot_set) if shot_set else None,
    }
    if not (path := folder / SHOTS_FOLDER / f"{key}.json").exists():
        write_durably(path, [json.dumps(content).encode()])


def with_stored_shots(result: _AnyResult, shots_folder: Path) -> _AnyResult:
    """Return a result with the shots that a folder holds."""
    paths = sorted(shots_folder.glob("[0-9a-f]" * 32 + ".json"))
    stored = {path.stem: _read(path) for path in paths}
    return replace(
        result,
        stored_shots={key: shots for key, (shots, _) in stored.items()},
        stored_sets={key: shot_set for key, (_, shot_set) in stored.items() if shot_set},
    )


def _read(path: Path) -> tuple[tuple[Shot, ...], ShotSet | None]:
    try:
        content = json.loads(path.read_bytes())
        if content["version"] <= _VERSION:
            return tuple(map(_shot, content["shots"])), _shot_set(content.get("shot_set"))
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged. Delete it, and its shots will be made again."
        ) from None
    raise InputError(f"{path} is from a newer isofront. Upgrade to open it.")


def _shot_set(content: dict[str, Any] | None) -> ShotSet | None:
    if content is None:
        return None
    return ShotSet(
        [TypedShot(**row) for row in content["shots"]],
        [Prescription(**row) for row in content["prescriptions"]],
    )


def _shot(row: dict[str, Any]) -> Shot:
    sizes_mm, position_mm = (
        check_collimators(row["collimators_mm"]),
        check_position(row["position_mm"]),
    )
    return Shot(0, sizes_mm, float(row["seconds"]), position_mm)
