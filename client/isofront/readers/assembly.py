"""Puts a case together from its input, its protocol and what the user gave beside them."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from isofront.readers.case_file import (
    OrganEntry,
    PointEntry,
    StructureEntry,
    TargetEntry,
    joined,
)
from isofront.readers.case_source import CaseSource
from isofront.readers.casting import Casting
from isofront.readers.courses import courses_of
from isofront.readers.defined import DEFINED
from isofront.readers.kernels import read_kernels
from isofront.readers.leksell import read_leksell
from isofront.readers.lesion_choices import choose_lesions
from isofront.readers.matrices import read_matrix
from isofront.readers.overrides import Overrides
from isofront.readers.point_targets import OUTLINE_SUFFIX, point_target
from isofront.readers.priors import read_priors
from isofront.readers.protocols import ProtocolFile
from isofront.readers.provenance import (
    Provenance,
    check_one_patient,
)
from isofront.readers.roles import Roles
from isofront.readers.structure_account import structure_entries
from isofront.readers.structures import (
    Structure,
    StructureSet,
    skull_candidates,
    skull_choice_warnings,
)
from isofront.readers.text import (
    read_text,
)
from isofront_planning.cases import (
    DEFAULT_SETUP_ERROR_MM,
    AnyCase,
    Case,
    MatrixCase,
    Organ,
    RateMatrix,
    Target,
    loose,
    on_treatment_day,
    parse_dose_gy,
)
from isofront_planning.dose import LeksellFrame, RepairModel
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours

Entry = TypeVar("Entry", bound=StructureEntry)
Value = TypeVar("Value")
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


def assemble(source: CaseSource, overrides: Overrides) -> AnyCase:
    """Make an input's case, with all that was noted in reading it."""
    make = _matrix_case if source.file.matrix else _case
    return source.marked(make(source, overrides))


def _case(source: CaseSource, overrides: Overrides) -> Case:
    file = source.file
    casting = source.casting(overrides)
    source.define(overrides, casting)
    targets = _targets(source, overrides, casting)
    points = [s for s, entry in targets.items() if isinstance(entry, PointEntry)]
    found = source.structures(next(iter(targets.values())).file)
    organs = _organs(source, overrides, casting, found, list(targets))
    entries: dict[Structure, StructureEntry] = {**targets, **organs}
    names = {s: _name(source, s, entry) for s, entry in entries.items()}
    by_size_gy = casting.lesion_prescriptions_gy if casting else {}
    usual_gy = {s: _prescription_gy(entry) for s, entry in targets.items()}
    volumes = {s: names[s] for s in targets if s not in points}
    lesions = choose_lesions(overrides.lesions, volumes, {**usual_gy, **by_size_gy})
    by_lesion_gy = by_size_gy | lesions.doses_gy
    each_gy = {s: set(by_lesion_gy.get(s, [gy])) - {0} for s, gy in usual_gy.items()}
    for later in (s for s, doses_gy in each_gy.items() if not doses_gy):
        del targets[later], names[later]
        if casting:
            casting.release(later)
    if not targets:
        raise InputError("Every lesion is left for later. Keep at least one.")
    shared_gy = {s: max(each_gy[s]) if len(each_gy[s]) == 1 else None for s in targets}
    roles = Roles(names, shared_gy, found)
    required, goals = roles.goals(casting, [joined(file.require), *overrides.require], file.goals)
    organs |= {s: OrganEntry(name=s.name) for s in roles.added}
    source.warnings += roles.warnings
    protocol = casting.protocol if casting else ProtocolFile()
    repair = protocol.bed.model_dump(exclude_none=True) | file.bed.model_dump(exclude_none=True)
    skull = _skull(source, overrides.skull or file.skull, found, [*targets, *organs])

    case = Case(
        [
            point_target(roles.names[s], s, e, source.warnings)
            if isinstance(e, PointEntry)
            else Target(
                roles.names[s],
                _volume_of(s),
                max(each_gy[s]),
                _optional_dose(e.max_dose_gy, e.name),
                by_lesion_gy.get(s, ()),
            )
            for s, e in targets.items()
        ],
        [
            Organ(
                roles.names[s],
                _volume_of(s),
                _optional_dose(e.limit_gy, e.name),
                _optional_dose(e.alpha_beta_gy, e.name),
            )
            for s, e in organs.items()
        ]
        # A structure whose centre is the point stays, so that its own dose is reported and drawn.
        + [
            Organ(roles.names[s] + OUTLINE_SUFFIX, s.contours, None)
            for s in points
            if not s.point_mm
        ]
        + lesions.watched,
        skull.usable_contours if skull else None,
        isocentres_mm=None if file.isocentres_mm is None else np.array(file.isocentres_mm),
        kernels=read_kernels(source.path(file.kernels)) if file.kernels else None,
        machine_toml=read_text(source.path(file.machine)) if file.machine else None,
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
        leksell=_frame(source, overrides),
        **file.model_dump(include=_PASSED_ON),
    )
    check_one_patient(case, skull.name if skull else "")
    is_guessed = not (overrides.targets or overrides.points or file.target or file.point)
    untreated = {s: name for s, name in volumes.items() if s not in targets}
    source.inventory += structure_entries(
        source.structure_sets(), case, roles.names | untreated, skull, casting, is_guessed
    )
    prior = read_priors(courses_of(source, overrides), case, source)
    return replace(_on_the_day(source, case, overrides), prior=prior)


def _on_the_day(source: CaseSource, case: Case, overrides: Overrides) -> Case:
    """The case at the dose rate of its day of treatment, if any calibration has a date."""
    if overrides.gamma_angle_deg is not None:
        if case.kernels:
            raise InputError("Kernels bring their own gamma angle. Leave out --gamma-angle.")
        case = replace(case, gamma_angle_deg=overrides.gamma_angle_deg)
    dose_rate = overrides.dose_rate
    if dose_rate is None and "dose_rate_gy_per_min" in source.file.model_fields_set:
        if not (overrides.date or case.dose_rate_date):
            return case
        dose_rate = None if case.dose_rate_date else case.dose_rate_gy_per_min
    elif case.dose_rate_date and dose_rate is None:
        raise InputError("The case file has a dose_rate_date. Add its dose_rate_gy_per_min.")
    is_calibrated = case.dose_rate_date or (case.machine.calibration and not case.kernels)
    if dose_rate is None and not (overrides.date or is_calibrated):
        return case
    return on_treatment_day(case, dose_rate, overrides.date)


def _frame(source: CaseSource, overrides: Overrides) -> LeksellFrame | None:
    if isinstance(overrides.leksell, LeksellFrame):
        return overrides.leksell
    if overrides.leksell:
        return read_leksell(source.given_path(overrides.leksell))
    return read_leksell(source.path(source.file.leksell)) if source.file.leksell else None


def _matrix_case(source: CaseSource, overrides: Overrides) -> MatrixCase:
    file = source.file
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
            read_matrix(source.path(entry.file), file.column_order),
            _optional_dose(entry.max_dose_gy, entry.name),
            Provenance(source.name),
        )
        for entry in file.matrix
    ]
    return MatrixCase(matrices, file.dose_rate_gy_per_min)


def _organs(
    source: CaseSource,
    overrides: Overrides,
    casting: Casting | None,
    found: StructureSet,
    targets: list[Structure],
) -> dict[Structure, OrganEntry]:
    doses = overrides.organs.items()
    given = [OrganEntry(name=n, limit_gy=parse_dose_gy(d, n)) for n, d in doses]
    organs = _merge(source, source.file.oar, given)
    for name in overrides.watch:
        organs.setdefault(found[name], OrganEntry(name=name))
    for name, ratio_gy in overrides.alpha_betas.items():
        if found[name] in targets:
            raise InputError(f"{name!r} is a target, and only an organ has an α/β.")
        organs.setdefault(found[name], OrganEntry(name=name)).alpha_beta_gy = ratio_gy
    if casting:
        for role in casting.protocol.oar:
            for structure in casting.cast(role, found, targets):
                entry = organs.setdefault(structure, OrganEntry(name=structure.name))
                for key in ("limit_gy", "alpha_beta_gy"):
                    if getattr(entry, key) is None:
                        setattr(entry, key, getattr(role, key))
    return organs


def _targets(
    source: CaseSource, overrides: Overrides, casting: Casting | None
) -> dict[Structure, TargetEntry | PointEntry]:
    doses = overrides.targets.items()
    given = [TargetEntry(name=n, prescription_gy=parse_dose_gy(d, n)) for n, d in doses]
    targets = _merge(source, _listed_targets(source, overrides, given), given)
    at = [PointEntry(name=n, max_gy=parse_dose_gy(d, n)) for n, d in overrides.points.items()]
    points = _merge(source, source.file.point, at)
    if casting and (targets or points):
        casting.give_targets([*targets, *points])
    elif casting:
        targets = casting.cast_targets(source.structures(None))
        points = casting.cast_points(source.structures(None))
    if overrides.point_collimator_mm is not None:
        if not points:
            raise InputError("Only a point target has one collimator. Add --point NAME=GY.")
        for entry in points.values():
            entry.collimator_mm = overrides.point_collimator_mm
    for both in targets.keys() & points.keys():
        raise InputError(f"{both.name!r} is given as a volume and as a point. Keep one.")
    if not (targets or points):
        present = ", ".join(repr(structure.name) for structure in source.structures(None))
        cause = (
            "No structure has a name of the protocol's targets" if casting else "No target is named"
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


def _listed_targets(
    source: CaseSource, overrides: Overrides, given: list[TargetEntry]
) -> list[TargetEntry]:
    """The file's targets. A phantom's own gives way to a point or a defined target."""
    is_replaced = overrides.points or any(source.find(e).roi_type == DEFINED for e in given)
    return [] if source.held and is_replaced else source.file.target


def _merge(source: CaseSource, listed: list[Entry], given: list[Entry]) -> dict[Structure, Entry]:
    """Let a flag change the dose of a structure that the file lists, and keep the rest."""
    merged: dict[Structure, Entry] = {}
    for entries in (listed, given):
        resolved = {source.find(entry): entry for entry in entries}
        if len(resolved) < len(entries):
            raise InputError("A structure is given twice. Give each one once.")
        for structure, entry in resolved.items():
            changes = entry.model_dump(exclude_unset=True)
            merged[structure] = (
                merged[structure].model_copy(update=changes) if structure in merged else entry
            )
    return merged


def _name(source: CaseSource, structure: Structure, entry: StructureEntry) -> str:
    return source.structures(entry.file).unique_name(structure)


def _skull(
    source: CaseSource,
    wanted: str | StructureEntry | None,
    found: StructureSet,
    taken: list[Structure],
) -> Structure | None:
    if wanted is None:
        candidates = skull_candidates(found, taken)
        source.warnings += skull_choice_warnings(candidates)
        return next(iter(candidates), None)
    if isinstance(wanted, str):
        return None if wanted.lower() == "none" else source.find(StructureEntry(name=wanted))
    return source.find(wanted)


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
