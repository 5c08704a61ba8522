"""A job's input on disk, as it is on the wire. The gateway and result folders both keep it so."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import numpy as np

from isofront_planning.cases import AnyCase, Settings
from isofront_planning.dose import first_machine_toml
from isofront_protos.inputs import from_spec
from isofront_protos.v1 import planner_pb2 as pb

SPEC_FILE = "case.pb"
PAYLOAD_FILE = "case.bin"
#: Matches the files that `replacing` leaves if its process is killed.
PARTIAL_FILES = ".????????.partial*"
#: Windows cannot replace a mapped file, so a smaller one is read whole.
_MAPPED_BYTES = 256 << 20


def write_input(folder: Path, spec: pb.JobSpec, pieces: Iterable[bytes]) -> None:
    write_durably(folder / SPEC_FILE, [spec.SerializeToString()])
    write_durably(folder / PAYLOAD_FILE, pieces)


def read_spec(path: Path) -> pb.JobSpec:
    """Read a stored spec. One without beam data gets that of the release which stored none."""
    return with_beam_data(pb.JobSpec.FromString(path.read_bytes()), first_machine_toml())


def with_beam_data(spec: pb.JobSpec, machine_toml: str) -> pb.JobSpec:
    """The spec itself, given this machine file if it has none."""
    if spec.HasField("case") and not spec.case.machine_toml:
        spec.case.machine_toml = machine_toml
    return spec


def read_input(folder: Path) -> tuple[AnyCase, Settings]:
    return read_input_files(folder / SPEC_FILE, folder / PAYLOAD_FILE)


def read_input_files(spec: Path, payload: Path) -> tuple[AnyCase, Settings]:
    """A large payload is mapped, so that kernels of any size open at once."""
    if payload.stat().st_size > _MAPPED_BYTES:
        return from_spec(read_spec(spec), np.asarray(np.memmap(payload, np.uint8, "r")))
    return from_spec(read_spec(spec), np.frombuffer(payload.read_bytes(), np.uint8))


def write_durably(path: Path, pieces: Iterable[bytes]) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        file.writelines(pieces)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which then takes the place of `path`: whole and on disk, or not at all."""
    partial = path.with_name(f".{uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield partial
        flush(partial)
        partial.replace(path)
        flush(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Flush a file and its folder to disk, since only then does its name survive a power cut."""
    if path.is_dir() and os.name != "posix":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some network file systems cannot flush a folder.
            raise
    finally:
        os.close(descriptor)
