"""Places a file's shots in a case: their coordinates, their lesions and their prescriptions."""

from collections.abc import Sequence

import numpy as np

from isofront.readers.shot_files import ListedShot
from isofront_planning.cases import lesions_in_words, loose
from isofront_planning.dose import LeksellFrame, Shot, from_typed, nearest_typable
from isofront_planning.shots import ON_A_STEP_MM, Prescription, ShotMeter, ShotSet, TypedShot

#: A row's two kinds of coordinates agree within this, even if each was rounded to 0.1 mm.
_SAME_PLACE_MM = 0.18


def positions_of(shots: Sequence[ListedShot], frame: LeksellFrame | None) -> np.ndarray:
    """List the shots' positions in LPS. One that was only rounded off a step is put back."""
    positions_mm = np.array([_position_mm(shot, frame) for shot in shots])
    typable_mm = nearest_typable(positions_mm, frame)
    is_on_a_step = np.abs(typable_mm - positions_mm).max(axis=1) <= ON_A_STEP_MM
    return np.where(is_on_a_step[:, None], typable_mm, positions_mm)


def _position_mm(shot: ListedShot, frame: LeksellFrame | None) -> np.ndarray:
    if shot.position_mm and not (shot.leksell_mm and frame):
        return np.array(shot.position_mm)
    if frame is None:
        raise shot.error("Leksell coordinates need their frame. Add --leksell FILE.")
    position_mm = from_typed(np.array(shot.leksell_mm), frame)
    off_mm = np.linalg.norm(position_mm - (shot.position_mm or position_mm))
    if off_mm > _SAME_PLACE_MM:
        raise shot.error(
            f"its Leksell and DICOM coordinates are {off_mm:.1f} mm apart in this frame. Delete "
            "the three columns of the kind that is out of date."
        )
    return position_mm


def as_timed_shots(shots: Sequence[ListedShot], positions_mm: np.ndarray) -> list[Shot]:
    """Give the shots with their seconds, or none if the file has no times."""
    return [
        Shot(0, shot.collimators_mm, round(shot.seconds, 3), tuple(at))
        for shot, at in zip(shots, positions_mm.tolist(), strict=True)
        if shot.seconds
    ]


def as_shot_set(
    shots: Sequence[ListedShot], positions_mm: np.ndarray, meter: ShotMeter
) -> ShotSet | None:
    """Give the shots as they are typed, or None if the file lacks weights or isodoses."""
    if not (all(shot.weight for shot in shots) and any(shot.isodose_percent for shot in shots)):
        return None
    lesions = _lesions(shots, positions_mm, meter)
    typed = [
        TypedShot(*meter.lesion_names[lesion], at, shot.collimators_mm, shot.weight or 0)
        for shot, lesion, at in zip(shots, lesions, positions_mm.tolist(), strict=True)
    ]
    prescriptions = []
    for lesion in dict.fromkeys(lesions):
        own = [shot for shot, each in zip(shots, lesions, strict=True) if each == lesion]
        dose_gy = _shared(own, "dose_gy", "prescription_gy")
        if (percent := _shared(own, "isodose_percent", "isodose_percent")) is None:
            raise own[0].error("no shot of its lesion has an isodose_percent. Fill it in.")
        dose_gy = dose_gy or float(meter.patient.prescriptions_gy[lesion])
        prescriptions.append(Prescription(*meter.lesion_names[lesion], dose_gy, percent))
    return ShotSet(typed, prescriptions)


def _lesions(shots: Sequence[ListedShot], positions_mm: np.ndarray, meter: ShotMeter) -> list[int]:
    """Find each shot's lesion: the one that it names, or that of its letter, or the nearest."""
    nearest = meter.patient.anatomy.owners(positions_mm).tolist()
    by_letter: dict[str, int] = {}
    found = []
    for shot, own, position_mm in zip(shots, nearest, positions_mm, strict=True):
        if shot.target or shot.lesion:
            own = _named_lesion(shot, position_mm, meter)
        elif shot.letter:
            own = by_letter.get(shot.letter, own)
        by_letter.setdefault(shot.letter, own)
        found.append(own)
    return found


def _named_lesion(shot: ListedShot, position_mm: np.ndarray, meter: ShotMeter) -> int:
    """Find the lesion that a shot names. Of several that fit, it is the nearest."""
    names = meter.lesion_names
    fitting = [
        index
        for index, (target, number) in enumerate(names)
        if loose(shot.target) in ("", loose(target)) and shot.lesion in (None, number)
    ]
    if not fitting:
        wanted = f"lesion {shot.lesion or 1}" + (f" of {shot.target!r}" if shot.target else "")
        raise shot.error(f"the case has no {wanted}. It has {lesions_in_words(names)}.")
    lesions = meter.patient.anatomy.lesions
    return min(
        fitting,
        key=lambda k: np.linalg.norm(lesions[k].shape.vertices_mm - position_mm, axis=1).min(),
    )


def _shared(own: Sequence[ListedShot], attribute: str, column: str) -> float | None:
    """Read a value that is a whole lesion's, and so the same in each of its rows that has it."""
    first = None
    for shot in own:
        value = getattr(shot, attribute)
        if first and value and value != first:
            raise shot.error(f"{column} is {value:g}, and {first:g} in its lesion's rows above.")
        first = first or value
    return first
