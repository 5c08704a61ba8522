"""Lists the commands, and imports each only when it is run, since that takes most of a second."""

import gc
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from isofront.cli.repeats import WatchfulCommand

#: Each command's module and function, and the first sentence of its help.
COMMANDS = {
    "plan": ("plan.plan", "Make the Pareto set of a case."),
    "inspect": (
        "inspect.inspect",
        "List the structures and files of an input, and what planning it would warn of.",
    ),
    "view": (
        "view.view",
        "Plan a case in a local page, or navigate a result, which fills in while its job runs.",
    ),
    "solve": ("solve.solve", "Go from goals to the best deliverable plan, and store it."),
    "shots": ("shots.shots", "List a plan's best shots for each number of them, and store them."),
    "select": ("results.select", "Find the best plan that meets some goals."),
    "refine": (
        "results.refine",
        "Solve one plan until it is certified within 0.2 % of optimal, and store it.",
    ),
    "export": (
        "results.export",
        "Write a plan as shots, DICOM, dose, BED, DVHs, a report or an LP; or the case's kernels.",
    ),
    "evaluate": (
        "evaluate.evaluate",
        "Score a dose or some shots with the code that scores isofront's own, and check an RTPLAN.",
    ),
    "cohort": (
        "cohort.cohort",
        "Plan and solve every patient under a folder, and set the results in one table.",
    ),
    "commission": (
        "commission.commission",
        "Fit a machine file to a planning system's doses of single shots, and report on it.",
    ),
    "serve": ("serve.serve", "Run the gateway and its workers."),
    "doctor": (
        "doctor.doctor",
        "Check this installation, and a small dose and solve on the CPU and each GPU.",
    ),
    "compile": (
        "compiling.compile_now",
        "Compile the inner loops for this processor now, so that no job has to wait for that.",
    ),
    "import": ("own_shots.import_shots", "Add your own shots to a result, as a plan."),
    "jobs": ("jobs.app", "Submit, watch, get, list, cancel and delete jobs on a gateway."),
}


class LazyGroup(TyperGroup):
    """The group of all commands. Its help shows stand-ins, and running one loads the real one."""

    def __init__(self, **attributes: Any) -> None:
        super().__init__(**attributes)
        for name, (_, summary) in COMMANDS.items():
            self.add_command(TyperCommand(name, help=summary))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, stand_in, rest = super().resolve_command(ctx, args)
        return name, name and stand_in and load(name), rest


def load(name: str) -> Any:
    """Import a command."""
    module, _, attribute = COMMANDS[name][0].partition(".")
    # Imports make no garbage, and searching all that they load for some takes a tenth of the time.
    gc.disable()
    try:
        found = getattr(import_module(f"isofront.cli.{module}"), attribute)
    finally:
        gc.freeze()
        gc.enable()
    if isinstance(found, typer.Typer):
        return typer.main.get_group(found)
    app = typer.Typer(add_completion=False)
    app.command(name, cls=WatchfulCommand)(found)
    return typer.main.get_command(app)
