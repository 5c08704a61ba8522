"""Puts a case together from its input, its protocol and what the user gave beside them."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TypeVar

import numpy as np

from isofront.readers.case_file import (
    CaseFile,
    OrganEntry,
    PointEntry,
    StructureEntry,
    TargetEntry,
    joined,
    read_case_file,
)
from isofront.readers.defined import DEFINED, with_defined
from isofront.readers.folders import holds_structures, read_structure_set
from isofront.readers.kernels import read_kernels
from isofront.readers.leksell import read_leksell
from isofront.readers.matrices import read_matrix
from isofront.readers.point_targets import point_target
from isofront.readers.priors import read_priors
from isofront.readers.protocols import Casting, ProtocolFile, is_example, read_protocol
from isofront.readers.provenance import (
    Provenance,
    check_one_patient,
    merged,
    provenance_of,
    with_provenance,
)
from isofront.readers.roles import Roles
from isofront.readers.structures import (
    Structure,
    StructureSet,
    skull_candidates,
    skull_choice_warnings,
    structure_set,
)
from isofront.readers.text import (
    check_file,
    code_page_warnings,
    naming_the_code_page,
    read_text,
    resolve_written,
)
from isofront_planning.cases import (
    DEFAULT_SETUP_ERROR_MM,
    AnyCase,
    Case,
    MatrixCase,
    Organ,
    Prior,
    RateMatrix,
    Target,
    loose,
    on_treatment_day,
    parse_definitions,
    parse_dose_gy,
    phantom,
)
from isofront_planning.dose import LeksellFrame, RepairModel
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours

Input = str | PathLike[str]
Doses = Mapping[str, float | str]
Entry = TypeVar("Entry", bound=StructureEntry)
Value = TypeVar("Value")
_PHANTOM = "phantom:"
#: A larger file than this is no case file, and is not read to find out.
_CASE_FILE_BYTES = 16 << 20
_PASSED_ON = {
    "dose_rate_gy_per_min",
    "dose_rate_date",
    "gamma_angle_deg",
    "isocentre_count",
    "dose_point_count",
}


class NoTarget(InputError):
    """The error for a case without a target. Each command adds its own remedy to its parts."""

    def __init__(self, message: str, cause: str = "", present: str = "") -> None:
        super().__init__(message)
        self.cause = cause
        self.present = present


@dataclass(frozen=True)
class Overrides:
    """What flags or arguments add to an input, or change in it."""

    targets: Doses = field(default_factory=dict)
    organs: Doses = field(default_factory=dict)
    target_maxima: Doses = field(default_factory=dict)
    skull: str | None = None
    priors: Sequence[Input] = ()
    prior_factors: Sequence[float] = ()
    protocol: Input | None = None
    require: Sequence[str] = ()
    watch: Sequence[str] = ()
    fractions: int | None = None
    dose_rate: str | float | None = None
    date: str | datetime.date | None = None
    gamma_angle_deg: float | None = None
    define: Sequence[str] = ()
    points: Doses = field(default_factory=dict)
    point_collimator_mm: int | None = None
    setup_error_mm: float | None = None
    leksell: Input | None = None


class CaseSource:
    """Every input is treated as a case file, the simpler ones as one with few keys."""

    def __init__(self, source: Input | StructureSet) -> None:
        """Open an input. Structures that are read already are taken as their file would be."""
        #: The structures of a phantom, or those that were given.
        self._held: StructureSet | None = None
        #: The files that were named, and what was assumed in choosing among their structures.
        self._files: list[str] = []
        self._warnings: list[str] = []
        self.case_file: Path | None = None
        self._read = cache(read_structure_set)
        #: The main file's structures with the defined ones, once there are any.
        self._defined: StructureSet | None = None
        if isinstance(source, StructureSet):
            self.name, self.file, self._held = source.source.description, CaseFile(), source
            return
        path = Path(source).expanduser()
        self.name = path.name
        self._folder = path.parent
        if str(source).lower().startswith(_PHANTOM):
            self.file, self._held = _describe_phantom(str(source)[len(_PHANTOM) :])
            return
        if not path.is_dir():
            check_file(path)
        if holds_structures(path) or not _may_be_case_file(path):
            self.file = CaseFile(structures=str(path))
            self._folder = Path()
        else:
            with naming_the_code_page(path):
                self.file = read_case_file(path)
            self.case_file = path
            self._warnings += code_page_warnings(path)

    def path(self, written: str) -> Path:
        path = resolve_written(self._folder, written)
        self._files.append(str(path.resolve()))
        return path

    def marked(self, case: AnyCase) -> AnyCase:
        files = self._files + ([str(self.case_file.resolve())] if self.case_file else [])
        own = Provenance(warnings=self._warnings, files=files)
        return with_provenance(case, merged([provenance_of(case), own]))

    def structure_sets(self) -> list[StructureSet]:
        entries = [*self.file.target, *self.file.point, *self.file.oar, self.file.skull]
        files = [entry.file for entry in entries if isinstance(entry, StructureEntry)]
        files += [None] * bool(self.file.structures)
        return [self.structures(file) for file in dict.fromkeys(files or [None])]

    def structures(self, file: str | None) -> StructureSet:
        if self._defined and file is None:
            return self._defined
        if self._held:
            return self._held
        if not (file := file or self.file.structures):
            raise InputError(f"{self.name} names no structure file. Set its key `structures`.")
        return self._read(self.path(file))

    def define(self, texts: Sequence[str], casting: Casting | None) -> None:
        """Add the defined structures: the case file's, those of the texts, and a protocol's."""
        own = parse_definitions(joined([joined(self.file.define), *texts]).splitlines())
        if len(own) < len(texts):
            raise InputError('A definition is empty. Write one such as "PTV = GTV + 2 mm".')
        theirs = parse_definitions(joined(casting.protocol.define).splitlines()) if casting else []
        if not (own or theirs):
            return
        found = self.structures(None)
        self._defined = with_defined(
            found, own, theirs, lambda name: casting.in_role(name, found) if casting else []
        )
        self._warnings += self._defined.source.warnings

    def find(self, entry: StructureEntry) -> Structure:
        found = self.structures(entry.file)
        if entry.file and len(found.structures) == 1:
            return replace(found.structures[0], name=entry.name)
        return found[entry.name]

    def case(self, overrides: Overrides) -> Case:
        file = self.file
        casting = self.casting(overrides)
        self.define(overrides.define, casting)
        targets = self._targets(overrides, casting)
        found = self.structures(next(iter(targets.values())).file)
        organs = self._organs(overrides, casting, found, list(targets))
        entries: dict[Structure, StructureEntry] = {**targets, **organs}
        prescriptions_gy = {s: _prescription_gy(entry) for s, entry in targets.items()}
        by_lesion_gy = casting.lesion_prescriptions_gy if casting else {}
        shared_gy = {s: None if s in by_lesion_gy else gy for s, gy in prescriptions_gy.items()}
        roles = Roles({s: self._name(s, e) for s, e in entries.items()}, shared_gy, found)
        required, goals = roles.goals(
            casting, [joined(file.require), *overrides.require], file.goals
        )
        organs |= {s: OrganEntry(name=s.name) for s in roles.added}
        self._warnings += roles.warnings
        protocol = casting.protocol if casting else ProtocolFile()
        repair = protocol.bed.model_dump(exclude_none=True) | file.bed.model_dump(exclude_none=True)
        skull = self._skull(overrides.skull or file.skull, found, [*targets, *organs])

        case = Case(
            [
                point_target(roles.names[s], s, e, self._warnings)
                if isinstance(e, PointEntry)
                else Target(
                    roles.names[s],
                    _volume_of(s),
                    prescriptions_gy[s],
                    _optional_dose(e.max_dose_gy, e.name),
                    by_lesion_gy.get(s, ()),
                )
                for s, e in targets.items()
            ],
            [
                Organ(roles.names[s], _volume_of(s), _optional_dose(e.limit_gy, e.name))
                for s, e in organs.items()
            ],
            skull.usable_contours if skull else None,
            isocentres_mm=None if file.isocentres_mm is None else np.array(file.isocentres_mm),
            kernels=read_kernels(self.path(file.kernels)) if file.kernels else None,
            machine_toml=read_text(self.path(file.machine)) if file.machine else None,
            requirements=required,
            goals=goals,
            fractions=_first_given(overrides.fractions, file.fractions, protocol.fractions, 1),
            setup_error_mm=_first_given(
                overrides.setup_error_mm,
                file.setup_error_mm,
                protocol.setup_error_mm,
                DEFAULT_SETUP_ERROR_MM,
            ),
            repair_model=RepairModel(**repair),
            leksell=self._frame(overrides),
            **file.model_dump(include=_PASSED_ON),
        )
        check_one_patient(case, skull.name if skull else "")
        return replace(self._on_the_day(case, overrides), prior=self._prior(overrides, case))

    def _on_the_day(self, case: Case, overrides: Overrides) -> Case:
        """The case at the dose rate of its day of treatment, if any calibration has a date."""
        if overrides.gamma_angle_deg is not None:
            if case.kernels:
                raise InputError("Kernels bring their own gamma angle. Leave out --gamma-angle.")
            case = replace(case, gamma_angle_deg=overrides.gamma_angle_deg)
        dose_rate = overrides.dose_rate
        if dose_rate is None and "dose_rate_gy_per_min" in self.file.model_fields_set:
            if not (overrides.date or case.dose_rate_date):
                return case
            dose_rate = None if case.dose_rate_date else case.dose_rate_gy_per_min
        elif case.dose_rate_date and dose_rate is None:
            raise InputError("The case file has a dose_rate_date. Add its dose_rate_gy_per_min.")
        is_calibrated = case.dose_rate_date or (case.machine.calibration and not case.kernels)
        if dose_rate is None and not (overrides.date or is_calibrated):
            return case
        return on_treatment_day(case, dose_rate, overrides.date)

    def _frame(self, overrides: Overrides) -> LeksellFrame | None:
        if overrides.leksell:
            self._files.append(str(Path(overrides.leksell).expanduser().resolve()))
            return read_leksell(overrides.leksell)
        return read_leksell(self.path(self.file.leksell)) if self.file.leksell else None

    def _prior(self, overrides: Overrides, case: Case) -> Prior | None:
        file = self.file
        written = [file.prior] if isinstance(file.prior, str) else file.prior
        factors = overrides.prior_factors or np.ravel(file.prior_factor).tolist()
        if overrides.priors:
            paths = [Path(each).expanduser() for each in overrides.priors]
            self._files += [str(path.resolve()) for path in paths]
            if written:
                self._warnings.append(
                    f"--prior takes the place of the case file's {' and '.join(written)}. To "
                    "count both, give both."
                )
        else:
            paths = list(map(self.path, written))
        return read_priors(paths, factors, case, self._warnings)

    def matrix_case(self, overrides: Overrides) -> MatrixCase:
        file = self.file
        structures = file.structures, file.target, file.point, file.oar, file.define
        geometry = *structures, file.kernels, file.prior, file.leksell
        protocol = file.protocol, file.require, file.goals, file.fractions
        if overrides != Overrides() or any(geometry) or any(protocol):
            raise InputError(
                "A case of matrices has no structures. Set each dose in its [[matrix]] table."
            )
        matrices = [
            RateMatrix(
                entry.name,
                entry.role,
                parse_dose_gy(entry.dose_gy, entry.name),
                read_matrix(self.path(entry.file), file.column_order),
                _optional_dose(entry.max_dose_gy, entry.name),
                Provenance(self.name),
            )
            for entry in file.matrix
        ]
        return MatrixCase(matrices, file.dose_rate_gy_per_min)

    def casting(self, overrides: Overrides) -> Casting | None:
        """The protocol, if there is one, with no role cast yet."""
        written: Input | None = overrides.protocol or self.file.protocol
        if written is None:
            return None
        if is_example(written):
            return Casting(read_protocol(written))
        path = Path(written).expanduser() if overrides.protocol else self.path(str(written))
        self._files.append(str(path.resolve()))
        return Casting(read_protocol(path), warnings=code_page_warnings(path))

    def _organs(
        self,
        overrides: Overrides,
        casting: Casting | None,
        found: StructureSet,
        targets: list[Structure],
    ) -> dict[Structure, OrganEntry]:
        doses = overrides.organs.items()
        given = [OrganEntry(name=n, limit_gy=parse_dose_gy(d, n)) for n, d in doses]
        organs = self._merge(self.file.oar, given)
        for name in overrides.watch:
            organs.setdefault(found[name], OrganEntry(name=name))
        if casting:
            for role in casting.protocol.oar:
                for structure in casting.cast(role, found, targets):
                    entry = organs.setdefault(structure, OrganEntry(name=structure.name))
                    entry.limit_gy = role.limit_gy if entry.limit_gy is None else entry.limit_gy
        return organs

    def _targets(
        self, overrides: Overrides, casting: Casting | None
    ) -> dict[Structure, TargetEntry | PointEntry]:
        doses = overrides.targets.items()
        given = [TargetEntry(name=n, prescription_gy=parse_dose_gy(d, n)) for n, d in doses]
        targets = self._merge(self._listed_targets(overrides, given), given)
        at = [PointEntry(name=n, max_gy=parse_dose_gy(d, n)) for n, d in overrides.points.items()]
        points = self._merge(self.file.point, at)
        if casting and (targets or points):
            casting.give_targets([*targets, *points])
        elif casting:
            targets = casting.cast_targets(self.structures(None))
            points = casting.cast_points(self.structures(None))
        if overrides.point_collimator_mm is not None:
            if not points:
                raise InputError("Only a point target has one collimator. Add --point NAME=GY.")
            for entry in points.values():
                entry.collimator_mm = overrides.point_collimator_mm
        for both in targets.keys() & points.keys():
            raise InputError(f"{both.name!r} is given as a volume and as a point. Keep one.")
        if not (targets or points):
            present = ", ".join(repr(structure.name) for structure in self.structures(None))
            cause = (
                "No structure has a name of the protocol's targets"
                if casting
                else "No target is named"
            )
            flag = "--point" if casting and casting.protocol.point else "--target"
            raise NoTarget(f"{cause}. Add {flag} NAME=GY, with one of: {present}.", cause, present)
        by_name = {loose(n): e for s, e in targets.items() for n in (s.name, e.name)}
        for name, dose in overrides.target_maxima.items():
            if loose(name) not in by_name:
                raise InputError(
                    f"{name!r} has a maximum but is not a target. Give it a prescription too."
                )
            by_name[loose(name)].max_dose_gy = dose
        return {**targets, **points}

    def _listed_targets(self, overrides: Overrides, given: list[TargetEntry]) -> list[TargetEntry]:
        """The file's targets. A phantom's own gives way to a point or a defined target."""
        is_replaced = overrides.points or any(self.find(e).roi_type == DEFINED for e in given)
        return [] if self._held and is_replaced else self.file.target

    def _merge(self, listed: list[Entry], given: list[Entry]) -> dict[Structure, Entry]:
        """Let a flag change the dose of a structure that the file lists, and keep the rest."""
        merged: dict[Structure, Entry] = {}
        for entries in (listed, given):
            resolved = {self.find(entry): entry for entry in entries}
            if len(resolved) < len(entries):
                raise InputError("A structure is given twice. Give each one once.")
            for structure, entry in resolved.items():
                changes = entry.model_dump(exclude_unset=True)
                merged[structure] = (
                    merged[structure].model_copy(update=changes) if structure in merged else entry
                )
        return merged

    def _name(self, structure: Structure, entry: StructureEntry) -> str:
        return self.structures(entry.file).unique_name(structure)

    def _skull(
        self, wanted: str | StructureEntry | None, found: StructureSet, taken: list[Structure]
    ) -> Structure | None:
        if wanted is None:
            candidates = skull_candidates(found, taken)
            self._warnings += skull_choice_warnings(candidates)
            return next(iter(candidates), None)
        if isinstance(wanted, str):
            return None if wanted.lower() == "none" else self.find(StructureEntry(name=wanted))
        return self.find(wanted)


def _may_be_case_file(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return True
    try:
        return path.stat().st_size < _CASE_FILE_BYTES and "[[" in read_text(path)
    except InputError:
        return False


def _first_given(*values: Value | None) -> Value:
    """Take the first value given: the flag's, the case file's, the protocol's or the default."""
    return next(value for value in values if value is not None)


def _prescription_gy(entry: TargetEntry | PointEntry) -> float:
    dose = entry.max_gy if isinstance(entry, PointEntry) else entry.prescription_gy
    return parse_dose_gy(dose, entry.name)


def _volume_of(structure: Structure) -> Contours:
    if structure.point_mm:
        raise InputError(
            f"{structure.name!r} is a point, and has no volume. Prescribe to it with --point, or "
            f'give it one with --define "Ball = {structure.name} + 2 mm".'
        )
    return structure.usable_contours


def _optional_dose(value: float | str | None, name: str) -> float | None:
    return None if value is None else parse_dose_gy(value, name)


def _describe_phantom(name: str) -> tuple[CaseFile, StructureSet]:
    case = phantom(name)
    drawn = [(s.name, s.contours) for s in case.structures] + [("Skull", case.skull)]
    structures = [
        Structure(label, contours, n) for n, (label, contours) in enumerate(drawn, 1) if contours
    ]
    file = CaseFile(
        target=[TargetEntry(name=t.name, prescription_gy=t.prescription_gy) for t in case.targets],
        oar=[OrganEntry(name=o.name, limit_gy=o.limit_gy) for o in case.organs],
        isocentre_count=case.isocentre_count,
        dose_point_count=case.dose_point_count,
    )
    return file, structure_set(structures, Provenance(f"{_PHANTOM}{name.strip().upper()}"))
