"""Text as people save and type it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isofront_planning import size_limits
from isofront_planning.errors import InputError
from isofront_protos.encodings import decode_text


def check_file(path: Path, most_bytes: int | None = size_limits.STRUCTURE_FILE_BYTES) -> None:
    if not path.is_file():
        raise InputError(
            f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path."
        )
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Export it again.")
    if most_bytes is not None:
        size_limits.require_within(path.stat().st_size, most_bytes, f"bytes in {path}")


def read_text(path: Path) -> str:
    check_file(path)
    return decode_text(path.read_bytes(), path)


def code_page_warnings(path: Path) -> list[str]:
    """Warn if a file had to be read as Windows-1252, which is a guess."""
    data = path.read_bytes()
    if b"\0" in data or data.decode(errors="ignore").encode() == data:
        return []
    return [f"{path.name} is not UTF-8 and was taken for Windows-1252; save it as UTF-8."]


@contextmanager
def naming_the_code_page(path: Path) -> Iterator[None]:
    """Add the guessed code page to any error, since a wrong guess may be its cause."""
    try:
        yield
    except InputError as error:
        if notes := code_page_warnings(path):
            raise InputError(" ".join([str(error), *notes])) from None
        raise


def resolve_written(folder: Path, written: str) -> Path:
    """A path in a file that lies in `folder`, and may have been written on Windows."""
    path = folder / Path(written).expanduser()
    return path if path.exists() else folder / written.replace("\\", "/")
