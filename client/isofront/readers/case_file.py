"""The case file: TOML for all that flags cannot carry. docs/inputs.md describes each key."""

import json
import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, StrictFloat

from isofront.readers.structures import StructureSet
from isofront.readers.toml_files import TomlTable, read_toml
from isofront_planning.cases import (
    DEFAULT_GRID,
    Method,
    Role,
    Settings,
    Weights,
    slider_grid,
    slider_list,
)
from isofront_planning.dose import DEFAULT_DOSE_RATE
from isofront_planning.errors import InputError

#: A number of Gy, or text such as "1200 cGy".
Dose = StrictFloat | str
Name = Annotated[str, Field(coerce_numbers_to_str=True)]
#: Goals in one text, or in several.
Texts = str | list[str]


def joined(texts: Texts | Sequence[str]) -> str:
    parts = [texts] if isinstance(texts, str) else texts
    return "\n".join(filter(None, (text.strip() for text in parts)))


class StructureEntry(TomlTable):
    name: Name
    #: Its own file, in place of the case's `structures`.
    file: str | None = None


class TargetEntry(StructureEntry):
    prescription_gy: Dose
    max_dose_gy: Dose | None = None


class PointEntry(StructureEntry):
    max_gy: Dose
    collimator_mm: int = 4


class RepairEntry(TomlTable):
    """The values behind BED. Those that are left out keep their defaults."""

    alpha_beta_gy: float | None = None
    fast_half_time_min: float | None = None
    slow_half_time_min: float | None = None
    slow_to_fast: float | None = None


class OrganEntry(StructureEntry):
    #: Without one, it is watched.
    limit_gy: Dose | None = None
    alpha_beta_gy: Dose | None = None


class PriorEntry(TomlTable):
    """An earlier course."""

    file: str
    registration: str | None = None
    factor: float = 1.0
    fractions: int | None = None
    recovery: float = 0.0


class MatrixEntry(TomlTable):
    name: Name
    file: str
    role: Role
    dose_gy: Dose
    max_dose_gy: Dose | None = None


class WeightsEntry(TomlTable):
    target: float = 1.0
    ring: float
    low_dose: float = 0.0
    beam_on: float


class CaseFile(TomlTable):
    version: Literal[1] = 1
    structures: str | None = None
    define: Texts = []
    target: list[TargetEntry] = []
    point: list[PointEntry] = []
    oar: list[OrganEntry] = []
    #: A name; "none" for no skull; or absent to find one.
    skull: Name | StructureEntry | None = None
    dose_rate_gy_per_min: float = DEFAULT_DOSE_RATE
    #: The day on which the sources had that rate.
    dose_rate_date: date | None = None
    gamma_angle_deg: float = 90.0
    isocentres_mm: list[tuple[float, float, float]] | None = None
    isocentre_count: int | None = None
    choose_isocentres: bool = True
    dose_point_count: int | None = None
    kernels: str | None = None
    machine: str | None = None
    leksell: str | None = None
    prior: str | list[PriorEntry | str] = []
    prior_factor: float | list[float] = []
    protocol: str | None = None
    require: Texts = []
    goals: Texts = []
    fractions: int | None = None
    setup_error_mm: float | None = None
    bed: RepairEntry = RepairEntry()
    matrix: list[MatrixEntry] = []
    column_order: str = ""
    grid: int | None = None
    front: int | None = None
    sliders: list[tuple[float, float]] = []
    weights: list[WeightsEntry] = []
    method: Method = Method.ADAPTIVE
    seed: int = 0

    @property
    def chooses_plans(self) -> bool:
        """Whether it says which plans to make."""
        return bool(self.model_fields_set & {"grid", "front", "sliders", "weights"})

    def settings(self) -> Settings:
        listed = (
            *slider_list(self.sliders),
            *(Weights(**entry.model_dump()) for entry in self.weights),
        )
        if listed and self.grid is not None:
            raise InputError("The case file has a grid, and also sliders or weights. Keep one.")
        if self.grid is not None or not (listed or self.front is not None):
            listed = slider_grid(DEFAULT_GRID if self.grid is None else self.grid)
        return Settings(listed, self.method, self.seed, self.choose_isocentres, self.front)


def read_case_file(path: Path) -> CaseFile:
    return read_toml(path, CaseFile, "docs/inputs.md")


def starter_case_file(found: StructureSet, structures: Path, destination: Path) -> str:
    """Nothing is guessed: every structure is listed, for the user to give it a role and a dose."""

    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")

    relative = Path(os.path.relpath(structures.resolve(), destination.resolve().parent))
    skull = found.usual_skull([])
    defined = [f"{s.name} = {s.contours.definition}" for s in found if s.contours.definition]
    lines = [
        "version = 1",
        f"structures = {quoted(relative.as_posix())}",
        f"skull = {quoted(found.unique_name(skull) if skull else 'none')}",
        "# Uncomment these two, and put in the unit's calibration.",
        f"# dose_rate_gy_per_min = {DEFAULT_DOSE_RATE}",
        f"# dose_rate_date = {date.today()}",
        "gamma_angle_deg = 90",
        f"grid = {DEFAULT_GRID}",
        *([f"define = [{', '.join(map(quoted, defined))}]"] if defined else []),
        "",
        "# Uncomment each structure to plan with, and set its dose. For an organ at risk,",
        "# write [[oar]] and limit_gy in place of [[target]] and prescription_gy.",
    ]
    for structure in found:
        if structure is not skull and structure.contours.outlines_mm:
            name = quoted(found.unique_name(structure))
            lines += ["", "# [[target]]", f"# name = {name}", "# prescription_gy = 12"]
    return "\n".join(lines) + "\n"
