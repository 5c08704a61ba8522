"""Explains goals that cannot all be met: which of them conflict, and how near each can come."""

from collections.abc import Sequence
from dataclasses import dataclass

from isofront_planning.cases import Goal
from isofront_planning.metrics import value_of
from isofront_planning.shot_fit import Aim
from isofront_planning.shot_search import Archive
from isofront_planning.shots import CheckedShots


@dataclass(frozen=True)
class Conflict:
    """Goals that no shots were found to meet together.

    Attributes:
        goals: The one that gave way is last.
        nearest: For each, the best value that was found while the others were met. None where
            it is undefined, or there were no such shots.
        limits: Those that the nearest plan has reached, and that are no goal's to move.
    """

    goals: tuple[Goal, ...]
    nearest: tuple[float | None, ...]
    limits: tuple[Goal, ...] = ()

    def __str__(self) -> str:
        *others, last = (goal.words for goal in self.goals)
        pairs = zip(self.goals, self.nearest, strict=True)
        reach = [
            f"{g.criterion.words} can reach {g.criterion.show(v)}"
            for g, v in pairs
            if v is not None
        ]
        text = (
            f"{last} conflicts with {' and '.join(others)}" if others else f"{last} cannot be met"
        )
        if not reach:
            return f"{text}." if others else f"{text}: it is undefined for this case."
        text += (
            f": with the rest held, {', or '.join(reach[::-1])}." if others else f": {reach[0]}."
        )
        binding = " and ".join(limit.words for limit in self.limits)
        return f"{text} Every plan must also keep {binding}." if binding else text


def conflict_of(goal: Goal, held: Sequence[Goal], archive: Archive, pause_s: float) -> Conflict:
    """Explain why a goal gave way to those that were held, as far as the archive shows."""
    members = [*held, goal]
    # Each held goal is left out in turn, and stays out if the rest still conflict.
    for other in held[::-1]:
        rest = [member for member in members if member != other]
        if not archive.meets(Aim.of_goals(rest, pause_s)):
            members = rest
    nearest = (nearest_to(each, members, archive, pause_s)[0] for each in members)
    return Conflict(tuple(members), tuple(nearest))


def nearest_to(
    goal: Goal, goals: Sequence[Goal], archive: Archive, pause_s: float
) -> tuple[float | None, CheckedShots | None]:
    """Find a goal's best value among the shots that meet the other goals, and those shots."""
    rest = Aim.of_goals((other for other in goals if other != goal), pause_s)
    values = {
        checked: value
        for checked in filter(rest.is_met, archive.members)
        if (value := value_of(goal.criterion, checked.metrics, goal.at_least, rest.tally(checked)))
        is not None
    }
    best = (max if goal.at_least else min)(values, key=values.__getitem__, default=None)
    return (values[best] if best else None), best
