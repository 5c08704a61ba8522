"""isofront plan"""

from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from isofront.cli import options
from isofront.cli.output import print_result, with_progress
from isofront.cli.placement import MachinePlanner
from isofront.cli.solve import store_and_show
from isofront.cli.terminal import say, warn
from isofront.client import Client, ServiceError
from isofront.exports.charts import import_in_background
from isofront.folder import check_destination, record
from isofront.jobs import Job
from isofront.planners import Custody, GatewayPlanner, Planner
from isofront.readers.provenance import provenance_of
from isofront_planning.cases import Case, has_point_targets
from isofront_planning.errors import InputError
from isofront_planning.sweep import check_case


def plan(
    source: options.Input,
    out: Annotated[Path, Option(metavar="DIR", help="The result folder.")],
    targets: options.Targets = None,
    points: options.Points = None,
    point_collimator: options.PointCollimator = None,
    define: options.Define = None,
    lesions: options.Lesions = None,
    organs: options.Organs = None,
    maxima: options.Maxima = None,
    skull: options.Skull = None,
    prior: options.Prior = None,
    prior_factor: options.PriorFactor = None,
    registration: options.Registration = None,
    prior_fractions: options.PriorFractions = None,
    prior_recovery: options.PriorRecovery = None,
    alpha_beta: options.AlphaBeta = None,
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
    given = options.overrides(targets, organs, maxima, skull)
    given = options.with_courses(
        given, prior, prior_factor, registration, prior_fractions, prior_recovery, alpha_beta
    )
    given = options.with_protocol(given, protocol, required, watched, fractions)
    given = replace(
        given, dose_rate=dose_rate, date=date, gamma_angle_deg=gamma_angle, leksell=leksell
    )
    given = options.with_structures(given, define, points, lesions, point_collimator)
    given = replace(given, setup_error_mm=setup_error)
    case, settings = options.read_job(
        source, given, grid, front, method, seed, geometric, deliverable
    )
    if then_solve and not (isinstance(case, Case) and (case.goals or has_point_targets(case))):
        raise InputError(
            "--solve needs goals, and the case has none. Give a --protocol, or plan first and "
            'then run: isofront solve DIR "coverage >= 98 %, shots <= 20"'
        )
    told = []
    if isinstance(case, Case) and case.prior:  # What is left may change the user's mind.
        told = [*provenance_of(case).warnings, *check_case(case)]
    elif server:
        check_case(case)  # Refuses a mistake in the geometry before anything is sent.
    for warning in dict.fromkeys(told):
        warn(warning)
    import_in_background()
    planner: Planner = MachinePlanner(backend, workers, service)
    if server:
        client = options.connect(server, token, ca, cert, key, insecure)
        planner = GatewayPlanner(client, _ToldCustody(delete_job))
    with closing(planner):
        # The job begins only once the folder is ours.
        events = planner.events(case, settings)
        with closing(events), closing(with_progress(events)) as shown:
            print_result(result := record(out, case, settings, shown, overwrite), out, told)
        if then_solve:
            told += result.summary.warnings if result.summary else ()
            store_and_show(out, result, planner.solve(result, on_warning=warn), told=told)


class _ToldCustody(Custody):
    """Leaves a job on its gateway unless it is to be deleted, and tells the user which."""

    def __init__(self, delete: bool) -> None:
        super().__init__()
        self._delete = delete

    def accepted(self, job: Job) -> None:
        say(f"Job {job.job_id}. It runs on if this command stops; see `isofront jobs`.")

    def released(self, client: Client, job: Job, has_ended: bool) -> None:
        if self._delete and has_ended:
            client.delete(job.job_id)
            say(f"Job {job.job_id} was deleted from the gateway.")
            return
        days = job.retention_days
        kept = "" if days is None else f" for {days:g} days after it ends"
        with suppress(ServiceError):
            if has_ended and (expires := client.job(job.job_id).expires):
                kept += f", until {expires.astimezone():%Y-%m-%d}"
        say(
            f"The gateway keeps job {job.job_id}, with its contours{kept}. "
            "`isofront jobs delete` or --delete-job erases it sooner."
        )
