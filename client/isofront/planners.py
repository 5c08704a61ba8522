"""Plans a case and solves for its goals, in this process or on a gateway.

The command, the page and cohorts all go through a `Planner`, and only choose which.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol
from uuid import uuid4

from grpc import StatusCode

from isofront import local
from isofront.client import Client, ServiceError
from isofront.jobs import Job
from isofront_planning.cases import AnyCase, Settings
from isofront_planning.delivery import Sequencing, Solution, as_plan
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator, KeptPatient
from isofront_planning.executor import LocalExecutor, usable_cores
from isofront_planning.results import Event, Result
from isofront_planning.shots import check_timed
from isofront_protos.inputs import to_spec

#: After these, nothing can be learnt of a job or done to it.
_OUT_OF_REACH = (StatusCode.UNAVAILABLE, StatusCode.CANCELLED, StatusCode.NOT_FOUND)


class Planner(Protocol):
    """The place where the work is done. Close it afterwards."""

    def events(self, case: AnyCase, settings: Settings) -> Generator[Event, None, None]:
        """Run a job. It starts at its first event, and is given up if they are closed early."""

    def solve(
        self, result: Result, goals: str = "", on_warning: Callable[[str], None] | None = None
    ) -> Solution:
        """Find a finished result's best shots for some goals, or else for its case's own."""

    def close(self) -> None:
        """Let go of whatever it holds."""


class LocalPlanner:
    """Does the work on threads of this process."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers and min(workers, usable_cores())
        self._kept = KeptPatient()

    def events(self, case: AnyCase, settings: Settings) -> Generator[Event, None, None]:
        with LocalExecutor("cpu", self._workers) as executor:
            yield from local.events_here(case, settings, executor, self._kept)

    def solve(
        self, result: Result, goals: str = "", on_warning: Callable[[str], None] | None = None
    ) -> Solution:
        calculator = DoseCalculator(result, as_stored=False, kept=self._kept)
        return local.solved_here(calculator, goals, Sequencing(move_shots=True), on_warning)

    def close(self) -> None:
        pass


class Custody:
    """Decides what becomes of a gateway's jobs. This one erases each, so no contours stay there."""

    def __init__(self) -> None:
        #: Planners with the same name take up each other's job for the same input.
        self.name = uuid4().hex

    def accepted(self, job: Job) -> None:
        """Take note of a job that the gateway has accepted."""

    def released(self, client: Client, job: Job, has_ended: bool) -> None:
        """Deal with a job that is no longer needed."""
        with suppress(ServiceError):
            client.delete(job.job_id)


class GatewayPlanner:
    """Has a gateway do the work. It holds its last job there, so as to solve for that."""

    def __init__(self, client: Client, custody: Custody | None = None) -> None:
        self._client = client
        self._custody = custody or Custody()
        self._key = ""
        self._job: Job | None = None
        self._has_ended = self._is_planned_again = False

    def events(self, case: AnyCase, settings: Settings) -> Generator[Event, None, None]:
        self._release()
        self._key = self._key_of(case, settings)
        self._has_ended = self._is_planned_again = False
        self._job = self._client.submit(case, settings, key=self._key)
        self._custody.accepted(self._job)
        try:
            yield from self._client.watch(self._job.job_id)
        except BaseException as error:
            self._has_ended = isinstance(error, ServiceError) and error.code not in _OUT_OF_REACH
            self._release()
            raise
        self._has_ended = True

    def solve(
        self, result: Result, goals: str = "", on_warning: Callable[[str], None] | None = None
    ) -> Solution:
        """Solve on the gateway, which first plans the case again if it no longer has the job."""
        is_held = self._job and self._key == self._key_of(result.case, result.settings)
        if not is_held:
            if self._job and not self._has_ended:
                raise InputError("A job is running on the gateway. Solve once it has ended.")
            deque(self.events(result.case, result.settings), maxlen=0)
            self._is_planned_again = True
        assert self._job is not None
        solution = self._client.solve(self._job.job_id, goals, move_shots=True)
        if not self._is_planned_again:
            return solution
        # The new job's program may not be this result's, so only the shots are taken over.
        calculator, plan = DoseCalculator(result, as_stored=False), solution.plan
        checked = check_timed(calculator.shot_meter, plan.shots, plan.shot_set)
        return replace(solution, plan=as_plan(calculator, checked, plan.goals))

    def cancel(self) -> None:
        """Let go of its job, which ends any search that the gateway is making for it."""
        self._release()

    def close(self) -> None:
        with self._client:
            self._release()

    def _release(self) -> None:
        job, self._job = self._job, None
        if job:
            self._custody.released(self._client, job, self._has_ended)

    def _key_of(self, case: AnyCase, settings: Settings) -> str:
        spec, payload = to_spec(case, settings)
        digest = hashlib.sha256(self._custody.name.encode(errors="replace"))
        for piece in (spec.SerializeToString(deterministic=True), *payload.pieces()):
            digest.update(piece)
        return digest.hexdigest()
