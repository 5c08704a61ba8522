"""Searches for shots for the page: for goals, for a slider's value, or from the user's own."""

from isofront.folder import add_solved
from isofront.local import plan_of
from isofront.navigator.editing import finished_result
from isofront.navigator.opened import OpenResult
from isofront.navigator.queries import BadRequest, Json, Query
from isofront.navigator.work import Work
from isofront.planners import GatewayPlanner
from isofront_planning.cases import Criterion, Goal, Quantity, is_met, names_of, understand
from isofront_planning.delivery import Sequencing, Solution, as_checked, refitted, solve_goals
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import USUAL_COVERAGE, value_of
from isofront_planning.shots import ShotPlan, shot_list

_MOVING = Sequencing(move_shots=True)


class Searches:
    """Each search keeps the query's `clamps`, which come before any of its `goals`."""

    def __init__(self, opened: OpenResult, work: Work, gateway: GatewayPlanner | None) -> None:
        """Set up the searches. With a gateway, that solves; the quick ones are made here."""
        self._opened = opened
        self._work = work
        self._gateway = gateway

    def solve(self, query: Query) -> Json:
        """Solve for some goals, and store the plan."""
        opened, gateway = self._opened, self._gateway
        result = finished_result(opened)
        goals, notes = self._goals(query)
        with self._work.running("Solving", gateway.cancel if gateway else None) as executor:
            if gateway:
                solution = gateway.solve(result, ", ".join(goal.words for goal in goals))
            elif result.plans[0].metrics.format_version == 1:  # Goals need it measured more finely.
                calculator = DoseCalculator(result, as_stored=False)
                solution = solve_goals(executor, calculator, goals, _MOVING)
            else:
                search = opened.case.search
                solution = solve_goals(executor, search.calculator, goals, _MOVING, search=search)
        plan, unstored = add_solved(opened.folder, result, solution.plan)
        return {"id": plan.plan_id} | _outcome(solution, [*notes, *unstored])

    def improve(self, query: Query) -> Json:
        """Improve some shots where they are, but for the `locked` ones. Return a draft."""
        opened, calculator = self._opened, self._opened.calculator
        start = plan_of(calculator, self._shots(query))
        goals, notes = self._goals(query)
        if not goals and start.metrics.lesions:
            goals = [Goal(Criterion(Quantity.LEAST_COVERAGE), True, USUAL_COVERAGE)]
        locked = shot_list(query.get("locked", ""))
        with self._work.running("Improving") as executor:
            solution = solve_goals(
                executor, calculator, goals, _MOVING, None, start, locked, opened.case.search
            )
        shots = ShotPlan(calculator.shot_meter, as_checked(calculator, solution.plan))
        return {"draft": opened.add_draft("Improved shots", shots)} | _outcome(solution, notes)

    def fit(self, query: Query) -> Json:
        """Fit some shots to a `slider`'s `value`. Return a draft, unless nothing is better."""
        opened, calculator = self._opened, self._opened.calculator
        start = as_checked(calculator, plan_of(calculator, self._shots(query)))
        slider = query.index("slider", len(opened.sliders.criteria))
        moved = opened.goal_at(slider, query.number("value"))
        if moved.criterion.quantity == Quantity.SHOTS:  # Fitting changes no number of shots.
            return {"draft": None, "met": True}
        with self._work.running("Fitting") as executor:
            found = refitted(executor, opened.case.search, start, moved, self._clamps(query))
        met = is_met(moved, value_of(moved.criterion, found.metrics))
        if found is start:
            return {"draft": None, "met": met}
        label = f"Fitted from {opened.shown(query).label.removeprefix('Fitted from ').lower()}"
        return {
            "draft": opened.add_draft(label, ShotPlan(calculator.shot_meter, found)),
            "met": met,
        }

    def _shots(self, query: Query) -> ShotPlan:
        if (shots := self._opened.shots_of(self._opened.shown(query))) is None:
            raise BadRequest("plan")
        return shots

    def _clamps(self, query: Query) -> list[Goal]:
        return [self._opened.goal_at(*pair) for pair in self._opened.clamps_of(query).items()]

    def _goals(self, query: Query) -> tuple[list[Goal], list[str]]:
        """List the clamps, and then the typed goals or else the case's; with any warnings."""
        case = self._opened.calculator.case
        understood = understand(query.get("goals", ""), names_of(case))
        return [*self._clamps(query), *(understood.goals or case.goals)], understood.warnings


def _outcome(solution: Solution, more: list[str]) -> Json:
    notes = [*map(str, solution.conflicts), *solution.warnings, *more]
    return {"met": solution.met, "shots": len(solution.plan.shots), "notes": notes}
