"""Gathers the commands, and turns a user's mistake into one message and status 2."""

import atexit
import gc
import io
import signal
import sys
from typing import Annotated, NoReturn

import grpc
import typer

from isofront._version import __version__
from isofront.cli import jobs
from isofront.cli.cohort import cohort
from isofront.cli.commission import commission
from isofront.cli.doctor import doctor
from isofront.cli.evaluate import evaluate
from isofront.cli.inspect import inspect
from isofront.cli.output import errors, printable
from isofront.cli.own_shots import import_shots
from isofront.cli.plan import plan
from isofront.cli.repeats import WatchfulCommand
from isofront.cli.results import export, refine, select
from isofront.cli.serve import serve
from isofront.cli.shots import shots
from isofront.cli.solve import solve
from isofront.cli.view import view
from isofront.client import ServiceError
from isofront_planning.errors import InputError, IsofrontError
from isofront_planning.results import DISCLAIMER

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    plan,
    inspect,
    view,
    solve,
    shots,
    select,
    refine,
    export,
    evaluate,
    cohort,
    commission,
    serve,
    doctor,
):
    app.command(cls=WatchfulCommand)(command)
app.command("import", cls=WatchfulCommand)(import_shots)
app.add_typer(jobs.app, name="jobs")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"isofront {__version__}")
        raise typer.Exit


@app.callback(
    help=f"Hundreds of Pareto-optimal Gamma Knife plans while the patient waits. {DISCLAIMER}"
)
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Unwinding, unlike the default action, removes a private service.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    # Each search for garbage through all the loaded modules would take up to half a second.
    atexit.register(gc.freeze)
    gc.freeze()
    if isinstance(sys.stdout, io.TextIOWrapper):  # For the help, which is not ours to print.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except ServiceError as error:
        _fail(str(error), 1 if error.code == grpc.StatusCode.INTERNAL else 2)
    except IsofrontError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("Memory ran out. Use fewer isocentres, dose points or plans.", 2)
    except OSError as error:
        where = f" {error.filename}" if error.filename else " a file"
        _fail(
            f"Cannot use{where}: {error.strerror or error}. "
            "Check the path, its permissions and the free space.",
            2,
        )


def _fail(message: str, status: int) -> NoReturn:
    errors.print(printable(f"Error: {message}"), soft_wrap=True)
    sys.exit(status)
