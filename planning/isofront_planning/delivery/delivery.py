"""Defines what a user may ask of a plan's shots, and what they are handed."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from isofront_planning.cases import LOWEST_ISODOSE, lesions_in_words
from isofront_planning.delivery.biology import BiologicalDose
from isofront_planning.delivery.dose_grid import DoseGrid
from isofront_planning.dose import Shot
from isofront_planning.errors import InputError
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, Metrics, treatment_min
from isofront_planning.shots import SetupError, ShotSet

#: A longer time between shots than this is a slip of the unit.
_LONGEST_PAUSE_S = 600
#: Unless a number of shots is given, the fewest are taken that lose at most this much coverage.
_COVERAGE_LOSS = 0.005
#: They may lose this much Paddick index too, which is less than a planner would notice.
_PADDICK_LOSS = 0.01
#: One lesion among several is warned of if it loses this much coverage, which the total hides.
_LESION_LOSS = 0.02
#: Shots are warned of once they take this many times as long as their plan.
_MUCH_LONGER = 1.1
#: A point's shots are warned of once they give an organ this many times its plan's maximum.
_MUCH_HOTTER = 1.05


class Order(StrEnum):
    """The order in which shots are given: the shortest route, or the targets' highest BED."""

    ROUTE = "route"
    BED = "bed"


@dataclass(frozen=True)
class Sequencing:
    """A user's wishes for the shots of a plan."""

    max_shots: int | None = None
    seconds_between_shots: float = SECONDS_BETWEEN_SHOTS
    move_shots: bool = False
    least_isodose: float | None = None
    order: str = Order.ROUTE

    def __post_init__(self) -> None:
        if self.order not in list(Order):
            raise InputError(f"The order is route or bed, and not {self.order!r}.", "order")
        if self.max_shots is not None and not (self.max_shots >= 1 and self.max_shots % 1 == 0):
            raise InputError(
                f"The most shots must be a whole number from 1, and not {self.max_shots}.",
                "max_shots",
            )
        if not 0 <= self.seconds_between_shots <= _LONGEST_PAUSE_S:
            raise InputError(
                f"The time between shots must be from 0 to {_LONGEST_PAUSE_S} s, and not "
                f"{self.seconds_between_shots:g}.",
                "seconds_between_shots",
            )
        if self.least_isodose is not None and not LOWEST_ISODOSE <= self.least_isodose < 1:
            raise InputError(
                f"The least isodose must be a fraction from {LOWEST_ISODOSE} to under 1, such as "
                f"0.4, and not {self.least_isodose:g}.",
                "least_isodose",
            )


@dataclass(frozen=True, eq=False)
class Delivery:
    """A plan as shots, and what that cost. The shots keep every limit of their case.

    Attributes:
        shots: In the order of delivery, each at least as long as the machine's shortest.
        times_min: [isocentre, sector, collimator], as the shots deliver them. Moved shots have
            rows after the formulation's.
        shots_before: How many shots would reproduce the optimised times exactly.
        before: The metrics of the optimised times.
        after: The metrics of the shots. Its beam-on time is the sum of theirs.
        seconds_between_shots: What `treatment_min` allows for each move.
        warnings: Show these to the user.
        dose: Of the shots, where a gateway was asked for it.
        setup_error: What a set-up error costs them, likewise.
        bed: Their biologically effective dose, likewise.
        shot_set: The same shots as they are typed. None from a gateway that is too old for that.
        nearest_typable: Where those numbers lie off the steps: the nearest shots that can be typed
            and keep every limit, if there are any.
    """

    shots: list[Shot]
    times_min: np.ndarray
    shots_before: int
    before: Metrics
    after: Metrics
    seconds_between_shots: float = SECONDS_BETWEEN_SHOTS
    warnings: tuple[str, ...] = ()
    dose: DoseGrid | None = None
    setup_error: SetupError | None = None
    bed: BiologicalDose | None = None
    shot_set: ShotSet | None = None
    nearest_typable: "Delivery | None" = None

    @property
    def treatment_min(self) -> float:
        """The minutes from the start of the first shot to the end of the last."""
        return treatment_min(self.after.beam_on_min, len(self.shots), self.seconds_between_shots)


def loses_little(before: Metrics, after: Metrics) -> bool:
    """Say whether shots have nearly the coverage and the Paddick index of their plan."""
    has_paddick = before.paddick is not None and after.paddick is not None
    return (before.coverage or 0) - (after.coverage or 0) <= _COVERAGE_LOSS and (
        not has_paddick or (before.paddick or 0) - (after.paddick or 0) <= _PADDICK_LOSS
    )


def lost_lesions(before: Metrics, after: Metrics) -> list[tuple[str, str]]:
    """List the lesions whose loss of coverage the others could hide, for `lesions_in_words`."""
    return [
        (now.target, f"{now.lesion} (from {was.coverage:.1%} to {now.coverage:.1%})")
        for was, now in zip(before.lesions, after.lesions, strict=True)
        if len(after.lesions) > 1 and (was.coverage or 0) - (now.coverage or 0) > _LESION_LOSS
    ]


def loss_warnings(before: Metrics, after: Metrics, max_shots: int | None) -> Sequence[str]:
    """Warn of what a planner would not expect of the shots, having chosen the plan."""
    found = []
    if not loses_little(before, after):
        cause = (
            "No shots of the machine's minimum length came closer to the plan"
            if max_shots is None
            else f"The limit of {max_shots} shot(s) has a cost"
        )
        pairs = {
            "coverage": (before.coverage, after.coverage),
            "Paddick index": (before.paddick, after.paddick),
        }
        changes = (
            f"{name} goes from {was:.3f} to {now:.3f}"
            for name, (was, now) in pairs.items()
            if was is not None and now is not None
        )
        found.append(f"{cause}: {', and '.join(changes)}.")
    if lesions := lost_lesions(before, after):
        found.append(f"With these shots, coverage falls in {lesions_in_words(lesions)}.")
    if not after.lesions:  # A plan for points is chosen for its organs' doses.
        found += [
            f"With these shots, {now.name!r} gets up to {now.max_gy:.1f} Gy, and in their plan "
            f"{was.max_gy:.1f}."
            for was, now in zip(before.structures, after.structures, strict=True)
            if now.max_gy > _MUCH_HOTTER * was.max_gy
        ]
    if after.beam_on_min > _MUCH_LONGER * before.beam_on_min:
        found.append(
            f"The shots take {after.beam_on_min:.1f} min, and their plan {before.beam_on_min:.1f}."
        )
    return found
