"""Casts an input's structures in the roles of a protocol."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from isofront.readers.case_file import Dose, PointEntry, TargetEntry, Texts, joined
from isofront.readers.doses_by_size import doses_by_size
from isofront.readers.patterns import fits, fits_by_words, is_helper, unnumbered
from isofront.readers.protocols import OrganRole, PointRole, ProtocolFile, RoleEntry, TargetRole
from isofront.readers.structures import Structure, StructureSet, lies_within
from isofront_planning.cases import (
    Goal,
    Names,
    Understood,
    loose,
    parse_definitions,
    parse_dose_gy,
    understand,
)
from isofront_planning.errors import InputError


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
        free = [s for s in free if s not in (*given, *taken) and not self.ignores(s, found)]
        # A full name, such as GTV#2 or FILE:LABEL, means that structure and no other.
        chosen = [s for s in free if role.name == found.unique_name(s) != self._known_as(s)]
        chosen = chosen or self._matches(role, free)
        self.structures[role.name] = (
            _without_repeats(chosen) if isinstance(role, TargetRole) else chosen
        )
        return self.structures[role.name]

    def cast_targets(self, found: StructureSet) -> dict[Structure, TargetEntry]:
        """Find the structures that take the protocol's target roles, with their prescriptions."""
        return {
            structure: TargetEntry(name=structure.name, prescription_gy=self._dose(role, structure))
            for role in self.protocol.target
            for structure in self.cast(role, found, [])
        }

    def cast_points(self, found: StructureSet) -> dict[Structure, PointEntry]:
        """Find the one structure that takes each of the protocol's point roles, with its dose."""
        points = {}
        for role in self.protocol.point:
            if len(cast := self.cast(role, found, [])) > 1:
                raise InputError(
                    f"{_listed(cast)} both fit the protocol's point {role.name!r}. Say which is "
                    f'to be treated, as in --point "{cast[0].name}={role.max_gy}".'
                )
            for each in cast:
                points[each] = PointEntry(
                    name=each.name, max_gy=role.max_gy, collimator_mm=role.collimator_mm
                )
        return points

    def in_role(self, name: str, found: StructureSet) -> list[Structure]:
        """Find the structures that a definition means by the name of a role, without casting."""
        role = next((each for each in self.protocol.roles if loose(each.name) == loose(name)), None)
        return Casting(self.protocol).cast(role, found, []) if role else []

    def give_targets(self, targets: list[Structure]) -> None:
        """Give roles to the user's own targets. One that matches no role takes the first."""
        roles = self.protocol.target_roles
        for target in targets if roles else ():
            role = _first_fitting(roles, self._known_as(target)) or roles[0]
            self.structures.setdefault(role.name, []).append(target)

    def release(self, structure: Structure) -> None:
        """Take a structure out of its role again."""
        for cast in (each for each in self.structures.values() if structure in each):
            cast.remove(structure)

    def role_of(self, structure: Structure) -> str:
        """Name the role that a structure was cast in, if any."""
        return next((role for role, cast in self.structures.items() if structure in cast), "")

    def near_role(self, structure: Structure) -> str:
        """Name a role that a structure fits, if only by a part of a word."""
        role = _first_fitting(self.protocol.roles, self._known_as(structure))
        return role.name if role else ""

    def is_organ(self, name: str) -> bool:
        """Say whether a name would be cast as an organ."""
        roles = [*self.protocol.target_roles, *self.protocol.oar]
        return isinstance(_first_fitting(roles, name), OrganRole)

    def ignores(self, structure: Structure, found: StructureSet) -> bool:
        """Say whether the protocol names a structure as one that takes no role."""
        return any(loose(n) == loose(found.unique_name(structure)) for n in self.protocol.ignore)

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

    def check_texts(self) -> None:
        """Refuse the doses, goals and definitions that could be read for no patient."""
        protocol = self.protocol
        doses = {role.name: role.max_gy for role in protocol.point} | {
            role.name: role.prescription_gy or role.by_size[0].prescription_gy
            for role in protocol.target
        }
        doses_gy = {name: parse_dose_gy(dose, name) for name, dose in doses.items()}
        names = Names(list(doses_gy), [role.name for role in protocol.oar], doses_gy)
        try:
            parse_definitions(joined(protocol.define).splitlines())
            for texts in (protocol.require, protocol.goals):
                understand(joined(texts), names)
        except InputError as error:
            raise InputError(f"In the protocol: {error}") from None

    def advice(self) -> list[str]:
        """Warn if the protocol is an example."""
        is_example = self.protocol.is_example
        return ["The protocol is an example, and no clinical advice."] if is_example else []

    def remarks(self) -> list[str]:
        """Warn of an example, of the organs that no structure is, and of what was assumed."""
        protocol, notes = self.protocol, self.advice()
        if absent := [repr(role.name) for role in protocol.oar if not self.structures[role.name]]:
            notes.append(
                f"No structure is the protocol's {' or '.join(absent)}, so its limits and goals "
                "there are left out."
            )
        return [" ".join(notes), *self.warnings] if notes else self.warnings

    def _matches(self, role: RoleEntry, free: list[Structure]) -> list[Structure]:
        """Find those that match a role's first name with any match, and their numbered twins."""
        known = {s: name for s in free if (name := self._known_as(s))}
        real = [
            [s for s, name in known.items() if fits(name, pattern) and not is_helper(s, pattern)]
            for pattern in role.patterns
        ]
        matches = [
            [s for s in each if fits_by_words(known[s], pattern)]
            for each, pattern in zip(real, role.patterns, strict=True)
        ]
        # A doubtful organ is better limited than left out, and a doubtful target the other way.
        matches += real if isinstance(role, OrganRole) else []
        first: list[Structure] = next(filter(None, matches), [])
        stems = {unnumbered(known[s]) for s in first}
        named = {loose(each.name) for each in self.protocol.roles}
        others = [s for each in matches for s in each if loose(s.name) not in named]
        twins = [s for s in others if unnumbered(known[s]) in stems]
        return [s for s in free if s in first or s in twins]

    def _known_as(self, structure: Structure) -> str:
        """Choose the name by which the protocol knows a structure. Empty fits no role."""
        names = (structure.name,) if structure.known_as is None else structure.known_as
        fitting = (name for name in names if _first_fitting(self.protocol.roles, name))
        return next(fitting, names[0] if names else "")

    def _dose(self, role: TargetRole, structure: Structure) -> Dose:
        if role.prescription_gy is not None:
            return role.prescription_gy
        contours = structure.usable_contours
        doses_gy = doses_by_size(structure.name, contours, role.by_size, self.warnings)
        if len(set(doses_gy)) > 1:
            self.lesion_prescriptions_gy[structure] = doses_gy
        return max(doses_gy)


def _first_fitting(roles: Sequence[RoleEntry], name: str) -> RoleEntry | None:
    return next((r for r in roles if name and any(fits(name, each) for each in r.patterns)), None)


def _without_repeats(targets: list[Structure]) -> list[Structure]:
    """Leave out each target that adds nothing to the others, such as their union or a copy."""
    kept = list(targets)
    # A union goes before its parts, and a later copy before the first.
    by_count = sorted(targets, key=lambda each: len(each.solids))
    for target in reversed(by_count):
        if lies_within(target, [other for other in kept if other is not target]):
            kept.remove(target)
    return kept


def _listed(structures: Iterable[Structure]) -> str:
    return " and ".join(repr(structure.name) for structure in structures)
