"""Runs a job on this machine: in this process, or in a private service where that is quicker."""

import os
from collections.abc import Generator
from importlib.util import find_spec

from isofront.client import Client
from isofront.planners import LocalPlanner
from isofront_planning.cases import AnyCase, Settings
from isofront_planning.errors import InputError
from isofront_planning.executor import (
    limit_cores,
    may_have_gpus,
    total_memory_bytes,
    usable_cores,
)
from isofront_planning.results import Event
from isofront_planning.sweep import check_case, estimate_job

#: Threads of one process keep this many cores busy.
_FEW_CORES = 4
#: They finish a job of this many operations in seconds, on any number of cores.
_SMALL_FLOPS = 5e12


class MachinePlanner(LocalPlanner):
    """Starts a private service for a job where that pays. Such a service lasts only for the job."""

    def __init__(
        self, backend: str = "auto", workers: int | None = None, needs_service: bool = False
    ) -> None:
        super().__init__(workers)
        self._asked = backend, workers
        self._needs_service = needs_service
        if workers and not _may_use_gpus(backend):
            limit_cores(workers)

    def events(self, case: AnyCase, settings: Settings) -> Generator[Event, None, None]:
        backend, workers = self._asked
        if (self._needs_service or backend == "cuda") and not can_start_a_service():
            raise InputError(
                "A private service cannot run on this system. Plan with --backend cpu and without "
                "--service, or name a gateway with --server."
            )
        if not self._needs_service and _is_quicker_here(case, settings, backend, workers):
            return super().events(case, settings)
        check_case(case)  # Refuses a mistake in the geometry before any service is started.
        return _in_a_private_service(case, settings, backend, workers)


def can_start_a_service() -> bool:
    """Say whether this system has Ray, fcntl and process groups, which a service needs."""
    return hasattr(os, "killpg") and all(map(find_spec, ("fcntl", "ray")))


def _may_use_gpus(backend: str) -> bool:
    return backend == "cuda" or (backend == "auto" and may_have_gpus())


def _is_quicker_here(case: AnyCase, settings: Settings, backend: str, workers: int | None) -> bool:
    """Say whether to plan in this process. A service pays only with GPUs or many busy cores."""
    if can_start_a_service() and _may_use_gpus(backend):
        return False
    estimate = estimate_job(case, settings)
    if estimate.memory_bytes > (memory_bytes := total_memory_bytes()):
        raise InputError(
            f"The job needs about {estimate.memory_bytes / 2**30:.1f} GiB, and this machine has "
            f"{memory_bytes / 2**30:.1f} GiB. Use fewer isocentres, dose points or plans."
        )
    is_small = (workers or usable_cores()) <= _FEW_CORES or estimate.flops <= _SMALL_FLOPS
    return is_small or not can_start_a_service()


def _in_a_private_service(
    case: AnyCase, settings: Settings, backend: str, workers: int | None
) -> Generator[Event, None, None]:
    from isofront_cluster.embedded import embedded_service

    with (
        embedded_service(backend, workers) as (address, token),
        Client(address, token=token, patience_s=5) as client,
    ):
        yield from client.watch(client.submit(case, settings).job_id)
