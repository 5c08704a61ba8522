"""Decides which jobs and searches are accepted, and which of those start next."""

from collections.abc import Sequence

from isofront_cluster.config import Config
from isofront_cluster.refusals import Code, Refusal
from isofront_cluster.store import Job
from isofront_planning.executor import total_memory_bytes

#: A job of up to this many operations, seconds of work, has a lane of its own.
_SMALL_FLOPS = 1e12
#: This many small jobs may run beside the large ones, so that they never wait for those.
_SMALL_LANES = 2
#: Beyond one search a worker, this many more run, so that a quick call passes the long ones.
_SPARE_SEARCHES = 2


class Admission:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.memory_bytes = config.memory_bytes or int(0.6 * total_memory_bytes())

    def check_room(self, owner: str, waiting_owners: Sequence[str]) -> None:
        """Refuse more work if its queue is full. One caller may fill only three quarters of it."""
        most = self._config.max_queued
        if len(waiting_owners) >= most or waiting_owners.count(owner) >= 0.75 * most:
            raise Refusal(
                Code.RESOURCE_EXHAUSTED, "The queue is full. Try again when some work has ended."
            )

    def check_memory(self, memory_bytes: int) -> None:
        if memory_bytes > self.memory_bytes:
            raise Refusal(
                Code.RESOURCE_EXHAUSTED,
                f"The job needs about {memory_bytes / 2**30:.1f} GiB, and this gateway allows "
                f"{self.memory_bytes / 2**30:.1f} GiB. Use fewer isocentres, dose points or plans.",
            )

    def has_room_to_search(self, running: int, workers: int) -> bool:
        """Say whether one more search may start. Each holds a result and a patient's model."""
        return running < workers + _SPARE_SEARCHES

    def next_job(self, waiting: Sequence[Job], running: Sequence[Job]) -> Job | None:
        """The oldest job of the caller with the fewest running. Only small jobs may pass it."""
        if not waiting:
            return None
        owners = [job.owner for job in running]
        free = self.memory_bytes - sum(j.memory_bytes for j in running)
        first, *others = sorted(waiting, key=lambda job: (owners.count(job.owner), job.created))
        has_lane = len(running) < self._config.max_running
        if not running or (has_lane and first.memory_bytes <= free):
            return first
        if sum(job.flops <= _SMALL_FLOPS for job in running) >= _SMALL_LANES:
            return None
        small = (job for job in (first, *others) if job.flops <= _SMALL_FLOPS)
        return next((job for job in small if job.memory_bytes <= free), None)
