"""Keeps track of the page's long searches, so that it can show and cancel them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic

from isofront.navigator.queries import Json, Query
from isofront_planning.errors import Cancelled, IsofrontError
from isofront_planning.executor import LocalExecutor


@dataclass(eq=False)
class _Search:
    name: str
    executor: LocalExecutor
    on_cancel: Callable[[], None] | None
    started_s: float = field(default_factory=monotonic)
    is_cancelled: bool = False

    def cancel(self) -> None:
        self.is_cancelled = True
        self.executor.cancel()
        if self.on_cancel:
            self.on_cancel()


class Work:
    """The searches that are running. Each runs in the thread of its own request."""

    def __init__(self) -> None:
        self._searches: list[_Search] = []

    @contextmanager
    def running(
        self, name: str, on_cancel: Callable[[], None] | None = None
    ) -> Iterator[LocalExecutor]:
        """Give a search an executor. It takes the place of any earlier search of that name."""
        for earlier in [each for each in self._searches if each.name == name]:
            earlier.cancel()
        with LocalExecutor() as executor:
            self._searches.append(search := _Search(name, executor, on_cancel))
            try:
                yield executor
            except IsofrontError:
                if not search.is_cancelled:
                    raise
            finally:
                self._searches.remove(search)
        if search.is_cancelled:
            raise Cancelled

    def progress(self, _: Query) -> Json:
        """Say how long each search has run, and how many steps it has taken."""
        return {
            "searches": [
                {
                    "name": each.name,
                    "seconds": monotonic() - each.started_s,
                    "steps": each.executor.submitted,
                }
                for each in list(self._searches)
            ]
        }

    def cancel(self, query: Query) -> Json:
        """Cancel the search with that `name`, or else all."""
        for search in list(self._searches):
            if query.get("name", search.name) == search.name:
                search.cancel()
        return {}
