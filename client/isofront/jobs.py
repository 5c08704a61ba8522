"""A job on a gateway, as the client shows it."""

from dataclasses import dataclass
from datetime import UTC, datetime

from isofront_protos.v1 import planner_pb2 as pb

#: Python has no dates past about this time, so a later expiry counts as none.
_YEAR_9999_S = 2.5e11


@dataclass(frozen=True)
class Job:
    """A job on a gateway.

    Attributes:
        job_id: What the client's methods take.
        state: "queued", "running", "succeeded", "failed" or "cancelled".
        plans_done: How many plans are finished.
        plans_total: How many were asked for.
        created: When it was accepted.
        error: Why it failed, or empty.
        retention_days: How long the gateway keeps it once it has ended. None if it does not say.
        expires: When it will be erased. None until it has ended.
    """

    job_id: str
    state: str
    plans_done: int
    plans_total: int
    created: datetime
    error: str
    retention_days: float | None = None
    expires: datetime | None = None


def read_job(message: pb.Job) -> Job:
    state = pb.JobState.Name(message.state).removeprefix("JOB_STATE_").lower()
    expires = message.expires_unix_s
    created = datetime.fromtimestamp(message.created_unix_s, UTC)
    return Job(
        message.job_id,
        state,
        message.plans_done,
        message.plans_total,
        created,
        message.error,
        retention_days=message.retention_days if message.HasField("retention_days") else None,
        expires=datetime.fromtimestamp(expires, UTC) if 0 < expires < _YEAR_9999_S else None,
    )
