"""Explains goals that cannot all be met: which of them conflict, and how near each can come."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from isofront_planning.cases import Goal, is_met
from isofront_planning.metrics import value_of
from isofront_planning.shot_search import Candidate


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


def value_in(checked: Candidate, goal: Goal) -> float | None:
    """Read a goal's criterion from checked shots."""
    return value_of(goal.criterion, checked.metrics, goal.at_least, checked.tally)


def meets(checked: Candidate, goals: Iterable[Goal]) -> bool:
    """Say whether checked shots meet all of some goals."""
    return all(is_met(goal, value_in(checked, goal)) for goal in goals)


def conflict_of(goal: Goal, held: Sequence[Goal], found: Sequence[Candidate]) -> Conflict:
    """Explain why a goal gave way to those that were held, as far as the shots found show."""
    members = [*held, goal]
    # Each held goal is left out in turn, and stays out if the rest still conflict.
    for other in held[::-1]:
        rest = [member for member in members if member != other]
        if not any(meets(each, rest) for each in found):
            members = rest

    def nearest(member: Goal) -> float | None:
        rest = [other for other in members if other != member]
        values = [value_in(each, member) for each in found if meets(each, rest)]
        defined = [value for value in values if value is not None]
        return (max if member.at_least else min)(defined, default=None)

    return Conflict(tuple(members), tuple(map(nearest, members)))
