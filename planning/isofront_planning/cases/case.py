"""Defines what is to be planned: the targets, the organs and the treatment unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isofront_planning import size_limits
from isofront_planning.cases.checks import (
    check_doses,
    check_name,
    check_names,
    check_points,
    check_setup_error,
    check_unit,
)
from isofront_planning.cases.criterion_names import Names
from isofront_planning.cases.goals import Goal
from isofront_planning.cases.language import understand
from isofront_planning.cases.matrix_case import MatrixCase
from isofront_planning.cases.prior import Prior, parts_of
from isofront_planning.cases.requirements import (
    Requirements,
    check_goals,
    check_peak_range,
    check_requirement,
    maximum_goal,
    peak_range_gy,
)
from isofront_planning.dose import (
    COLLIMATORS_MM,
    DEFAULT_DOSE_RATE,
    Kernels,
    LeksellFrame,
    Machine,
    RepairModel,
    default_machine_toml,
)
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours, ball

#: The accuracy of positioning that is usually quoted for a frame.
DEFAULT_SETUP_ERROR_MM = 0.5
#: No tissue has an α/β outside this range.
_ALPHA_BETAS_GY = (0.1, 50)
#: A point's maximum is looked for within this radius. Blocking sectors moves it by less.
_MARKER_MM = 1.0
#: Two points' shots that are nearer than this would share one maximum.
_POINTS_APART_MM = 4.0


@dataclass(frozen=True, eq=False)
class Target:
    """A volume to treat, of one lesion or of several; or a point, from `Target.at_point`.

    Attributes:
        name: Of 1 to 256 characters, and unique in its case.
        contours: Its outlines.
        prescription_gy: The dose that should cover it.
        max_dose_gy: A hard limit on its maximum, above the prescription; or None.
        lesion_prescriptions_gy: Where its lesions differ: one for each, from the largest lesion to
            the smallest. `prescription_gy` is then the highest of them. A lesion with 0 is not
            treated, and the others keep their numbers.
        point_mm: For a point target, its x, y and z in LPS. `prescription_gy` is then the maximum
            dose there, and `contours` is a small ball that marks it.
        collimator_mm: The one collimator that a point target's sectors use: 4, 8 or 16.

    Raises:
        InputError: A value is out of range, or past a size limit.
    """

    name: str
    contours: Contours
    prescription_gy: float
    max_dose_gy: float | None = None
    lesion_prescriptions_gy: Sequence[float] = ()
    point_mm: tuple[float, ...] | None = None
    collimator_mm: int = 4

    @classmethod
    def at_point(
        cls, name: str, point_mm: ArrayLike, max_gy: float, collimator_mm: int = 4
    ) -> Self:
        """Prescribe the maximum dose at a point, as for trigeminal neuralgia or tremor.

        Args:
            name: As for any target.
            point_mm: Its x, y and z, in LPS. The focus stays there.
            max_gy: The dose at the hottest spot.
            collimator_mm: Each sector uses this collimator, or is blocked.

        Returns:
            The target.

        Raises:
            InputError: A value is out of range.
        """
        point = tuple(check_points(point_mm, "point_mm")[0].tolist())
        marker = replace(ball(point, _MARKER_MM), definition="point {:g} {:g} {:g}".format(*point))
        return cls(name, marker, max_gy, point_mm=point, collimator_mm=collimator_mm)

    def __post_init__(self) -> None:
        check_doses(self.name, self.prescription_gy, self.max_dose_gy)
        if self.collimator_mm not in COLLIMATORS_MM:
            raise InputError(
                f"The collimator of {self.name!r} must be 4, 8 or 16 mm, and not "
                f"{self.collimator_mm}.",
                "collimator_mm",
            )
        field = "lesion_prescriptions_gy"
        object.__setattr__(self, field, each_gy := tuple(self.lesion_prescriptions_gy))
        size_limits.require_within(len(each_gy), size_limits.LESIONS, "prescriptions", field)
        for dose_gy in filter(None, each_gy):
            check_doses(self.name, dose_gy)
        if each_gy and max(each_gy) != self.prescription_gy:
            raise InputError(
                f"The prescription of {self.name!r} must be the highest of its lesions', which is "
                f"{max(each_gy):g} Gy.",
                field,
            )


@dataclass(frozen=True, eq=False)
class Organ:
    """An organ at risk.

    Attributes:
        name: Of 1 to 256 characters, and unique in its case.
        contours: Its outlines.
        limit_gy: A hard limit on its maximum dose. With None it is watched: its dose is reported,
            and goals and requirements may name it.
        alpha_beta_gy: Its α/β, with which its dose is also summed in EQD2.

    Raises:
        InputError: A value is out of range, or past a size limit.
    """

    name: str
    contours: Contours
    limit_gy: float | None
    alpha_beta_gy: float | None = None

    def __post_init__(self) -> None:
        check_name(self.name)
        least_gy, most_gy = _ALPHA_BETAS_GY
        if self.alpha_beta_gy is not None and not least_gy <= self.alpha_beta_gy <= most_gy:
            raise InputError(
                f"The α/β of {self.name!r} is {self.alpha_beta_gy:g} Gy. Give one from "
                f"{least_gy:g} to {most_gy:g}.",
                "alpha_beta_gy",
            )
        if self.limit_gy is not None:
            check_doses(self.name, self.limit_gy)


@dataclass(frozen=True, eq=False)
class Case:
    """The structures to plan with, their doses, and the treatment unit.

    Attributes:
        targets: At least one.
        organs: The organs at risk.
        skull: The outline of the head. Without one, every beam crosses the calibration depth.
        dose_rate_gy_per_min: With all sectors at 16 mm, at the centre of the calibration sphere.
        gamma_angle_deg: The head's pitch, from 60 to 120. 90 is level.
        isocentres_mm: Your own, as [isocentre, LPS]. By default they are placed.
        isocentre_count: How many to place. By default this follows from the geometry.
        dose_point_count: First-pass dose points in all. By default this follows from the geometry.
        kernels: A planning system's isocentres and dose rates, in place of the beam model.
        machine_toml: The text of a machine file, in place of the built-in one.
        prior: The dose that the patient has had already, in one treatment or several.
        requirements: Limits that hold in every plan. `with_protocol` takes them as text.
        goals: What `solve` aims at by default, and the scorecard shows.
        fractions: Doses are totals over this many, and times and shots are those of one.
        dose_rate_date: The day on which the sources have that dose rate, if it is known.
        setup_error_mm: How far off the patient is taken to be, in the report of what that costs.
        repair_model: The values from which biologically effective dose is computed.
        leksell: The frame in which shots are typed, from `read_leksell`. Its tilt turns the beams.

    Raises:
        InputError: A value is out of range, or past a size limit.
    """

    targets: Sequence[Target]
    organs: Sequence[Organ] = ()
    skull: Contours | None = None
    dose_rate_gy_per_min: float = DEFAULT_DOSE_RATE
    gamma_angle_deg: float = 90.0
    isocentres_mm: np.ndarray | None = None
    isocentre_count: int | None = None
    dose_point_count: int | None = None
    kernels: Kernels | None = None
    machine_toml: str | None = None
    prior: Prior | None = None
    requirements: Sequence[Goal] = ()
    goals: Sequence[Goal] = ()
    fractions: int = 1
    dose_rate_date: date | None = None
    setup_error_mm: float = DEFAULT_SETUP_ERROR_MM
    repair_model: RepairModel = field(default_factory=RepairModel)
    leksell: LeksellFrame | None = None

    def __post_init__(self) -> None:
        check_names([s.name for s in self.structures])
        check_unit(self.dose_rate_gy_per_min, self.gamma_angle_deg)
        if not self.targets:
            raise InputError("The case has no target. Name at least one.", "targets")
        size_limits.require_within(len(self.targets), size_limits.LESIONS, "targets", "targets")
        size_limits.require_within(len(self.organs), size_limits.ORGANS, "organs", "organs")
        if self.isocentre_count is not None:
            if self.isocentre_count < 1:
                raise InputError("A plan needs at least one isocentre.", "isocentre_count")
            size_limits.require_within(self.isocentre_count, size_limits.ISOCENTRES, "isocentres")
        if self.dose_point_count is not None:
            if self.dose_point_count < 500:
                raise InputError("A plan needs at least 500 dose points.", "dose_point_count")
            size_limits.require_within(
                self.dose_point_count, size_limits.DOSE_POINTS, "dose points"
            )
        if self.isocentres_mm is not None:
            self._check_isocentres(self.isocentres_mm)
        if any(target.point_mm for target in self.targets):
            self._check_point_targets()
        check_setup_error(self.setup_error_mm)
        self._check_protocol()
        _ = self.machine

    def with_protocol(self, *, require: str = "", goals: str = "") -> Self:
        """Add requirements and goals, in the language of docs/protocols.md.

        Args:
            require: Such as "Cochlea mean <= 4 Gy, isodose >= 50 %".
            goals: Such as "coverage >= 98 %, shots <= 20".

        Returns:
            A copy of the case.

        Raises:
            InputError: The text is unclear, or asks for what cannot be required.
        """
        required, wanted = (understand(text, names_of(self)).goals for text in (require, goals))
        return replace(
            self, requirements=(*self.requirements, *required), goals=(*self.goals, *wanted)
        )

    @property
    def structures(self) -> list[Target | Organ]:
        """The targets, then the organs at risk."""
        return [*self.targets, *self.organs]

    @property
    def machine(self) -> Machine:
        """The values of the machine file."""
        return Machine.from_toml(self.machine_toml or default_machine_toml())

    def _check_protocol(self) -> None:
        if self.fractions not in range(1, size_limits.FRACTIONS + 1):
            raise InputError(
                f"Give from 1 to {size_limits.FRACTIONS} fractions, not {self.fractions}.",
                "fractions",
            )
        if not all(isinstance(goal, Goal) for goal in (*self.requirements, *self.goals)):
            raise InputError("Give requirements and goals as text to `with_protocol`.", "goals")
        names = names_of(self)
        for number, part in enumerate(parts_of(self.prior), 1):
            if names.with_alpha_beta and part.fractions is None:
                raise InputError(
                    f"A sum in EQD2 needs the number of fractions of earlier dose {number}. Give "
                    "--prior-fractions, or put its RTPLAN beside it.",
                    "prior.fractions",
                )
        check_goals(self.goals, names, "goals")
        check_goals(self.requirements, names, "requirements")
        for goal in self.requirements:
            check_requirement(goal, names)
        for target in self.targets:
            for dose_gy in prescriptions_of(target):
                check_peak_range(target.name, dose_gy, *peak_range_of(self, target, dose_gy))

    def _check_point_targets(self) -> None:
        if not all(target.point_mm for target in self.targets):
            raise InputError(
                "Point targets and volumes cannot be planned together. Plan one kind first, and "
                "give its dose to the other as --prior.",
                "targets",
            )
        if self.kernels or self.isocentres_mm is not None:
            raise InputError(
                "A point target is its own isocentre. Leave out the kernels or isocentres.",
                "targets",
            )
        names = [target.name for target in self.targets]
        of_targets = [g for g in self.requirements if g.criterion.structure in ("", *names)]
        if of_targets or any(target.max_dose_gy for target in self.targets):
            raise InputError(
                "A point's prescription is its maximum, so it takes no other maximum or isodose.",
                "requirements",
            )
        for one, other in combinations(self.targets, 2):
            if math.dist(one.point_mm or (), other.point_mm or ()) < _POINTS_APART_MM:
                raise InputError(
                    f"{one.name!r} and {other.name!r} are under {_POINTS_APART_MM:g} mm apart, so "
                    "they cannot each have a maximum. Keep one.",
                    "targets",
                )

    def _check_isocentres(self, given: ArrayLike) -> None:
        field = "isocentres_mm"
        if self.kernels is not None:
            raise InputError("Kernels bring their own isocentres. Give one or the other.", field)
        points = check_points(given, field)
        size_limits.require_within(len(points), size_limits.ISOCENTRES, "isocentres", field)
        object.__setattr__(self, field, points)


AnyCase = Case | MatrixCase


def has_point_targets(case: AnyCase) -> bool:
    """Say whether a case's targets are points. It never has both kinds."""
    return isinstance(case, Case) and case.targets[0].point_mm is not None


def prescriptions_of(target: Target) -> list[float]:
    """List the different doses that a target's lesions are prescribed, from the lowest."""
    return sorted(set(target.lesion_prescriptions_gy or [target.prescription_gy]) - {0})


def one_prescription_gy(target: Target) -> float | None:
    """Return the prescription that all of a target's lesions share, or None if they differ."""
    return target.prescription_gy if len(prescriptions_of(target)) == 1 else None


def names_of(case: Case) -> Names:
    """List the structures that a case's goals may name."""
    prescriptions_gy = {target.name: one_prescription_gy(target) for target in case.targets}
    organs = [organ.name for organ in case.organs]
    with_ratio = [organ.name for organ in case.organs if organ.alpha_beta_gy]
    return Names(list(prescriptions_gy), organs, prescriptions_gy, with_ratio)


def requirements_of(case: AnyCase) -> Requirements:
    """Gather all that a case requires. Bare matrices keep their limits in the program alone."""
    if isinstance(case, MatrixCase):
        return Requirements()
    maxima = [(target.name, target.max_dose_gy) for target in case.targets]
    maxima += [(organ.name, organ.limit_gy) for organ in case.organs]
    return Requirements(
        tuple(case.requirements),
        tuple(maximum_goal(name, limit_gy) for name, limit_gy in maxima if limit_gy),
        frozenset(organ.name for organ in case.organs if case.prior),
    )


def peak_range_of(
    case: Case, target: Target, prescription_gy: float
) -> tuple[float | None, float | None]:
    """Find the least and the most that a lesion's maximum may be, at that prescription."""
    return peak_range_gy(case.requirements, target.name, prescription_gy, target.max_dose_gy)


def course_rate_gy_per_min(case: Case) -> float:
    """Return what a minute of each fraction gives in all, since doses are totals."""
    return case.fractions * case.dose_rate_gy_per_min
