"""The treatment unit, as the numbers in machine.toml describe it."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Self

import numpy as np

from isofront_planning.errors import InputError

SECTORS = 8
COLLIMATORS_MM = (4, 8, 16)
TIMES_PER_ISOCENTRE = SECTORS * len(COLLIMATORS_MM)


@dataclass(frozen=True, eq=False)
class Machine:
    """Arrays have one entry a ring, or one row a collimator and one column a ring."""

    attenuation_per_mm: float
    calibration_depth_mm: float
    output_factors: np.ndarray
    shortest_shot_s: np.ndarray
    sources_per_sector: np.ndarray
    source_distance_mm: np.ndarray
    polar_angle_deg: np.ndarray
    ring_output: np.ndarray
    edge_radius_mm: np.ndarray
    edge_width_mm: np.ndarray
    elongation: np.ndarray
    tail_fraction: np.ndarray
    tail_radius_mm: np.ndarray

    @classmethod
    def from_toml(cls, text: str) -> Self:
        try:
            values = {key: np.array(value, float) for key, value in tomllib.loads(text).items()}
        except (ValueError, TypeError) as error:
            raise InputError(f"The machine file is not a table of numbers: {error}") from None
        rings = values.get("sources_per_sector", np.empty(0)).size
        shapes = [(), (), (3,), (3,), *[(rings,)] * 3, *[(3, rings)] * 6]
        for key, shape in zip(cls.__dataclass_fields__, shapes, strict=True):
            value = values.get(key, np.array(np.nan))
            if value.shape != shape or not (np.isfinite(value) & (value > 0)).all():
                wanted = " × ".join(map(str, shape)) or "1"
                raise InputError(f"The machine file needs {wanted} positive values for {key}.")
        if unknown := values.keys() - cls.__dataclass_fields__.keys():
            raise InputError(f"The machine file has an unknown key, {min(unknown)}.")
        if not 1 <= values["sources_per_sector"].astype(int).sum() <= 256:
            raise InputError("The machine file must give a sector from 1 to 256 sources.")
        return cls(**values)  # type: ignore[arg-type]

    @property
    def ring_of_source(self) -> np.ndarray:
        """For the sources of one sector."""
        counts = self.sources_per_sector.astype(int)
        return np.repeat(np.arange(len(counts)), counts)

    def directions(self, gamma_angle_deg: float, tilt_deg: float = 0) -> np.ndarray:
        """Unit vectors from the focus to each source, [sector, source, LPS]."""
        within = np.concatenate([(np.arange(n) + 0.5) / n for n in self.sources_per_sector // 1])
        # Sector 1 is centred on anterior (−y), and sector 3 on the patient's left (+x).
        azimuth = 2 * np.pi / SECTORS * (np.arange(SECTORS)[:, None] + within - 0.5)
        polar = np.radians(self.polar_angle_deg + tilt_deg)[self.ring_of_source]
        x, y = np.sin(polar) * np.sin(azimuth), -np.sin(polar) * np.cos(azimuth)
        z = np.broadcast_to(np.cos(polar), x.shape)
        cos, sin = np.sin(np.radians(gamma_angle_deg)), -np.cos(np.radians(gamma_angle_deg))
        return np.stack([x, cos * y - sin * z, sin * y + cos * z], axis=-1)


@cache
def default_machine_toml() -> str:
    return files(__package__).joinpath("machine.toml").read_text(encoding="utf-8")
