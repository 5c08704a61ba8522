"""Arrays on the wire: inside a message when small, or in a payload that travels in pieces."""

import math
import tempfile
from collections.abc import Iterable, Iterator

import numpy as np

from isofront_planning.errors import InputError
from isofront_protos.v1 import planner_pb2 as pb

#: A payload travels in pieces of this size, well under gRPC's 4 MiB limit on a message.
PIECE_BYTES = 1 << 20
#: Each array starts on a multiple of this many bytes, so it can be used where it is mapped.
_ALIGNMENT = 64
_TYPES: dict[pb.ElementType, np.dtype] = {
    pb.ELEMENT_TYPE_UINT8: np.dtype("u1"),
    pb.ELEMENT_TYPE_FLOAT32: np.dtype("<f4"),
    pb.ELEMENT_TYPE_FLOAT64: np.dtype("<f8"),
    pb.ELEMENT_TYPE_UINT32: np.dtype("<u4"),
}
_CODES = {dtype: code for code, dtype in _TYPES.items()}
NO_PAYLOAD = np.empty(0, np.uint8)


def inline(array: np.ndarray) -> pb.Array:
    return pb.Array(element_type=_CODES[array.dtype], shape=array.shape, data=array.tobytes())


class Payload:
    """Lays arrays end to end without copying them."""

    def __init__(self) -> None:
        self.size = 0
        self._arrays: list[np.ndarray] = []

    def add(self, values: np.ndarray, dtype: str = "<f8") -> pb.Array:
        array = np.ascontiguousarray(values, dtype)
        message = pb.Array(
            element_type=_CODES[array.dtype], shape=array.shape, payload_offset=self.size
        )
        padding = np.zeros(-array.nbytes % _ALIGNMENT, np.uint8)
        self._arrays += [array.reshape(-1).view(np.uint8), padding]
        self.size += array.nbytes + padding.nbytes
        return message

    def pieces(self) -> Iterator[bytes]:
        for array in self._arrays:
            for start in range(0, len(array), PIECE_BYTES):
                yield array[start : start + PIECE_BYTES].tobytes()


def collect_payload(pieces: Iterable[bytes]) -> np.ndarray:
    """The pieces end to end, mapped from a temporary file so that they need not fit in memory."""
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        file.flush()
        return np.asarray(np.memmap(file, np.uint8, "r")) if file.tell() else NO_PAYLOAD


def read_array(
    message: pb.Array, field: str, shape: tuple[int | None, ...], payload: np.ndarray = NO_PAYLOAD
) -> np.ndarray:
    """A view of the array, checked against `shape`, in which None is any length."""
    dtype = _TYPES.get(message.element_type)
    found = tuple(message.shape)
    if dtype is None:
        raise InputError(f"{field} is missing, or has no element type.", field)
    if len(found) != len(shape) or any(
        n not in (None, f) for n, f in zip(shape, found, strict=True)
    ):
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(f"{field} has shape {list(found[:8])}, and needs [{wanted}].", field)
    size = math.prod(found) * dtype.itemsize
    if message.HasField("payload_offset"):
        data = payload[min(message.payload_offset, len(payload)) :][: min(size, len(payload))]
    else:
        data = np.frombuffer(message.data, np.uint8)
    if len(data) != size or max(found) >= 2**31:
        raise InputError(f"{field} has {len(data):,} bytes, and its shape needs {size:,}.", field)
    return data.view(dtype).reshape(found)
