"""Guards the files that an export or a starter case file could destroy."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from isofront.folder import OWN_FILES, is_result
from isofront.readers.dicom import looks_like_dicom, read_header
from isofront.readers.folders import holds_structures
from isofront.readers.survey import head_of
from isofront_planning.errors import InputError
from isofront_protos.stored import replacing


def check_file_destination(path: Path, overwrite: bool, inputs: Iterable[str] = ()) -> None:
    """Even with `overwrite`, no input and no part of a result is replaced."""
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    for each in (path, path.resolve()):
        if any(part.name in OWN_FILES and is_result(part.parent) for part in (each, each.parent)):
            raise InputError(f"{path} is part of the result in its folder. Name another file.")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is a folder or a device. Name a file.")
    if _is_clinical_data(path) or any(Path(f).exists() and path.samefile(f) for f in inputs):
        raise InputError(f"{path} is input data, which is never replaced. Name another file.")
    if not overwrite:
        raise InputError(f"{path} exists. Name another file, or pass --overwrite.")


@contextmanager
def writing(path: Path, overwrite: bool, inputs: Iterable[str] = ()) -> Iterator[Path]:
    """Give a file to write, which takes the place of `path` only if that may still be replaced."""
    with replacing(path) as partial:
        yield partial
        check_file_destination(path, overwrite, inputs)  # A file may have been saved meanwhile.


def write_text(path: Path, text: str, overwrite: bool, inputs: Iterable[str] = ()) -> None:
    """Write a text as UTF-8, whole or not at all, unless the file may not be replaced."""
    with writing(path, overwrite, inputs) as partial:
        partial.write_bytes(text.encode())


def _is_clinical_data(path: Path) -> bool:
    """Say whether a file holds structures, images or another program's dose, as an input does."""
    if not looks_like_dicom(head_of(path)):
        return holds_structures(path)
    with suppress(Exception):  # Damaged bytes raise almost anything in pydicom.
        return read_header(path).get("Manufacturer") != "isofront"
    return True
