"""Says which part answers each of the page's questions about a result, and in which thread."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from isofront.navigator.dropping import Dropping
from isofront.navigator.editing import Editor
from isofront.navigator.model import Navigator
from isofront.navigator.opened import OpenResult
from isofront.navigator.queries import Query
from isofront.navigator.searches import Searches
from isofront.navigator.shot_dialog import ShotDialog
from isofront.navigator.views import Views
from isofront.navigator.work import Work
from isofront.planners import GatewayPlanner
from isofront.readers.rtdose import DoseFile

#: These only read, and may be asked with GET.
READING = (
    "result", "plan", "reach", "select", "anatomy", "isodoses", "probe", "lesion", "spots",
    "progress", "delivery", "analysis", "shots", "export",
)  # fmt: skip
CHANGING = ("solve", "improve", "fit", "cancel", "edit", "keep", "begin_drop", "dropped")


class ResultRoutes:
    """Answers for one result. No search keeps a quick question waiting."""

    def __init__(
        self, folder: Path, gateway: GatewayPlanner | None, compared: DoseFile | None = None
    ) -> None:
        opened, self._work = OpenResult(folder, compared), Work()
        opened.refresh()
        views = Views(opened)
        self.dropping = Dropping(opened)
        self._quick = (Navigator(opened, views), views, Editor(opened), self.dropping)
        self._searches = Searches(opened, self._work, gateway)
        self._dialog = ShotDialog(opened, self._work)
        self._dialog_lock = threading.Lock()
        # Always the same thread, since a meter keeps each thread's last dose for the next edit.
        self._thread = ThreadPoolExecutor(1, "page")

    def answer(self, question: str, query: Query) -> Any:
        """Answer one of the questions that are listed above."""
        if method := _method_of(question, self._quick):
            return self._thread.submit(method, query).result()
        if method := _method_of(question, (self._work, self._searches)):
            return method(query)
        with self._dialog_lock:
            return getattr(self._dialog, question)(query)

    def close(self) -> None:
        """Stop every search, and erase what was dropped."""
        self._work.cancel(Query())
        self._thread.shutdown(wait=False)
        self.dropping.close()


def _method_of(question: str, parts: tuple[object, ...]) -> Callable[[Query], Any] | None:
    return next((getattr(part, question) for part in parts if hasattr(part, question)), None)
