"""Reads a table whose columns are known by their names, as a spreadsheet or a person saves it."""

import csv
import difflib
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from isofront.readers.text import check_file, code_page_warnings, read_text
from isofront_planning.errors import InputError

_SEPARATORS = ",;\t|"
#: A table of shots has under a thousand rows, so a larger file than this is something else.
_MOST_BYTES = 4 << 20
#: The heading is sought among this many rows, under any titles.
_MOST_TITLE_ROWS = 50
#: A heading that is this similar to a missing column's was probably meant for it.
_MISSPELT = 0.8
#: Such a number has either three decimals or a separator of thousands.
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"-?\d*([.,])\d+")


@dataclass(frozen=True)
class Record:
    """One row of a table. Its cells are under their columns' usual names."""

    path: Path
    line: int
    cells: dict[str, str]
    #: The decimal marks that its table's numbers use beyond doubt.
    marks: frozenset[str]

    def text(self, column: str) -> str:
        """Read a cell as text, without a quote that kept it from being taken for a formula."""
        return re.sub(r"^'(?=\s*[=+@-]|[\t\r\n])", "", self.cells.get(column, ""))

    def number(self, column: str, unit: str = "") -> float | None:
        """Read a cell as a number, which may have its unit. It is None if the cell is empty."""
        if not (cell := self.cells.get(column, "")):
            return None
        text = re.sub(rf"(?i)\s*{re.escape(unit)}$", "", _plain(cell))
        if (match := _THOUSANDS.fullmatch(text)) and self.marks and match[1] not in self.marks:
            raise self.error(f"{column} is {cell!r}, but other numbers have another decimal mark.")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            raise self.error(f"{column} is {cell[:40]!r}, which is not a number.")
        return value

    def needed(self, column: str, unit: str = "") -> float:
        """Read a cell as a number, and refuse an empty one."""
        if (value := self.number(column, unit)) is None:
            raise self.error(f"{column} is empty. Fill it in, or delete the row.")
        return value

    def error(self, cause: str) -> InputError:
        """Build an error that names this row's line."""
        return InputError(f"{self.path}, line {self.line}: {cause}")

    @contextmanager
    def naming_its_line(self) -> Iterator[None]:
        """Add this row's line to an error about its values."""
        try:
            yield
        except InputError as error:
            raise (
                error if str(error).startswith(f"{self.path}, ") else self.error(str(error))
            ) from None


@dataclass(frozen=True)
class Table:
    """The rows of a table, and which of the columns that were asked for it has."""

    path: Path
    records: list[Record]
    columns: list[str]
    warnings: list[str]

    def has(self, columns: Sequence[str]) -> bool:
        """Say whether a group of columns is filled in. One that lacks only some is refused."""
        filled = [c for c in columns if any(record.cells.get(c) for record in self.records)]
        if filled and (missing := [column for column in columns if column not in filled]):
            raise InputError(f"{self.path} has {filled[0]}, but no {', '.join(missing)}. Add that.")
        return bool(filled)


def read_table(path: Path, known: Sequence[str]) -> Table:
    """Read the `known` columns, in any order. Case and punctuation do not count in a heading."""
    check_file(path, _MOST_BYTES)
    text = read_text(path)
    names = {_key(column): column for column in known}

    def recognised(row: tuple[int, list[str]]) -> int:
        return len(names.keys() & map(_key, row[1]))

    readings = [_rows(path, text, separator) for separator in _SEPARATORS]
    rows = max(readings, key=lambda each: max(map(recognised, each[:_MOST_TITLE_ROWS]), default=0))
    line, heading = max(rows[:_MOST_TITLE_ROWS], key=recognised, default=(0, []))
    columns = [names.get(_key(cell), "") for cell in heading]
    if sum(map(bool, columns)) < 2:
        raise InputError(f"{path} has no heading with columns such as {', '.join(known[:5])}.")
    if twice := [column for column in columns if column and columns.count(column) > 1]:
        raise InputError(f"{path}, line {line}: there are two columns {twice[0]}. Keep one.")
    rows = [row for row in rows if row[0] > line]
    if rows and not any(re.search(r"\d", cell) for cell in rows[0][1]):  # A row of units.
        rows = rows[1:]
    if not rows:
        raise InputError(f"{path} has a heading, but no rows.")
    marks = _decimal_marks([cell for _, cells in rows for cell in cells])
    records = []
    for number, cells in rows:
        records.append(
            record := Record(path, number, dict(zip(columns, cells, strict=False)), marks)
        )
        # Cells that have slipped would be read under their neighbours' headings.
        if any(cells[_width(heading) :]):
            raise record.error(
                f"it has {_width(cells)} values, and the heading {_width(heading)}. Put a number "
                "with a decimal comma in quotes."
            )
    unknown = [cell for cell, column in zip(heading, columns, strict=True) if not column]
    warnings = code_page_warnings(path) + _misspelt(path, unknown, set(known) - set(columns))
    return Table(path, records, list(filter(None, columns)), warnings)


def _rows(path: Path, text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Split a text into its rows, each with its line. Empty ones and comments are left out."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    is_comment = re.compile(r"#(?![A-Z#]|$)|```").match  # A spreadsheet's #REF! is none.
    return [(line, cells) for line, cells in rows if any(cells) and not is_comment(cells[0])]


def _width(cells: Sequence[str]) -> int:
    return max((place for place, cell in enumerate(cells, 1) if cell), default=0)


def _decimal_marks(cells: Sequence[str]) -> frozenset[str]:
    numbers = (text for text in map(_plain, cells) if not _THOUSANDS.fullmatch(text))
    return frozenset(match[1] for match in map(_DECIMAL.fullmatch, numbers) if match)


def _misspelt(path: Path, unknown: Sequence[str], missing: set[str]) -> list[str]:
    """Warn of the headings that were not read, but resemble a column that the table lacks."""
    names = {_key(column): column for column in missing}
    return [
        f"The column {heading!r} of {path.name} was not read. If it is {names[key]}, name it so."
        for heading in unknown
        for key in difflib.get_close_matches(_key(heading), names, 1, _MISSPELT)
    ]


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", _plain(heading).lower().replace("%", "percent"))


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
