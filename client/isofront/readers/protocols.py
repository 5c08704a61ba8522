"""A clinic's protocol: structure names with aliases, requirements and goals."""

from importlib.resources import as_file, files
from os import PathLike
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from isofront.readers.case_file import (
    Dose,
    Name,
    RepairEntry,
    Texts,
)
from isofront.readers.doses_by_size import SizeClass
from isofront.readers.text import check_file, naming_the_code_page
from isofront.readers.toml_files import TomlTable, read_toml
from isofront_planning.errors import InputError

_EXAMPLE = "example:"
_EXAMPLES = files("isofront").joinpath("protocols")


class RoleEntry(TomlTable):
    name: Name
    #: Tried in order, after the name. * stands for any whole words or numbers.
    aliases: list[Name] = []

    @property
    def patterns(self) -> tuple[str, ...]:
        """Its name, and then its aliases."""
        return self.name, *self.aliases


class TargetRole(RoleEntry):
    prescription_gy: Dose | None = None
    #: In place of one prescription.
    by_size: list[SizeClass] = []

    @model_validator(mode="after")
    def _has_one_kind_of_dose(self) -> Self:
        if (self.prescription_gy is None) != bool(self.by_size):
            raise ValueError("Give either prescription_gy or by_size")
        if len({each.up_to_mm for each in self.by_size}) < len(self.by_size):
            raise ValueError("Two rows of by_size have the same up_to_mm")
        return self


class PointRole(RoleEntry):
    max_gy: Dose
    collimator_mm: int = 4


class OrganRole(RoleEntry):
    limit_gy: Dose | None = None
    alpha_beta_gy: Dose | None = None


class ProtocolFile(TomlTable):
    version: Literal[1] = 1
    name: str = ""
    source: str = ""
    is_example: bool = False
    fractions: int | None = None
    require: Texts = []
    goals: Texts = []
    define: Texts = []
    setup_error_mm: float | None = None
    bed: RepairEntry = RepairEntry()
    #: The names of structures that take no role, whatever they fit.
    ignore: list[Name] = []
    #: Structures that only definitions name.
    structure: list[RoleEntry] = []
    target: list[TargetRole] = []
    point: list[PointRole] = []
    oar: list[OrganRole] = []

    @property
    def target_roles(self) -> list[RoleEntry]:
        """The roles that have a prescription: volumes, then points."""
        return [*self.target, *self.point]

    @property
    def roles(self) -> list[RoleEntry]:
        """Every role, in the order in which they are cast."""
        return [*self.structure, *self.target_roles, *self.oar]


def read_protocol(written: str | PathLike[str]) -> ProtocolFile:
    """Read a protocol from a file, or from "example:NAME"."""
    if not is_example(written):
        check_file(path := Path(written).expanduser())
        with naming_the_code_page(path):
            return read_toml(path, ProtocolFile, "docs/protocols.md")
    known = {entry.name.removesuffix(".toml"): entry for entry in _EXAMPLES.iterdir()}
    if (name := str(written)[len(_EXAMPLE) :].strip().lower()) not in known:
        raise InputError(f"There is no example {name!r}. Choose from {', '.join(sorted(known))}.")
    with as_file(known[name]) as path:
        return read_protocol(path)


def example_names() -> list[str]:
    """The protocols that ship with isofront, as "example:NAME"."""
    return sorted(_EXAMPLE + entry.name.removesuffix(".toml") for entry in _EXAMPLES.iterdir())


def is_example(written: str | PathLike[str]) -> bool:
    return str(written).lower().startswith(_EXAMPLE)
