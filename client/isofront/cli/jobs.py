"""isofront jobs: the verbs of a running gateway."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Context, Option

from isofront.cli import options
from isofront.cli.output import print_result, with_progress
from isofront.cli.repeats import WatchfulCommand, WatchfulGroup
from isofront.cli.terminal import say
from isofront.folder import check_destination, record
from isofront.jobs import Job
from isofront.readers.inputs import identify
from isofront.readers.provenance import Provenance, with_provenance
from isofront_planning.sweep import check_case
from isofront_protos.addresses import DEFAULT_PORT

app = typer.Typer(cls=WatchfulGroup, no_args_is_help=True)
JobId = Annotated[str, Argument(metavar="JOB", help="The id that `submit` printed.")]


@app.callback()
def connect(
    context: Context,
    server: Annotated[
        str, Option(metavar="HOST:PORT", envvar="ISOFRONT_SERVER", help="The gateway.")
    ] = f"127.0.0.1:{DEFAULT_PORT}",
    token: options.Token = None,
    ca: options.CaFile = None,
    cert: options.CertFile = None,
    key: options.KeyFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Submit, watch, get, list, cancel and delete jobs on a gateway."""
    context.obj = context.with_resource(options.connect(server, token, ca, cert, key, insecure))


@app.command(cls=WatchfulCommand)
def submit(
    context: Context,
    source: options.Input,
    targets: options.Targets = None,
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
    front: options.Front = None,
    deliverable: options.Deliverable = False,
    grid: options.Grid = None,
    method: options.MethodName = None,
    seed: options.Seed = None,
    geometric: options.Geometric = False,
    key: Annotated[
        str | None, Option(help="Submitting again with it starts no second job.")
    ] = None,
) -> None:
    """Submit a case, and print its job's id."""
    given = options.overrides(targets, organs, maxima, skull)
    given = options.with_courses(
        given, prior, prior_factor, registration, prior_fractions, prior_recovery, alpha_beta
    )
    given = options.with_protocol(given, protocol, required, watched, fractions)
    given = replace(
        given, dose_rate=dose_rate, date=date, gamma_angle_deg=gamma_angle, leksell=leksell
    )
    case, settings = options.read_job(
        source, given, grid, front, method, seed, geometric, deliverable
    )
    check_case(case)
    say(context.obj.submit(case, settings, key=key).job_id)


@app.command(cls=WatchfulCommand)
def watch(
    context: Context,
    job_id: JobId,
    out: Annotated[Path, Option(metavar="DIR", help="The result folder.")],
    source: Annotated[
        str | None,
        Option(
            "--input",
            help="The job's input, for the patient identity and images that the gateway never had.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Follow a job from its start, and write its result folder."""
    check_destination(out, overwrite)
    case, settings = context.obj.input(job_id)
    case = identify(case, source) if source else with_provenance(case, Provenance(f"job {job_id}"))
    with closing(with_progress(context.obj.watch(job_id))) as events:
        result = record(out, case, settings, events, overwrite)
    print_result(result, out)


@app.command(cls=WatchfulCommand)
def get(context: Context, job_id: JobId) -> None:
    """Show a job's state."""
    _print_job(context.obj.job(job_id))


@app.command("list")
def list_jobs(context: Context) -> None:
    """Show your jobs, newest first."""
    for job in context.obj.jobs():
        _print_job(job)


@app.command(cls=WatchfulCommand)
def cancel(context: Context, job_id: JobId) -> None:
    """Stop a job, and keep its finished plans."""
    _print_job(context.obj.cancel(job_id))


@app.command(cls=WatchfulCommand)
def delete(context: Context, job_id: JobId) -> None:
    """Stop a job, and erase it from the gateway."""
    context.obj.delete(job_id)
    say(f"Deleted {job_id}.")


def _print_job(job: Job) -> None:
    created = f"{job.created.astimezone():%Y-%m-%d %H:%M}"
    plans = f"{job.plans_done}/{job.plans_total} plans"
    kept = f"kept until {job.expires.astimezone():%Y-%m-%d}  " if job.expires else ""
    say(f"{job.job_id}  {created}  {job.state:9}  {plans}  {kept}{job.error}".rstrip())
