"""Loads the compiled loops when a search first needs them, so that importing loads no compiler."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def compiled() -> Any:
    """Import the package `loops`, and with it Numba."""
    return import_module("isofront_planning.shot_fit.loops")
