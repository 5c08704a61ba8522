"""Tables of numbers in delimited text, as programs and spreadsheets write them."""

import csv
import re
from pathlib import Path

import numpy as np

from isofront.readers.text import read_text
from isofront_planning.errors import InputError


def read_numbers(path: Path, labelled: bool = False, columns: int | None = None) -> np.ndarray:
    """Rows of numbers under any headings, or their first `columns`.

    If `labelled`, text that begins a row is passed over.
    """
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(',;|\t" ')]
    # A title may be the longest line, and hold no separator.
    separator = _separator(max((line for _, line in lines[-3:]), key=len, default=""))
    rows: list[np.ndarray] = []
    for number, line in lines:
        fields = _fields(line, separator)
        if labelled and len(fields) > 1 and _number(fields[0]) is None:
            fields = fields[1:]
        fields = fields[:columns]
        values = [_number(field) for field in fields]
        # A title or headings may come first, and a data frame's headings are 0, 1, 2, ...
        counts_up = fields in ([str(i + first) for i in range(len(fields))] for first in (0, 1))
        if not rows and (counts_up or values.count(None) > len(values) / 2):
            continue
        if None in values:
            column = values.index(None)
            raise InputError(
                f"{path}, line {number}, column {column + 1}: "
                f"{fields[column][:40]!r} is not a number."
            )
        if rows and len(values) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}, has {len(values)} values, "
                f"and earlier lines have {len(rows[0])}."
            )
        rows.append(np.array(values))
    if not rows:
        raise InputError(f"{path} has no row of numbers.")
    return np.array(rows)


def _separator(line: str) -> str | None:
    """Find what separates values, or None for spaces. Beside another, a comma is a decimal mark."""
    for separator in "\t;|":
        if separator in line:
            return separator
    return None if "," not in line or re.search(r"\d +[\d\N{MINUS SIGN}-]", line) else ","


def _fields(line: str, separator: str | None) -> list[str]:
    try:
        fields = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if separator
            else line.split()
        )
    except csv.Error:
        fields = [line]
    fields = [field.strip().strip('"') for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _number(field: str) -> float | None:
    try:
        return float(field.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
