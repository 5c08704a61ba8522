"""Answers the calls for a job's shots. These only coordinate, and each yields its replies."""

from collections.abc import Iterator
from dataclasses import replace

from isofront_cluster.ray_executor import RayExecutor
from isofront_cluster.refusals import Code, Refusal
from isofront_cluster.store import Store
from isofront_planning.cases import understand
from isofront_planning.delivery import (
    Delivery,
    Order,
    Sequencer,
    Sequencing,
    as_plan,
    dose_on_grid,
    handed_over,
    make_deliverable,
    measure_bed,
    shots_by_count,
    solve_goals,
)
from isofront_planning.dose import LeksellFrame, Shot
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import Score, names_in
from isofront_planning.navigation import blend, choose
from isofront_planning.remote import Remote
from isofront_planning.results import Plan, Result, as_planned
from isofront_planning.shots import ShotPlan, ShotSet, check_given, measure_setup_error
from isofront_protos.deliveries import delivery_message, delivery_messages
from isofront_protos.events import from_messages, plan_message
from isofront_protos.goals import read_goals
from isofront_protos.inputs import present, read_frame
from isofront_protos.shot_sets import read_shot_set, read_timed_shots
from isofront_protos.solutions import score_message, solution_message
from isofront_protos.stored import read_input
from isofront_protos.stored_shots import SHOTS_FOLDER, store_shots, with_stored_shots
from isofront_protos.v1 import planner_pb2 as pb


def sequence_plan(
    store: Store, executor: RayExecutor, request: pb.SequenceRequest
) -> Iterator[pb.SequenceResponse]:
    """Find and store a plan's shots, and only then yield them."""
    sequencer = _sequencer(store, request, Order.BED if request.in_bed_order else Order.ROUTE)
    frame = read_frame(request.lps_to_leksell_mm)
    extras = request.with_dose, request.with_setup_error, request.with_bed
    with sequencer.on(executor) as remote:
        found = make_deliverable(remote)
        asked = remote.call(_hand_over, found, frame, *extras)
    key = sequencer.key(sequencer.wanted.max_shots)
    store_shots(store.folder(request.job_id), key, found.shots, found.shot_set)
    yield from delivery_messages(asked)


def shot_list(
    store: Store, executor: RayExecutor, request: pb.ListShotsRequest
) -> Iterator[pb.ListShotsResponse]:
    """Yield a plan's shots for each count, storing each entry before it is sent."""
    sequencer = _sequencer(store, request)
    with sequencer.on(executor) as remote:
        for delivery in shots_by_count(remote):
            key = sequencer.key(len(delivery.shots))
            store_shots(store.folder(request.job_id), key, delivery.shots, delivery.shot_set)
            yield pb.ListShotsResponse(delivery=delivery_message(delivery))


def solve_for_goals(
    store: Store, executor: RayExecutor, request: pb.SolveRequest
) -> Iterator[pb.SolveResponse]:
    """Find and store the plan for some goals, and only then yield it."""
    wanted = Sequencing(**present(request, "seconds_between_shots"), move_shots=request.move_shots)
    result = _finished_result(store, request.job_id, "Solve")
    start = result.plan(request.from_plan_id) if request.HasField("from_plan_id") else None
    understood = understand(request.text, names_in(result.plans[0].metrics))
    goals = [*read_goals(request.goals), *understood.goals]
    calculator = DoseCalculator(result, as_stored=False)
    solution = solve_goals(executor, calculator, goals, wanted, None, start, list(request.locked))
    warnings = *understood.warnings, *solution.warnings
    reply = solution_message(replace(solution, warnings=warnings))
    reply.plan.plan_id = store.add_solved(request.job_id, reply.plan, result.settings.total_count)
    yield reply


def check_own_shots(
    store: Store, executor: RayExecutor, request: pb.CheckShotsRequest
) -> Iterator[pb.CheckShotsResponse]:
    """Check a caller's shots, and store them if it asks."""
    shots = read_shot_set(request) or read_timed_shots(request.timed)
    result = _finished_result(store, request.job_id, "CheckShots")
    with Remote(executor, DoseCalculator(result, as_stored=False)) as calculator:
        plan, scores, warnings = calculator.call(_check_shots, shots)
    reply = pb.CheckShotsResponse(
        plan=plan_message(plan), scores=map(score_message, scores), warnings=warnings
    )
    if request.store:
        first_id = result.settings.total_count
        reply.plan.plan_id = store.add_solved(request.job_id, reply.plan, first_id)
    yield reply


def _finished_result(store: Store, job_id: str, call: str) -> Result:
    result = stored_result(store, job_id)
    if result.summary is None:
        raise Refusal(Code.FAILED_PRECONDITION, f"{call} needs a job that has succeeded.", "job_id")
    return result


def stored_result(store: Store, job_id: str) -> Result:
    """The job with the isocentres that its watchers know, which solved plans do not add to."""
    folder = store.folder(job_id)
    events = from_messages([*store.events(job_id, 0), *store.solved(job_id)])
    result = as_planned(Result.collect(*read_input(folder), events))
    return with_stored_shots(result, folder / SHOTS_FOLDER)


def _sequencer(
    store: Store, request: pb.SequenceRequest | pb.ListShotsRequest, order: Order = Order.ROUTE
) -> Sequencer:
    options = present(request, "max_shots", "seconds_between_shots", "least_isodose")
    wanted = Sequencing(**options, move_shots=request.move_shots, order=order)
    result = stored_result(store, request.job_id)
    match request.WhichOneof("choice"):
        case "plan_id":
            chosen = choose(result.plan(request.plan_id))
        case "sliders":
            chosen = blend(result, request.sliders.s_ld, request.sliders.s_bot)
        case _:
            raise InputError("Choose what to sequence, by plan_id or by sliders.", "plan_id")
    needed = [chosen.nearest, *(p for p in result.plans if p.shots and p is not chosen.nearest)]
    return Sequencer(DoseCalculator(replace(result, plans=needed)), chosen, wanted)


def _check_shots(
    calculator: DoseCalculator, shots: ShotSet | list[Shot]
) -> tuple[Plan, list[Score], list[str]]:
    checked = check_given(calculator.shot_meter, shots)
    shown = ShotPlan(calculator.shot_meter, checked)
    return as_plan(calculator, checked), shown.scores, shown.warnings


def _hand_over(
    sequencer: Sequencer,
    found: Delivery,
    frame: LeksellFrame | None,
    with_dose: bool,
    with_setup_error: bool,
    with_bed: bool,
) -> Delivery:
    """Give a plan's shots as they were asked for."""
    planned = sequencer.calculator.case
    calculator = sequencer.calculator.of_case(replace(planned, leksell=frame) if frame else planned)
    goals = sequencer.chosen.nearest.goals
    asked = handed_over(found, planned, calculator, goals, may_round=frame is not None)
    meter, shots = calculator.shot_meter, asked.shots
    return replace(
        asked,
        dose=dose_on_grid(calculator, shots) if with_dose else None,
        setup_error=measure_setup_error(meter, shots) if with_setup_error else None,
        bed=measure_bed(meter, shots, asked.seconds_between_shots) if with_bed else None,
    )
