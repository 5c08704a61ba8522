"""Reads a MetaImage as ITK writes it: one .mha file, or an .mhd header beside its voxels."""

import math
import re
import zlib
from pathlib import Path

import numpy as np

from isofront.readers.dicom import name_of
from isofront.readers.text import check_file, resolve_written
from isofront.readers.voxels import NotALabelMap, Volume
from isofront_planning import size_limits
from isofront_planning.errors import InputError

_TYPES = {
    "CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4",
    "LONG": "i4", "ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8",
    "FLOAT": "f4", "DOUBLE": "f8",
}  # fmt: skip
#: The format's other names for some keys.
_SYNONYMS = {
    "Position": "Offset",
    "Origin": "Offset",
    "Rotation": "TransformMatrix",
    "Orientation": "TransformMatrix",
    "ElementByteOrderMSB": "BinaryDataByteOrderMSB",
}
#: This key ends the header.
_DATA = "ElementDataFile"
#: A header is far shorter than this.
_MOST_HEADER_BYTES = 1 << 20


def looks_like_metaimage(head: bytes) -> bool:
    """Say whether a file starts with the keys that every MetaImage has."""
    return all(re.search(rb"(?m)^\s*%s\s*=" % key, head) for key in (b"NDims", b"DimSize"))


def read_metaimage(path: Path) -> Volume:
    """Read a MetaImage's header. Its positions are in LPS, as all of ITK's are."""
    header, end = _header(path)
    shape = tuple(map(int, header["DimSize"].split()))
    if len(shape) != 3 or int(header.get("ElementNumberOfChannels", 1)) != 1:
        raise NotALabelMap(f"{path} is not one value in three dimensions, as a label map is.")
    size_limits.require_within(math.prod(shape), size_limits.MASK_VOXELS, "mask voxels")
    written = header[_DATA]
    if written.startswith("LIST") or "%" in written or not _is_true(header, "BinaryData", True):
        raise InputError(f"{path} keeps its voxels as text or by slice. Save it as one .mha file.")
    data_file = None if written.upper() == "LOCAL" else resolve_written(path.parent, written)
    order = ">" if _is_true(header, "BinaryDataByteOrderMSB", False) else "<"
    dtype = np.dtype(order + _TYPES[header["ElementType"].removeprefix("MET_")])

    def read_layers() -> np.ndarray:
        check_file(data_file or path)
        size = math.prod(shape) * dtype.itemsize
        skipped = int(header.get("HeaderSize", 0))
        data = (data_file or path).read_bytes()[0 if data_file else end :]
        # A header size of -1 says that the voxels are the end of the file.
        data = data[-size:] if skipped < 0 else data[skipped:]
        if _is_true(header, "CompressedData", False):
            unpacker = zlib.decompressobj(wbits=47)
            data = unpacker.decompress(data, size + 1)
            if not unpacker.eof:
                raise ValueError("its compressed voxels do not end where they should")
        return np.frombuffer(data, dtype, math.prod(shape)).reshape(shape, order="F")[None]

    notes: list[str] = []
    return Volume(shape, _affine(header, notes), read_layers, notes, data_file=data_file)


def _header(path: Path) -> tuple[dict[str, str], int]:
    """Read the keys and their values, and where they end."""
    header = {}
    with path.open("rb") as file:
        while _DATA not in header:
            if file.tell() > _MOST_HEADER_BYTES or not (line := file.readline(_MOST_HEADER_BYTES)):
                raise EOFError(f"it has no {_DATA}")
            key, _, value = name_of(line.decode("latin-1")).lstrip("\ufeff").partition("=")
            header[_SYNONYMS.get(key.strip(), key.strip())] = value.strip()
        return header, file.tell()


def _is_true(header: dict[str, str], key: str, default: bool) -> bool:
    return header[key][:1] in "Tt1" if header.get(key) else default


def _affine(header: dict[str, str], notes: list[str]) -> np.ndarray:
    def numbers(key: str, default: str, lack: str) -> np.ndarray:
        if key not in header:
            notes.append(lack)
        return np.array(header.get(key, default).split(), float)

    spacing_key = "ElementSpacing" if "ElementSpacing" in header else "ElementSize"
    spacing = numbers(spacing_key, "1 1 1", "states no spacing, so its voxels were taken as 1 mm.")
    origin = numbers(
        "Offset", "0 0 0", "states no origin, so its first voxel was put at (0, 0, 0)."
    )
    directions = numbers(
        "TransformMatrix",
        "1 0 0 0 1 0 0 0 1",
        "states no orientation, so left and right may be wrong.",
    )
    affine = np.eye(4)
    # Each three numbers are the direction of one index.
    affine[:3, :3], affine[:3, 3] = directions.reshape(3, 3).T * spacing, origin
    return affine
