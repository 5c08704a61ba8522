"""Reads any input: its structures, its case and its settings."""

import datetime
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isofront.readers.assembly import assemble
from isofront.readers.case_source import CaseSource
from isofront.readers.overrides import Doses, Input, Overrides
from isofront.readers.provenance import (
    find_drawn,
    merged,
    named_contours,
    noted,
    with_provenance,
)
from isofront.readers.structures import (
    StructureSet,
)
from isofront.readers.text import naming_the_code_page
from isofront_planning.cases import (
    AnyCase,
    MatrixCase,
    Settings,
)
from isofront_planning.errors import InputError


def read_structures(source: Input, *, define: str | Sequence[str] = ()) -> StructureSet:
    """List the structures of an input.

    Args:
        source: A structure file, an export folder or zip, a case file, or "phantom:ID".
        define: More structures, such as "PTV = GTV + 2 mm". They follow the input's own.

    Returns:
        Its structures, and where they came from.

    Raises:
        InputError: It cannot be read.
    """
    return structures_of(source, Overrides(define=_as_texts(define)))


def structures_of(source: Input, overrides: Overrides) -> StructureSet:
    """An input's structures, with all that it, the overrides and their protocol define."""
    found = CaseSource(source)
    found.define(overrides, found.casting(overrides))
    sets = found.structure_sets()
    if len(sets) == 1:
        return sets[0]
    return StructureSet([s for each in sets for s in each], merged([each.source for each in sets]))


def read_case(
    source: Input,
    targets: Doses | None = None,
    organs: Doses | None = None,
    *,
    target_maxima: Doses | None = None,
    skull: str | None = None,
    prior: Input | Sequence[Input] | None = None,
    prior_factor: float | Sequence[float] | None = None,
    protocol: Input | None = None,
    require: str | Sequence[str] = (),
    watch: str | Sequence[str] = (),
    fractions: int | None = None,
    dose_rate: str | float | None = None,
    date: str | datetime.date | None = None,
    gamma_angle_deg: float | None = None,
    define: str | Sequence[str] = (),
    points: Doses | None = None,
    point_collimator_mm: int | None = None,
    setup_error_mm: float | None = None,
    leksell: Input | None = None,
    lesions: Doses | None = None,
    registration: Input | Sequence[Input | None] | None = None,
    prior_fractions: int | Sequence[int | None] | None = None,
    prior_recovery: float | Sequence[float | None] | None = None,
    alpha_beta: Doses | None = None,
) -> AnyCase:
    """Read an input, and give its structures their roles.

    Each dose is a number of Gy, or text such as "1200 cGy". They win over a case file's.

    Args:
        source: A structure file, an export folder or zip, a case file, or "phantom:ID".
        targets: Prescriptions, by structure name.
        organs: Limits on the maximum, by structure name.
        target_maxima: Limits on the maximum, by target name.
        skull: The name of the head's outline, or "none". By default it is looked for.
        prior: The RTDOSE or export of an earlier course, or a result folder as "DIR:PLAN"; or
            several, whose doses add.
        prior_factor: The part of that dose which still counts, or of each. By default, all of it.
        protocol: A protocol file, or "example:schwannoma". It finds the structures by itself.
        require: Limits for every plan, such as "Cochlea mean <= 4 Gy". Each names its organ.
        watch: The names of organs whose dose is reported, and not limited.
        fractions: Doses are totals over this many. By default, one.
        dose_rate: The unit's, in Gy/min; or a calibration with its date, as "2.8@2026-01-05".
        date: The day of treatment, to which a calibration decays. By default, today.
        gamma_angle_deg: The head's pitch, from 60 to 120.
        define: New structures, such as "PTV = GTV + 2 mm" or "Root = point 18 -6 -20".
        points: In place of `targets`: maximum doses, by the name of a point or of a structure
            whose centre is meant.
        point_collimator_mm: The collimator for those points. By default, 4.
        setup_error_mm: How far off the patient is taken to be, in reports. By default, 0.5.
        leksell: The file of the frame in which shots are typed, as for `read_leksell`.
        lesions: By lesion, such as "Mets:3": a dose of its own, or "off" to leave it out today.
        registration: What brings that dose into today's frame of reference, or each dose: a
            DICOM Spatial Registration or a rigid ITK transform. One in either export is found.
        prior_fractions: How many fractions it was given in, or each. By default, its plan's.
        prior_recovery: The part of its EQD2 that no longer counts, or of each. By default, none.
        alpha_beta: By organ, the α/β with which all courses are summed in EQD2.

    Returns:
        The case. A case file of bare matrices gives a `MatrixCase`.

    Raises:
        InputError: It cannot be read, a name matches no one structure, or a dose is unclear.
    """
    doses = targets or {}, organs or {}, target_maxima or {}
    required, watched = _as_texts(require), _as_texts(watch)
    priors, factors = _for_each_course(prior), _for_each_course(prior_factor)
    unit = dose_rate, date, gamma_angle_deg
    given = Overrides(*doses, skull, priors, factors, protocol, required, watched, fractions, *unit)
    given = replace(
        given,
        define=_as_texts(define),
        points=points or {},
        point_collimator_mm=point_collimator_mm,
        setup_error_mm=setup_error_mm,
        leksell=leksell,
        lesions=lesions or {},
        registrations=_for_each_course(registration),
        prior_fractions=_for_each_course(prior_fractions),
        prior_recoveries=_for_each_course(prior_recovery),
        alpha_betas=alpha_beta or {},
    )
    return load(source, given)


def _for_each_course(given: Any) -> tuple[Any, ...]:
    """Take one value, or several, or None for none."""
    return () if given is None else tuple(np.ravel(np.array(given, object)))


def _as_texts(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def read_settings(source: Input) -> Settings:
    """Read which plans a case file asks for.

    Args:
        source: A case file. Any other input has the defaults.

    Returns:
        The settings.

    Raises:
        InputError: It cannot be read.
    """
    return CaseSource(source).file.settings()


def chooses_plans(source: Input) -> bool:
    """Whether the input is a case file that says which plans to make."""
    return CaseSource(source).file.chooses_plans


def names_targets(source: Input) -> bool:
    file = CaseSource(source).file
    return bool(file.target or file.point or file.protocol)


def load(
    source: Input | StructureSet, overrides: Overrides, read_from: Path | None = None
) -> AnyCase:
    """Make the case of an input, or of structures that were `read_from` one, with its overrides."""
    found = CaseSource(source, read_from)
    with naming_the_code_page(found.case_file) if found.case_file else nullcontext():
        return assemble(found, overrides)


def identify(case: AnyCase, source: Input) -> AnyCase:
    """A case that came back from a gateway, with the provenance of its input."""
    found = CaseSource(source)
    if isinstance(case, MatrixCase):
        raise InputError("A job of bare matrices has no patient or images. Leave out --input.")
    drawn = [structure.contours for each in found.structure_sets() for structure in each]
    matches = []
    for name, contours in named_contours(case).items():
        if contours.definition:  # The input has only what it was made from.
            continue
        if (match := find_drawn(contours, drawn)) is None:
            raise InputError(
                f"{source} is not this job's input: none of its structures has the contours of "
                f"{name}. Name the input that was submitted."
            )
        matches.append(noted(match))
    return found.marked(with_provenance(case, merged(matches or [found.structures(None).source])))
