"""A plan's shots and their dose, to and from their messages."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from isofront_planning.delivery import BiologicalDose, Delivery, DoseGrid, StructureBed
from isofront_planning.dose import as_sector_times
from isofront_planning.shots import SetupError, WorstCase
from isofront_protos.arrays import NO_PAYLOAD, Payload, collect_payload, read_array
from isofront_protos.inputs import read_repair_model
from isofront_protos.metrics import metrics_message, read_metrics
from isofront_protos.shot_sets import read_shot, read_shot_set, shot_messages, shot_set_message
from isofront_protos.v1 import planner_pb2 as pb


def delivery_message(delivery: Delivery) -> pb.Delivery:
    """All of a delivery but its dose."""
    typable = delivery.nearest_typable
    return pb.Delivery(
        shots=shot_messages(delivery.shots),
        shot_set=shot_set_message(delivery.shot_set),
        nearest_typable=delivery_message(typable) if typable else None,
        times_min=delivery.times_min.ravel().tolist(),
        shots_before=delivery.shots_before,
        before=metrics_message(delivery.before),
        after=metrics_message(delivery.after),
        seconds_between_shots=delivery.seconds_between_shots,
        treatment_min=delivery.treatment_min,
        warnings=delivery.warnings,
        setup_error=pb.SetupError(**asdict(delivery.setup_error)) if delivery.setup_error else None,
        bed=pb.BiologicalDose(**asdict(delivery.bed)) if delivery.bed else None,
    )


def delivery_messages(delivery: Delivery) -> Iterator[pb.SequenceResponse]:
    payload = Payload()
    message = delivery_message(delivery)
    if (grid := delivery.dose) is not None:
        message.dose.dose_gy.CopyFrom(payload.add(grid.dose_gy, "<f4"))
        message.dose.origin_mm.extend(grid.origin_mm.tolist())
        message.dose.spacing_mm = grid.spacing_mm
    yield pb.SequenceResponse(delivery=message)
    yield from (pb.SequenceResponse(payload=piece) for piece in payload.pieces())


def read_delivery(parts: Iterator[pb.SequenceResponse]) -> Delivery:
    message = next(parts).delivery
    return read_delivery_message(message, collect_payload(part.payload for part in parts))


def read_delivery_message(message: pb.Delivery, payload: np.ndarray = NO_PAYLOAD) -> Delivery:
    dose = None
    if message.HasField("dose"):
        dose_gy = read_array(message.dose.dose_gy, "dose_gy", (None, None, None), payload)
        dose = DoseGrid(np.array(message.dose.origin_mm), message.dose.spacing_mm, dose_gy)
    has_typable = message.HasField("nearest_typable")
    return Delivery(
        shots=list(map(read_shot, message.shots)),
        times_min=as_sector_times(np.array(message.times_min)),
        shots_before=message.shots_before,
        before=read_metrics(message.before),
        after=read_metrics(message.after),
        seconds_between_shots=message.seconds_between_shots,
        warnings=tuple(message.warnings),
        dose=dose,
        setup_error=_setup_error(message.setup_error) if message.HasField("setup_error") else None,
        bed=_bed(message.bed) if message.HasField("bed") else None,
        shot_set=read_shot_set(message),
        nearest_typable=read_delivery_message(message.nearest_typable) if has_typable else None,
    )


def _setup_error(message: pb.SetupError) -> SetupError:
    lesions, organs = (
        tuple(WorstCase(c.structure, c.lesion, c.planned, c.worst, tuple(c.shift_mm)) for c in each)
        for each in (message.lesions, message.organs)
    )
    return SetupError(message.distance_mm, lesions, organs)


def _bed(message: pb.BiologicalDose) -> BiologicalDose:
    structures = (StructureBed(s.name, s.d98_gy, s.mean_gy, s.max_gy) for s in message.structures)
    model = read_repair_model(message.model)
    return BiologicalDose(model, tuple(structures), message.route_gy, message.best_gy)
