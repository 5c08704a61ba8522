"""Reads the transform from patient coordinates to a frame's: a matrix, or matching points."""

from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import FiniteFloat
from scipy.spatial.transform import Rotation

from isofront.readers.text import check_file, naming_the_code_page, read_text
from isofront.readers.toml_files import TomlTable, parse_toml
from isofront_planning.dose import LeksellFrame
from isofront_planning.errors import InputError

#: Pairs of points that fit one rigid transform worse than this hold a typing error.
_WORST_RESIDUAL_MM = 1.0
#: Points must spread this far across their longest direction, or they leave a rotation open.
_LEAST_SPREAD_MM = 5.0
_Point = tuple[FiniteFloat, FiniteFloat, FiniteFloat]


class _Match(TomlTable):
    patient_mm: _Point
    leksell_mm: _Point


class _LeksellFile(TomlTable):
    version: Literal[1] = 1
    matrix: list[tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat]] = []
    point: list[_Match] = []


def read_leksell(file: str | PathLike[str]) -> LeksellFrame:
    """Read a frame's transform.

    Args:
        file: TOML with a `matrix` or three matching points, as docs/shots.md describes it.

    Returns:
        The transform, which a `Case` and `export` take.

    Raises:
        InputError: It cannot be read, is not rigid, or its points do not fit or determine one.
    """
    check_file(path := Path(file).expanduser())
    with naming_the_code_page(path):
        return parse_leksell(read_text(path), path)


def parse_leksell(text: str, path: Path | str = "The frame's file") -> LeksellFrame:
    """The transform in the text of such a file."""
    content = parse_toml(text, path, _LeksellFile, "docs/shots.md")
    if bool(content.matrix) == bool(content.point):
        raise InputError(f"{path} needs either a matrix or [[point]] tables.")
    rotation, shift_mm = _given(content.matrix) if content.matrix else _fitted(content.point)
    return LeksellFrame(rotation, shift_mm)


def _given(rows: list[tuple[float, float, float, float]]) -> tuple[np.ndarray, np.ndarray]:
    matrix = np.array(rows)
    if len(matrix) not in (3, 4) or (matrix[3:] != [0, 0, 0, 1]).any():
        raise InputError("The matrix needs three rows of four, and may end with 0, 0, 0, 1.")
    return matrix[:3, :3], matrix[:3, 3]


def _fitted(matches: list[_Match]) -> tuple[np.ndarray, np.ndarray]:
    patient = np.array([match.patient_mm for match in matches])
    leksell = np.array([match.leksell_mm for match in matches])
    centred = patient - patient.mean(axis=0)
    if len(matches) < 3 or np.linalg.svd(centred, compute_uv=False)[1] < _LEAST_SPREAD_MM:
        raise InputError("Give at least three matching points, far apart and not on one line.")
    rotation = Rotation.align_vectors(leksell - leksell.mean(axis=0), centred)[0].as_matrix()
    shift_mm = leksell.mean(axis=0) - rotation @ patient.mean(axis=0)
    residuals_mm = np.linalg.norm(patient @ rotation.T + shift_mm - leksell, axis=1)
    if residuals_mm.max() > _WORST_RESIDUAL_MM:
        raise InputError(
            f"Point {residuals_mm.argmax() + 1} is {residuals_mm.max():.1f} mm from the best rigid "
            f"fit, and the limit is {_WORST_RESIDUAL_MM:g} mm. Check each pair."
        )
    return rotation, shift_mm
