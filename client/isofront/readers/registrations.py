"""Finds and reads the rigid registration that brings an earlier frame of reference into today's."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset

from isofront.readers.dicom import looks_like_dicom, reading, text_of
from isofront.readers.itk_transforms import deformable, read_itk_transform
from isofront.readers.labelmaps import looks_like_label_map
from isofront.readers.survey import File, Kind, head_of, of_kind
from isofront.readers.text import check_file
from isofront_planning.errors import InputError

#: A matrix that changes no length by more than this part is rigid, but for rounding.
_RIGID = 1e-3
#: Two registrations agree if their matrices' entries differ by less than this.
_SAME = 1e-3


class OtherFrames(InputError):
    """A registration is not between the two frames that need one."""


@dataclass(frozen=True, eq=False)
class Registration:
    """A rigid move from an earlier frame of reference into today's."""

    path: Path
    #: 4 × 4, from LPS to LPS.
    matrix: np.ndarray
    #: What had to be assumed in reading it.
    assumed: str = ""

    @property
    def angle_deg(self) -> float:
        """How far it turns the head."""
        cosine = (np.trace(self.matrix[:3, :3]) - 1) / 2
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def read_registration(path: Path, earlier: str, today: str, is_inverse: bool) -> Registration:
    """Read a file's registration between two frames, each a UID or empty if that is unknown.

    An ITK transform names no frames. Its fixed image is today's, unless it `is_inverse`.
    """
    check_file(path)
    if looks_like_dicom(head := head_of(path)):
        if is_inverse:
            raise InputError(f"{path} names its frames, and so its direction. Leave out inverse:.")
        return _read_dicom(path, earlier, today)
    if looks_like_label_map(head):
        raise InputError(
            f"{path} is an image, such as the warp of a deformable registration. Only a rigid "
            "transform can be used."
        )
    matrix = read_itk_transform(path)
    _check_rigid(matrix, path)
    fixed = "the earlier" if is_inverse else "today's"
    assumed = f"It names no frames, and its fixed image is taken to be {fixed} one."
    if earlier and earlier == today:
        assumed += " The dose claims today's frame already, and is moved all the same."
    return Registration(path, matrix if is_inverse else np.linalg.inv(matrix), assumed)


def find_registration(files: Iterable[File], earlier: str, today: str) -> Registration | None:
    """Find among some files the DICOM registration of two frames, and refuse any that disagree."""
    found, refusals = [], []
    for path in sorted(file.path for file in of_kind(files, Kind.REGISTRATION)):
        try:
            found.append(_read_dicom(path, earlier, today))
        except OtherFrames:
            continue
        except InputError as error:
            refusals.append(error)
    if refusals and not found:
        raise refusals[0]
    for other in found[1:]:
        if not np.allclose(other.matrix, found[0].matrix, rtol=0, atol=_SAME):
            raise InputError(
                f"{found[0].path} and {other.path} register the same two frames differently. "
                "Name one with --registration."
            )
    return next(iter(found), None)


def _read_dicom(path: Path, earlier: str, today: str) -> Registration:
    with reading(path) as dataset:
        if (modality := text_of(dataset.get("Modality"))) != "REG":
            raise InputError(f"{path} is DICOM {modality!r}. Give a Spatial Registration.")
        into_own = _into_its_own_frame(dataset)
        bent = dataset.get("DeformableRegistrationSequence") or []
        frames = {*into_own, *(text_of(each.get("SourceFrameOfReferenceUID")) for each in bent)}
    if earlier and earlier == today:
        raise InputError(f"The earlier dose is in today's frame already. Leave out {path}.")
    assumed = ""
    if not today and earlier in frames and len(frames) == 2:
        (today,) = frames - {earlier}
        assumed = "Today's structures name no frame, and are taken to be in its other one."
    needed = {"the earlier dose": earlier, "today's structures": today}
    if missing := [whose for whose, frame in needed.items() if frame not in frames - {""}]:
        raise OtherFrames(
            f"{path} is a registration between other frames of reference: it does not name that "
            f"of {' or of '.join(missing)}. Export the one between the two courses' images."
        )
    if bent:
        raise deformable(path)
    for first, *others in (into_own[earlier], into_own[today]):
        _check_rigid(first, path)
        if not all(np.allclose(first, other, rtol=0, atol=_SAME) for other in others):
            raise InputError(f"{path} moves one frame in several ways. Export one registration.")
    return Registration(path, np.linalg.inv(into_own[today][0]) @ into_own[earlier][0], assumed)


def _into_its_own_frame(dataset: Dataset) -> dict[str, list[np.ndarray]]:
    """List by frame the matrices that take it into the object's own (PS3.3 C.20.2)."""
    matrices = defaultdict(list)
    matrices[text_of(dataset.get("FrameOfReferenceUID"))].append(np.eye(4))
    for item in dataset.get("RegistrationSequence") or []:
        matrix = np.eye(4)
        for step in item.MatrixRegistrationSequence[0].MatrixSequence:  # The first applies first.
            values = np.array(step.FrameOfReferenceTransformationMatrix, float)
            matrix = values.reshape(4, 4) @ matrix
        matrices[text_of(item.get("FrameOfReferenceUID"))].append(matrix)
    return matrices


def _check_rigid(matrix: np.ndarray, path: Path) -> None:
    if not (np.isfinite(matrix).all() and np.allclose(matrix[3], [0, 0, 0, 1])):
        raise InputError(f"{path} holds no matrix of a registration. Export it again.")
    stretch = np.abs(np.linalg.svd(matrix[:3, :3], compute_uv=False) - 1).max()
    if stretch > _RIGID:
        raise InputError(
            f"{path} is a scaled or sheared registration: it changes lengths by up to "
            f"{100 * stretch:.2g} %. Only a rigid one can be used."
        )
    if np.linalg.det(matrix[:3, :3]) < 0:
        raise InputError(f"{path} mirrors the patient. Only a rigid registration can be used.")
