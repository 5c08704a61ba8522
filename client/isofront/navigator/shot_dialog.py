"""Answers the page's dialog of shots: one set with its exports, and the list by number."""

import shutil
import tempfile
from collections.abc import Generator
from functools import lru_cache
from pathlib import Path
from typing import Any

from isofront.exports.analyses import bed_note, bed_table, setup_error_table
from isofront.exports.exporter import Exporter, Format
from isofront.exports.labels import score_row
from isofront.exports.report import before_and_after
from isofront.folder import keep_shots
from isofront.local import listed_here
from isofront.navigator.queries import Query, chosen_plan, finite
from isofront.readers.leksell import parse_leksell
from isofront_planning.cases import understand
from isofront_planning.delivery import Delivery, Order, Sequencer, Sequencing
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, names_in
from isofront_protos.stored_shots import SHOTS_FOLDER, with_stored_shots

Json = dict[str, Any]
#: The exports of this many recent requests need no new measurement.
_REMEMBERED = 8


class ShotDialog:
    """Queries name a plan or blend, and may add what the dialog's form has."""

    def __init__(self, folder: Path, calculator: DoseCalculator) -> None:
        self._folder = folder
        self._calculator = calculator
        self._exporter_of = lru_cache(_REMEMBERED)(self._new_exporter)
        #: The list that is being made: whose it is, its entries so far, and those to come.
        self._listed: Sequencer | None = None
        self._entries: list[Json] = []
        self._coming: Generator[Delivery, None, None] | None = None

    def delivery(self, query: Query) -> Json:
        exporter = self._exporter(query)
        return {
            "rows": before_and_after(exporter.delivery),
            "scores": list(map(score_row, exporter.scores)),
            "warnings": exporter.warnings,
            "shots": len(exporter.delivery.shots),
        }

    def analysis(self, query: Query) -> Json:
        """The set-up error and the BED. They take a second or two, so they are asked for apart."""
        exporter = self._exporter(query)
        tables = setup_error_table(exporter.setup_error), bed_table(exporter.bed)
        return {"setup_error": tables[0], "bed": tables[1], "note": bed_note(exporter.bed)}

    def export(self, query: Query) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            self._exporter(query).write(Format(query["format"]), path := Path(folder, "export"))
            if path.is_dir():  # A browser saves only files.
                path = Path(shutil.make_archive(str(path), "zip", path))
            return path.read_bytes()

    def shots(self, query: Query) -> Json:
        """Return the list so far. Each call takes it one count further, so others get a turn."""
        sequencer = self._sequencer(query, None)
        if self._listed is None or self._listed.key(None) != sequencer.key(None):
            self.close()
            self._listed, self._entries, self._coming = sequencer, [], listed_here(sequencer)
        delivery = next(self._coming, None) if self._coming else None
        if delivery is None:
            self.close()
        else:
            keep_shots(self._folder, sequencer.key(len(delivery.shots)), delivery)
            self._entries.append({"shots": len(delivery.shots), "values": delivery.after.columns()})
        plan = self._listed.before.columns()
        return {"entries": self._entries, "plan": plan, "finished": delivery is None}

    def close(self) -> None:
        """End the search for a list, if one runs."""
        if self._coming:
            self._coming.close()
        self._coming = None

    def _exporter(self, query: Query) -> Exporter:
        return self._exporter_of(*sorted(item for item in query.items() if item[0] != "format"))

    def _new_exporter(self, *items: tuple[str, str]) -> Exporter:
        query = dict(items)
        sequencer = self._sequencer(
            query, int(query["max_shots"]) if "max_shots" in query else None
        )
        names = names_in(self._calculator.result.plans[0].metrics)
        goals = understand(query.get("goals", ""), names).goals
        frame = parse_leksell(query["leksell"]) if "leksell" in query else None
        off_mm = finite(query["setup_error_mm"]) if "setup_error_mm" in query else None
        return Exporter(
            sequencer, goals=goals, folder=self._folder, setup_error_mm=off_mm, frame=frame
        )

    def _sequencer(self, query: Query, max_shots: int | None) -> Sequencer:
        calculator = self._calculator
        calculator.result = with_stored_shots(calculator.result, self._folder / SHOTS_FOLDER)
        pause_s = float(query.get("seconds_between_shots", SECONDS_BETWEEN_SHOTS))
        wanted = Sequencing(
            max_shots, pause_s, move_shots=True, order=query.get("order", Order.ROUTE)
        )
        return Sequencer(calculator, chosen_plan(calculator.result, query), wanted)
