"""The beam model alone, for researchers with optimisers of their own."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from isofront_planning import size_limits
from isofront_planning.cases import check_points, check_unit, skull_shape
from isofront_planning.dose import (
    COLLIMATORS_MM,
    DEFAULT_DOSE_RATE,
    SECTORS,
    LeksellFrame,
    Machine,
    build_beam_model,
    default_machine_toml,
)
from isofront_planning.errors import InputError
from isofront_planning.executor import local_backend
from isofront_planning.geometry import Contours


def dose_rates(
    isocentres_mm: ArrayLike,
    points_mm: ArrayLike,
    *,
    skull: Contours | None = None,
    dose_rate_gy_per_min: float = DEFAULT_DOSE_RATE,
    gamma_angle_deg: float = 90.0,
    machine_toml: str | None = None,
    backend: str = "cpu",
    leksell: LeksellFrame | None = None,
) -> np.ndarray:
    """Compute the beam model's influence matrix, exactly as planning does.

    Args:
        isocentres_mm: [isocentre, LPS]
        points_mm: [point, LPS]
        skull: The outline of the head. Without one, every beam crosses the calibration depth.
        dose_rate_gy_per_min: With all sectors at 16 mm, at the centre of the calibration sphere.
        gamma_angle_deg: The head's pitch, from 60 to 120. 90 is level.
        machine_toml: The text of a machine file, in place of the built-in one.
        backend: "cpu", or "cuda" for one GPU.
        leksell: The frame, whose tilt turns the beams. Positions stay in LPS.

    Returns:
        Gy/min as [isocentre, sector, collimator, point], in float32. The collimators are 4, 8
        and 16 mm.

    Raises:
        InputError: A value is out of range, an isocentre lies outside the skull, or the result
            would be past the size limit.
    """
    isocentres = check_points(isocentres_mm, "isocentres_mm")
    points = check_points(points_mm, "points_mm")
    check_unit(dose_rate_gy_per_min, gamma_angle_deg)
    shape = len(isocentres), SECTORS, len(COLLIMATORS_MM), len(points)
    size_limits.require_within(4 * math.prod(shape), size_limits.DOSE_DATA_BYTES, "bytes of rates")
    notes: list[str] = []
    head = None if skull is None else skull_shape(skull, notes)
    if head is not None and not head.contains(isocentres).all():
        raise InputError(
            "An isocentre lies outside the skull. Give both in one frame of reference."
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    machine = Machine.from_toml(machine_toml or default_machine_toml())
    model = build_beam_model(
        machine, isocentres, head, dose_rate_gy_per_min, gamma_angle_deg, leksell
    )
    device = local_backend(backend)
    return device.download(model.rates(device, points)).reshape(shape)
