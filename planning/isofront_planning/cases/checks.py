"""Refuses names, doses, points and settings of the unit that no case may have."""

from collections import Counter
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from isofront_planning import size_limits
from isofront_planning.dose import check_dose_rate
from isofront_planning.errors import InputError

#: A patient who is further off than this would be set up again.
_LARGEST_SETUP_ERROR_MM = 5.0


def check_name(name: str) -> None:
    """Refuse a structure's name that is empty or too long."""
    if not 0 < len(name) <= size_limits.NAME_LENGTH:
        raise InputError(
            f"A structure's name needs 1 to {size_limits.NAME_LENGTH} characters.", "name"
        )


def check_doses(name: str, dose_gy: float, max_dose_gy: float | None = None) -> None:
    """Refuse a structure's dose that is out of range, or a maximum that is not above it."""
    check_name(name)
    for dose in (dose_gy,) if max_dose_gy is None else (dose_gy, max_dose_gy):
        if not isinstance(dose, Real) or not 0 < dose < np.inf:
            raise InputError(
                f"The dose of {name!r} is {dose!r}. Give a positive, finite number of Gy.",
                "dose_gy",
            )
        if dose > size_limits.DOSE_GY:
            raise InputError(
                f"The dose of {name!r} is {dose:g} Gy, over the limit of {size_limits.DOSE_GY} Gy. "
                f"If you meant cGy, write {dose:g}cGy or {dose / 100:g}.",
                "dose_gy",
            )
    if max_dose_gy is not None and max_dose_gy <= dose_gy:
        raise InputError(f"The maximum of {name!r} must exceed its prescription.", "max_dose_gy")


def check_names(names: list[str]) -> None:
    """Refuse a name that is given to several structures."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{name!r} is given {count} times. Give each structure once.", "name")


def check_points(given: ArrayLike, field: str) -> np.ndarray:
    """Read a list of x, y, z points, or raise an InputError that names the field."""
    try:
        points = np.atleast_2d(np.asarray(given, dtype=float))
    except (ValueError, TypeError):
        points = np.empty(0)
    if points.shape[1:] != (3,) or not len(points):
        raise InputError(f"{field} must be a list of x, y, z points.", field)
    if not (np.abs(points) <= size_limits.COORDINATE_MM).all():
        raise InputError(f"A point of {field} is not a finite position in millimetres.", field)
    return points


def check_setup_error(distance_mm: float) -> None:
    """Refuse a set-up error that is not a small, positive distance."""
    if not 0 < distance_mm <= _LARGEST_SETUP_ERROR_MM:
        raise InputError(
            f"The set-up error must be over 0 and at most {_LARGEST_SETUP_ERROR_MM:g} mm, and not "
            f"{distance_mm:g}.",
            "setup_error_mm",
        )


def check_unit(dose_rate_gy_per_min: float, gamma_angle_deg: float = 90.0) -> None:
    """Refuse a dose rate or a gamma angle that no unit has."""
    if not 60 <= gamma_angle_deg <= 120:
        raise InputError("The gamma angle must be from 60° to 120°.", "gamma_angle_deg")
    check_dose_rate(dose_rate_gy_per_min)
