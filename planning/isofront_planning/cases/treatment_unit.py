"""Describes a case's treatment unit: its beam data, and its sources' strength on the day."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from isofront_planning.cases.case import AnyCase, Case
from isofront_planning.cases.matrix_case import MatrixCase
from isofront_planning.dose import DEFAULT_DOSE_RATE, Calibration, parse_calibration, parse_date
from isofront_planning.errors import InputError

_ASSUMED = (
    f"Times are for an assumed dose rate of {DEFAULT_DOSE_RATE:g} Gy/min. Give your unit's with "
    "--dose-rate, or its calibration in the machine file."
)
#: New sources give under 4 Gy/min, and they are replaced long before they fall to 1.
_USUAL_GY_PER_MIN = (1.0, 4.0)
#: The frame can be docked at only these gamma angles.
_GAMMA_ANGLES_DEG = (70, 90, 110)


def beam_data_of(case: AnyCase) -> str:
    """Name where a case's dose rates come from, for results and exports."""
    if isinstance(case, MatrixCase):
        return "imported matrices"
    return "imported kernels" if case.kernels else case.machine.label


def sector_notice(case: Case) -> str:
    """Say how the sectors are numbered, without which shots cannot be typed in."""
    if case.kernels:
        return "Sectors are numbered as in the imported kernels."
    machine = case.machine
    if machine.version > 1 and not any(
        re.search("[Ww]hich (sector|way)", d) for d in machine.unverified
    ):
        return "Sectors are numbered as in the machine file."
    return "The sector numbering is unverified. See `isofront commission`."


def beam_data_warnings(case: AnyCase) -> list[str]:
    """Warn of what makes a case's shots or their times doubtful."""
    if isinstance(case, MatrixCase) or case.kernels:
        return []
    found = []
    if case.machine.version == 1:
        found.append(
            "This dose comes from a version 1 machine file, whose collimators share their ring "
            "angles. A better beam model exists: plan again from the input, with the built-in or a "
            "commissioned machine file."
        )
    if is_rate_assumed(case):
        found.append(_ASSUMED)
    least, most = _USUAL_GY_PER_MIN
    if not least <= case.dose_rate_gy_per_min <= most:
        found.append(
            f"The dose rate is {case.dose_rate_gy_per_min:.3g} Gy/min, where units have {least:g} "
            f"to {most:g}. Check the rate and its dates, since every shot's time depends on them."
        )
    if case.gamma_angle_deg not in _GAMMA_ANGLES_DEG:
        found.append(
            f"A gamma angle of {case.gamma_angle_deg:g}° cannot be set on the unit, which has only "
            "70°, 90° and 110°. Plan with one of those, and give a tilted frame as --leksell."
        )
    return found


def without_stale_rate(warnings: Sequence[str], case: Case) -> tuple[str, ...]:
    """Drop the warning of an assumed dose rate, if one has been given since."""
    return tuple(each for each in warnings if each != _ASSUMED or is_rate_assumed(case))


def source_notice(case: AnyCase) -> str:
    """State the dose rate, its date and the gamma angle, as every export does."""
    if isinstance(case, MatrixCase):
        return "Dose rate and gamma angle of the imported matrices"
    if case.kernels and is_rate_assumed(case):
        return "Dose rate and gamma angle of the imported kernels"
    rate = f"{case.dose_rate_gy_per_min:.4g} Gy/min"
    day = f"on {case.dose_rate_date}" if case.dose_rate_date else "undated"
    state = "assumed" if is_rate_assumed(case) else day
    return f"{rate} {state}, gamma angle {case.gamma_angle_deg:g} deg"


def on_treatment_day(case: Case, dose_rate: str | float | None, day: str | date | None) -> Case:
    """Give the case the dose rate of a day, by default today.

    That follows from the given rate, or else the case's own dated one, or else its machine's.
    """
    known = case.machine.calibration if is_rate_assumed(case) else None
    if case.dose_rate_date:
        known = Calibration(case.dose_rate_gy_per_min, case.dose_rate_date)
    return _at_rate(case, calibration_on(day, dose_rate, known))


def calibration_on(
    day: str | date | None, dose_rate: str | float | None, known: Calibration | None = None
) -> Calibration:
    """Compute the dose rate of a day, by default today, from the given one or else the `known`."""
    when = parse_date(day) if day else date.today()
    if dose_rate is not None:
        known = parse_calibration(dose_rate, when)
    if known is None:
        raise InputError(
            f"The dose rate on {when} is unknown, since no calibration has a date. Add "
            "--dose-rate GY_PER_MIN@YYYY-MM-DD, or a calibration to the machine file."
        )
    return known.on(when)


def _at_rate(case: Case, calibration: Calibration) -> Case:
    """Give the case another dose rate. Imported kernels change in proportion."""
    kernels = case.kernels
    if kernels and is_rate_assumed(case):
        raise InputError(
            "The dose rate that these kernels were computed for is unknown, so they cannot be put "
            "at another. State it as dose_rate_gy_per_min in the case file, and plan again."
        )
    if kernels:
        factor = calibration.gy_per_min / case.dose_rate_gy_per_min
        kernels = replace(kernels, rates_gy_per_min=kernels.rates_gy_per_min * factor)
    rate, day = calibration.gy_per_min, calibration.day
    return replace(case, dose_rate_gy_per_min=rate, dose_rate_date=day, kernels=kernels)


def is_rate_assumed(case: Case) -> bool:
    """Say whether a case has the default dose rate, for want of its unit's."""
    return case.dose_rate_date is None and case.dose_rate_gy_per_min == DEFAULT_DOSE_RATE
