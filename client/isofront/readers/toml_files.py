"""Reads a TOML file into a model, and names the place of any mistake."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from isofront.readers.text import read_text
from isofront_planning.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


class TomlTable(BaseModel):
    # A misspelt key must not pass for an absent one.
    model_config = ConfigDict(extra="forbid")


def read_toml(path: Path, model: type[Model], manual: str) -> Model:
    return parse_toml(read_text(path), path, model, manual)


def parse_toml(text: str, path: Path | str, model: type[Model], manual: str) -> Model:
    """Read a file's text. Errors name the `path`, and the page of the `manual` with the keys."""
    try:
        return model.model_validate(_parse(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Use straight quotes, a decimal point, "
            "and / in paths."
        ) from None
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        where = " ".join(
            f"#{part + 1}" if isinstance(part, int) else part for part in first["loc"][:3]
        )
        problem = "This key is not known" if first["type"] == "extra_forbidden" else first["msg"]
        problem = problem.removeprefix("Value error, ")
        if where == "version" and isinstance(first["input"], str):
            problem = "Write it as a number, without quotes"
        raise InputError(f"{path}, at {where}: {problem}. {manual} lists the keys.") from None


def _parse(text: str) -> dict[str, object]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a page has spaces that look like any other, and that TOML forbids.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
