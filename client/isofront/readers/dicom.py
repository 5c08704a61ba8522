"""What all DICOM files need: recognising them, reading them whole, and their text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.multival import MultiValue
from pydicom.pixels import get_decoder

from isofront.readers.decoder import decode
from isofront.readers.text import check_file
from isofront_planning import size_limits
from isofront_planning.errors import InputError

IDENTITY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID", "StudyDate",
    "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName",
)  # fmt: skip
#: DICOM gives this length to a value that ends with a delimiter.
_UNDEFINED_LENGTH = 0xFFFFFFFF
#: The patient, the study, the series and the frame of reference all come before this tag.
_END_OF_HEADER = 0x0020FFFF
#: An image's two directions span a unit area to within this, however they were rounded.
_SKEW = 0.05


def looks_like_dicom(head: bytes) -> bool:
    """Say whether a file has DICOM's preamble, or else starts with a tag of group 2 or 8."""
    starts = (b"DICM", b"\x02\x00", b"\x08\x00", b"\x00\x08")
    return head[128:132] == b"DICM" or (head.startswith(starts) and b"\0" in head[5:8] + head[:1])


@contextmanager
def reading(path: Path, most_bytes: int = size_limits.STRUCTURE_FILE_BYTES) -> Iterator[Dataset]:
    """The file's dataset. Values are parsed when they are used, so use them inside the block."""
    check_file(path, most_bytes)
    try:
        with warnings.catch_warnings(action="ignore"):  # pydicom reports each fault that it mends.
            dataset = pydicom.dcmread(path, force=True)
            _check_whole(dataset)
            yield dataset
    except (InputError, PermissionError):
        raise
    except Exception as error:  # Damaged bytes raise almost anything in pydicom.
        raise InputError(
            f"{path} is truncated or corrupt ({str(error)[:120]}). Export it again."
        ) from None


def read_header(path: Path, last_tag: int = _END_OF_HEADER) -> Dataset:
    """Read a file's start, so that one which is damaged further on is still recognised."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        return pydicom.filereader.read_partial(file, lambda tag, *_: tag > last_tag, force=True)


def pixels_of(dataset: Dataset) -> np.ndarray:
    """[frame, row, column], as stored."""
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, _ = dataset.original_encoding
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
        )
    voxels = int(dataset.get("NumberOfFrames") or 1) * dataset.Rows * dataset.Columns
    size_limits.require_within(voxels, size_limits.MASK_VOXELS, "voxels")
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed and not _has_decoder(syntax):
        raise InputError(
            f"{dataset.filename} is compressed as {syntax.name}, and no decoder for that is "
            "installed. Export it uncompressed."
        )
    if dataset.BitsAllocated == 1 and not syntax.is_compressed:
        _check_packing(dataset, voxels)
    pixels = decode(dataset) if syntax.is_compressed else dataset.pixel_array
    pixels = pixels.reshape(-1, dataset.Rows, dataset.Columns)
    is_in_doubt = dataset.BitsAllocated == 32 and not syntax.is_little_endian
    return _in_word_order(pixels) if is_in_doubt else pixels


def _has_decoder(syntax: uid.UID) -> bool:
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False


def _check_packing(dataset: Dataset, voxels: int) -> None:
    """Single bits run on from frame to frame. Padding between them would shift each later mask."""
    packed_bytes = 2 * -(-voxels // 16)
    if dataset.Rows * dataset.Columns % 8 and len(dataset.PixelData) > packed_bytes:
        raise InputError(
            f"{dataset.filename} has padding between its frames or segments, against the standard, "
            "so its masks cannot be placed. Export it as an RTSTRUCT, or with another program."
        )


def _in_word_order(pixels: np.ndarray) -> np.ndarray:
    """Big-endian writers differ on which half of 32 bits comes first. The right order is smooth."""
    words = pixels.astype(pixels.dtype.newbyteorder("=")).view(np.uint32)
    swapped = (words << 16 | words >> 16).view(pixels.dtype.newbyteorder("="))

    def roughness(values: np.ndarray) -> float:
        return float(
            np.abs(np.diff(values.astype(float))).sum() / max(np.abs(values.astype(float)).sum(), 1)
        )

    return min(pixels, swapped, key=lambda each: (round(roughness(each), 3), each.max()))


def functional_group(dataset: Dataset, frame: int, keyword: str) -> Dataset:
    """One frame's item of that sequence, or the shared one. A plain image holds its own values."""
    own = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for group in (*own, *dataset.get("SharedFunctionalGroupsSequence", [])):
        if group.get(keyword):
            return group.get(keyword)[0]
    return dataset


def frame_affine(dataset: Dataset, frame: int) -> np.ndarray:
    """From (column, row, millimetres along the normal, 1) to LPS."""
    position = functional_group(dataset, frame, "PlanePositionSequence").ImagePositionPatient
    cosines = functional_group(dataset, frame, "PlaneOrientationSequence").ImageOrientationPatient
    # The spacing of the rows comes first, which is the step down a column.
    down_mm, along_mm = functional_group(dataset, frame, "PixelMeasuresSequence").PixelSpacing
    along, down = np.reshape(np.array(cosines, float), (2, 3))
    normal = np.cross(along, down)
    if not (down_mm > 0 and along_mm > 0 and abs(np.linalg.norm(normal) - 1) < _SKEW):
        raise ValueError("its pixel spacing or its orientation is impossible")
    columns = along * float(along_mm), down * float(down_mm), normal, np.array(position, float)
    return np.vstack([np.column_stack(columns), [0, 0, 0, 1]])


def identity_of(dataset: Dataset) -> dict[str, str]:
    return {key: name_of(dataset.get(key)) for key in (*IDENTITY, "FrameOfReferenceUID")}


def text_of(value: Any) -> str:
    parts = value if isinstance(value, MultiValue) else [] if value is None else [value]
    return "\\".join(map(str, parts)).strip("\0 ")


def name_of(value: Any) -> str:
    """UTF-8 that was written without saying so arrives as Latin-1."""
    try:
        return text_of(value).encode("latin-1").decode("utf-8")
    except UnicodeError:
        return text_of(value)


def _check_whole(dataset: Dataset) -> None:
    """Refuse a file that was cut off. pydicom would read it without a word, and lose contours."""
    for element in dataset.elements():
        if not isinstance(element, RawDataElement):
            continue
        if element.length not in (_UNDEFINED_LENGTH, len(element.value or b"")):
            raise EOFError(f"it ends inside the element {element.tag}")
