"""Reads the treatment unit from a machine file. docs/commissioning.md has the format."""

import hashlib
import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any, Self

import numpy as np

from isofront_planning.dose.calibration import Calibration, parse_date
from isofront_planning.dose.frame import LeksellFrame, tilt_of
from isofront_planning.errors import InputError

#: The sources of a Perfexion, Icon or Esprit move in this many sectors.
SECTORS = 8
#: Each sector stands over one of these collimators, or is blocked.
COLLIMATORS_MM = (4, 8, 16)
TIMES_PER_ISOCENTRE = SECTORS * len(COLLIMATORS_MM)
#: The version of the machine file that is written. Version 1 is still read.
MACHINE_VERSION = 2
#: A real sector has 24 sources. Far more would only make every dose slow.
_MOST_SOURCES = 256
#: Positive values with one row for each collimator, and one column for each ring.
TABLES = (
    "ring_output", "polar_angle_deg", "edge_radius_mm", "edge_width_mm", "elongation",
    "tail_fraction", "tail_radius_mm",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Machine:
    """A treatment unit. Arrays have an entry a ring, or a row a collimator and a column a ring."""

    attenuation_per_mm: float
    calibration_depth_mm: float
    output_factors: np.ndarray
    shortest_shot_s: np.ndarray
    sources_per_sector: np.ndarray
    source_distance_mm: np.ndarray
    #: The beams' angles from the superior axis. Version 1 has one row for all collimators.
    polar_angle_deg: np.ndarray
    ring_output: np.ndarray
    edge_radius_mm: np.ndarray
    edge_width_mm: np.ndarray
    elongation: np.ndarray
    tail_fraction: np.ndarray
    tail_radius_mm: np.ndarray
    version: int = 1
    name: str = "version 1 machine file"
    #: The middle of sector 1, from anterior towards the patient's left.
    first_sector_deg: float = 0.0
    #: 1 if the sector numbers go on in that direction, and −1 if they go the other way.
    sector_direction: int = 1
    #: What the data behind this file could not show.
    unverified: tuple[str, ...] = ()
    #: The unit's measured dose rate and its date, where the file states them.
    calibration: Calibration | None = None

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Read the text of a machine file, or raise an InputError that says what it lacks."""
        try:
            values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"The machine file is not valid TOML: {error}") from None
        version = values.get("version", 1)
        if version not in (1, MACHINE_VERSION):
            raise InputError(f"The machine file has version {version!r}. Upgrade isofront.")
        if unknown := values.keys() - cls.__dataclass_fields__.keys():
            raise InputError(f"The machine file has an unknown key, {min(unknown)}.")
        return cls(
            **_numbers(values, version),
            **_conventions(values),
            version=version,
            calibration=_calibration(values.get("calibration")),
        )

    @property
    def label(self) -> str:
        """The name, and a digest of the values that tells two files of one name apart."""
        beam_data = vars(replace(self, calibration=None)).values()
        numbers = [np.ravel(v) for v in beam_data if not isinstance(v, str | tuple | None)]
        digest = hashlib.sha256(np.concatenate(numbers).astype("<f8").tobytes()).hexdigest()
        return f"{self.name} [{digest[:8]}]"

    @property
    def ring_of_source(self) -> np.ndarray:
        """The ring of each source in one sector."""
        counts = self.sources_per_sector.astype(int)
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def azimuths(self) -> np.ndarray:
        """The sources' azimuths as [sector, source], in radians from anterior to the left."""
        within = np.concatenate([(np.arange(n) + 0.5) / n for n in self.sources_per_sector // 1])
        sectors = self.sector_direction * np.arange(SECTORS)[:, None] + within - 0.5
        return np.radians(self.first_sector_deg) + 2 * np.pi / SECTORS * sectors

    @property
    def polar_angles(self) -> np.ndarray:
        """The beams' angles as [source, collimator], in radians from the superior axis."""
        table = np.broadcast_to(self.polar_angle_deg, self.ring_output.shape)
        return np.radians(table.T[self.ring_of_source])

    def directions(self, gamma_angle_deg: float, frame: LeksellFrame | None = None) -> np.ndarray:
        """Compute each beam's unit vector from the focus, as [sector, source, collimator, LPS]."""
        azimuth = self.azimuths[..., None]
        polar = self.polar_angles
        x, y = np.sin(polar) * np.sin(azimuth), -np.sin(polar) * np.cos(azimuth)
        z = np.broadcast_to(np.cos(polar), x.shape)
        return np.stack([x, y, z], axis=-1) @ machine_axes(gamma_angle_deg, frame)


def machine_axes(gamma_angle_deg: float, frame: LeksellFrame | None) -> np.ndarray:
    """Compute the machine's axes in LPS, as rows. The gamma angle pitches the frame about its X."""
    pitch = np.radians(gamma_angle_deg - 90)
    cos, sin = np.cos(pitch), np.sin(pitch)
    return np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) @ tilt_of(frame)


def default_machine_toml() -> str:
    """Return the text of the built-in machine file."""
    return _packaged("machine.toml")


def first_machine_toml() -> str:
    """Return the machine file that was built in when results were stored without their own."""
    return _packaged("machine-1.toml")


@cache
def _packaged(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _numbers(values: dict[str, Any], version: int) -> dict[str, Any]:
    rings = _array(values.get("sources_per_sector")).size
    shapes: dict[str, tuple[int, ...]] = {
        "attenuation_per_mm": (),
        "calibration_depth_mm": (),
        "output_factors": (3,),
        "shortest_shot_s": (3,),
        "sources_per_sector": (rings,),
        "source_distance_mm": (rings,),
        **dict.fromkeys(TABLES, (3, rings)),
        "polar_angle_deg": (rings,) if version == 1 else (3, rings),
    }
    numbers = {key: _array(values.get(key)) for key in shapes}
    for key, value in numbers.items():
        if value.shape != shapes[key] or not (np.isfinite(value) & (value > 0)).all():
            wanted = " × ".join(map(str, shapes[key])) or "1"
            raise InputError(f"The machine file needs {wanted} positive values for {key}.")
    if not 1 <= (numbers["sources_per_sector"] // 1).sum() <= _MOST_SOURCES:
        raise InputError(f"The machine file must give a sector from 1 to {_MOST_SOURCES} sources.")
    return numbers


def _array(value: Any) -> np.ndarray:
    try:
        return np.array(value, float)
    except (ValueError, TypeError):
        return np.array(np.nan)


def _conventions(values: dict[str, Any]) -> dict[str, Any]:
    name = values.get("name", Machine.name if values.get("version", 1) == 1 else "unnamed")
    first = values.get("first_sector_deg", 0)
    direction = values.get("sector_direction", 1)
    unverified = values.get("unverified", [])
    needs = {
        "a name of 1 to 50 printable characters": (
            isinstance(name, str) and name.isprintable() and 0 < len(name) <= 50
        ),
        "a first_sector_deg from −360 to 360": isinstance(first, int | float) and abs(first) <= 360,
        "a sector_direction of 1 or −1": direction in (1, -1),
        "a list of text for unverified": (
            isinstance(unverified, list) and all(isinstance(text, str) for text in unverified)
        ),
    }
    if missing := [need for need, is_met in needs.items() if not is_met]:
        raise InputError(f"The machine file needs {missing[0]}.")
    return {
        "name": name,
        "first_sector_deg": float(first),
        "sector_direction": int(direction),
        "unverified": tuple(unverified),
    }


def _calibration(table: Any) -> Calibration | None:
    if table is None:
        return None
    keys = {"dose_rate_gy_per_min", "date"}
    if not isinstance(table, dict) or table.keys() != keys:
        raise InputError("The machine file's calibration needs dose_rate_gy_per_min and date.")
    rate = _array(table["dose_rate_gy_per_min"])
    return Calibration(float(rate) if rate.ndim == 0 else np.nan, parse_date(table["date"]))
