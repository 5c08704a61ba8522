"""Reads the shots of an RT Plan that GammaPlan 11 or isofront wrote, with the plan's own figures.

Each shot is a beam. No standard attribute holds its sectors, so those come from a table beside the
plan, or from the descriptions of our own beams.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import Dataset

from isofront.readers.dicom import identity_of, reading, text_of
from isofront.readers.rtplan import has_no_shots
from isofront.readers.shot_files import ListedShot, ShotFile, parse_frame
from isofront.readers.shot_tables import read_sector_table
from isofront_planning.cases import in_words
from isofront_planning.dose import LeksellFrame, Shot, from_typed
from isofront_planning.errors import InputError
from isofront_planning.shots import (
    ReportedShot,
    check_collimators,
    check_position,
    check_seconds,
    check_shot_count,
)

#: In the description of our own plans, the matrix of their frame follows these words.
FRAME_LABEL = "From LPS to Leksell coordinates in mm: "
_OUR_SECTORS = re.compile(r"Sectors 1-8 in mm, 0 is blocked: ([\d ]+)$")
_OUR_WEIGHT = re.compile(r"Weight (\d[\d.e-]*)\. Sectors")
#: An isodose that is derived from two doses keeps this many decimals, which their text allows.
_ISODOSE_DECIMALS = 4


def read_rtplan_shots(path: Path, sectors: Path | None, frame: LeksellFrame | None) -> ShotFile:
    """Read a plan's shots. A `frame` lets the table of `sectors` list Leksell coordinates."""
    table = read_sector_table(sectors) if sectors else None
    with reading(path) as plan:
        if (modality := text_of(plan.get("Modality"))) != "RTPLAN":
            raise InputError(f"{path} is DICOM {modality!r}. Give an RTPLAN, or a CSV of shots.")
        if has_no_shots(plan):
            raise InputError(
                f"{path} does not give each Gamma Knife shot and its minutes, as GammaPlan does "
                "from version 11. Score its RTDOSE, or list its shots in a CSV."
            )
        fractions, timings = _timings(path, plan)
        beams = list(plan.BeamSequence)
        check_shot_count(len(beams))
        _, _, matrix = text_of(plan.get("RTPlanDescription")).partition(FRAME_LABEL)
        own_frame = parse_frame(matrix) if matrix else table.frame if table else None
        rows = _matched(path, beams, table) if table else [None] * len(beams)
        read = [
            _beam(
                path, plan, beam, timings.get(beam.BeamNumber, Dataset()), row, frame or own_frame
            )
            for beam, row in zip(beams, rows, strict=True)
        ]
        unused = [each.name for _, each in read if not each.shot.seconds]
        warnings = (
            [f"{in_words(unused)} of {path.name} has no time, and is left out."] if unused else []
        )
        read = [(listed, each) for listed, each in read if each.shot.seconds]
        return ShotFile(
            path.name,
            [listed for listed, _ in read],
            [*(table.warnings if table else ()), *warnings],
            fractions=fractions,
            gamma_angle_deg=_gamma_angle_deg(path, plan),
            frame=own_frame,
            identity=identity_of(plan),
            reported=[replace(each, part_gy=each.part_gy * (fractions or 1)) for _, each in read],
        )


def _timings(path: Path, plan: Dataset) -> tuple[int | None, dict[int, Dataset]]:
    """Find the number of fractions, and the item with each beam's minutes and dose."""
    groups = plan.FractionGroupSequence
    fractions = {int(group.get("NumberOfFractionsPlanned") or 0) for group in groups}
    items = [item for group in groups for item in group.get("ReferencedBeamSequence", [])]
    timings = {item.ReferencedBeamNumber: item for item in items}
    if len(fractions) > 1 or len(timings) < len(items):
        raise InputError(f"{path} gives its shots in fractions that differ. Export each by itself.")
    return fractions.pop() or None, timings


def _gamma_angle_deg(path: Path, plan: Dataset) -> float | None:
    setups = plan.get("PatientSetupSequence", [])
    devices = (device for setup in setups for device in setup.get("FixationDeviceSequence", []))
    angles = {float(device.get("FixationDevicePitchAngle") or 0) for device in devices} - {0}
    if len(angles) > 1:
        raise InputError(f"{path} has several gamma angles, and isofront plans with only one.")
    return angles.pop() if angles else None


def _matched(path: Path, beams: Sequence[Dataset], table: ShotFile) -> list[ListedShot | None]:
    """Find each beam's row, by the beam's name or else by its number."""
    names = [_name(beam) for beam in beams]
    keys = [name.replace(" ", "").upper() for name in names]
    numbers = [int(beam.BeamNumber) for beam in beams]
    rows: list[ListedShot | None] = [None] * len(beams)
    for row in table.shots:
        if keys.count(key := row.name.replace(" ", "").upper()) == 1:
            index = keys.index(key)
        elif row.number in numbers:
            index = numbers.index(row.number)
        else:
            raise row.error(
                f"{path.name} has no one beam {row.name or row.number!r}. Its beams are "
                f"{in_words(names)}, with the numbers {in_words(map(str, numbers))}."
            )
        if rows[index]:
            raise row.error(f"the beam {names[index]!r} is listed twice. Keep one row.")
        rows[index] = row
    if missing := [name for name, row in zip(names, rows, strict=True) if row is None]:
        raise InputError(f"{table.name} has no row for {in_words(missing)}. Add its sectors.")
    return rows


def _beam(
    path: Path,
    plan: Dataset,
    beam: Dataset,
    timing: Dataset,
    row: ListedShot | None,
    frame: LeksellFrame | None,
) -> tuple[ListedShot, ReportedShot]:
    """Read one beam, as a shot and as what the plan says of that. `row` is the table's for it."""
    name, start = _name(beam), beam.ControlPointSequence[0]
    description = text_of(beam.get("BeamDescription"))
    sectors, weight = _OUR_SECTORS.search(description), _OUR_WEIGHT.match(description)
    if not (row or sectors):
        raise InputError(
            f"{path} does not hold its shots' sectors, as GammaPlan's plans never do. Give them "
            "with --sectors, as a CSV of shot and sector_1 to sector_8."
        )
    try:
        sizes_mm = row.collimators_mm if row else check_collimators(_numbers(sectors))
        position_mm = check_position(np.array(start.get("IsocenterPosition") or [], float))
        seconds = 60 * float(timing.get("BeamMeterset") or 0)
        shot = Shot(0, sizes_mm, seconds and check_seconds(seconds), position_mm)
    except InputError as error:
        raise InputError(f"{path}, beam {name!r}: {error}") from None
    listed = ListedShot(f"{path}, beam {name!r}", sizes_mm, name, None, position_mm, None, seconds)
    reference = _dose_reference(plan, start)
    dose_gy, max_gy = (
        _value(reference, f"Target{each}Dose") for each in ("Prescription", "Maximum")
    )
    if weight and dose_gy <= max_gy:
        percent = round(100 * dose_gy / max_gy, _ISODOSE_DECIMALS)
        listed = replace(listed, weight=float(weight[1]), dose_gy=dose_gy, isodose_percent=percent)
    point_mm = timing.get("BeamDoseSpecificationPoint") or reference.get(
        "DoseReferencePointCoordinates"
    )
    return listed, ReportedShot(
        name,
        listed.letter or text_of(reference.get("DoseReferenceNumber")) or "A",
        shot,
        gy_per_min=_value(start, "DoseRateSet"),
        part_gy=_value(timing, "BeamDose"),
        maximum_mm=tuple(map(float, point_mm)) if point_mm else None,
        max_gy=max_gy,
        listed_weight=(row.weight if row else None) or listed.weight or np.nan,
        listed_mm=_listed_mm(row, frame),
    )


def _listed_mm(row: ListedShot | None, frame: LeksellFrame | None) -> tuple[float, ...] | None:
    if row and row.leksell_mm and frame:
        return tuple(from_typed(np.array(row.leksell_mm), frame).tolist())
    if row and row.leksell_mm and not row.position_mm:
        raise row.error("Leksell coordinates need their frame. Add --leksell FILE.")
    return row.position_mm if row else None


def _dose_reference(plan: Dataset, start: Dataset) -> Dataset:
    """Find the prescription that a beam refers to, or the plan's only one. It may be empty."""
    targets = [
        each
        for each in plan.get("DoseReferenceSequence", [])
        if each.get("DoseReferenceType") == "TARGET"
    ]
    referred = start.get("ReferencedDoseReferenceSequence", [])
    if numbers := [each.ReferencedDoseReferenceNumber for each in referred]:
        targets = [each for each in targets if each.DoseReferenceNumber in numbers]
    return targets[0] if len(targets) == 1 else Dataset()


def _name(beam: Dataset) -> str:
    return text_of(beam.get("BeamName")) or str(beam.BeamNumber)


def _numbers(match: re.Match[str] | None) -> list[int]:
    return list(map(int, match[1].split())) if match else []


def _value(dataset: Dataset, keyword: str) -> float:
    """Read a positive number, or NaN where there is none."""
    return float(dataset.get(keyword) or np.nan)
