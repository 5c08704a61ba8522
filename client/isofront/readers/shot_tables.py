"""Reads a CSV of shots, or of the sectors of an RT Plan's shots. docs/shots.md has the columns."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from isofront.readers.records import Record, Table, read_table
from isofront.readers.shot_files import ListedShot, ShotFile, parse_frame
from isofront_planning.dose import SECTORS, LeksellFrame, check_dose_rate
from isofront_planning.errors import InputError
from isofront_planning.shots import (
    check_collimators,
    check_isodose,
    check_position,
    check_prescription,
    check_seconds,
    check_shot_count,
    check_weight,
)

_PATIENT = [f"{axis}_mm" for axis in "xyz"]
_LEKSELL = [f"leksell_{axis}_mm" for axis in "xyz"]
_SECTORS = [f"sector_{number}" for number in range(1, SECTORS + 1)]
_KNOWN = [
    "shot", *_PATIENT, "seconds", *_SECTORS, *_LEKSELL, "minutes", "name", "target", "lesion",
    "weight", "prescription_gy", "isodose_percent", "fractions", "gamma_angle_deg",
    "dose_rate_gy_per_min", "lps_to_leksell_mm",
]  # fmt: skip
#: The sheet writes the first of these for a blocked sector.
_BLOCKED = ("b", "blocked")
_Value = TypeVar("_Value")


def read_shot_table(path: Path) -> ShotFile:
    """Read a CSV of shots, which has positions, sectors, and seconds or weights."""
    table = read_table(path, _KNOWN)
    found = _listed(table)
    if not (table.has(_PATIENT) or table.has(_LEKSELL)):
        raise InputError(
            f"{path} has no positions. Add the columns x_mm, y_mm and z_mm, in DICOM patient "
            "coordinates; or leksell_x_mm, leksell_y_mm and leksell_z_mm."
        )
    has_times = table.has(["seconds"]) or table.has(["minutes"])
    if not (has_times or table.has(["weight", "isodose_percent"])):
        raise InputError(f"{path} needs the column seconds, or else weight and isodose_percent.")
    return found


def read_sector_table(path: Path) -> ShotFile:
    """Read the sectors of an RT Plan's shots. It may have any other column of shots too."""
    found = _listed(read_table(path, _KNOWN))
    for shot in found.shots:
        if not shot.name and shot.number is None:
            raise shot.error("the column shot needs a beam's name or number.")
    return found


def _listed(table: Table) -> ShotFile:
    if not table.has(_SECTORS):
        raise InputError(f"{table.path} needs the columns sector_1 to sector_8.")
    check_shot_count(len(table.records))
    filled = {c for c in ("seconds", "minutes", "weight", "lesion") if table.has([c])}
    filled |= {group[0] for group in (_PATIENT, _LEKSELL) if table.has(group)}
    if {"seconds", "minutes"} <= filled:
        raise InputError(f"{table.path} has both seconds and minutes. Keep one.")
    shots = []
    for record in table.records:
        with record.naming_its_line():
            shots.append(_shot(record, filled))
    return ShotFile(
        table.path.name,
        shots,
        table.warnings,
        fractions=_shared(table, "fractions", _whole),
        gamma_angle_deg=_shared(table, "gamma_angle_deg", lambda r, c: r.needed(c, "°")),
        dose_rate_gy_per_min=_shared(table, "dose_rate_gy_per_min", _dose_rate),
        frame=next(
            (_frame(record) for record in table.records if record.text("lps_to_leksell_mm")), None
        ),
    )


def _shot(record: Record, filled: set[str]) -> ListedShot:
    """Read one row. A column that is `filled` in any row is needed in all."""

    def position(columns: list[str]) -> tuple[float, ...] | None:
        if columns[0] not in filled:
            return None
        return check_position([record.needed(column, "mm") for column in columns])

    seconds = weight = None
    if "seconds" in filled:
        seconds = check_seconds(record.needed("seconds", "s"))
    if "minutes" in filled:
        seconds = check_seconds(60 * record.needed("minutes", "min"))
    if "weight" in filled:
        check_weight(weight := record.needed("weight"))
    dose_gy, percent = record.number("prescription_gy", "Gy"), record.number("isodose_percent", "%")
    if dose_gy is not None:
        check_prescription(dose_gy)
    if percent is not None:
        check_isodose(percent)
    is_numbered = record.text("shot")[:1].isdigit()
    return ListedShot(
        place=f"{record.path}, line {record.line}",
        collimators_mm=check_collimators([_size_mm(record, column) for column in _SECTORS]),
        name=record.text("name") if is_numbered else record.text("shot") or record.text("name"),
        number=_whole(record, "shot") if is_numbered else None,
        position_mm=position(_PATIENT),
        leksell_mm=position(_LEKSELL),
        seconds=seconds,
        weight=weight,
        target=record.text("target"),
        lesion=_whole(record, "lesion") if record.text("lesion") else None,
        dose_gy=dose_gy,
        isodose_percent=percent,
    )


def _size_mm(record: Record, column: str) -> int:
    return 0 if record.text(column).lower() in _BLOCKED else _whole(record, column, "mm")


def _whole(record: Record, column: str, unit: str = "") -> int:
    if (value := record.needed(column, unit)) % 1:
        raise record.error(f"{column} is {value:g}, which is not a whole number.")
    return int(value)


def _dose_rate(record: Record, column: str) -> float:
    check_dose_rate(rate := record.needed(column, "Gy/min"))
    return rate


def _frame(record: Record) -> LeksellFrame:
    with record.naming_its_line():
        return parse_frame(record.text("lps_to_leksell_mm"))


def _shared(table: Table, column: str, read: Callable[[Record, str], _Value]) -> _Value | None:
    """Read a value that is the whole plan's, and so the same in each row that has it."""
    first = None
    for record in (record for record in table.records if record.text(column)):
        with record.naming_its_line():
            value = read(record, column)
        if first is not None and value != first:
            raise record.error(f"{column} is {value}, and {first} above. A plan has only one.")
        first = value
    return first
