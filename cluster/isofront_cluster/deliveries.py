"""Sequences a job's plan, or solves for goals, on a worker and for a caller that waits."""

from collections.abc import Iterator
from dataclasses import replace

from isofront_cluster.ray_executor import RayExecutor
from isofront_cluster.refusals import Code, Refusal
from isofront_cluster.store import Store
from isofront_planning.cases import Goal, understand
from isofront_planning.delivery import (
    Delivery,
    Sequencing,
    Solution,
    dose_on_grid,
    make_deliverable,
    solve_goals,
)
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator, Result, names_in
from isofront_planning.executor import Shared, Worker
from isofront_planning.navigation import ChosenPlan, blend, choose
from isofront_protos.deliveries import delivery_messages
from isofront_protos.events import from_messages
from isofront_protos.goals import read_goals
from isofront_protos.inputs import present
from isofront_protos.solutions import solution_message
from isofront_protos.stored import read_input
from isofront_protos.v1 import planner_pb2 as pb


def sequence_plan(
    store: Store, executor: RayExecutor, request: pb.SequenceRequest
) -> Iterator[pb.SequenceResponse]:
    """Blocks until the shots are found."""
    wanted = Sequencing(**present(request, "max_shots", "seconds_between_shots"))
    result = stored_result(store, request.job_id)
    match request.WhichOneof("choice"):
        case "plan_id":
            chosen = choose(result.plan(request.plan_id))
        case "sliders":
            chosen = blend(result, request.sliders.s_ld, request.sliders.s_bot)
        case _:
            raise InputError("Choose what to sequence, by plan_id or by sliders.", "plan_id")
    shared = executor.share((replace(result, plans=[chosen.nearest]), chosen))
    delivery = executor.submit(deliver, shared, wanted, request.with_dose).result()
    return delivery_messages(delivery, result.formulation.isocentres_mm)


def solve_for_goals(
    store: Store, executor: RayExecutor, request: pb.SolveRequest
) -> pb.SolveResponse:
    """Blocks until the plan is found and stored."""
    pause_s = Sequencing(**present(request, "seconds_between_shots")).seconds_between_shots
    result = stored_result(store, request.job_id)
    if result.summary is None:
        raise Refusal(Code.FAILED_PRECONDITION, "Solve needs a job that has succeeded.", "job_id")
    understood = understand(request.text, names_in(result.plans[0].metrics))
    goals = [*read_goals(request.goals), *understood.goals]
    solution = executor.submit(solve, executor.share(result), goals, pause_s).result()
    reply = solution_message(replace(solution, warnings=tuple(understood.warnings)))
    reply.plan.plan_id = store.add_solved(request.job_id, reply.plan, result.settings.plan_count)
    return reply


def stored_result(store: Store, job_id: str) -> Result:
    events = from_messages([*store.events(job_id, 0), *store.solved(job_id)])
    return Result.collect(*read_input(store.folder(job_id)), events)


def solve(worker: Worker, result: Shared[Result], goals: list[Goal], pause_s: float) -> Solution:
    return solve_goals(
        DoseCalculator(result.fetch(), keep_rates=True, as_stored=False), goals, pause_s
    )


def deliver(
    worker: Worker, shared: Shared[tuple[Result, ChosenPlan]], wanted: Sequencing, with_dose: bool
) -> Delivery:
    result, chosen = shared.fetch()
    calculator = DoseCalculator(result)
    delivery = make_deliverable(calculator, chosen, wanted)
    worker.check()
    return (
        replace(delivery, dose=dose_on_grid(calculator, delivery.times_min))
        if with_dose
        else delivery
    )
