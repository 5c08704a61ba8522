"""Answers the start page, with the readers and the planning path that the commands use."""

import re
from contextlib import suppress
from datetime import datetime
from io import BufferedIOBase
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from isofront.folder import MANIFEST_FILE, is_result, read_provenance
from isofront.navigator.queries import position_of
from isofront.navigator.slices import VIEWS, Plane
from isofront.navigator.start.choices import Choices
from isofront.navigator.start.job import PageJob
from isofront.navigator.start.opened import OpenedInput, case_of, protocol_of
from isofront.navigator.start.suggestions import described, suggested_goals, suggested_rows
from isofront.navigator.start.uploads import Upload
from isofront.planners import Planner
from isofront.readers.case_source import CaseSource
from isofront.readers.casting import Casting
from isofront.readers.inventory import Standing, account
from isofront.readers.overrides import Overrides
from isofront.readers.protocols import (
    example_names,
    read_protocol,
)
from isofront.readers.provenance import provenance_of
from isofront.scratch import erase_abandoned
from isofront_planning import size_limits
from isofront_planning.cases import Settings
from isofront_planning.delivery import Solution
from isofront_planning.errors import InputError
from isofront_planning.results import DISCLAIMER, Result
from isofront_planning.sweep import check_case

Json = dict[str, Any]
_PHANTOMS = {
    "phantom:VS01": "A vestibular schwannoma",
    "phantom:ME01": "A meningioma by the optic nerve",
    "phantom:BM4": "Four metastases",
}


class StartPage:
    """Each question is a method. Those about an input name it by the key that `begin` gave."""

    def __init__(self, results: Path, planner: Planner, server: str | None = None) -> None:
        """Set up the page. It closes its planner, whose gateway is `server` if it has one."""
        self._results = results
        self._server = server
        self._planner = planner
        self._input: OpenedInput | None = None
        self._job: PageJob | None = None
        erase_abandoned()

    def close(self) -> None:
        """Stop any job, and erase what was dropped."""
        try:
            if self._job:
                self._job.cancel()
                self._job.wait()
        finally:
            self._forget()
            self._planner.close()

    def solve(self, result: Result, goals: str) -> Solution:
        """Solve for one of the results, where its jobs are planned."""
        if self._server and self._job and self._job.is_running:
            raise InputError("A job is running on the gateway. Solve once it has ended.")
        return self._planner.solve(result, goals)

    def folder_of(self, name: str) -> Path:
        """One of the results, by its name."""
        for folder in self._results.glob("*"):
            if folder.name == name:
                return folder
        raise InputError(f"There is no result {name!r} in {self._results}.")

    def offers(self, _: Json) -> Json:
        """What there is to choose from, and the earlier results, the newest first."""
        results = []
        for folder in self._results.glob("*"):
            with suppress(InputError, OSError):
                if is_result(folder):
                    made = datetime.fromtimestamp((folder / MANIFEST_FILE).stat().st_mtime)
                    source = read_provenance(folder)
                    patient = source.identity.get("PatientID", "")
                    results.append([f"{made:%Y-%m-%d %H:%M}", folder.name, patient])
        return {
            "notice": DISCLAIMER,
            "phantoms": _PHANTOMS,
            "protocols": {name: read_protocol(name).name for name in example_names()},
            "most_bytes": size_limits.PAGE_UPLOAD_BYTES,
            "folder": str(self._results),
            "server": self._server,
            "results": sorted(results, reverse=True),
        }

    def begin(self, asked: Json) -> Json:
        """Start on a phantom, or on files that are about to come. Earlier ones are erased."""
        if (phantom := asked.get("phantom", "")) and phantom not in _PHANTOMS:
            raise LookupError(phantom)
        self._forget()
        self._input = OpenedInput(None if phantom else Upload(), phantom)
        return {"input": self._input.key}

    def upload(self, query: Json, size: int, body: BufferedIOBase) -> Json:
        """Take one file."""
        if (upload := self._named(query).upload) is None:
            raise LookupError("upload")
        upload.add(query["name"], size, body)
        return {}

    def suggest(self, asked: Json) -> Json:
        """The structures, with the roles and goals that the chosen protocol gives them."""
        given, choices = self._named(asked), Choices(**asked["choices"])
        protocol = protocol_of(choices)
        casting = Casting(protocol)
        with given.naming():
            source = CaseSource(given.found)
            source.define(
                Overrides(define=[choices.define] if choices.define.strip() else []), casting
            )
            found = source.structures(None)
        rows = suggested_rows(found, casting)
        given.shown = [found[row.name] for row in rows]
        notes = casting.remarks() if choices.protocol else []
        return {
            "title": given.name,
            "patient": found.source.identity.get("PatientID", ""),
            "rows": [
                row.model_dump() | described(structure, index)
                for index, (row, structure) in enumerate(zip(rows, given.shown, strict=True))
            ],
            **suggested_goals(found, casting, rows),
            "fractions": protocol.fractions or 1,
            "input_warnings": [*found.source.warnings, *given.images[1]],
            "protocol_warnings": list(dict.fromkeys(notes)),
        }

    def picture(self, asked: Json) -> Json:
        """Three views through a point, with every listed structure on the images."""
        given = self._named(asked)
        solids = [given.solid(structure) for structure in given.shown]
        head = None
        if (index := asked["head"]) >= 0:  # It gets a line, since its area would tint everything.
            head, solids[index] = next(iter(solids[index]), None), []
        points_mm = np.reshape([s.point_mm for s in given.shown if s.point_mm], (-1, 3))
        at, centre_mm = position_of(asked), np.array(asked["centre_mm"], float)
        views = {}
        for view, (*_, axis) in VIEWS.items():
            through_mm = np.where(np.arange(3) == axis, at, centre_mm)
            plane = Plane(view, through_mm, float(asked["half_width_mm"]))
            views[view] = plane.drawing(solids, head, points_mm, given.images[0])
        return views

    def check(self, asked: Json) -> Json:
        """The choices as a protocol and as a command, with what planning them would warn of."""
        given, choices = self._named(asked), Choices(**asked["choices"])
        case, protocol = case_of(given, choices)
        read = provenance_of(case)
        # The page shows these already, beside the input and the protocol.
        known = {*given.found.source.warnings, *Casting(protocol_of(choices)).advice()}
        return {
            "protocol": protocol,
            "command": choices.command(given.name, self._server),
            "warnings": [w for w in [*read.warnings, *check_case(case)] if w not in known],
            "inventory": account(e for e in read.inventory if e.standing != Standing.DOUBTFUL),
        }

    def plan(self, asked: Json) -> Json:
        """Start the job."""
        if self._job and self._job.is_running:
            raise InputError("A job is running. Wait for it, or cancel it.")
        given, choices = self._named(asked), Choices(**asked["choices"])
        case, protocol = case_of(given, choices)
        settings = Settings(front=choices.front, deliverable=choices.deliverable)
        events = self._planner.events(case, settings)
        self._job = PageJob(self._new_folder(given), case, settings, events, protocol)
        return self._job.status

    def status(self, _: Json) -> Json:
        return self._job.status if self._job else {}

    def cancel(self, _: Json) -> Json:
        if self._job:
            self._job.cancel()
        return {}

    def _named(self, asked: Json) -> OpenedInput:
        if self._input is None or asked["input"] != self._input.key:
            raise InputError("Another input has been opened since. Drop this one again.")
        return self._input

    def _forget(self) -> None:
        if self._input and self._input.upload:
            self._input.upload.erase()
        self._input = None

    def _new_folder(self, given: OpenedInput) -> Path:
        stem = re.sub(r"[^\w-]+", "-", Path(given.name).stem)[:60].strip("-")
        stamp = f"{datetime.now():%Y-%m-%d-%H%M}"
        names = (f"{stem or 'case'}-{stamp}{f'-{n}' * (n > 1)}" for n in count(1))
        return next(folder for name in names if not (folder := self._results / name).exists())
