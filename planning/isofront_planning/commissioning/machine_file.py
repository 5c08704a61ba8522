"""Writes a machine as the text of a machine file."""

import json
from typing import Any

import numpy as np

from isofront_planning.dose import Calibration, Machine

_HEAD = """# A machine file for isofront: research software, not a medical device.
# `isofront commission` wrote it. Name it as `machine` in a case file.
# Lists run over the rings; tables have one row for each of the 4, 8 and 16 mm collimators.
"""
#: Values are written to this many digits, which is finer than any measurement shows.
_DIGITS = 4


def machine_toml(machine: Machine) -> str:
    """Write a machine as TOML, with its version, name and doubts first."""
    values = {key: value for key, value in vars(machine).items() if value is not None}
    first = "version", "name", "unverified", "first_sector_deg", "sector_direction"
    return _HEAD + "".join(
        f"{key} = {_text(values[key])}\n" for key in dict.fromkeys([*first, *values])
    )


def _text(value: Any) -> str:
    if isinstance(value, Calibration):
        return f"{{ dose_rate_gy_per_min = {value.gy_per_min}, date = {value.day} }}"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, tuple) or np.ndim(value) == 2:
        return "[\n" + "".join(f"    {_text(row)},\n" for row in value) + "]"
    if np.ndim(value) == 1:
        return f"[{', '.join(map(_text, value))}]"
    return f"{float(value):.{_DIGITS}g}"
