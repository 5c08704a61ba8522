"""Proves isofront on a GPU, and writes one report. Usage: python -m tools.gpu_test --help

It runs in a bare checkout, with CuPy and the packages that the solver and planning import.
"""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = [str(ROOT / name) for name in ("solver", "planning", "protos", "cluster", "client")]


def add_to_path(*folders: str) -> None:
    """Let this process and its children, such as Ray's workers, import from some folders."""
    sys.path[:0] = folders
    paths = [*folders, os.environ.get("PYTHONPATH", "")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


add_to_path(*_PACKAGES)
