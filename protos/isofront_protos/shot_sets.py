"""Converts shots, timed or as they are typed, to and from their messages."""

from collections.abc import Iterable

from isofront_planning.dose import Shot
from isofront_planning.shots import (
    Prescription,
    ShotSet,
    TypedShot,
    check_collimators,
    check_position,
    check_seconds,
    check_shot_count,
)
from isofront_protos.v1 import planner_pb2 as pb


def shot_messages(shots: Iterable[Shot]) -> list[pb.Shot]:
    return [pb.Shot(**vars(shot)) for shot in shots]


def read_shot(message: pb.Shot) -> Shot:
    sizes_mm, position_mm = tuple(message.collimators_mm), tuple(message.position_mm)
    return Shot(message.isocentre, sizes_mm, message.seconds, position_mm)


def read_timed_shots(message: pb.TimedShots) -> list[Shot]:
    """Read a caller's shots, and refuse those that no unit could be set to."""
    check_shot_count(len(message.shots))
    return [
        Shot(
            0,
            check_collimators(each.collimators_mm),
            check_seconds(each.seconds),
            check_position(list(each.position_mm)),
        )
        for each in message.shots
    ]


def shot_set_message(shot_set: ShotSet | None) -> pb.ShotSet | None:
    if shot_set is None:
        return None
    return pb.ShotSet(
        shots=(pb.TypedShot(**vars(shot)) for shot in shot_set.shots),
        prescriptions=(pb.Prescription(**vars(each)) for each in shot_set.prescriptions),
    )


def read_shot_set(holder: pb.Plan | pb.Delivery | pb.CheckShotsRequest) -> ShotSet | None:
    """Read the set of shots that a message holds, if it holds one."""
    if not holder.HasField("shot_set"):
        return None
    message = holder.shot_set
    check_shot_count(len(message.shots))
    return ShotSet(
        [
            TypedShot(s.target, s.lesion, tuple(s.position_mm), tuple(s.collimators_mm), s.weight)
            for s in message.shots
        ],
        [
            Prescription(p.target, p.lesion, p.dose_gy, p.isodose_percent)
            for p in message.prescriptions
        ],
    )
