"""Checks shots that a user brings: as numbers, as a CSV, or as an RT Plan."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from isofront.local import plan_of, with_plan
from isofront.readers.listed_shots import as_shot_set, as_timed_shots, positions_of
from isofront.readers.provenance import check_identity
from isofront.readers.shot_files import ShotFile
from isofront.readers.shot_inputs import read_shot_file
from isofront_planning.cases import AnyCase, Case, is_rate_assumed
from isofront_planning.delivery import Delivery
from isofront_planning.dose import LeksellFrame, Shot, are_one_frame, minutes_of, scaled
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.results import Plan, Result
from isofront_planning.shots import (
    CheckedShots,
    SecondCheck,
    ShotMeter,
    ShotPlan,
    ShotSet,
    check_given,
    check_timed,
    compare,
    source_strength,
    timed,
    to_the_millisecond,
)

File = str | PathLike[str]
#: Seconds within this part of those that the weights give are the same, as an export rounds them.
_SAME_TIME = 3e-4
#: Seconds that are further than this part from them are warned of, since minutes are rounded less.
_OTHER_TIME = 0.01
#: A plan whose rates are this near to ours is for the case's own sources.
_SAME_SOURCES = 0.03


def check_shots(case: AnyCase, shots: ShotSet | Sequence[Shot] | Plan | Delivery) -> ShotPlan:
    """Time, measure and check some shots, which can then be edited.

    Args:
        case: What they are to treat. No planning is needed.
        shots: As they are typed; or with their seconds, as a solved plan or a delivery has them.

    Returns:
        Their plan. One that breaks a limit is scored too, and has `faults`.

    Raises:
        InputError: The case has no geometry or not their lesions, or there are no shots.
    """
    meter = ShotMeter.of(with_geometry(case))
    if isinstance(shots, Plan | Delivery):
        if not shots.shots:
            raise InputError("This plan is sector times. `deliver` makes shots of it.")
        shots = shots.shot_set or shots.shots
    return ShotPlan(meter, check_given(meter, shots))


def read_shots(file: File, case: AnyCase, *, sectors: File | None = None) -> ShotPlan:
    """Read shots from a file, and check them.

    Args:
        file: A CSV with the columns of our own, or an RTPLAN of GammaPlan 11 or of isofront.
        case: What they are to treat.
        sectors: For GammaPlan's RTPLAN: a CSV of `shot` and `sector_1` to `sector_8`.

    Returns:
        Their plan, as from `check_shots`.

    Raises:
        InputError: A row is unclear, or the file is for another patient, gamma angle or number of
            fractions.
    """
    case = with_geometry(case)
    return plan_in(read_shot_file(Path(file), _path(sectors), case.leksell), ShotMeter.of(case))


def second_check(file: File, case: AnyCase, *, sectors: File | None = None) -> SecondCheck:
    """Set our rates, times and maxima beside those that an RTPLAN states.

    Args:
        file: An RTPLAN of GammaPlan 11 or of isofront.
        case: Its patient, with the unit's dose rate. Without that, the rate is fitted to the plan.
        sectors: As for `read_shots`. If it has weights or positions too, they are compared.

    Returns:
        The figures, and each shot or target that is out of tolerance.

    Raises:
        InputError: The file is no such plan, or is another patient's.
    """
    case = with_geometry(case)
    found = read_shot_file(Path(file), _path(sectors), case.leksell)
    if not found.reported:
        raise InputError(f"{found.name} states no dose rates. A second check needs an RTPLAN.")
    return second_check_of(found, ShotMeter.of(with_unit_of(found, case)))[0]


def add_shots(result: Result, shots: ShotPlan) -> Result:
    """Add some shots to a result as a plan, for `solve` to start from and for `export`.

    Args:
        result: It is not changed.
        shots: From `check_shots`, `read_shots` or an edit. A plan with faults is never exported.

    Returns:
        A result whose last plan they are.

    Raises:
        InputError: The result's case does not have their lesions.
    """
    return with_plan(result, plan_of(DoseCalculator(result, as_stored=False), shots))


def with_geometry(case: AnyCase) -> Case:
    """Refuse a case of bare matrices, in which shots have no place."""
    if not isinstance(case, Case):
        raise InputError("A case of bare matrices has no structures to score a dose in.")
    return case


def with_unit_of(file: ShotFile, case: Case) -> Case:
    """Give a case the fractions, gamma angle and frame that a file states, and a rate it lacks."""
    case = replace(
        case,
        fractions=file.fractions or case.fractions,
        gamma_angle_deg=file.gamma_angle_deg or case.gamma_angle_deg,
    )
    if file.dose_rate_gy_per_min and is_rate_assumed(case) and not case.kernels:
        case = replace(case, dose_rate_gy_per_min=file.dose_rate_gy_per_min)
    return replace(case, leksell=case.leksell or file.frame)


def second_check_of(file: ShotFile, meter: ShotMeter) -> tuple[SecondCheck, ShotMeter]:
    """Check an RT Plan's figures. Also return the meter, whose dose rate may have been fitted."""
    case = meter.case
    check_identity(file.name, file.identity, case)
    notes = []
    strength = source_strength(meter, file.reported)
    if strength and is_rate_assumed(case) and not case.kernels:
        rate = round(case.dose_rate_gy_per_min * strength, 4)
        meter = ShotMeter(replace(case, dose_rate_gy_per_min=rate), meter.patient)
        notes.append(
            f"No dose rate was given, so {rate:.3f} Gy/min was fitted to the plan's own rates. To "
            "check the calibration too, give --dose-rate and --date."
        )
    elif strength and abs(strength - 1) > _SAME_SOURCES:
        notes.append(
            f"The plan's rates would fit {case.dose_rate_gy_per_min * strength:.3f} Gy/min, and "
            f"not {case.dose_rate_gy_per_min:.3f}. Check the dose rate, the date and the skull."
        )
    found = compare(meter, file.reported)
    return replace(found, notes=(*notes, *found.notes)), meter


def plan_in(
    file: ShotFile,
    meter: ShotMeter,
    frame: LeksellFrame | None = None,
    *,
    keeps_times: bool = False,
) -> ShotPlan:
    """Check a file's shots. Their Leksell coordinates are in the `frame`, the file's or the case's.

    Times that are for other sources are changed to give the same dose, unless it `keeps_times`.
    """
    case = meter.case
    _check_unit(file, case)
    notes = list(file.warnings)
    if file.identity:
        notes += check_identity(file.name, file.identity, case)
    frame = frame or file.frame or case.leksell
    if not are_one_frame(frame, case.leksell):
        notes.append(
            f"{file.name} is for a frame that the case was not planned in. Its shots are scored "
            "without that frame's tilt. Give it to `export` as --leksell."
        )
    positions_mm = positions_of(file.shots, frame)
    shots = as_timed_shots(file.shots, positions_mm)
    if shots and not keeps_times and (strength := _strength(file, meter)) != 1:
        shots = to_the_millisecond(scaled(shots, strength))
        notes.append(
            f"The times of {file.name} are for {strength * case.dose_rate_gy_per_min:.4g} Gy/min. "
            f"They were changed to give the same dose at {case.dose_rate_gy_per_min:.4g}."
        )
    shot_set = as_shot_set(file.shots, positions_mm, meter)
    if shots and not shot_set and any(shot.weight for shot in file.shots):
        notes.append(f"{file.name} has no isodose_percent, so its times count and not its weights.")
    return ShotPlan(meter, _checked(file, meter, shots, shot_set, notes), notes)


def _checked(
    file: ShotFile, meter: ShotMeter, shots: list[Shot], shot_set: ShotSet | None, notes: list[str]
) -> CheckedShots:
    """Check times or typed numbers. If they differ, a table goes by weights, a plan by times."""
    if not (shots and shot_set):
        return check_given(meter, shot_set or shots)
    derived, _ = timed(meter, shot_set)
    off = np.abs(minutes_of(derived) / minutes_of(shots) - 1).max()
    if off <= _SAME_TIME:
        return check_timed(meter, shots, shot_set)
    if file.reported:
        return check_given(meter, shots)
    if off > _OTHER_TIME:
        notes.append(
            f"The times in {file.name} are up to {off:.0%} from those that its weights and "
            "isodoses give. The weights count. To go by the times, delete the column weight."
        )
    return check_given(meter, shot_set)


def _strength(file: ShotFile, meter: ShotMeter) -> float:
    """Find how many times stronger a file's sources are than the case's."""
    case = meter.case
    if file.dose_rate_gy_per_min:
        strength, tolerance = file.dose_rate_gy_per_min / case.dose_rate_gy_per_min, _SAME_TIME
    else:
        strength = (source_strength(meter, file.reported) if file.reported else None) or 1.0
        tolerance = _SAME_TIME if is_rate_assumed(case) else _SAME_SOURCES
    return strength if abs(strength - 1) > tolerance else 1.0


def _check_unit(file: ShotFile, case: Case) -> None:
    """Refuse shots that are for other fractions or another gamma angle than the case."""
    stated = {
        "number of fractions": (file.fractions, case.fractions),
        "gamma angle": (file.gamma_angle_deg, case.gamma_angle_deg),
    }
    for name, (theirs, ours) in stated.items():
        if theirs is not None and theirs != ours:
            raise InputError(
                f"{file.name} has {theirs:g} as its {name}, and the case has {ours:g}. Use the "
                "same for both."
            )


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)
