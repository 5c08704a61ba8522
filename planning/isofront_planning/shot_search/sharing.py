"""Cuts the whole head's surrogate into one for each group of lesions.

Groups lie so far apart that each one's shots are found alone, in the dose that the others have in
a reference plan. A bound that several groups draw on is shared out as they use it in that plan.
Where their uses simply add up, as time and volumes do, it is also a budget, which a search may
divide anew.
"""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.shot_fit import Kind, Reading, Surrogate
from isofront_planning.shot_search.reference import GroupDose

#: Each group's dose is raised by this part, to see how much of each bound is its doing.
_NUDGE = 0.02


@dataclass(frozen=True, eq=False)
class Budgets:
    """The bounds whose use is a sum over several groups."""

    #: [budget]: by how many JNDs the reference misses each, and the most that a JND costs.
    shortfalls: np.ndarray
    prices: np.ndarray
    #: [budget]: its row in the whole head's surrogate.
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Share:
    """One group's surrogate, and how it draws on the budgets."""

    surrogate: Surrogate
    #: The budgets that it has a part in, and their rows in its surrogate.
    budgets: np.ndarray
    rows: np.ndarray
    #: The surrogate's measures in the reference.
    measures: np.ndarray

    def priced(self, duals: np.ndarray) -> Surrogate:
        """Return the surrogate that pays these prices for a JND of each budget, without shares."""
        return self.surrogate.priced(self.rows, duals[self.budgets])

    def use(self, measures: np.ndarray, budgets: int) -> np.ndarray:
        """Count the JNDs that these measures take of each budget, beyond the reference's."""
        use = np.zeros(budgets)
        use[self.budgets] = self.surrogate.rows[self.rows] @ (measures - self.measures)
        return use


def undivided(whole: Surrogate) -> tuple[list[Share], Budgets]:
    """Give a single group the whole surrogate, which leaves no budgets to divide."""
    none = np.empty(0, int)
    return [Share(whole, none, none, whole.constants)], Budgets(np.empty(0), np.empty(0), none)


def shared_out(
    whole: Surrogate,
    members: list[np.ndarray],
    doses: list[GroupDose],
    shots: np.ndarray,
    measured_shortfalls: np.ndarray | None = None,
) -> tuple[list[Share], Budgets]:
    """Give each group a surrogate that reads as the whole one does for the reference.

    But a group has to make up only its share of a bound's shortfall there, and may use only its
    share of the room. `members` has each group's points, and `shots` how many it is taken to have.
    Where the reference's shortfalls were measured, each bound is shifted to read them.
    """
    total_gy = np.zeros(max(points[-1] for points in members) + 1, np.float32)
    for points, dose in zip(members, doses, strict=True):
        total_gy[points] = dose.own_gy + dose.others_gy
    in_all = total_gy, sum(dose.minutes for dose in doses), shots.sum()
    if measured_shortfalls is not None:
        read = whole.narrowed_for(total_gy).sharpened().read(*in_all).shortfalls
        whole = replace(whole, offsets=whole.offsets + np.nan_to_num(measured_shortfalls - read))
    reference = whole.read(*in_all)
    groups = zip(members, doses, shots, strict=True)
    parts, effects = zip(*(_part(whole, reference, *group) for group in groups), strict=True)
    fractions = np.array(effects) / np.maximum(np.sum(effects, axis=0), 1e-30)
    adds_up = ~whole.rows[:, :-2][:, whole.entries.kinds != Kind.VOLUME].any(axis=1)
    is_budget = adds_up & ((fractions > 0).sum(axis=0) > 1)
    shares = [_share(*pair, reference, is_budget) for pair in zip(parts, fractions, strict=True)]
    rows = np.flatnonzero(is_budget)
    return shares, Budgets(reference.shortfalls[rows], whole.prices[rows], rows)


def _part(
    whole: Surrogate, reference: Reading, points: np.ndarray, dose: GroupDose, shots: int
) -> tuple[Surrogate, np.ndarray]:
    """Restrict the surrogate to one group's points, and find how much its dose moves each row."""
    part = replace(whole, entries=whole.entries.among(points, dose.others_gy))
    measures, nudged = (
        part.read(dose.own_gy * np.float32(factor), dose.minutes * factor, shots).measures
        for factor in (1, 1 + _NUDGE)
    )
    sizes = np.abs(whole.rows)
    has_part = sizes @ np.append(np.diff(part.entries.starts) > 0, [True, True]) > 0
    effects = sizes @ np.abs(nudged - measures) + 1e-9 * has_part
    return replace(part, constants=reference.measures - measures), effects


def _share(
    part: Surrogate, fraction: np.ndarray, reference: Reading, is_budget: np.ndarray
) -> Share:
    """Keep the rows that a group moves, each with its `fraction` of the shortfall or the room."""
    used = fraction > 0
    offsets = part.offsets - (1 - fraction) * reference.shortfalls
    own = replace(part, rows=part.rows[used], offsets=offsets[used], prices=part.prices[used])
    own, kept = own.compacted()
    budgets, rows = np.flatnonzero(used[is_budget]), np.flatnonzero(is_budget[used])
    return Share(own, budgets, rows, reference.measures[kept])
