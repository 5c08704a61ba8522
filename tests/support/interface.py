"""The public interface as a set of facts, one to a line, so that a release's can be stored.

A later version keeps its promise if it still has every fact of the release. An addition only
makes new facts, unless it moves an argument or demands one that old callers do not give.

To record a release: python -m tests.support.interface > tests/stored/interface-N.txt
"""

import csv
import dataclasses
import enum
import inspect
import json
import tempfile
from pathlib import Path

from typer.testing import CliRunner

import isofront
from isofront.cli.main import app
from tools.write_reference import all_commands

STORED = Path(__file__).resolve().parents[1] / "stored"


def facts():
    result = isofront.load_result(STORED / "result-1")
    commands = all_commands()
    with tempfile.TemporaryDirectory() as folder:
        files = set(_file_facts(result, Path(folder)))
    return {*_library_facts(), *_returned_facts(result), *_command_facts(commands), *files}


def _library_facts():
    for name in isofront.__all__:
        value = getattr(isofront, name)
        yield f"name {name}"
        if inspect.isclass(value):
            yield from _class_facts(name, value)
        elif callable(value):
            yield from _call_facts(name, value)


def _class_facts(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"member {name}.{member.name} = {member.value!r}" for member in cls)
        return
    for base in cls.__mro__[1:]:
        if base.__name__ in isofront.__all__ or base.__module__ == "builtins":
            yield f"subclass {name} of {base.__name__}"
    if inspect.isfunction(cls.__init__):
        yield from _call_facts(name, cls)
    yield from _member_facts(name, cls)


def _member_facts(name, cls):
    yield from _field_facts(name, cls)
    for member, value in inspect.getmembers(cls):
        is_ours = inspect.isfunction(value) or inspect.ismethod(value)
        if member in ("__enter__", "__iter__", "__getitem__") or not member.startswith("_"):
            if isinstance(value, property):
                yield f"attribute {name}.{member}"
            elif is_ours:
                yield from _call_facts(f"{name}.{member}", value)


def _field_facts(name, cls):
    if dataclasses.is_dataclass(cls):
        yield from (f"attribute {name}.{field.name}" for field in dataclasses.fields(cls))


def _call_facts(name, function):
    needed = []
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind == argument.VAR_POSITIONAL:
            continue
        yield f"argument {name}({argument.name})"
        if argument.kind != argument.KEYWORD_ONLY:
            yield f"position {name}({argument.name}) = {place}"
        if argument.default is argument.empty:
            needed.append(argument.name)
        else:
            yield f"default {name}({argument.name}) = {argument.default!r}"
    yield f"needs {name}({', '.join(needed)})"


def _returned_facts(result):
    """Of the types that callers are handed but never name, under the expression that gives them."""
    delivery = isofront.deliver(result, result.plans[0])
    structures = isofront.read_structures("phantom:VS01")
    returned = {
        "deliver()": delivery,
        "deliver().shots[]": delivery.shots[0],
        "blend()": isofront.blend(result, 0.5, 0.5),
        "select()": isofront.select(result.plans, ""),
        "read_structures()": structures,
        "read_structures()[]": structures["Tumour"],
        "read_structures().source": structures.source,
        "Metrics.structures[]": result.plans[0].metrics.structures[0],
        "Summary.seconds": result.summary.seconds,
    }
    for name, value in returned.items():
        yield from _member_facts(name, type(value))
    # The methods of these take internal types, so only their data are public.
    data = {
        "Formulation.program": result.formulation.program,
        "Formulation.program.points": result.formulation.program.points,
        "Case.machine": result.case.machine,
    }
    for name, value in data.items():
        yield from _field_facts(name, type(value))
    for error in (isofront.InputError(""), isofront.ServiceError(None, "")):
        yield from (f"attribute {type(error).__name__}.{name}" for name in vars(error))


def _command_facts(command, name="isofront"):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    for place, argument in enumerate(arguments):
        yield f"command {name} takes {argument.metavar.strip('[]')} at {place}"
    for option in options:
        for flag in (*option.opts, *option.secondary_opts):
            values = 0 if option.is_flag else option.nargs
            yield f"flag {name} {flag} takes {values}"
            if option.multiple:
                yield f"flag {name} {flag} takes {values}, repeatedly"
            if isinstance(kind := option.type_descriptor.annotation, enum.EnumType):
                yield from (f"flag {name} {flag} accepts {choice}" for choice in kind)
            if option.envvar:
                yield f"flag {name} {flag} reads {option.envvar}"
    needed = [each.metavar for each in arguments if each.required]
    needed += [each.opts[0] for each in options if each.required]
    yield f"command {name} needs ({', '.join(needed)})"
    for verb, subcommand in getattr(command, "commands", {}).items():
        yield from _command_facts(subcommand, f"{name} {verb}")


def _file_facts(result, folder):
    isofront.save_result(isofront.load_result(STORED / "result-1-lesions"), folder)
    yield from (f"file {path.name}" for path in folder.iterdir() if path.name[0] != ".")
    for form in ("shots", "dvh"):
        isofront.export(result, result.plans[0], form, folder / f"{form}.csv")
    for name in ("plans.csv", "shots.csv", "dvh.csv"):
        with (folder / name).open(newline="", encoding="utf-8") as file:
            for place, column in enumerate(next(csv.reader(file))):
                yield f"column {name} {column} at {place}"
    documents = {name: (folder / name).read_text() for name in ("summary.json", "manifest.json")}
    documents["inspect"] = CliRunner().invoke(app, ["inspect", "phantom:VS01", "--json"]).stdout
    for name, text in documents.items():
        yield from _key_facts(name, json.loads(text))


def _key_facts(path, value):
    if isinstance(value, list) and value:
        yield from _key_facts(f"{path}[]", value[0])
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"key {path}/{key}"
            yield from _key_facts(f"{path}/{key}", inner)


if __name__ == "__main__":
    print("\n".join(sorted(facts())))
