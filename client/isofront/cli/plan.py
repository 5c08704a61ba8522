"""isofront plan"""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from grpc import StatusCode
from typer import Option

from isofront.cli import options
from isofront.cli.output import print_result, say, with_progress
from isofront.cli.placement import job_events
from isofront.cli.solve import solve
from isofront.client import Client, ServiceError
from isofront.exports.charts import import_in_background
from isofront.folder import check_destination, record
from isofront_planning.cases import AnyCase, Case, Settings, has_point_targets
from isofront_planning.errors import InputError
from isofront_planning.results import Event
from isofront_planning.sweep import check_case

#: After these, nothing can be learnt of the job or done to it.
_OUT_OF_REACH = (StatusCode.UNAVAILABLE, StatusCode.CANCELLED, StatusCode.NOT_FOUND)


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
    leksell: options.Leksell = None,
    setup_error: options.SetupError = None,
    front: options.Front = None,
    deliverable: options.Deliverable = False,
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
    given = replace(
        given, dose_rate=dose_rate, date=date, gamma_angle_deg=gamma_angle, leksell=leksell
    )
    given = options.with_structures(given, define, points, point_collimator)
    given = replace(given, setup_error_mm=setup_error)
    case, settings = options.read_job(
        source, given, grid, front, method, seed, geometric, deliverable
    )
    if then_solve and not (isinstance(case, Case) and (case.goals or has_point_targets(case))):
        raise InputError(
            "--solve needs goals, and the case has none. Give a --protocol, or plan first and "
            'then run: isofront solve DIR "coverage >= 98 %, shots <= 20"'
        )
    if server:
        check_case(case)  # Refuses a mistake in the geometry before anything is sent.
    import_in_background()

    def on_the_gateway(address: str) -> Generator[Event, None, None]:
        with (
            options.connect(address, token, ca, cert, key, insecure) as client,
            _job_on_a_gateway(client, case, settings, delete_job) as job_id,
        ):
            yield from client.watch(job_id)

    # Either begins only once the folder is ours.
    events = (
        on_the_gateway(server) if server else job_events(case, settings, backend, workers, service)
    )
    with closing(events), closing(with_progress(events)) as shown:
        print_result(record(out, case, settings, shown, overwrite), out)
    if then_solve:
        solve(out)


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
