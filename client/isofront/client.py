"""The Python client of a gateway. It reconnects and resumes by itself."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar
from uuid import uuid4

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from isofront.channel import File, open_channel
from isofront.jobs import Job, read_job
from isofront.readers.provenance import with_reading_warnings
from isofront_planning.cases import AnyCase, Settings
from isofront_planning.delivery import Delivery, Order, Sequencing, Solution
from isofront_planning.dose import LeksellFrame, Shot
from isofront_planning.errors import InputError, IsofrontError
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS
from isofront_planning.results import Event, Plan, Result
from isofront_planning.shots import ShotSet, shot_list
from isofront_protos.addresses import DEFAULT_PORT
from isofront_protos.arrays import collect_payload
from isofront_protos.deliveries import read_delivery, read_delivery_message
from isofront_protos.events import from_messages, read_plan
from isofront_protos.inputs import frame_values, from_spec, to_spec
from isofront_protos.shot_sets import shot_messages, shot_set_message
from isofront_protos.solutions import read_score, read_solution
from isofront_protos.v1 import planner_pb2 as pb
from isofront_protos.v1.planner_pb2_grpc import PlannerStub

T = TypeVar("T")
#: A gateway that shuts down mid-call gives CANCELLED. A cancelled job gives ABORTED.
_PASSING = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
#: A gateway that has never answered is more likely a wrong address than a restart.
_FIRST_CONTACT_S = 3.0
#: A call that only reads or changes a job's record is given up after this long.
_CALL_TIMEOUT_S = 60


class ServiceError(IsofrontError):
    """The gateway refused a call, failed a job, or could not be reached.

    Args:
        code: The gRPC status. It is kept as an attribute.
        message: For the user.
        field: The path of the field at fault, if there is one. It is kept as an attribute.
    """

    def __init__(self, code: grpc.StatusCode, message: str, field: str = "") -> None:
        super().__init__(message)
        self.code = code
        self.field = field


class Client:
    """A connection to a gateway, for a `with` block. It reconnects and resumes by itself.

    TLS is used unless the address is loopback and no certificate is given.

    Args:
        address: HOST:PORT
        token: The bearer token, where the gateway asks for one.
        ca_file: The authority to trust, as PEM. By default, the system's.
        cert_file: A client certificate, as PEM.
        key_file: Its key.
        insecure: Use no TLS, even off loopback.
        patience_s: How long to keep trying to reach a gateway that has gone away.

    Raises:
        InputError: The address, the token or a certificate will not do.
        ServiceError: From any method, when the gateway refuses it or cannot be reached.
    """

    def __init__(
        self,
        address: str = f"127.0.0.1:{DEFAULT_PORT}",
        *,
        token: str | None = None,
        ca_file: File | None = None,
        cert_file: File | None = None,
        key_file: File | None = None,
        insecure: bool = False,
        patience_s: float = 300.0,
    ) -> None:
        if token and not (token.strip().isascii() and token.strip().isprintable()):
            raise InputError("A token has only printable ASCII characters.")
        self._channel = open_channel(address, ca_file, cert_file, key_file, insecure)
        self._stub = PlannerStub(self._channel)
        self._address = address
        self._metadata = [("authorization", f"Bearer {token.strip()}")] if token else []
        self._patience_s = patience_s
        self._has_answered = False
        self._lost_at: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. Jobs run on."""
        self._channel.close()

    def plans(self, case: AnyCase, settings: Settings | None = None) -> Iterator[Plan]:
        """Submit a case, and follow it.

        Args:
            case: What to plan.
            settings: Which plans to make. By default, a grid of 21 × 21.

        Returns:
            Each plan as it is finished, the coarsest first.
        """
        events = self.watch(self.submit(case, settings).job_id)
        return (event for event in events if isinstance(event, Plan))

    def plan(self, case: AnyCase, settings: Settings | None = None) -> Result:
        """Submit a case, and wait for all of it.

        Args:
            case: What to plan.
            settings: Which plans to make. By default, a grid of 21 × 21.

        Returns:
            The finished result.
        """
        settings = settings or Settings()
        events = self.watch(self.submit(case, settings).job_id)
        return Result.collect(case, settings, with_reading_warnings(events, case))

    def submit(
        self, case: AnyCase, settings: Settings | None = None, *, key: str | None = None
    ) -> Job:
        """Start a job.

        Args:
            case: What to plan.
            settings: Which plans to make. By default, a grid of 21 × 21.
            key: The same input under the same key returns the first job, and starts no other.

        Returns:
            The job, once it is safe on the gateway's disk.
        """
        spec, payload = to_spec(case, settings or Settings())
        header = pb.SubmitHeader(spec=spec, idempotency_key=key or uuid4().hex)

        def requests() -> Iterator[pb.SubmitRequest]:
            yield pb.SubmitRequest(header=header)
            yield from (pb.SubmitRequest(payload=piece) for piece in payload.pieces())

        return read_job(
            self._retry(lambda: self._stub.Submit(requests(), metadata=self._metadata)).job
        )

    def watch(self, job_id: str) -> Iterator[Event]:
        """Follow a job from its start.

        Args:
            job_id: One of your jobs.

        Returns:
            Each event exactly once: progress, the formulation, the plans, and the summary.
        """
        return from_messages(self._messages(job_id))

    def job(self, job_id: str) -> Job:
        """Look up a job.

        Args:
            job_id: One of your jobs.

        Returns:
            Its present state.
        """
        return read_job(self._call(self._stub.GetJob, pb.GetJobRequest(job_id=job_id)).job)

    def jobs(self) -> list[Job]:
        """List your own jobs.

        Returns:
            The newest first.
        """
        found: list[Job] = []
        request = pb.ListJobsRequest()
        while True:
            page = self._call(self._stub.ListJobs, request)
            found += map(read_job, page.jobs)
            if not page.next_page_token:
                return found
            request.page_token = page.next_page_token

    def input(self, job_id: str) -> tuple[AnyCase, Settings]:
        """Download what was submitted.

        Args:
            job_id: One of your jobs.

        Returns:
            The case and its settings.
        """

        def download() -> tuple[AnyCase, Settings]:
            parts = self._stub.GetInput(pb.GetInputRequest(job_id=job_id), metadata=self._metadata)
            return from_spec(next(parts).spec, collect_payload(part.payload for part in parts))

        return self._retry(download)

    def deliver(
        self,
        job_id: str,
        chosen: int | tuple[float, float],
        *,
        max_shots: int | None = None,
        seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
        with_dose: bool = False,
        move_shots: bool = False,
        least_isodose: float | None = None,
        order: str = "route",
        with_setup_error: bool = False,
        with_bed: bool = False,
        leksell: LeksellFrame | None = None,
    ) -> Delivery:
        """Have the gateway sequence a finished plan into shots.

        Args:
            job_id: One of your jobs. It may still be running.
            chosen: A `plan_id`, or the two sliders of a blend.
            max_shots: As for `isofront.deliver`.
            seconds_between_shots: Likewise.
            with_dose: Also fetch the shots' dose on a grid.
            move_shots: As for `isofront.deliver`.
            least_isodose: Likewise.
            order: Likewise.
            with_setup_error: Also fetch what the case's set-up error costs the shots.
            with_bed: Also fetch their biologically effective dose.
            leksell: Round, time and check the shots again in this frame.

        Returns:
            The shots, with the metrics before and after.
        """
        wanted = Sequencing(max_shots, seconds_between_shots, move_shots, least_isodose, order)
        request = pb.SequenceRequest(
            job_id=job_id,
            with_dose=with_dose,
            with_setup_error=with_setup_error,
            with_bed=with_bed,
            in_bed_order=order == Order.BED,
            lps_to_leksell_mm=frame_values(leksell),
            **_asked(chosen, wanted),
        )
        self._make_contact(job_id)
        delivery = self._retry(
            lambda: read_delivery(self._stub.Sequence(request, metadata=self._metadata))
        )
        if leksell and delivery.shot_set is None:
            raise _too_old("type shots in a frame")
        return delivery

    def list_shots(
        self,
        job_id: str,
        chosen: int | tuple[float, float],
        *,
        max_shots: int | None = None,
        seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
        move_shots: bool = True,
        least_isodose: float | None = None,
    ) -> Iterator[Delivery]:
        """Have the gateway's workers find a plan's best shots for each number of them.

        Args:
            job_id: One of your jobs. It may still be running.
            chosen: A `plan_id`, or the two sliders of a blend.
            max_shots: As for `isofront.list_shots`.
            seconds_between_shots: Likewise.
            move_shots: Likewise.
            least_isodose: Likewise.

        Returns:
            Each number's shots, once, as they are found.
        """
        wanted = Sequencing(max_shots, seconds_between_shots, move_shots, least_isodose)
        request = pb.ListShotsRequest(job_id=job_id, **_asked(chosen, wanted))
        self._make_contact(job_id)
        count = 0
        for response in self._stream(self._stub.ListShots, request):
            if len(response.delivery.shots) > count:  # After a reconnection, the list starts again.
                count = len(response.delivery.shots)
                yield read_delivery_message(response.delivery)

    def solve(
        self,
        job_id: str,
        goals: str = "",
        *,
        seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
        move_shots: bool = False,
        start: int | None = None,
        locked: Sequence[str | int] = (),
    ) -> Solution:
        """Have the gateway find the best deliverable plan for some goals, and store it.

        Args:
            job_id: One of your jobs that has succeeded.
            goals: As for `isofront.solve`.
            seconds_between_shots: Likewise.
            move_shots: Likewise.
            start: The `plan_id` of shots to improve where they are.
            locked: As for `isofront.solve`.

        Returns:
            The plan and its scorecard. `deliver` takes its `plan_id`.
        """
        request = pb.SolveRequest(
            job_id=job_id,
            text=goals,
            seconds_between_shots=seconds_between_shots,
            move_shots=move_shots,
            from_plan_id=start,
            locked=map(str, shot_list(locked)),
        )
        self._make_contact(job_id)
        solution = read_solution(
            self._retry(lambda: self._stub.Solve(request, metadata=self._metadata))
        )
        if start is not None and solution.plan.shot_set is None:
            raise _too_old("start from a plan")
        return solution

    def check_shots(
        self, job_id: str, shots: ShotSet | Sequence[Shot], *, store: bool = False
    ) -> Solution:
        """Have the gateway time, measure and check your own shots.

        Args:
            job_id: One of your jobs that has succeeded.
            shots: As they are typed, such as an edited `shot_set`; or with their seconds.
            store: Keep them as a plan of the job, for `solve` to start from and for `deliver`.

        Returns:
            Their plan, with any `faults`, and its scorecard for the case's goals.
        """
        request = pb.CheckShotsRequest(job_id=job_id, store=store)
        if isinstance(shots, ShotSet):
            request.MergeFrom(pb.CheckShotsRequest(shot_set=shot_set_message(shots)))
        else:
            request.timed.shots.extend(shot_messages(shots))
        self._make_contact(job_id)
        reply = self._retry(lambda: self._stub.CheckShots(request, metadata=self._metadata))
        scores = tuple(map(read_score, reply.scores))
        return Solution(read_plan(reply.plan), scores, (), tuple(reply.warnings))

    def cancel(self, job_id: str) -> Job:
        """Stop a job, and keep its finished plans.

        Args:
            job_id: One of your jobs.

        Returns:
            Its state afterwards.
        """
        return read_job(self._call(self._stub.CancelJob, pb.CancelJobRequest(job_id=job_id)).job)

    def delete(self, job_id: str) -> None:
        """Stop a job, and erase all of it from the gateway.

        Args:
            job_id: One of your jobs.
        """
        self._call(self._stub.DeleteJob, pb.DeleteJobRequest(job_id=job_id))

    def _make_contact(self, job_id: str) -> None:
        """Hear from the gateway before a long call, so that its loss is not taken for a typo."""
        if not self._has_answered:
            self.job(job_id)

    def _messages(self, job_id: str) -> Iterator[pb.Event]:
        request = pb.WatchRequest(job_id=job_id, with_deliverable=True)
        for response in self._stream(self._stub.Watch, request):
            request.from_position = response.position + 1
            yield response.event

    def _stream(self, method: Callable[..., Any], request: object) -> Iterator[Any]:
        """The responses of a call, which is made again with the request as it then is if cut."""
        while True:
            call = method(request, metadata=self._metadata)
            try:
                for response in call:
                    self._has_answered = True
                    self._lost_at = None
                    yield response
                return
            except grpc.RpcError as error:
                self._wait_or_raise(error)
            finally:
                call.cancel()

    def _call(self, method: Callable[..., T], request: object) -> T:
        return self._retry(
            lambda: method(request, metadata=self._metadata, timeout=_CALL_TIMEOUT_S)
        )

    def _retry(self, call: Callable[[], T]) -> T:
        while True:
            try:
                reply = call()
            except grpc.RpcError as error:
                self._wait_or_raise(error)
            else:
                self._has_answered = True
                self._lost_at = None
                return reply

    def _wait_or_raise(self, error: grpc.RpcError) -> None:
        if error.code() not in _PASSING:
            raise ServiceError(
                error.code(), error.details() or error.code().name, _field(error)
            ) from None
        self._lost_at = self._lost_at or time.monotonic()
        patience_s = (
            self._patience_s if self._has_answered else min(self._patience_s, _FIRST_CONTACT_S)
        )
        if time.monotonic() - self._lost_at >= patience_s:
            self._lost_at = None
            message = (
                f"The gateway at {self._address} cannot be reached. Check that it is running, and "
                f"that both ends agree on TLS. ({error.details()})"
            )
            raise ServiceError(error.code(), message) from None
        time.sleep(0.25)


def _asked(chosen: int | tuple[float, float], wanted: Sequencing) -> dict[str, Any]:
    """The fields that the requests for shots share."""
    shared = {name: value for name, value in vars(wanted).items() if name != "order"}
    if isinstance(chosen, tuple):
        return shared | {"sliders": pb.Sliders(s_ld=chosen[0], s_bot=chosen[1])}
    return shared | {"plan_id": chosen}


def _too_old(task: str) -> ServiceError:
    message = f"This gateway is too old to {task}, and ignored that. Upgrade it."
    return ServiceError(grpc.StatusCode.UNIMPLEMENTED, message)


def _field(error: grpc.RpcError) -> str:
    status = rpc_status.from_call(error)
    request = error_details_pb2.BadRequest()
    found = status is not None and any(detail.Unpack(request) for detail in status.details)
    return str(request.field_violations[0].field) if found else ""
