"""Answers the start page, with the readers and the planning path that the commands use."""

import re
from contextlib import suppress
from datetime import datetime
from io import BufferedIOBase
from itertools import chain, count
from pathlib import Path

import numpy as np

from isofront.folder import MANIFEST_FILE, is_result, read_provenance
from isofront.navigator.queries import BadRequest, Json, Query, square_planes
from isofront.navigator.start.choices import Choices
from isofront.navigator.start.job import PageJob
from isofront.navigator.start.opened import OpenedInput, case_of, protocol_of
from isofront.navigator.start.revising import revision_of
from isofront.navigator.start.suggestions import described, suggested_goals, suggested_rows
from isofront.navigator.uploads import Upload
from isofront.pictures.planes import earlier_views
from isofront.planners import GatewayPlanner, Planner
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
from isofront_planning import DISCLAIMER, size_limits
from isofront_planning.cases import Settings
from isofront_planning.errors import InputError
from isofront_planning.sweep import check_case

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

    @property
    def gateway(self) -> GatewayPlanner | None:
        """The gateway that plans its jobs, and so solves for their results."""
        return self._planner if isinstance(self._planner, GatewayPlanner) else None

    def folder_of(self, name: str) -> Path:
        """One of the results, by its name."""
        for folder in self._results.glob("*"):
            if folder.name == name:
                return folder
        raise InputError(f"There is no result {name!r} in {self._results}.")

    def offers(self, _: Query) -> Json:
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

    def begin(self, asked: Query) -> Json:
        """Start on a phantom, on a result to `revise`, or on files that are about to come."""
        if (phantom := asked.get("phantom", "")) and phantom not in _PHANTOMS:
            raise BadRequest("phantom")
        if self._job and self._job.is_running:  # It still has to copy what was dropped.
            raise InputError("A job is running. Wait for it, or cancel it.")
        self._forget()
        revision = revision_of(self.folder_of(asked["revise"])) if "revise" in asked else None
        self._input = OpenedInput(None if phantom or revision else Upload(), phantom, revision)
        return {
            "input": self._input.key,
            "choices": revision and revision.choices.model_dump(),
            "kept_courses": len(revision.courses) if revision else 0,
        }

    def begin_other(self, asked: Query) -> Json:
        """Take a `result` as an earlier course, or start on the files of one or a registration."""
        given = self._named(asked)
        other = self.folder_of(asked["result"]) if "result" in asked else Upload()
        given.others[key := str(len(given.others))] = other
        return {"other": key}

    def upload(self, query: Query, size: int, body: BufferedIOBase) -> Json:
        """Take one file, of the input or of an `other` drop."""
        given = self._named(query)
        upload = given.others.get(query["other"]) if "other" in query else given.upload
        if not isinstance(upload, Upload):
            raise BadRequest("upload")
        upload.add(query["name"], size, body)
        return {}

    def suggest(self, asked: Query) -> Json:
        """The structures, with the roles and goals that the chosen protocol gives them."""
        given, choices = self._named(asked), Choices.model_validate(asked["choices"])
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
            "images": given.images[0] and given.images[0].description,
            "input_warnings": [*found.source.warnings, *given.images[1]],
            "protocol_warnings": list(dict.fromkeys(notes)),
        }

    def picture(self, asked: Query) -> Json:
        """Draw every listed structure on the images: on some planes, or through a point `at`."""
        given = self._named(asked)
        solids = [given.solid(structure) for structure in given.shown]
        head = None
        if asked["head"] != -1:  # It gets a line, since its area would tint everything.
            index = asked.index("head", len(solids))
            head, solids[index] = next(iter(solids[index]), None), []
        points_mm = np.reshape([s.point_mm for s in given.shown if s.point_mm], (-1, 3))
        planes, images = asked.planes(), given.images[0]
        if "at" in asked:
            planes = square_planes(
                asked["centre_mm"], asked.position(), asked.number("half_width_mm")
            )
        return {
            view: plane.drawing(solids, head, points_mm)
            | {"earlier": plane.earlier_isodoses(given.prior)}
            | {"image": images and plane.image(images, asked.window())}
            for view, plane in planes.items()
        }

    def check(self, asked: Query) -> Json:
        """The choices as a protocol and as a command, with what planning them would warn of."""
        given, choices = self._named(asked), Choices.model_validate(asked["choices"])
        case, protocol = case_of(given, choices)
        read, given.prior = provenance_of(case), case.prior
        # The page shows these already, beside the input and the protocol.
        known = {*given.found.source.warnings, *Casting(protocol_of(choices)).advice()}
        return {
            "protocol": protocol,
            "command": ""
            if given.revision
            else choices.command(given.name, self._server, given.name_of),
            "earlier": earlier_views(case.prior),
            "warnings": [w for w in [*read.warnings, *check_case(case)] if w not in known],
            "inventory": account(e for e in read.inventory if e.standing != Standing.DOUBTFUL),
        }

    def plan(self, asked: Query) -> Json:
        """Start the job."""
        if self._job and self._job.is_running:
            raise InputError("A job is running. Wait for it, or cancel it.")
        given, choices = self._named(asked), Choices.model_validate(asked["choices"])
        case, protocol = case_of(given, choices)
        settings = Settings(front=choices.front, deliverable=choices.deliverable)
        events = self._planner.events(case, settings)
        self._job = PageJob(
            self._new_folder(given), case, settings, events, protocol, given.files_to_keep
        )
        return self._job.status

    def status(self, _: Query) -> Json:
        return self._job.status if self._job else {}

    def cancel(self, _: Query) -> Json:
        if self._job:
            self._job.cancel()
        return {}

    def _named(self, asked: Query) -> OpenedInput:
        if self._input is None or asked["input"] != self._input.key:
            raise InputError("Another input has been opened since. Drop this one again.")
        return self._input

    def _forget(self) -> None:
        for upload in self._input.uploads if self._input else ():
            upload.erase()
        self._input = None

    def _new_folder(self, given: OpenedInput) -> Path:
        stem = re.sub(r"[^\w-]+", "-", Path(given.name).stem)[:60].strip("-")
        first = f"{stem or 'case'}-{datetime.now():%Y-%m-%d-%H%M}"
        names = chain([first], (f"{first}-{n}" for n in count(2)))
        return next(folder for name in names if not (folder := self._results / name).exists())
