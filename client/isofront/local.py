"""Planning in this process, with no Ray and no gateway: for notebooks and scripts."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace

from isofront.readers.provenance import with_reading_warnings
from isofront_planning.cases import AnyCase, Settings, names_of, understand
from isofront_planning.delivery import (
    BiologicalDose,
    Delivery,
    Sequencer,
    Sequencing,
    Solution,
    as_plan,
    handed_over,
    make_deliverable,
    measure_bed,
    shots_by_count,
    solve_goals,
    with_deliverable_front,
)
from isofront_planning.evaluation import DoseCalculator, KeptPatient
from isofront_planning.executor import LocalExecutor
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS
from isofront_planning.navigation import ChosenPlan, choose, refine_plan
from isofront_planning.results import Event, Plan, Result, pareto_ids, with_shot_positions
from isofront_planning.shots import (
    SetupError,
    ShotPlan,
    check_timed,
    check_typed,
    measure_setup_error,
    shot_list,
)
from isofront_planning.sweep import plan_case, with_convergence_warning


def plan(
    case: AnyCase,
    settings: Settings | None = None,
    *,
    backend: str = "cpu",
    workers: int | None = None,
) -> Result:
    """Make all plans in this process, with no Ray and no gateway.

    Args:
        case: What to plan.
        settings: Which plans to make. By default, a grid of 21 × 21.
        backend: "cpu", or "cuda" for one GPU.
        workers: Threads that divide the cores. By default one for each, up to eight.

    Returns:
        The finished result.

    Raises:
        InputError: The geometry cannot be planned, or the back end cannot run here.
    """
    settings = settings or Settings()
    with LocalExecutor(backend, workers) as executor:
        events = with_reading_warnings(events_here(case, settings, executor), case)
        return Result.collect(case, settings, events)


def events_here(
    case: AnyCase, settings: Settings, executor: LocalExecutor, kept: KeptPatient | None = None
) -> Iterator[Event]:
    """Run a whole job in this process."""
    kept = kept or KeptPatient()
    ideal = plan_case(case, settings, executor, kept)
    return with_deliverable_front(ideal, case, settings, executor, kept)


def refine(result: Result, plan_id: int) -> Result:
    """Solve one plan further, until it is certified within 0.2 % of optimal.

    Args:
        result: It is not changed.
        plan_id: The plan.

    Returns:
        A result with that plan replaced. Its status says whether 0.2 % was reached.

    Raises:
        InputError: There is no such plan.
    """
    calculator = DoseCalculator(result)
    refined = refine_plan(calculator, calculator.result.plan(plan_id))
    return with_plan(result, refined)


def solve(
    result: Result,
    goals: str = "",
    *,
    seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
    move_shots: bool = False,
    on_warning: Callable[[str], None] | None = None,
    start: Plan | ShotPlan | None = None,
    locked: Sequence[str | int] = (),
) -> Solution:
    """Go from goals to the best deliverable plan, and judge them on its shots.

    Args:
        result: A front, or a grid. It is not changed.
        goals: Such as "coverage >= 98 %, Cochlea mean <= 4 Gy, shots <= 20". Where they conflict,
            earlier ones win. By default, the case's own.
        seconds_between_shots: Counts towards the treatment time.
        move_shots: As for `deliver`.
        on_warning: Called before the search if a goal's time is too short to cover every lesion.
            The solution has that warning too.
        start: Improve these shots where they are, and seek others only if they cannot meet the
            goals. Their positions change only with `move_shots`.
        locked: Those of its shots that keep their position, sectors and weight: by name, such as
            "A2", or by number from 1.

    Returns:
        The plan and its scorecard. `export` and `deliver` take its `plan`.

    Raises:
        InputError: A goal is unclear, there is none, the case has no geometry, or no shots keep
            its limits.
    """
    wanted = Sequencing(None, seconds_between_shots, move_shots)
    calculator = DoseCalculator(result, as_stored=False)
    return solved_here(calculator, goals, wanted, on_warning, start, locked)


def solved_here(
    calculator: DoseCalculator,
    goals: str,
    wanted: Sequencing,
    on_warning: Callable[[str], None] | None = None,
    start: Plan | ShotPlan | None = None,
    locked: Sequence[str | int] = (),
) -> Solution:
    """Do as `solve`, for a calculator's result."""
    understood = understand(goals, names_of(calculator.case))
    if isinstance(start, ShotPlan):
        start = plan_of(calculator, start)
    with LocalExecutor() as executor:
        solution = solve_goals(
            executor, calculator, understood.goals, wanted, on_warning, start, shot_list(locked)
        )
    return replace(solution, warnings=(*understood.warnings, *solution.warnings))


def plan_of(calculator: DoseCalculator, shots: ShotPlan) -> Plan:
    """Make some shots a result's next plan. For another case, their times are derived anew."""
    meter = calculator.shot_meter
    if shots.case is calculator.case:
        return as_plan(calculator, check_timed(meter, shots.shots, shots.shot_set))
    return as_plan(calculator, check_typed(meter, shots.shot_set))


def with_plan(result: Result, plan: Plan) -> Result:
    """Add a plan to a result, in place of any that has its `plan_id`."""
    by_id = {each.plan_id: each for each in (*result.plans, plan)}
    plans = [by_id[plan_id] for plan_id in sorted(by_id)]
    summary = result.summary
    if summary is not None:
        warnings = with_convergence_warning(summary.warnings, plans)
        summary = replace(summary, pareto_ids=pareto_ids(plans), warnings=warnings)
    return with_shot_positions(replace(result, plans=plans, summary=summary))


def deliver(
    result: Result,
    chosen: Plan | ChosenPlan,
    *,
    max_shots: int | None = None,
    seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
    move_shots: bool = False,
    least_isodose: float | None = None,
    order: str = "route",
) -> Delivery:
    """Turn a plan into shots that the machine can deliver, and that keep every limit.

    Args:
        result: What the plan belongs to.
        chosen: One of its plans, or a blend.
        max_shots: Give the best plan within this many. By default, the fewest shots that lose at
            most 0.005 of coverage and 0.01 of Paddick index.
        seconds_between_shots: Counts towards the treatment time.
        move_shots: Let the shots leave the formulation's isocentres, which gives far better ones.
            Read their positions from `position_mm`. Kernels' and given isocentres never move.
        least_isodose: The least prescription isodose, as a fraction. By default 0.5, or the
            plan's if that is lower.
        order: "route" for the shortest route, or "bed" for the targets' highest BED.

    Returns:
        The shots, with the metrics before and after.

    Raises:
        InputError: The case has no geometry, or no shots within `max_shots` keep its limits.
    """
    wanted = Sequencing(max_shots, seconds_between_shots, move_shots, least_isodose, order)
    sequencer = Sequencer(calculator := DoseCalculator(result), choose(chosen), wanted)
    goals = sequencer.chosen.nearest.goals
    return handed_over(delivered_here(sequencer), calculator.case, calculator, goals)


def setup_error(result: Result, delivery: Delivery, distance_mm: float | None = None) -> SetupError:
    """Find each lesion's worst coverage and each organ's worst maximum if the patient lies off.

    Args:
        result: What the shots belong to.
        delivery: From `deliver`.
        distance_mm: How far off, in any direction. By default the case's, which is 0.5 mm.

    Returns:
        The worst cases, with their shifts.

    Raises:
        InputError: The distance is out of range.
    """
    return measure_setup_error(DoseCalculator(result).shot_meter, delivery.shots, distance_mm)


def biological_dose(result: Result, delivery: Delivery) -> BiologicalDose:
    """Model the biologically effective dose (BED) of some shots, from their order and their gaps.

    Args:
        result: What the shots belong to. Its case has the `repair_model`.
        delivery: From `deliver`.

    Returns:
        Each structure's BED, and what the best order of the shots gives the targets.
    """
    meter = DoseCalculator(result).shot_meter
    return measure_bed(meter, delivery.shots, delivery.seconds_between_shots)


def list_shots(
    result: Result,
    chosen: Plan | ChosenPlan,
    *,
    max_shots: int | None = None,
    seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
    move_shots: bool = True,
    least_isodose: float | None = None,
) -> Iterator[Delivery]:
    """Find a plan's best shots for each number of them, from one a lesion upwards.

    Args:
        result: What the plan belongs to.
        chosen: One of its plans, or a blend.
        max_shots: Stop at this many. By default, where more gain nothing.
        seconds_between_shots: As for `deliver`.
        move_shots: Likewise, but they move by default.
        least_isodose: Likewise.

    Returns:
        Each number's shots as they are found. A number that gains nothing is left out.

    Raises:
        InputError: The case has no geometry, or no shots keep its limits.
    """
    wanted = Sequencing(max_shots, seconds_between_shots, move_shots, least_isodose)
    return listed_here(Sequencer(DoseCalculator(result), choose(chosen), wanted))


def delivered_here(sequencer: Sequencer) -> Delivery:
    """Make a plan's shots on this machine's cores."""
    with LocalExecutor() as executor, sequencer.on(executor) as remote:
        return make_deliverable(remote)


def listed_here(sequencer: Sequencer) -> Generator[Delivery, None, None]:
    """List a plan's shots by number on this machine's cores."""
    with LocalExecutor() as executor, sequencer.on(executor) as remote:
        yield from shots_by_count(remote)
