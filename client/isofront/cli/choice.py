"""What the commands on a result folder share: opening it, and choosing one of its plans."""

from pathlib import Path

from isofront.cli.terminal import say, warn
from isofront.exports.exporter import Exporter
from isofront.exports.tables import unfinished_warning
from isofront.folder import add_solved, check_writable, load_result, mend
from isofront_planning.cases import Criterion, Goal, Quantity
from isofront_planning.delivery import Sequencing, solve_goals
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import LocalExecutor
from isofront_planning.navigation import ChosenPlan, blend, choose, select
from isofront_planning.results import Plan, Result


def opened(folder: Path) -> Result:
    mend(folder)
    result = load_result(folder)
    if result.summary is None:
        warn(unfinished_warning(result))
    return result


def chosen_plan(
    result: Result, plan: int | None, sliders: tuple[float, float] | None, goals: str | None
) -> ChosenPlan:
    if [plan, sliders, goals].count(None) != 2:
        raise InputError("Choose a plan with one of --plan, --sliders and --goals.")
    if sliders is not None:
        return blend(result, *sliders)
    return choose(best_plan(result, goals or "")[0] if plan is None else result.plan(plan))


def best_plan(result: Result, goals: str) -> tuple[Plan, int]:
    """The best of the plans that meet some goals, and how many do."""
    selection = select(result.plans, goals)
    if selection.goals:
        say(f"Goals: {'; '.join(selection.goals)}.")
    for warning in selection.warnings:
        warn(warning)
    if selection.best_id is None:
        raise InputError(f"{selection.obstacle} Loosen that goal.")
    return result.plan(selection.best_id), len(selection.plan_ids)


def held_to_goals(
    folder: Path, result: Result, exporter: Exporter, wanted: Sequencing
) -> Plan | None:
    """Solve for the goals that an export's shots miss. Store and return a plan that meets them."""
    goals = [score.goal for score in exporter.scores if not score.is_required]
    if all(score.is_met for score in exporter.scores) or result.summary is None:
        return None
    if wanted.max_shots:
        goals.insert(0, Goal(Criterion(Quantity.SHOTS), False, wanted.max_shots))
    if wanted.least_isodose:
        goals.insert(0, Goal(Criterion(Quantity.ISODOSE), True, wanted.least_isodose))
    with LocalExecutor() as executor:
        solution = solve_goals(executor, DoseCalculator(result, as_stored=False), goals, wanted)
    if not solution.met:
        return None
    check_writable(folder)
    plan, unstored = add_solved(folder, result, solution.plan)
    say(f"Its shots miss a goal, so plan {plan.plan_id} was solved for them, and takes its place.")
    for warning in unstored:
        warn(warning)
    return plan
