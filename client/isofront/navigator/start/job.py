"""A job that the start page runs in a thread, and that writes a result folder as it goes."""

import threading
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from isofront.destinations import write_text
from isofront.exports.labels import STAGES
from isofront.folder import discard, record
from isofront.kept_input import keep_input
from isofront.navigator.start.choices import PROTOCOL_FILE
from isofront_planning.cases import Case, Settings
from isofront_planning.errors import Cancelled, IsofrontError
from isofront_planning.results import Event, Plan, Progress


class PageJob:
    """A job that the page started. It leaves a whole result and its protocol, or else nothing."""

    def __init__(
        self,
        folder: Path,
        case: Case,
        settings: Settings,
        events: Generator[Event, None, None],
        protocol: str,
        kept: list[list[str]],
    ) -> None:
        """Start the job. Each list of `kept` files is copied into its result."""
        self._folder = folder
        self._kept = kept
        self._is_cancelled = threading.Event()
        #: What the page is told. Its `state` is running, done, cancelled or failed.
        self.status: dict[str, Any] = {
            "state": "running",
            "stage": "Starting",
            "result": folder.name,
        }
        arguments = case, settings, events, protocol
        self._thread = threading.Thread(target=self._run, args=arguments, daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return bool(self.status["state"] == "running")

    def cancel(self) -> None:
        """Stop the job at its next event."""
        self._is_cancelled.set()

    def wait(self) -> None:
        self._thread.join()

    def _run(
        self, case: Case, settings: Settings, events: Generator[Event, None, None], protocol: str
    ) -> None:
        outcome = {"state": "done"}
        try:
            with closing(events):
                record(self._folder, case, settings, self._followed(events), overwrite=False)
            write_text(self._folder / PROTOCOL_FILE, protocol, overwrite=False)
            for files in self._kept:
                for warning in keep_input(self._folder, files):
                    outcome["warning"] = warning
        except Cancelled:
            outcome = {"state": "cancelled"}
        except (IsofrontError, OSError) as error:
            outcome = {"state": "failed", "cause": str(error)}
        except Exception as error:  # The page would otherwise wait for ever.
            outcome = {"state": "failed", "cause": f"isofront failed ({error!r})."}
        if outcome["state"] != "done":
            discard(self._folder)
        self.status = self.status | outcome

    def _followed(self, events: Iterator[Event]) -> Iterator[Event]:
        for event in events:
            if self._is_cancelled.is_set():
                raise Cancelled
            if isinstance(event, Progress):
                stage = STAGES.get(event.stage, event.stage)
                self.status = self.status | {"stage": stage, "done": event.done, "of": event.total}
                if event.warning:
                    self.status["warning"] = event.warning
            yield event
            if isinstance(event, Plan):
                self.status = self.status | {"has_plans": True}
