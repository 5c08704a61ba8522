"""What `solve` found, to and from its message."""

from isofront_planning.delivery import Conflict, Solution
from isofront_planning.metrics import Score
from isofront_protos.events import plan_message, read_plan
from isofront_protos.goals import goal_message, read_goal, read_goals
from isofront_protos.inputs import present
from isofront_protos.v1 import planner_pb2 as pb


def solution_message(solution: Solution) -> pb.SolveResponse:
    return pb.SolveResponse(
        met=solution.met,
        plan=plan_message(solution.plan),
        scores=(score_message(score) for score in solution.scores),
        conflicts=map(_conflict_message, solution.conflicts),
        warnings=solution.warnings,
    )


def read_solution(message: pb.SolveResponse) -> Solution:
    return Solution(
        read_plan(message.plan),
        tuple(map(read_score, message.scores)),
        tuple(map(_conflict, message.conflicts)),
        tuple(message.warnings),
    )


def score_message(score: Score) -> pb.Score:
    return pb.Score(
        goal=goal_message(score.goal),
        value=score.value,
        is_met=score.is_met,
        is_required=score.is_required,
        with_prior=score.with_prior,
    )


def _conflict_message(conflict: Conflict) -> pb.Conflict:
    pairs = zip(conflict.goals, conflict.nearest, strict=True)
    return pb.Conflict(
        goals=(pb.Score(goal=goal_message(goal), value=value) for goal, value in pairs),
        limits=map(goal_message, conflict.limits),
        text=str(conflict),
    )


def read_score(message: pb.Score) -> Score:
    value = present(message, "value").get("value")
    return Score(
        read_goal(message.goal),
        value,
        message.is_met,
        message.is_required,
        **present(message, "with_prior"),
    )


def _conflict(message: pb.Conflict) -> Conflict:
    scores = list(map(read_score, message.goals))
    return Conflict(
        tuple(score.goal for score in scores),
        tuple(score.value for score in scores),
        read_goals(message.limits),
    )
