"""Answers goals from the archive, and searches on from its nearest members where it has no answer.

It is pre-emptive goal programming. If all goals cannot be met, they are taken in order, and each is
held if shots can be found that meet it with those held before.
"""

from collections.abc import Sequence
from dataclasses import replace

from isofront_planning.cases import Goal
from isofront_planning.delivery.goal_aims import GoalAims
from isofront_planning.delivery.plan_view import as_checked, needs_measuring
from isofront_planning.dose import Shot
from isofront_planning.remote import Remote
from isofront_planning.results import Plan
from isofront_planning.shot_fit import Aim
from isofront_planning.shot_search import TUNING, Archive, Options, Search, missed_jnds
from isofront_planning.shots import CheckedShots, ShotSet, check_timed


class GoalSearch:
    """The searches of one `solve`, and the archive that they add to."""

    def __init__(self, remote: Remote[Search], aims: GoalAims) -> None:
        self._remote = remote
        self._search = search = remote.value
        self._aims = aims
        self._options = Options(TUNING.effort, TUNING.attempts)
        #: The shots that may be the answer.
        self.archive = Archive()
        #: The shots that are searched on from. Some are not typable, or not on the isocentres.
        self._starts = Archive()
        if search.given:
            self._add([search.given])
            return
        is_repeated = False
        for plan in (plan for plan in search.calculator.result.plans if plan.shots):
            # The same request then starts as it did before, and so finds the same shots.
            is_repeated |= plan.goals == tuple(aims.asked)
            self._add([self._checked(plan)], may_start=not is_repeated)

    def has_met(self, goals: Sequence[Goal]) -> bool:
        """Say whether any shots in the archive meet all of these goals."""
        return self.archive.meets(Aim.of_goals(goals, self._aims.pause_s))

    def has_a_good_answer(self, aim: Aim) -> bool:
        """Say whether a deliverable front meets an aim, and gives up next to nothing for that."""
        if self._search.given or not self._search.calculator.result.settings.deliverable:
            return False
        if not self.archive.meets(aim):
            return False
        usual = Aim(aim.prices, ())
        best, cheapest = self.archive.best(aim), self._starts.best(self._aims.to_meet([]))
        return usual.rank(best)[-1] <= usual.rank(cheapest)[-1] + aim.prices.shot

    def hold_in_order(self, goals: Sequence[Goal]) -> list[Goal]:
        """Search for shots that meet the goals, and return the earliest that were met together."""
        aims = self._aims
        aim = aims.to_meet(goals)
        if self._search.given:
            self._find(aim, [self._search.given], Options(effort=0))
        if not (self._search.given and self.has_met(goals)):
            self._search_on(aim, replace(self._options, may_give_up=True))
        if self.has_met(goals):
            return list(goals)
        self._recall()
        held: list[Goal] = []
        for goal in goals:
            if self._reaches(held, goal):
                held.append(goal)
            elif held:  # What the goal can reach alone shows which of the others are in its way.
                alone = replace(aims.to_reach([goal], held), goals=(goal,))
                self._search_on(alone, Options(effort=1, may_give_up=True))
        wishes = [goal for goal in goals if goal not in held]
        self._search_on(aims.to_meet(held, wishes), self._options)
        return held

    def _reaches(self, held: Sequence[Goal], goal: Goal) -> bool:
        """Seek one more goal from the nearest members, and if they come near, from nothing too."""
        together = [*held, goal]
        options = replace(self._options, may_give_up=True)
        if not self.has_met(together):
            self._search_on(self._aims.to_reach(held, [goal]), options)
        aim = self._aims.to_reach(together, [])
        for seed in range(1, 1 + TUNING.retries):
            if self.has_met(together) or self._search.is_exhaustive:
                break
            if missed_jnds(aim, self._starts.best(aim)) > TUNING.far_miss_jnds / seed:
                break
            self._find(aim, [], replace(options, seed=seed))
        return self.has_met(together)

    def _search_on(self, aim: Aim, options: Options) -> None:
        self._find(aim, self._starts.nearest(aim, TUNING.starts), options)

    def _find(self, aim: Aim, starts: Sequence[CheckedShots], options: Options) -> None:
        planned = self._aims.planned(aim.goals)
        found = self._search.find(self._remote, aim, planned, starts, options)
        self.archive.members += found
        self._starts.members += found

    def _recall(self) -> None:
        """Add all other shots that the result has stored, which have to be measured first."""
        search, result = self._search, self._search.calculator.result
        if search.locked:
            return
        if search.given:
            self._add([self._checked(plan) for plan in result.plans if plan.shots])
        stored = {shots: result.stored_sets.get(key) for key, shots in result.stored_shots.items()}
        tasks = [self._remote.submit(_check_stored, *each) for each in stored.items()]
        self._add([task.result() for task in tasks])

    def _checked(self, plan: Plan) -> CheckedShots:
        if needs_measuring(plan):
            return self._remote.call(_check_stored, plan.shots, plan.shot_set)
        return as_checked(self._search.calculator, plan)

    def _add(self, known: Sequence[CheckedShots], may_start: bool = True) -> None:
        """Take up shots that were made elsewhere. They may be the answer if they can be given."""
        search = self._search
        places = set(map(tuple, search.isocentres_mm.tolist()))
        for checked in known:
            is_placed = all(shot.position_mm in places for shot in checked.shots)
            is_allowed = search.moves or is_placed or checked is search.given
            if is_allowed and checked.shot_set.is_typable(search.calculator.case.leksell):
                self.archive.members.append(checked)
            if may_start:
                self._starts.members.append(checked)


def _check_stored(search: Search, shots: Sequence[Shot], shot_set: ShotSet | None) -> CheckedShots:
    return check_timed(search.meter, shots, shot_set)
