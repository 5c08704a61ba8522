"""The list of a commissioning's files. docs/commissioning.md describes each key."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from isofront.readers.matrices import read_matrix
from isofront.readers.rtdose import read_rtdose
from isofront.readers.tables import read_numbers
from isofront.readers.text import (
    code_page_warnings,
    naming_the_code_page,
    read_text,
    resolve_written,
)
from isofront.readers.toml_files import TomlTable, read_toml
from isofront_planning import size_limits
from isofront_planning.commissioning import (
    Measurement,
    grid_measurement,
    profile_measurement,
    table_measurements,
)
from isofront_planning.dose import COLLIMATORS_MM, SECTORS, Machine, VoxelDose, default_machine_toml
from isofront_planning.errors import InputError

Position = tuple[float, float, float]


class _Shot(TomlTable):
    file: str
    collimator_mm: Literal[4, 8, 16]
    #: Absent where all eight are open.
    sector: Annotated[int, Field(ge=1, le=SECTORS)] | None = None

    @property
    def indices(self) -> tuple[int, int | None]:
        return COLLIMATORS_MM.index(self.collimator_mm), self.sector and self.sector - 1


class _DoseEntry(_Shot):
    isocentre_mm: Position | None = None
    minutes: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None


class _ProfileEntry(_Shot):
    axis: Literal["x", "y", "z", "-x", "-y", "-z"]
    column: Annotated[int, Field(ge=2)] = 2
    centred: bool = False


class _RatesEntry(TomlTable):
    files: Annotated[list[str], Field(min_length=1)]
    column_order: str
    positions: str
    isocentres_mm: Annotated[list[Position], Field(min_length=1)]
    positions_are_fitted: bool = False


class _List(TomlTable):
    version: Literal[1] = 1
    name: str
    start: str | None = None
    isocentre_mm: Position | None = None
    dose: list[_DoseEntry] = []
    profile: list[_ProfileEntry] = []
    rates: list[_RatesEntry] = []


@dataclass(frozen=True, eq=False)
class Commissioning:
    name: str
    start: Machine
    measurements: list[Measurement]
    #: All that was read.
    files: list[str]
    warnings: list[str]


def read_commissioning(path: Path, folder: Path | None = None) -> Commissioning:
    """Read a commissioning list. Its doses are looked for in `folder`, or else beside it."""
    with naming_the_code_page(path):
        listed = read_toml(path, _List, "docs/commissioning.md")
    entries = len(listed.dose) + len(listed.profile) + len(listed.rates)
    if not entries:
        raise InputError(f"{path} lists no [[dose]], [[profile]] or [[rates]].")
    size_limits.require_within(entries, size_limits.MEASUREMENTS, "measurements")
    name = " ".join(listed.name.split())
    if not (name.isprintable() and 0 < len(name) <= 50):
        raise InputError(f"The name in {path} needs 1 to 50 printable characters.")
    files = [path]

    def find(written: str, within: Path = folder or path.parent) -> Path:
        files.append(resolve_written(within, written))
        return files[-1]

    text = read_text(find(listed.start, path.parent)) if listed.start else default_machine_toml()
    start = Machine.from_toml(text)
    measurements = [_grid(find(entry.file), entry, listed.isocentre_mm) for entry in listed.dose]
    measurements += [_profile(find(entry.file), entry) for entry in listed.profile]
    for entry in listed.rates:
        matrices = [find(file) for file in entry.files]
        measurements += _rates(matrices, find(entry.positions), entry, start)
    return Commissioning(name, start, measurements, list(map(str, files)), code_page_warnings(path))


def _grid(path: Path, entry: _DoseEntry, usual_mm: Position | None) -> Measurement:
    if (focus_mm := entry.isocentre_mm or usual_mm) is None:
        raise InputError(f"Give the position of the shot in {entry.file} as isocentre_mm.")
    dose = read_rtdose(path, may_be_relative=entry.minutes is None).dose
    assert isinstance(dose, VoxelDose)
    return grid_measurement(entry.file, *entry.indices, dose, np.array(focus_mm), entry.minutes)


def _profile(path: Path, entry: _ProfileEntry) -> Measurement:
    table = read_numbers(path, columns=entry.column)
    if table.shape[1] < entry.column:
        raise InputError(f"{path} has no column {entry.column}.")
    size_limits.require_within(len(table), size_limits.PROFILE_POINTS, f"rows in {path}")
    axis = np.eye(3)["xyz".index(entry.axis[-1])] * (-1 if entry.axis[0] == "-" else 1)
    offsets, doses = table[:, 0], table[:, entry.column - 1]
    name = f"{path.name}, column {entry.column}"
    return profile_measurement(name, *entry.indices, axis, offsets, doses, is_centred=entry.centred)


def _rates(
    paths: list[Path], positions: Path, entry: _RatesEntry, start: Machine
) -> list[Measurement]:
    points = read_numbers(positions, labelled=True)
    matrices = [read_matrix(path, entry.column_order) for path in paths]
    if points.shape[1:] != (3,) or len({matrix.shape[1] for matrix in matrices}) > 1:
        raise InputError(
            f"{positions} needs x, y and z on each row, and its matrices the same columns."
        )
    size_limits.require_within(len(points), size_limits.PROFILE_POINTS, f"rows in {positions}")
    return table_measurements(
        f"Rates at {positions.name}",
        np.array(entry.isocentres_mm),
        points,
        np.vstack(matrices),
        start.output_factors,
        shows_numbering=not entry.positions_are_fitted,
    )
