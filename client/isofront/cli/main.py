"""Runs a command, and turns a user's mistake into one message and status 2."""

import atexit
import gc
import io
import signal
import sys
from typing import Annotated, NoReturn

import typer

from isofront._version import __version__
from isofront.cli.commands import LazyGroup
from isofront.cli.terminal import errors, printable
from isofront_planning import DISCLAIMER
from isofront_planning.errors import InputError, IsofrontError

app = typer.Typer(
    cls=LazyGroup, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"isofront {__version__}")
        raise typer.Exit


@app.callback(
    help=f"Hundreds of Pareto-optimal Gamma Knife plans while the patient waits. {DISCLAIMER}"
)
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    from isofront.cli.compiling import compiling_aloud  # Only a command that runs can compile.

    context.with_resource(compiling_aloud())


def main() -> None:
    # Unwinding, unlike the default action, removes a private service.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    # Each search for garbage through all the loaded modules would take up to half a second.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # For the help, which is not ours to print.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except IsofrontError as error:
        _fail(str(error), 2 if _is_the_users(error) else 1)
    except MemoryError:
        _fail("Memory ran out. Use fewer isocentres, dose points or plans.", 2)
    except OSError as error:
        where = f" {error.filename}" if error.filename else " a file"
        _fail(
            f"Cannot use{where}: {error.strerror or error}. "
            "Check the path, its permissions and the free space.",
            2,
        )


def _is_the_users(error: IsofrontError) -> bool:
    """Say whether the user can mend an error, as they can any of a gateway's but its own fault."""
    from isofront.client import ServiceError  # It is slow to import, and the help needs none.

    if isinstance(error, ServiceError):
        return bool(error.code.name != "INTERNAL")
    return isinstance(error, InputError)


def _fail(message: str, status: int) -> NoReturn:
    errors.print(printable(f"Error: {message}"), soft_wrap=True)
    sys.exit(status)
