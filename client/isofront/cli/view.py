"""isofront view"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isofront.cli import options
from isofront.cli.placement import MachinePlanner
from isofront.cli.terminal import say
from isofront.navigator.server import NavigatorServer
from isofront.navigator.start.page import StartPage
from isofront.planners import GatewayPlanner, Planner
from isofront_planning.errors import InputError


def view(
    folder: Annotated[
        Path | None, Argument(metavar="[DIR]", help="A result folder. Without one, a start page.")
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="On loopback. By default, a free one.")
    ] = 0,
    browser: Annotated[bool, Option(help="Open the page.")] = True,
    compare: Annotated[
        Path | None, Option(metavar="RTDOSE", help="Pin another program's dose of this case.")
    ] = None,
    results: Annotated[
        Path, Option(metavar="DIR", help="Where the start page keeps its results.")
    ] = Path("~/isofront-results"),
    server: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="A gateway for the start page's jobs and Solves."),
    ] = None,
    token: options.Token = None,
    ca: options.CaFile = None,
    cert: options.CertFile = None,
    key: options.KeyFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Plan a case in a local page, or navigate a result, which fills in while its job runs."""
    if (compare and not folder) or (server and folder):
        raise InputError("--compare needs a result folder, and --server is for the start page.")
    planner: Planner = MachinePlanner()
    if server:
        planner = GatewayPlanner(options.connect(server, token, ca, cert, key, insecure))
    shown = folder or StartPage(results.expanduser(), planner, server)
    with NavigatorServer(shown, port, compare) as running:
        page = "navigator" if folder else "start page"
        say(f"The {page} is at {running.url} until you press Ctrl-C.")
        running.serve(open_browser=browser)
