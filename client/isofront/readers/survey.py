"""Tells what each file of a folder is, by its content. No file is passed over."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

import pydicom
from pydicom import Dataset, uid
from pydicom.tag import Tag

from isofront.readers.archives import looks_like_zip, unpacked
from isofront.readers.dicom import looks_like_dicom, read_header, text_of
from isofront.readers.labelmaps import looks_like_label_map
from isofront.readers.series import Image
from isofront_planning import size_limits


class Kind(StrEnum):
    """Names what a file holds, in the words of an inventory."""

    STRUCTURE_SET = "a structure set"
    SEGMENTATION = "a segmentation"
    #: NIfTI, NRRD or MetaImage. Only its voxels tell a mask from an image.
    VOLUME = "a mask"
    IMAGE = "an image"
    DOSE = "a dose"
    PLAN = "a plan"
    REGISTRATION = "a registration"
    INDEX = "a disc's index"
    ARCHIVE = "a zip"
    #: It may well hold structures.
    UNREADABLE = "unreadable"
    OTHER = "no structures, images or dose"


_BY_MODALITY = {
    "RTSTRUCT": Kind.STRUCTURE_SET,
    "SEG": Kind.SEGMENTATION,
    "RTDOSE": Kind.DOSE,
    "RTPLAN": Kind.PLAN,
    "REG": Kind.REGISTRATION,
    "CT": Kind.IMAGE,
    "MR": Kind.IMAGE,
}
#: A file with such a name is damaged if it cannot be recognised.
_OUR_SUFFIXES = (".dcm", ".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd", ".zip")
#: Other programs keep structures in these.
_FOREIGN_SUFFIXES = (
    ".mgz", ".mgh", ".mnc", ".npy", ".npz", ".stl", ".obj", ".ply", ".vtk", ".vtp", ".vti",
    ".roi", ".voi", ".7z", ".rar", ".tar", ".tar.gz", ".tgz",
)  # fmt: skip
#: These documents are zips too.
_DOCUMENTS = (".docx", ".xlsx", ".xlsm", ".pptx", ".odt", ".ods", ".odp", ".numbers", ".npz")
_LFS_POINTER = b"version https://git-lfs"
_HIDDEN = (".", "__MACOSX")
_ROIS = "StructureSetROISequence"
_REFERENCES = ["ReferencedRTPlanSequence", "ReferencedStructureSetSequence"]


@dataclass(frozen=True)
class File:
    """One file, with as much of its header as says where it belongs."""

    path: Path
    kind: Kind
    #: What it is, where its kind does not say enough.
    detail: str = ""
    patient_id: str = ""
    frame_of_reference: str = ""
    uid: str = ""
    #: The UIDs of a dose's plans, and of a dose's or a plan's structure set.
    plan_uids: frozenset[str] = frozenset()
    structure_set_uids: frozenset[str] = frozenset()
    image: Image | None = None

    @property
    def description(self) -> str:
        """What it is, as a phrase."""
        return self.detail or self.kind.value


def survey(
    folder: Path,
    is_skipped: Callable[[Path], bool] = lambda _: False,
    most: int | None = size_limits.FILES,
) -> list[File]:
    """Identify all files in a folder and below it, but for those in the folders to be skipped."""
    paths = []
    for path in _walk(folder, is_skipped):
        paths.append(path)
        if most is not None:
            size_limits.require_within(len(paths), most, f"files in {folder}")
    return [identify(path) for path in sorted(paths)]


def identify(path: Path) -> File:
    """Tell what one file is, whatever it is named."""
    if path.is_dir():
        if os.access(path, os.R_OK | os.X_OK):
            return File(path, Kind.OTHER, "a hidden folder, or a link to one that is read already")
        return File(path, Kind.UNREADABLE, "a folder that may not be read")
    if not path.is_file():
        if path.is_symlink() and not path.exists():
            return File(path, Kind.UNREADABLE, "a link to something that is not there")
        return File(path, Kind.OTHER)
    try:
        head = head_of(path)
    except OSError as error:
        return File(path, Kind.UNREADABLE, f"unreadable: {error.strerror}")
    if looks_like_label_map(head):
        return File(path, Kind.VOLUME)
    if looks_like_zip(head) and not path.name.lower().endswith(_DOCUMENTS):
        return File(path, Kind.ARCHIVE)
    if looks_like_dicom(head):
        # Damaged bytes raise almost anything in pydicom.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            return _dicom_file(path, head)
    return _unrecognised(path, head)


@contextmanager
def contents_of(path: Path) -> Iterator[list[File]]:
    """Identify one file, or those of a folder, or those of a zip while it is unpacked."""
    if path.is_dir():
        yield survey(path)
    elif (file := identify(path)).kind == Kind.ARCHIVE:
        with unpacked(path) as folder:
            yield survey(folder)
    else:
        yield [file]


def of_kind(files: Iterable[File], *kinds: Kind) -> list[File]:
    """Pick the files of some kinds."""
    return [file for file in files if file.kind in kinds]


def distinct(files: Iterable[File]) -> list[File]:
    """Keep the first of each set of identical files, since an export may hold one twice."""
    first: dict[str, File] = {}
    for file in files:
        first.setdefault(digest_of(file.path), file)
    return list(first.values())


def head_of(path: Path) -> bytes:
    """Read as much of a file as tells its format."""
    with path.open("rb") as file:
        return file.read(4096)


def digest_of(path: Path) -> str:
    """Compute a hash of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _walk(folder: Path, is_skipped: Callable[[Path], bool]) -> Iterator[Path]:
    """Yield every file, and every folder that is not entered. Links to folders are followed."""
    entered = {folder.resolve()}
    waiting = [folder]
    while waiting:
        for path in sorted(waiting.pop(0).iterdir()):
            if not path.is_dir():
                yield path
            elif not is_skipped(path):
                real = path.resolve()
                is_repeated = path.is_symlink() and any(
                    real.is_relative_to(each) or each.is_relative_to(real) for each in entered
                )
                is_closed = not os.access(path, os.R_OK | os.X_OK)
                if is_repeated or is_closed or path.name.startswith(_HIDDEN):
                    yield path
                    continue
                if path.is_symlink():
                    entered.add(real)
                waiting.append(path)


def _dicom_file(path: Path, head: bytes) -> File:
    if uid.MediaStorageDirectoryStorage.encode() in head[:400]:
        return File(path, Kind.INDEX)
    header = read_header(path)
    is_structure_set = header.get("SOPClassUID") == uid.RTStructureSetStorage
    modality = "RTSTRUCT" if is_structure_set else text_of(header.Modality)
    file = File(
        path,
        _BY_MODALITY.get(modality, Kind.OTHER),
        "" if modality in _BY_MODALITY else f"DICOM of the modality {modality}",
        text_of(header.get("PatientID")),
        text_of(header.get("FrameOfReferenceUID")),
        text_of(header.get("SOPInstanceUID")),
    )
    if file.kind == Kind.IMAGE:
        return replace(file, image=Image.of(path, header))
    if file.kind == Kind.STRUCTURE_SET and not file.frame_of_reference:
        with suppress(Exception):
            roi = read_header(path, Tag(_ROIS))[_ROIS].value[0]
            return replace(file, frame_of_reference=text_of(roi.ReferencedFrameOfReferenceUID))
    if file.kind in (Kind.DOSE, Kind.PLAN):
        with suppress(Exception):  # Its reader will say how it is damaged.
            whole = pydicom.dcmread(path, None, True, force=True, specific_tags=_REFERENCES)
            plans, structure_sets = (referenced_uids(whole, keyword) for keyword in _REFERENCES)
            return replace(file, plan_uids=plans, structure_set_uids=structure_sets)
    return file


def referenced_uids(dataset: Dataset, keyword: str) -> frozenset[str]:
    """List the objects that one of a dataset's sequences refers to."""
    items = dataset.get(keyword) or []
    return frozenset(text_of(item.get("ReferencedSOPInstanceUID")) for item in items) - {""}


def _unrecognised(path: Path, head: bytes) -> File:
    name = path.name.lower()
    if name.startswith("."):
        return File(path, Kind.OTHER, "hidden")
    if head.startswith(_LFS_POINTER):
        return File(path, Kind.UNREADABLE, "unreadable: a Git LFS pointer, so fetch the file")
    if name.endswith(_OUR_SUFFIXES) or head[128:132] == b"DICM":
        return File(path, Kind.UNREADABLE, "unreadable: damaged" if head else "unreadable: empty")
    if name.endswith(_FOREIGN_SUFFIXES):
        return File(path, Kind.UNREADABLE, "in a format that isofront does not read")
    return File(path, Kind.OTHER)
