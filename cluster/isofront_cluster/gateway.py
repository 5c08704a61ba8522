"""The Planner service. Whatever blocks runs in a thread, so that the event loop always answers."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from isofront_cluster import upload
from isofront_cluster.config import Config
from isofront_cluster.deliveries import check_own_shots, sequence_plan, shot_list, solve_for_goals
from isofront_cluster.jobs import Jobs
from isofront_cluster.ray_executor import RayExecutor
from isofront_cluster.refusals import Code, Refusal, as_refusal
from isofront_cluster.security import Security
from isofront_cluster.store import Job, State, Store
from isofront_cluster.telemetry import log
from isofront_protos.arrays import PIECE_BYTES
from isofront_protos.stored import PAYLOAD_FILE, SPEC_FILE, read_spec
from isofront_protos.v1 import planner_pb2 as pb
from isofront_protos.v1.planner_pb2_grpc import PlannerServicer

#: A watcher reads this many events from disk at a time, which bounds its memory.
_EVENTS_A_READ = 32
#: A list has at most this many jobs, which keeps it far under gRPC's limit on a message.
_LARGEST_PAGE = 1000
_Reply = TypeVar("_Reply")


class Gateway(PlannerServicer):
    def __init__(self, config: Config, security: Security, jobs: Jobs) -> None:
        self._config = config
        self._security = security
        self._jobs = jobs
        self._news: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        loop = asyncio.get_running_loop()

        def on_change(job_id: str) -> None:
            loop.call_soon_threadsafe(self._announce, job_id)

        jobs.on_change = on_change

    async def Submit(
        self, requests: AsyncIterator[pb.SubmitRequest], context: Any
    ) -> pb.SubmitResponse:
        async with self._caller(context) as owner:
            job = await upload.receive(
                aiter(requests), owner, self._jobs, self._config.max_upload_bytes
            )
            return pb.SubmitResponse(job=self._message(job))

    async def Watch(self, request: pb.WatchRequest, context: Any) -> None:
        """Each watcher reads from disk at its own pace, so a slow one holds up nobody."""
        async with self._caller(context) as owner:
            position = request.from_position
            store = self._jobs.store
            while True:
                # In this order nothing is missed: what comes after a read sets `news`.
                news = self._news.setdefault(request.job_id, asyncio.Event())
                job = await self._job(owner, request)
                events = await asyncio.to_thread(store.events, job.id, position, _EVENTS_A_READ)
                for event in events:
                    if event.HasField("summary") and not request.with_deliverable:
                        await asyncio.to_thread(self._list_only_sector_times, job, event.summary)
                    is_of_shots = event.plan.shots or event.progress.stage == "shots"
                    if request.with_deliverable or not is_of_shots:
                        await context.write(pb.WatchResponse(position=position, event=event))
                    position += 1
                if events:
                    continue
                if job.state == State.FAILED:
                    raise Refusal(Code[job.error_code], job.error, job.error_field)
                if job.state == State.CANCELLED:
                    raise Refusal(Code.ABORTED, "The job was cancelled.")
                if job.state == State.SUCCEEDED:
                    return
                await news.wait()

    async def GetJob(self, request: pb.GetJobRequest, context: Any) -> pb.GetJobResponse:
        async with self._caller(context) as owner:
            return pb.GetJobResponse(job=self._message(await self._job(owner, request)))

    async def ListJobs(self, request: pb.ListJobsRequest, context: Any) -> pb.ListJobsResponse:
        async with self._caller(context) as owner:
            size = min(request.page_size or _LARGEST_PAGE, _LARGEST_PAGE)
            try:
                before = float(request.page_token or "inf")
            except ValueError:
                raise Refusal(
                    Code.INVALID_ARGUMENT, "That is not a page token.", "page_token"
                ) from None
            where = "owner = ? AND created < ? ORDER BY created DESC LIMIT ?"
            jobs = await asyncio.to_thread(self._jobs.store.find, where, owner, before, size + 1)
            token = repr(jobs[size - 1].created) if len(jobs) > size else ""
            return pb.ListJobsResponse(jobs=map(self._message, jobs[:size]), next_page_token=token)

    async def GetInput(self, request: pb.GetInputRequest, context: Any) -> None:
        async with self._caller(context) as owner:
            folder = self._jobs.store.folder((await self._job(owner, request)).id)
            await context.write(
                pb.GetInputResponse(spec=await asyncio.to_thread(read_spec, folder / SPEC_FILE))
            )
            with (folder / PAYLOAD_FILE).open("rb") as file:
                while piece := await asyncio.to_thread(file.read, PIECE_BYTES):
                    await context.write(pb.GetInputResponse(payload=piece))

    async def CancelJob(self, request: pb.CancelJobRequest, context: Any) -> pb.CancelJobResponse:
        async with self._caller(context) as owner:
            await asyncio.to_thread(self._jobs.cancel, await self._job(owner, request))
            return pb.CancelJobResponse(job=self._message(await self._job(owner, request)))

    async def DeleteJob(self, request: pb.DeleteJobRequest, context: Any) -> pb.DeleteJobResponse:
        async with self._caller(context) as owner:
            await asyncio.to_thread(self._jobs.delete, await self._job(owner, request))
            return pb.DeleteJobResponse()

    async def Sequence(self, request: pb.SequenceRequest, context: Any) -> None:
        await self._search("sequence", sequence_plan, request, context, context.write)

    async def ListShots(self, request: pb.ListShotsRequest, context: Any) -> None:
        await self._search("list_shots", shot_list, request, context, context.write)

    async def Solve(self, request: pb.SolveRequest, context: Any) -> pb.SolveResponse:
        return await self._search("solve", solve_for_goals, request, context)

    async def CheckShots(
        self, request: pb.CheckShotsRequest, context: Any
    ) -> pb.CheckShotsResponse:
        return await self._search("check_shots", check_own_shots, request, context)

    async def _search(
        self,
        name: str,
        answer: Callable[[Store, RayExecutor, Any], Iterable[_Reply]],
        request: Any,
        context: Any,
        write: Callable[[_Reply], Awaitable[None]] | None = None,
    ) -> _Reply:
        """Run a search, `write` its replies, and return the last. It stops if its caller goes."""
        async with self._caller(context) as owner:
            job, searches = await self._job(owner, request), self._jobs.searches

            def work(executor: RayExecutor) -> Iterator[_Reply]:
                self._jobs.get(owner, job.id)  # It may have been deleted since.
                yield from answer(self._jobs.store, executor, request)

            replies: asyncio.Queue[_Reply | Exception | None] = asyncio.Queue()
            soon = asyncio.get_running_loop().call_soon_threadsafe
            search = searches.start(job, name, work, lambda each: soon(replies.put_nowait, each))
            try:
                while (reply := await replies.get()) is not None:
                    if isinstance(reply, Exception):
                        raise reply
                    last = reply
                    if write:
                        await write(reply)
            finally:
                searches.stop(search)
            return last

    async def _job(self, owner: str, request: Any) -> Job:
        return await asyncio.to_thread(self._jobs.get, owner, request.job_id)

    def _list_only_sector_times(self, job: Job, summary: pb.Summary) -> None:
        """Take a deliverable front, whose plans are numbered last, out of a job's summary."""
        settings = read_spec(self._jobs.store.folder(job.id) / SPEC_FILE).settings
        if settings.deliverable:
            summary.pareto_ids[:] = [each for each in summary.pareto_ids if each < settings.front]

    def _message(self, job: Job) -> pb.Job:
        days = self._config.retention_days
        return pb.Job(
            job_id=job.id,
            state=f"JOB_STATE_{job.state.upper()}",
            plans_done=min(job.plans_done, job.plans_total),  # A replaced plan counts again.
            plans_total=job.plans_total,
            created_unix_s=job.created,
            error=job.error,
            retention_days=days,
            expires_unix_s=0 if job.ended is None else job.ended + 86_400 * days,
        )

    def _announce(self, job_id: str) -> None:
        if news := self._news.pop(job_id, None):
            news.set()

    @asynccontextmanager
    async def _caller(self, context: Any) -> AsyncIterator[str]:
        """Authenticates the call, and turns whatever it raises into a status."""
        try:
            yield self._security.caller(context)
        except Exception as error:
            if context.done():  # The caller has gone.
                raise asyncio.CancelledError from None
            refusal = as_refusal(error)
            is_bug = refusal.code == Code.INTERNAL and refusal is not error
            log(
                "call refused",
                logging.ERROR if is_bug else logging.INFO,
                is_bug,
                code=refusal.code.name,
                field=refusal.field,
            )
            await context.abort_with_status(refusal.status())
