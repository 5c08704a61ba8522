"""A clinic's protocol: structure names with aliases, requirements and goals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import as_file, files
from os import PathLike
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from isofront.readers.case_file import (
    Dose,
    Name,
    PointEntry,
    RepairEntry,
    TargetEntry,
    Texts,
    joined,
)
from isofront.readers.doses_by_size import SizeClass, doses_by_size
from isofront.readers.patterns import fits, fits_by_words, is_helper
from isofront.readers.structures import Structure, StructureSet
from isofront.readers.text import check_file, naming_the_code_page
from isofront.readers.toml_files import TomlTable, read_toml
from isofront_planning.cases import Goal, Names, Understood, loose, understand
from isofront_planning.errors import InputError

_EXAMPLE = "example:"
_EXAMPLES = files("isofront").joinpath("protocols")


class RoleEntry(TomlTable):
    name: Name
    #: Tried in order, after the name. * stands for any whole words or numbers.
    aliases: list[Name] = []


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
    #: Structures that only definitions name.
    structure: list[RoleEntry] = []
    target: list[TargetRole] = []
    point: list[PointRole] = []
    oar: list[OrganRole] = []

    @property
    def target_roles(self) -> list[RoleEntry]:
        """The roles that have a prescription: volumes, then points."""
        return [*self.target, *self.point]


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


@dataclass
class Casting:
    """Which of an input's structures take each role of a protocol."""

    protocol: ProtocolFile
    structures: dict[str, list[Structure]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: Of the targets whose lesions were given different prescriptions.
    lesion_prescriptions_gy: dict[Structure, list[float]] = field(default_factory=dict)

    def cast(
        self, role: RoleEntry, found: StructureSet, taken: Sequence[Structure]
    ) -> list[Structure]:
        """Cast in a role all structures that match the first of its names that matches any."""
        given = [s for cast in self.structures.values() for s in cast]
        free = [s for s in found if s.is_drawn and (isinstance(role, PointRole) or not s.point_mm)]
        free = [s for s in free if s not in given and s not in taken]
        if numbered := [s for s in free if role.name == found.unique_name(s) != s.name]:
            self.structures[role.name] = numbered  # As in GTV#2, for one of two of that name.
            return numbered
        patterns = role.name, *role.aliases
        near = [[s for s in free if fits(s.name, pattern)] for pattern in patterns]
        real = [
            [s for s in each if not is_helper(s, pattern)]
            for each, pattern in zip(near, patterns, strict=True)
        ]
        matches = [
            [s for s in each if fits_by_words(s.name, pattern)]
            for each, pattern in zip(real, patterns, strict=True)
        ]
        # A doubtful organ is better limited than left out, and a doubtful target the other way.
        matches += real if isinstance(role, OrganRole) else []
        chosen = self.structures[role.name] = next(filter(None, matches), [])
        if others := dict.fromkeys(s for each in near for s in each if s not in chosen):
            self.warnings.append(
                f"The protocol's {role.name!r} is {_listed(chosen) or 'no structure'}. "
                f"{_listed(others)} could be that too, but is not planned with."
            )
        return chosen

    def cast_targets(self, found: StructureSet) -> dict[Structure, TargetEntry]:
        """The structures that take the protocol's target roles, with their prescriptions."""
        return {
            structure: TargetEntry(name=structure.name, prescription_gy=self._dose(role, structure))
            for role in self.protocol.target
            for structure in self.cast(role, found, [])
        }

    def cast_points(self, found: StructureSet) -> dict[Structure, PointEntry]:
        """The structures that take the protocol's point roles, with their doses."""
        return {
            s: PointEntry(name=s.name, max_gy=role.max_gy, collimator_mm=role.collimator_mm)
            for role in self.protocol.point
            for s in self.cast(role, found, [])
        }

    def in_role(self, name: str, found: StructureSet) -> list[Structure]:
        """The structures that a definition means by the name of a role. They are not cast by it."""
        protocol = self.protocol
        roles = (*protocol.structure, *protocol.target_roles, *protocol.oar)
        role = next((each for each in roles if loose(each.name) == loose(name)), None)
        return Casting(protocol, warnings=self.warnings).cast(role, found, []) if role else []

    def _dose(self, role: TargetRole, structure: Structure) -> Dose:
        if role.prescription_gy is not None:
            return role.prescription_gy
        contours = structure.usable_contours
        doses_gy = doses_by_size(structure.name, contours, role.by_size, self.warnings)
        if len(set(doses_gy)) > 1:
            self.lesion_prescriptions_gy[structure] = doses_gy
        return max(doses_gy)

    def give_targets(self, targets: list[Structure]) -> None:
        """Give roles to the user's own targets. One that matches no role takes the first."""
        roles = self.protocol.target_roles
        for target in targets if roles else ():
            fitting = (r for r in roles if any(fits(target.name, n) for n in (r.name, *r.aliases)))
            self.structures.setdefault(next(fitting, roles[0]).name, []).append(target)

    def goals(
        self,
        texts: Texts,
        names: dict[Structure, str],
        prescriptions_gy: Mapping[Structure, float | None],
    ) -> list[Goal]:
        """State each goal for every structure in the role that it names, by its own name."""
        protocol = self.protocol
        targets = [role.name for role in protocol.target_roles]
        organs = [role.name for role in protocol.oar]
        usual_gy = next(iter(prescriptions_gy.values()), None)
        of_roles = {names[s]: gy for s, gy in prescriptions_gy.items()} | {
            role: prescriptions_gy[cast[0]] if (cast := self.structures.get(role)) else usual_gy
            for role in targets
        }

        @cache
        def read(role: str = "", structure: Structure | None = None) -> Understood:
            """A dose in per cent is of each structure's own prescription."""
            own = of_roles | (
                {role: prescriptions_gy[structure]}
                if structure and structure in prescriptions_gy
                else {}
            )
            try:
                return understand(joined(texts), Names(targets, organs, own))
            except InputError as error:
                raise InputError(f"In the protocol: {error}") from None

        self.warnings += read().warnings
        goals = []
        for index, goal in enumerate(read().goals):
            if not (role := goal.criterion.structure):
                goals.append(goal)
            for structure in self.structures.get(role, ()):
                own = read(role, structure).goals[index]
                goals.append(
                    replace(own, criterion=replace(own.criterion, structure=names[structure]))
                )
        return goals

    def summary(self) -> list[str]:
        """Say what took each role, so that no match is silent."""
        protocol = self.protocol
        title = repr(protocol.name) if protocol.name else "given"
        taken = [f"{_listed(cast)} as {role!r}" for role, cast in self.structures.items() if cast]
        notes = [f"The protocol {title} took {'; '.join(taken) or 'no structure'}."]
        if protocol.is_example:
            notes[0] += " It is an example, and no clinical advice."
        if absent := [repr(role.name) for role in protocol.oar if not self.structures[role.name]]:
            notes.append(
                f"No structure is the protocol's {' or '.join(absent)}, so its limits and goals "
                "there are left out."
            )
        return notes + self.warnings


def _listed(structures: Iterable[Structure]) -> str:
    return " and ".join(repr(structure.name) for structure in structures)
