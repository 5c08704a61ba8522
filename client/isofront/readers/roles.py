"""Reads a case's requirements and goals, which may name any structure of its input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from isofront.readers.case_file import Texts, joined
from isofront.readers.casting import Casting
from isofront.readers.structures import Structure, StructureSet
from isofront_planning.cases import Goal, Names, understand


@dataclass
class Roles:
    #: Of the structures in the case. Any other that a text names is added.
    names: dict[Structure, str]
    #: The prescription of each target, in Gy. None where its lesions have different ones.
    targets: Mapping[Structure, float | None]
    found: StructureSet
    added: list[Structure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def goals(
        self, casting: Casting | None, required: Sequence[str], wanted: Texts
    ) -> tuple[list[Goal], list[Goal]]:
        """The requirements and the goals: a protocol's, and then those of the texts."""
        requirements, goals = self._read(joined(required)), self._read(joined(wanted))
        if casting is None:
            return requirements, goals
        protocol = casting.protocol
        requirements = casting.goals(protocol.require, self.names, self.targets) + requirements
        goals = casting.goals(protocol.goals, self.names, self.targets) + goals
        self.warnings += casting.remarks()
        return requirements, goals

    def _read(self, text: str) -> list[Goal]:
        drawn = (s for s in self.found if s.contours.outlines_mm or s.fault)
        unused = {self.found.unique_name(s): s for s in drawn if s not in self.names}
        unused = {name: s for name, s in unused.items() if name not in self.names.values()}
        organs = [name for s, name in self.names.items() if s not in self.targets]
        prescriptions_gy = {self.names[s]: gy for s, gy in self.targets.items()}
        understood = understand(
            text, Names(list(prescriptions_gy), [*organs, *unused], prescriptions_gy)
        )
        self.warnings += understood.warnings
        for goal in understood.goals:
            if structure := unused.pop(goal.criterion.structure, None):
                self.names[structure] = goal.criterion.structure
                self.added.append(structure)
        return understood.goals
