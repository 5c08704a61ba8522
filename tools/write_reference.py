"""Write docs/reference.md from the library's docstrings and the commands' own help.

Usage: python -m tools.write_reference
"""

import enum
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import isofront
from isofront.cli.commands import COMMANDS, load
from isofront.cli.main import app
from isofront.readers.provenance import Provenance
from isofront.readers.structures import Structure, StructureSet
from isofront_planning.delivery import Delivery, DoseGrid
from isofront_planning.metrics import StructureMetrics
from isofront_planning.navigation import ChosenPlan, Selection
from isofront_planning.results import Seconds
from isofront_planning.shots import SecondCheck, ShotComparison, TargetComparison

PAGE = Path(__file__).resolve().parents[1] / "docs/reference.md"
#: Callers are handed these, and never need to import them.
_RETURNED = [
    ChosenPlan, Delivery, DoseGrid, Provenance, Seconds, Selection, Structure,
    StructureMetrics,
    StructureSet, SecondCheck, ShotComparison, TargetComparison,
]  # fmt: skip
_HEAD = """# Reference

`make reference` writes this page from the code. The commands, the names in `isofront.__all__`
with what they return, and [the .proto](integration.md) are the public interface. All else is
internal. Positions are DICOM patient coordinates (LPS), and other units are in the names. A user's
mistake ends a command with status 2.
"""


def public_objects() -> dict[str, Any]:
    """Each function and class, and after a class its methods and properties."""
    named = [getattr(isofront, name) for name in isofront.__all__ if name != "__version__"]
    found = {}
    for value in sorted(named + _RETURNED, key=lambda v: (inspect.isclass(v), v.__name__)):
        found[value.__name__] = value
        if inspect.isclass(value) and not issubclass(value, enum.Enum):
            for name, member in inspect.getmembers(value, _is_written_in_python):
                if not name.startswith("_"):
                    found[f"{value.__name__}.{name}"] = member
    return found


def arguments(value: Any) -> list[inspect.Parameter]:
    if isinstance(value, property | enum.EnumType):
        return []
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []
    return [each for each in inspect.signature(value).parameters.values() if each.name != "self"]


def all_commands() -> Any:
    """The command line's root, with every command loaded."""
    root: Any = typer.main.get_command(app)
    root.commands = {name: load(name) for name in COMMANDS}
    return root


def page() -> str:
    commands = _commands(all_commands(), "isofront")
    library = (_entry(name, value) for name, value in public_objects().items())
    return "\n".join([_HEAD, "## Commands\n", *commands, "## Library\n", *library])


def _is_written_in_python(member: Any) -> bool:
    return isinstance(member, property) or inspect.isfunction(member) or inspect.ismethod(member)


def _entry(name: str, value: Any) -> str:
    text = re.sub(r"\n {8}", " ", inspect.getdoc(value) or "")
    text = re.sub(r"(?m)^Args:$|^Attributes:\n", "", text).replace("\n\n\n", "\n\n")
    text = re.sub(r"Returns:\n {4}", "**Returns:** ", text).replace("Raises:", "**Raises:**")
    text = re.sub(r"(?m)^ {4}(\w+): ", r"- `\1`: ", text)
    if isinstance(value, enum.EnumType):
        text += " One of " + ", ".join(f'`"{member}"`' for member in value) + "."
    elif not isinstance(value, property) and value not in _RETURNED:
        bare = [each.replace(annotation=each.empty) for each in arguments(value)]
        name += re.sub(r"<\w+\.\w+: ('\w+')>", r"\1", str(inspect.Signature(bare)))
    level = "####" if "." in name.partition("(")[0] else "###"
    return f"{level} `{name.replace('<factory>', '…')}`\n\n{text}\n"


def _commands(command: Any, name: str) -> Iterator[str]:
    rows = [f"| `{_usage(each)}` | {_help(each)} |" for each in command.params]
    table = "\n".join(["\n| Argument | Meaning |", "|---|---|", *rows, ""]) if rows else ""
    yield f"### `{name}`\n\n{command.help}\n{table}"
    for verb, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{name} {verb}")


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.metavar)
    return (
        f"{', '.join(parameter.opts + parameter.secondary_opts)} {parameter.metavar or ''}".strip()
    )


def _help(parameter: Any) -> str:
    notes = [parameter.help]
    if isinstance(kind := parameter.type_descriptor.annotation, enum.EnumType):
        notes.append(f"One of {', '.join(kind)}.")
    default = parameter.show_default
    if not isinstance(default, str):
        default = parameter.default
    if parameter.required:
        notes.append("Required.")
    elif default and not isinstance(default, bool):
        notes.append(f"Default: {default}.")
    if parameter.envvar:
        notes.append(f"Or set `{parameter.envvar}`.")
    return " ".join(filter(None, notes))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
