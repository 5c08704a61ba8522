"""Defines what a file of shots says, whether it is a table or an RT Plan."""

import re
from dataclasses import dataclass, field

import numpy as np

from isofront_planning.dose import LeksellFrame
from isofront_planning.errors import InputError
from isofront_planning.shots import ReportedShot


@dataclass(frozen=True)
class ListedShot:
    """One shot of a file. Whatever the file does not say is None or empty."""

    #: Where it stands, for messages: the file with a line or a beam.
    place: str
    collimators_mm: tuple[int, ...]
    name: str = ""
    number: int | None = None
    position_mm: tuple[float, ...] | None = None
    leksell_mm: tuple[float, ...] | None = None
    seconds: float | None = None
    weight: float | None = None
    target: str = ""
    lesion: int | None = None
    dose_gy: float | None = None
    isodose_percent: float | None = None

    @property
    def letter(self) -> str:
        """The letter of its target, if it is named as A1 is."""
        match = re.fullmatch(r"([A-Z]{1,2}) ?\d+", self.name.upper())
        return match[1] if match else ""

    def error(self, cause: str) -> InputError:
        """Build an error that names its place."""
        return InputError(f"{self.place}: {cause}")


@dataclass(frozen=True)
class ShotFile:
    """The shots of a file, and what it says of the unit that they are for."""

    name: str
    shots: list[ListedShot]
    warnings: list[str]
    fractions: int | None = None
    gamma_angle_deg: float | None = None
    dose_rate_gy_per_min: float | None = None
    frame: LeksellFrame | None = None
    #: An RT Plan's patient, and its own figures for each shot.
    identity: dict[str, str] = field(default_factory=dict)
    reported: list[ReportedShot] = field(default_factory=list)


def parse_frame(text: str) -> LeksellFrame:
    """Read a frame from the twelve numbers of its matrix, as our exports write them."""
    values = re.findall(r"-?\d+(?:\.\d*)?(?:e[+-]?\d+)?", text)
    if len(values) != 12:
        raise InputError(f"A frame's matrix has 12 numbers, and not {len(values)}.")
    matrix = np.array(values, float).reshape(3, 4)
    return LeksellFrame(matrix[:, :3], matrix[:, 3])
