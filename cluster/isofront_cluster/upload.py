"""Receives a job's input straight to disk, and validates it before it is accepted."""

import asyncio
import hashlib
import shutil
import time
from collections.abc import AsyncIterator
from pathlib import Path
from uuid import uuid4

from isofront_cluster.jobs import Jobs
from isofront_cluster.refusals import DISK_FULL, Code, Refusal
from isofront_cluster.store import Job
from isofront_planning.dose import default_machine_toml
from isofront_planning.errors import InputError
from isofront_planning.sweep import estimate_job
from isofront_protos.inputs import read_settings
from isofront_protos.stored import (
    PAYLOAD_FILE,
    SPEC_FILE,
    flush,
    read_input,
    with_beam_data,
    write_durably,
)
from isofront_protos.v1 import planner_pb2 as pb

#: An idempotency key has at most this many characters, several times a UUID's.
_LONGEST_KEY = 200
#: A silent upload would otherwise hold its place in the queue for ever.
_PATIENCE_S = 60


async def receive(
    requests: AsyncIterator[pb.SubmitRequest], owner: str, jobs: Jobs, most_bytes: int
) -> Job:
    first = await _next(requests)
    if first is None or not first.HasField("header"):
        raise InputError("The first message must be the header.", "header")
    spec = first.header.spec
    key = first.header.idempotency_key
    if len(key) > _LONGEST_KEY:
        raise InputError(f"A key has at most {_LONGEST_KEY} characters.", "idempotency_key")
    if spec.payload_bytes > most_bytes:
        message = f"The upload is {spec.payload_bytes:,} bytes, and the limit is {most_bytes:,}."
        raise Refusal(Code.RESOURCE_EXHAUSTED, message, "payload_bytes")
    if spec.payload_bytes > shutil.disk_usage(jobs.store.root).free:
        raise Refusal(Code.RESOURCE_EXHAUSTED, DISK_FULL)
    await asyncio.to_thread(read_settings, spec.settings)

    # Only a digest of the key is kept, in case the caller built it from a patient's ID.
    hashed = hashlib.sha256(key.encode()).hexdigest() if key else None
    folder = jobs.store.folder(uuid4().hex)
    with jobs.place_in_queue(owner, hashed):
        try:
            digest = await _save(requests, spec, folder)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        # From here a thread decides, and finishes deciding even if the caller hangs up.
        return await asyncio.shield(asyncio.to_thread(_accept, jobs, folder, owner, hashed, digest))


async def _next(requests: AsyncIterator[pb.SubmitRequest]) -> pb.SubmitRequest | None:
    try:
        async with asyncio.timeout(_PATIENCE_S):
            return await anext(requests, None)
    except TimeoutError:
        raise Refusal(
            Code.DEADLINE_EXCEEDED, f"The upload was silent for {_PATIENCE_S} s."
        ) from None


async def _save(requests: AsyncIterator[pb.SubmitRequest], spec: pb.JobSpec, folder: Path) -> str:
    header = spec.SerializeToString(deterministic=True)
    received = 0
    digest = hashlib.sha256(header)
    header = with_beam_data(spec, default_machine_toml()).SerializeToString()
    folder.mkdir(parents=True)
    await asyncio.to_thread(write_durably, folder / SPEC_FILE, [header])
    with (folder / PAYLOAD_FILE).open("wb") as file:

        def write(piece: bytes) -> None:
            file.write(piece)
            digest.update(piece)

        while (request := await _next(requests)) is not None:
            received += len(piece := request.payload)
            if not request.HasField("payload") or received > spec.payload_bytes:
                break
            await asyncio.to_thread(write, piece)
        if request is not None or received != spec.payload_bytes:
            message = (
                f"After the header, exactly {spec.payload_bytes:,} bytes of payload must follow."
            )
            raise InputError(message, "payload_bytes")
    for written in (folder / PAYLOAD_FILE, folder, folder.parent):
        await asyncio.to_thread(flush, written)
    return digest.hexdigest()


def _accept(jobs: Jobs, folder: Path, owner: str, key: str | None, digest: str) -> Job:
    accepted = None
    try:
        case, settings = read_input(folder)
        if kernels := getattr(case, "kernels", None):
            kernels.check_values()
        needs = estimate_job(case, settings)
        plans = settings.total_count
        accepted = jobs.accept(
            Job(
                folder.name, owner, key, digest, plans, needs.memory_bytes, needs.flops, time.time()
            )
        )
        return accepted
    finally:
        if accepted is None or accepted.id != folder.name:
            shutil.rmtree(folder, ignore_errors=True)
