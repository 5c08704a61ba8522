"""Unpacks a zipped export, within the size limits."""

import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from isofront.scratch import Scratch
from isofront_planning import size_limits
from isofront_planning.errors import InputError

_ZIP = b"PK\x03\x04"


def looks_like_zip(head: bytes) -> bool:
    return head.startswith(_ZIP)


@contextmanager
def unpacked(path: Path, names: Collection[str] | None = None) -> Iterator[Path]:
    """A temporary folder with its files, or with those named. Errors name the archive instead."""
    with Scratch() as scratch:
        folder = scratch.folder
        _unpack(path, folder, names)
        try:
            yield folder
        except InputError as error:
            raise type(error)(str(error).replace(str(folder), str(path))) from None


def _unpack(path: Path, folder: Path, names: Collection[str] | None) -> None:
    # A named file may lie in an inner zip, whose own name is then a part of its path.
    wanted = names and {str(each) for n in map(PurePosixPath, names) for each in (n, *n.parents)}
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            size_limits.require_within(len(members), size_limits.FILES, f"files in {path}")
            # zipfile unpacks no more than a member's stated size.
            size = sum(member.file_size for member in members)
            size_limits.require_within(
                size, size_limits.UNZIPPED_BYTES, f"unpacked bytes in {path}"
            )
            for member in members:
                member.filename = member.filename.replace("\\", "/")
                if member.flag_bits & 1:
                    raise InputError(f"{path} needs a password. Unpack it, and name the folder.")
                if wanted is None or member.filename in wanted:
                    archive.extract(member, folder)  # Which keeps every path inside the folder.
    except (InputError, PermissionError):
        raise
    except Exception as error:  # Each compression has errors of its own for damaged bytes.
        raise InputError(
            f"{path} cannot be unpacked ({error}). Unpack it yourself, or export it again."
        ) from None
