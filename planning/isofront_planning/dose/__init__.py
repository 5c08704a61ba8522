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
from isofront_planning.dose.frame import (
    POSITION_DECIMALS,
    LeksellFrame,
    are_one_frame,
    as_typed,
    from_typed,
    nearest_typable,
    range_warnings,
)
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
from isofront_planning.dose.shot import (
    Shot,
    minutes_of,
    numbered,
    scaled,
    sector_times,
    with_minutes,
)
from isofront_planning.dose.times import as_sector_times, beam_on_min, resized
from isofront_planning.dose.voxel_dose import ForeignDose, JoinedDose, VoxelDose

__all__ = [
    "COLLIMATORS_MM",
    "DEFAULT_DOSE_RATE",
    "MACHINE_VERSION",
    "POSITION_DECIMALS",
    "ROUGH_SOURCE_STEP",
    "SECTORS",
    "TIMES_PER_ISOCENTRE",
    "BeamModel",
    "Calibration",
    "DoseEngine",
    "ForeignDose",
    "JoinedDose",
    "Kernels",
    "LeksellFrame",
    "Machine",
    "RepairModel",
    "Repeated",
    "Shot",
    "VoxelDose",
    "are_one_frame",
    "as_sector_times",
    "as_typed",
    "beam_on_min",
    "bed_gy",
    "build_beam_model",
    "check_dose_rate",
    "default_machine_toml",
    "first_machine_toml",
    "from_typed",
    "interactions",
    "interpolation_matrix",
    "kernel_at",
    "minutes_of",
    "nearest_typable",
    "numbered",
    "parse_calibration",
    "parse_date",
    "range_warnings",
    "resized",
    "rows_of",
    "scaled",
    "sector_times",
    "with_minutes",
]
