"""Answers the page's dialog of shots: one set with its exports, and the list by number."""

import shutil
from collections.abc import Generator
from functools import lru_cache
from pathlib import Path

from isofront.exports.analyses import bed_note, bed_table, setup_error_table
from isofront.exports.exporter import Exporter, Format
from isofront.exports.labels import score_row
from isofront.exports.report import before_and_after
from isofront.folder import keep_shots
from isofront.local import listed_here
from isofront.navigator.opened import OpenResult
from isofront.navigator.queries import BadRequest, Json, Query, chosen_plan
from isofront.navigator.work import Work
from isofront.readers.leksell import parse_leksell
from isofront.scratch import Scratch
from isofront_planning.cases import understand
from isofront_planning.delivery import Delivery, Order, Sequencer, Sequencing, make_deliverable
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, names_in
from isofront_protos.stored_shots import SHOTS_FOLDER, with_stored_shots

#: The exports of this many recent requests need no new measurement.
_REMEMBERED = 8


class ShotDialog:
    """Queries name a plan or blend, and may add what the dialog's form has."""

    def __init__(self, opened: OpenResult, work: Work) -> None:
        self._opened = opened
        self._work = work
        self._exporter_of = lru_cache(_REMEMBERED)(self._new_exporter)
        #: The list that is being made: whose it is, its entries so far, and those to come.
        self._listed: Sequencer | None = None
        self._entries: list[Json] = []
        self._coming: Generator[Delivery, None, None] | None = None

    def delivery(self, query: Query) -> Json:
        exporter = self._exporter(query)
        header, rows = before_and_after(exporter.delivery)
        return {
            "header": header,
            "rows": rows,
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
        if query["format"] not in list(Format):
            raise BadRequest("format")
        with Scratch() as scratch:
            self._exporter(query).write(Format(query["format"]), path := scratch.folder / "export")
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
            keep_shots(self._opened.folder, sequencer.key(len(delivery.shots)), delivery)
            self._entries.append({"shots": len(delivery.shots), "values": delivery.after.columns()})
        plan = self._listed.before.columns()
        return {"entries": self._entries, "plan": plan, "finished": delivery is None}

    def close(self) -> None:
        """End the search for a list, if one runs."""
        if self._coming:
            self._coming.close()
        self._coming = None

    def _exporter(self, query: Query) -> Exporter:
        asked = sorted(item for item in query.items() if item[0] != "format")
        return self._exporter_of(self._opened.version, *asked)

    def _new_exporter(self, _version: str, *items: tuple[str, str]) -> Exporter:
        query = Query(items)
        sequencer = self._sequencer(
            query, query.index("max_shots") if "max_shots" in query else None
        )
        names = names_in(self._opened.calculator.result.plans[0].metrics)
        return Exporter(
            sequencer,
            goals=understand(query.get("goals", ""), names).goals,
            folder=self._opened.folder,
            setup_error_mm=query.number("setup_error_mm") if "setup_error_mm" in query else None,
            frame=parse_leksell(query["leksell"]) if "leksell" in query else None,
            deliver=self._deliver,
        )

    def _deliver(self, sequencer: Sequencer) -> Delivery:
        with self._work.running("Sequencing") as executor, sequencer.on(executor) as remote:
            return make_deliverable(remote)

    def _sequencer(self, query: Query, max_shots: int | None) -> Sequencer:
        calculator, stored = self._opened.calculator, self._opened.folder / SHOTS_FOLDER
        calculator.result = with_stored_shots(calculator.result, stored)
        given = Query(
            {"seconds_between_shots": SECONDS_BETWEEN_SHOTS, "order": Order.ROUTE} | query
        )
        pause_s = given.number("seconds_between_shots")
        wanted = Sequencing(max_shots, pause_s, move_shots=True, order=given["order"])
        return Sequencer(calculator, chosen_plan(calculator.result, query), wanted)
