"""The events of a job, to and from their messages."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from itertools import pairwise

import numpy as np

from isofront_planning.dose import as_sector_times
from isofront_planning.formulation import Average, DosePoints, Program
from isofront_planning.results import (
    Event,
    Formulation,
    FrontError,
    Plan,
    Progress,
    Seconds,
    Status,
    Summary,
)
from isofront_protos.arrays import inline, read_array
from isofront_protos.goals import goal_message, read_goals
from isofront_protos.inputs import read_weights, weights_message
from isofront_protos.metrics import metrics_message, read_metrics
from isofront_protos.shot_sets import read_shot, read_shot_set, shot_messages, shot_set_message
from isofront_protos.v1 import planner_pb2 as pb

#: A formulation travels in parts of this many points, to stay under the limit on a message.
_POINTS_A_PART = 40_000


def to_messages(event: Event) -> list[pb.Event]:
    """Encode an event as one message, or a formulation as several parts."""
    match event:
        case Progress():
            return [pb.Event(progress=pb.Progress(**asdict(event)))]
        case Summary():
            return [pb.Event(summary=pb.Summary(**asdict(event)))]
        case Plan():
            return [pb.Event(plan=plan_message(event))]
    points = event.program.points
    # A mean has thousands of samples, so each begins a part.
    starts = sorted({*range(0, len(points), _POINTS_A_PART), *points.means})
    return [
        pb.Event(formulation=_part(event, points[start:stop], stop == len(points)))
        for start, stop in pairwise([*starts, len(points)])
    ]


def from_messages(messages: Iterable[pb.Event]) -> Iterator[Event]:
    parts: list[DosePoints] = []
    for message in messages:
        match message.WhichOneof("kind"):
            case "progress":
                now = message.progress
                yield Progress(now.stage, now.done, now.total, now.warning)
            case "plan":
                yield read_plan(message.plan)
            case "summary":
                yield _summary(message.summary)
            case "formulation":
                part = message.formulation
                parts.append(_points(part))
                if part.is_last:
                    program = Program(DosePoints.join(parts), part.beam_on_scale_per_min)
                    yield Formulation(
                        read_array(part.isocentres_mm, "isocentres_mm", (None, 3)), program
                    )


def _part(formulation: Formulation, points: DosePoints, is_last: bool) -> pb.FormulationPart:
    return pb.FormulationPart(
        isocentres_mm=inline(formulation.isocentres_mm),
        beam_on_scale_per_min=formulation.program.beam_on_scale,
        positions_mm=inline(points.positions_mm),
        terms=inline(points.term),
        thresholds_gy=inline(points.threshold_gy),
        shares=inline(points.share),
        is_last=is_last,
        means=(
            pb.MeanPoint(
                index=index, samples=inline(np.column_stack([mean.points_mm, mean.shares]))
            )
            for index, mean in points.means.items()
        ),
    )


def _points(part: pb.FormulationPart) -> DosePoints:
    positions = read_array(part.positions_mm, "positions_mm", (None, 3))
    names = "terms", "thresholds_gy", "shares"
    term, threshold_gy, share = (read_array(getattr(part, n), n, (len(positions),)) for n in names)
    samples = {mean.index: read_array(mean.samples, "samples", (None, 4)) for mean in part.means}
    means = {index: Average(each[:, :3], each[:, 3]) for index, each in samples.items()}
    return DosePoints(positions, term, threshold_gy, share, means)


def plan_message(plan: Plan) -> pb.Plan:
    return pb.Plan(
        plan_id=plan.plan_id,
        weights=weights_message(plan.weights),
        times_min=plan.times_min.ravel().tolist(),
        metrics=metrics_message(plan.metrics),
        objective=plan.objective,
        lower_bound=plan.lower_bound,
        status=f"PLAN_STATUS_{plan.status.name}",
        iterations=plan.iterations,
        low_dose_mask=plan.low_dose_mask.tobytes(),
        shots=shot_messages(plan.shots),
        shot_set=shot_set_message(plan.shot_set),
        faults=plan.faults,
        goals=map(goal_message, plan.goals),
    )


def read_plan(message: pb.Plan) -> Plan:
    has_converged = message.status == pb.PLAN_STATUS_CONVERGED
    return Plan(
        plan_id=message.plan_id,
        weights=read_weights(message.weights),
        times_min=as_sector_times(np.array(message.times_min)),
        metrics=read_metrics(message.metrics),
        objective=message.objective,
        lower_bound=message.lower_bound,
        status=Status.CONVERGED if has_converged else Status.NOT_CONVERGED,
        iterations=message.iterations,
        low_dose_mask=np.frombuffer(message.low_dose_mask, np.uint8),
        shots=tuple(map(read_shot, message.shots)),
        goals=read_goals(message.goals),
        shot_set=read_shot_set(message),
        faults=tuple(message.faults),
    )


def _summary(message: pb.Summary) -> Summary:
    seconds = Seconds(*(getattr(message.seconds, field.name) for field in fields(Seconds)))
    error = FrontError(*(getattr(message.front_error, field.name) for field in fields(FrontError)))
    return Summary(
        tuple(message.pareto_ids),
        message.backend,
        message.workers,
        tuple(message.warnings),
        seconds,
        message.beam_data,
        error if message.HasField("front_error") else None,
    )
