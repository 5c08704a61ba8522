"""Makes a job's shots, or solves for goals, on the workers and for a caller that waits."""

from collections.abc import Iterator
from dataclasses import replace

from isofront_cluster.ray_executor import RayExecutor
from isofront_cluster.refusals import Code, Refusal
from isofront_cluster.store import Store
from isofront_planning.cases import Goal, understand
from isofront_planning.delivery import (
    Delivery,
    Order,
    Sequencer,
    Sequencing,
    Solution,
    dose_on_grid,
    make_deliverable,
    measure_bed,
    shots_by_count,
    solve_goals,
)
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator, measure_setup_error
from isofront_planning.executor import Shared, Worker
from isofront_planning.metrics import names_in
from isofront_planning.navigation import blend, choose
from isofront_planning.results import Result, as_planned
from isofront_protos.deliveries import delivery_message, delivery_messages
from isofront_protos.events import from_messages
from isofront_protos.goals import read_goals
from isofront_protos.inputs import present
from isofront_protos.solutions import solution_message
from isofront_protos.stored import read_input
from isofront_protos.stored_shots import SHOTS_FOLDER, read_stored_shots, store_shots
from isofront_protos.v1 import planner_pb2 as pb


def sequence_plan(
    store: Store, executor: RayExecutor, request: pb.SequenceRequest
) -> Iterator[pb.SequenceResponse]:
    """Find and store a plan's shots, and return only then."""
    sequencer = _sequencer(store, request, Order.BED if request.in_bed_order else Order.ROUTE)
    extras = request.with_dose, request.with_setup_error, request.with_bed
    delivery = executor.submit(deliver, executor.share(sequencer), *extras).result()
    key = sequencer.key(sequencer.wanted.max_shots)
    store_shots(store.folder(request.job_id), key, delivery.shots)
    return delivery_messages(delivery)


def shot_list(
    store: Store, executor: RayExecutor, request: pb.ListShotsRequest
) -> Iterator[pb.ListShotsResponse]:
    """Yield a plan's shots for each count, storing each entry before it is sent."""
    sequencer = _sequencer(store, request)
    for delivery in shots_by_count(executor, sequencer):
        key = sequencer.key(len(delivery.shots))
        store_shots(store.folder(request.job_id), key, delivery.shots)
        yield pb.ListShotsResponse(delivery=delivery_message(delivery))


def solve_for_goals(
    store: Store, executor: RayExecutor, request: pb.SolveRequest
) -> pb.SolveResponse:
    """Find and store the plan for some goals, and return only then."""
    wanted = Sequencing(**present(request, "seconds_between_shots"), move_shots=request.move_shots)
    result = stored_result(store, request.job_id)
    if result.summary is None:
        raise Refusal(Code.FAILED_PRECONDITION, "Solve needs a job that has succeeded.", "job_id")
    understood = understand(request.text, names_in(result.plans[0].metrics))
    goals = [*read_goals(request.goals), *understood.goals]
    solution = executor.submit(solve, executor.share(result), goals, wanted).result()
    warnings = *understood.warnings, *solution.warnings
    reply = solution_message(replace(solution, warnings=warnings))
    reply.plan.plan_id = store.add_solved(request.job_id, reply.plan, result.settings.plan_count)
    return reply


def stored_result(store: Store, job_id: str) -> Result:
    """The job with the isocentres that its watchers know, which solved plans do not add to."""
    folder = store.folder(job_id)
    events = from_messages([*store.events(job_id, 0), *store.solved(job_id)])
    result = as_planned(Result.collect(*read_input(folder), events))
    return replace(result, stored_shots=read_stored_shots(folder / SHOTS_FOLDER))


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
    return Sequencer(DoseCalculator(replace(result, plans=[chosen.nearest])), chosen, wanted)


def solve(
    worker: Worker, result: Shared[Result], goals: list[Goal], wanted: Sequencing
) -> Solution:
    return solve_goals(DoseCalculator(result.fetch(), as_stored=False), goals, wanted)


def deliver(
    worker: Worker,
    shared: Shared[Sequencer],
    with_dose: bool,
    with_setup_error: bool,
    with_bed: bool,
) -> Delivery:
    sequencer = shared.fetch()
    delivery = make_deliverable(sequencer)
    worker.check()
    meter, shots = sequencer.calculator.shot_meter, delivery.shots
    return replace(
        delivery,
        dose=dose_on_grid(sequencer.calculator, shots) if with_dose else None,
        setup_error=measure_setup_error(meter, shots) if with_setup_error else None,
        bed=measure_bed(meter, shots, delivery.seconds_between_shots) if with_bed else None,
    )
