"""isofront plan"""

import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from grpc import StatusCode
from typer import Option

from isofront.cli import options
from isofront.cli.output import print_result, say, with_progress
from isofront.cli.solve import solve
from isofront.client import Client, ServiceError
from isofront.exports.charts import import_meanwhile
from isofront.folder import check_destination, record
from isofront_planning.cases import AnyCase, Case, Settings, has_point_targets
from isofront_planning.errors import InputError
from isofront_planning.evaluation import Event, check_case
from isofront_planning.executor import (
    LocalExecutor,
    may_have_gpus,
    total_memory_bytes,
    usable_cores,
)
from isofront_planning.sweep import estimate_job, plan_case

#: After these, nothing can be learnt of the job or done to it.
_OUT_OF_REACH = (StatusCode.UNAVAILABLE, StatusCode.CANCELLED, StatusCode.NOT_FOUND)
#: Threads of one process keep this many cores busy, and finish a job of this size in seconds.
_FEW_CORES, _SMALL_FLOPS = 4, 5e12


def plan(
    source: options.Input,
    out: Annotated[Path, Option(metavar="DIR", help="The result folder.")],
    targets: options.Targets = None,
    points: options.Points = None,
    point_collimator: options.PointCollimator = None,
    define: options.Define = None,
    organs: options.Organs = None,
    maxima: options.Maxima = None,
    skull: options.Skull = None,
    prior: options.Prior = None,
    prior_factor: options.PriorFactor = None,
    protocol: options.ProtocolFile = None,
    required: options.Required = None,
    watched: options.Watched = None,
    fractions: options.Fractions = None,
    dose_rate: options.DoseRate = None,
    date: options.Date = None,
    gamma_angle: options.GammaAngle = None,
    setup_error: options.SetupError = None,
    front: options.Front = None,
    grid: options.Grid = None,
    method: options.MethodName = None,
    seed: options.Seed = None,
    geometric: options.Geometric = False,
    overwrite: options.Overwrite = False,
    then_solve: Annotated[
        bool, Option("--solve", help="Then find the shots for the protocol's goals, as solve does.")
    ] = False,
    backend: options.Backend = options.BackendName.AUTO,
    workers: options.Workers = None,
    service: Annotated[
        bool, Option("--service", help="Use a private gateway and Ray, even where that is slower.")
    ] = False,
    server: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="A gateway; never ISOFRONT_SERVER. By default, none."),
    ] = None,
    delete_job: Annotated[
        bool, Option("--delete-job", help="Erase the job from that gateway at the end.")
    ] = False,
    token: options.Token = None,
    ca: options.CaFile = None,
    cert: options.CertFile = None,
    key: options.KeyFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Make the Pareto set of a case."""
    if server and (workers or backend != options.BackendName.AUTO):
        raise InputError(
            "--backend and --workers are the gateway's to set. Leave them out with --server."
        )
    check_destination(out, overwrite)
    given = options.overrides(targets, organs, maxima, skull, prior, prior_factor)
    given = options.with_protocol(given, protocol, required, watched, fractions)
    given = replace(given, dose_rate=dose_rate, date=date, gamma_angle_deg=gamma_angle)
    given = options.with_structures(given, define, points, point_collimator)
    given = replace(given, setup_error_mm=setup_error)
    case, settings = options.read_job(source, given, grid, front, method, seed, geometric)
    if then_solve and not (isinstance(case, Case) and (case.goals or has_point_targets(case))):
        raise InputError(
            "--solve needs goals, and the case has none. Give a --protocol, or plan first and "
            'then run: isofront solve DIR "coverage >= 98 %, shots <= 20"'
        )
    if not (server or _can_start_a_service()) and (service or backend == options.BackendName.CUDA):
        raise InputError(
            "A private service cannot run on this system. Plan with --backend cpu and without "
            "--service, or name a gateway with --server."
        )
    is_here = not (server or service) and _is_quicker_here(case, settings, backend, workers)
    if not is_here:
        check_case(case)  # Refuses a mistake in the geometry before any service is started.
    import_meanwhile()
    with ExitStack() as stack:

        def events() -> Generator[Event, None, None]:
            """Begins only once the folder is ours."""
            if server:
                client = stack.enter_context(
                    options.connect(server, token, ca, cert, key, insecure)
                )
                job_id = stack.enter_context(_job_on_a_gateway(client, case, settings, delete_job))
                yield from client.watch(job_id)
            elif is_here:
                with LocalExecutor("cpu", workers and min(workers, usable_cores())) as executor:
                    yield from plan_case(case, settings, executor)
            else:
                with _private_service(backend, workers) as client:
                    yield from client.watch(client.submit(case, settings).job_id)

        with closing(events()) as coming, closing(with_progress(coming)) as shown:
            print_result(record(out, case, settings, shown, overwrite), out)
    if then_solve:
        solve(out)


def _is_quicker_here(
    case: AnyCase, settings: Settings, backend: options.BackendName, workers: int | None
) -> bool:
    """A service takes seconds to start. It pays with GPUs, or with many cores for a large job."""
    is_auto = backend == options.BackendName.AUTO
    if _can_start_a_service() and (
        backend == options.BackendName.CUDA or (is_auto and may_have_gpus())
    ):
        return False
    estimate = estimate_job(case, settings)
    if estimate.memory_bytes > (memory_bytes := total_memory_bytes()):
        raise InputError(
            f"The job needs about {estimate.memory_bytes / 2**30:.1f} GiB, and this machine has "
            f"{memory_bytes / 2**30:.1f} GiB. Use fewer isocentres, dose points or plans."
        )
    is_small = (workers or usable_cores()) <= _FEW_CORES or estimate.flops <= _SMALL_FLOPS
    return is_small or not _can_start_a_service()


def _can_start_a_service() -> bool:
    """It locks its data with fcntl, and ends Ray as a process group. Windows has neither."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        return False
    return hasattr(os, "killpg")


@contextmanager
def _job_on_a_gateway(
    client: Client, case: AnyCase, settings: Settings, delete: bool
) -> Iterator[str]:
    job = client.submit(case, settings)
    kept = "" if job.retention_days is None else f" for {job.retention_days:g} days after it ends"
    say(f"Job {job.job_id}. It runs on if this command stops; see `isofront jobs`.")
    has_ended = False
    try:
        yield job.job_id
        has_ended = True
    except ServiceError as error:
        has_ended = error.code not in _OUT_OF_REACH
        raise
    finally:
        if delete and has_ended:
            client.delete(job.job_id)
            say(f"Job {job.job_id} was deleted from the gateway.")
        else:
            expires = client.job(job.job_id).expires if has_ended else None
            until = f", until {expires.astimezone():%Y-%m-%d}" if expires else ""
            say(
                f"The gateway keeps job {job.job_id}, with its contours{kept}{until}. "
                "`isofront jobs delete` or --delete-job erases it sooner."
            )


@contextmanager
def _private_service(backend: str, workers: int | None) -> Iterator[Client]:
    from isofront_cluster.embedded import embedded_service

    with (
        embedded_service(backend, workers) as (address, token),
        Client(address, token=token, patience_s=5) as client,
    ):
        yield client
