"""Holds the files that were dropped on the page, in a private folder that does not outlast it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from isofront.navigator.queries import BadRequest
from isofront.scratch import Scratch
from isofront_planning import size_limits
from isofront_planning.errors import InputError, SizeError

#: An upload is written in pieces of this size, so that it need not fit in memory.
_PIECE_BYTES = 1 << 20
#: What some file system forbids in a name.
_FORBIDDEN = re.compile(r'[\x00-\x1f<>:"|?*]')


class Upload:
    """One drop of files."""

    def __init__(self) -> None:
        self._scratch = Scratch()
        self._folder = self._scratch.folder
        self._files = 0
        self._bytes = 0

    @property
    def source(self) -> Path:
        """What to read: the one file or folder that was dropped, or else the folder of all."""
        if not self._files:
            raise InputError("No file was dropped. Drop a zip, a folder or a structure file.")
        first, *others = self._folder.iterdir()
        return self._folder if others else first

    @property
    def name(self) -> str:
        """The name of what was dropped. Several files are called by that of a folder for them."""
        return "export" if self.source == self._folder else self.source.name

    def add(self, name: str, size: int, body: BufferedIOBase) -> None:
        """Store a file under its path within the drop. One past the limit is left unread."""
        size_limits.require_within(self._files + 1, size_limits.FILES, "files")
        if self._bytes + size > size_limits.PAGE_UPLOAD_BYTES:
            raise SizeError(
                f"The page takes at most {size_limits.PAGE_UPLOAD_BYTES >> 30} GiB. Drop only the "
                "structures and their images, or use `isofront plan`."
            )
        parts = (_FORBIDDEN.sub("_", part).rstrip(". ") for part in re.split(r"[/\\]", name))
        path = self._folder.joinpath(*filter(None, parts))
        if path == self._folder or size < 0:
            raise BadRequest("name")
        path.parent.mkdir(parents=True, exist_ok=True)
        self._files += 1
        self._bytes += size
        with path.open("wb") as file:
            while left := size - file.tell():
                if not file.write(body.read(min(left, _PIECE_BYTES))):
                    raise ConnectionAbortedError

    @contextmanager
    def under_own_names(self) -> Iterator[None]:
        """Make errors name the files as they were dropped, without the private folder."""
        try:
            yield
        except InputError as error:
            pattern = re.escape(str(self._folder))
            text = re.sub(rf"{pattern}[/\\]", "", str(error))
            raise InputError(re.sub(pattern, "What was dropped", text)) from None

    def erase(self) -> None:
        self._scratch.erase()
