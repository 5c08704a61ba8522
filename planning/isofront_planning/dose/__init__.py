"""Computes dose rates at points, from the beam model or from imported kernels."""

from isofront_planning.dose.beams import ROUGH_SOURCE_STEP, BeamModel, build_beam_model
from isofront_planning.dose.bed import RepairModel, bed_gy, interactions
from isofront_planning.dose.calibration import (
    DEFAULT_DOSE_RATE,
    Calibration,
    check_dose_rate,
    parse_calibration,
    parse_date,
)
from isofront_planning.dose.engine import DoseEngine, Repeated, rows_of
from isofront_planning.dose.interpolation import interpolation_matrix
from isofront_planning.dose.kernels import Kernels, kernel_at
from isofront_planning.dose.machine import (
    COLLIMATORS_MM,
    MACHINE_VERSION,
    SECTORS,
    TIMES_PER_ISOCENTRE,
    Machine,
    default_machine_toml,
    first_machine_toml,
)
from isofront_planning.dose.shot import Shot, numbered, scaled, sector_times
from isofront_planning.dose.times import as_sector_times, beam_on_min, resized
from isofront_planning.dose.voxel_dose import ForeignDose, JoinedDose, VoxelDose

__all__ = [
    "COLLIMATORS_MM",
    "DEFAULT_DOSE_RATE",
    "MACHINE_VERSION",
    "ROUGH_SOURCE_STEP",
    "SECTORS",
    "TIMES_PER_ISOCENTRE",
    "BeamModel",
    "Calibration",
    "DoseEngine",
    "ForeignDose",
    "JoinedDose",
    "Kernels",
    "Machine",
    "RepairModel",
    "Repeated",
    "Shot",
    "VoxelDose",
    "as_sector_times",
    "beam_on_min",
    "bed_gy",
    "build_beam_model",
    "check_dose_rate",
    "default_machine_toml",
    "first_machine_toml",
    "interactions",
    "interpolation_matrix",
    "kernel_at",
    "numbered",
    "parse_calibration",
    "parse_date",
    "resized",
    "rows_of",
    "scaled",
    "sector_times",
]
