"""Takes what is dropped on a result's page: its images, some shots, or another program's dose."""

from io import BufferedIOBase
from pathlib import Path

from isofront.exports.second_check_page import verdict_text
from isofront.kept_input import keep_input
from isofront.navigator.comparison import Comparison
from isofront.navigator.opened import OpenResult
from isofront.navigator.queries import BadRequest, Json, Query
from isofront.navigator.uploads import Upload
from isofront.own_shots import plan_in, second_check_of
from isofront.pictures.images import ImageSeries, images_among
from isofront.readers.dose_exports import read_dose
from isofront.readers.provenance import STRUCTURE_SET
from isofront.readers.shot_inputs import read_shot_file
from isofront.readers.survey import File, Kind, contents_of, of_kind
from isofront_planning.errors import InputError


class Dropping:
    """One drop at a time: it is begun, its files are added, and then it is read."""

    def __init__(self, opened: OpenResult) -> None:
        self._opened = opened
        self._upload: Upload | None = None

    def begin_drop(self, _: Query) -> Json:
        """Start a drop, and erase any earlier one."""
        self.close()
        self._upload = Upload()
        return {}

    def add(self, query: Query, size: int, body: BufferedIOBase) -> Json:
        """Take one of its files."""
        if self._upload is None:
            raise BadRequest("drop")
        self._upload.add(query["name"], size, body)
        return {}

    def dropped(self, _: Query) -> Json:
        """Read the drop. Say what it held, with a draft of any shots."""
        if (upload := self._upload) is None:
            raise BadRequest("drop")
        try:
            with upload.under_own_names(), contents_of(upload.source) as files:
                found = self._read(upload.source, files)
        finally:
            self.close()
        if not found["notes"]:
            raise InputError(
                "That holds no images in this case's frame of reference, no RTDOSE, and no shots "
                "as a CSV or an RTPLAN."
            )
        return found

    def close(self) -> None:
        """Erase what was dropped."""
        if self._upload:
            self._upload.erase()
        self._upload = None

    def _read(self, source: Path, files: list[File]) -> Json:
        case = self._opened.case
        found: Json = {"notes": [], "draft": None}
        if paths := images_among(files, case.provenance):
            case.images = ImageSeries.read(paths), []
            found["notes"] += ["The images are shown.", *keep_input(self._opened.folder, paths)]
        tables = [file.path for file in files if file.path.suffix.lower() == ".csv"]
        plans = [file.path for file in of_kind(files, Kind.PLAN)]
        if has_dose := bool(of_kind(files, Kind.DOSE)):
            dose = read_dose(source, case.provenance.identity.get(STRUCTURE_SET, ""))
            case.comparison = Comparison.of(dose, case.calculator)
            found["notes"].append(f"{dose.name} is pinned, to compare with.")
        if len(tables) > 1 or (len(plans) > 1 and not has_dose):
            raise InputError("That holds several sets of shots. Drop one.")
        # Beside its dose, a plan is read for its shots only if a table gives their sectors.
        if tables or (plans and not has_dose):
            file, sectors = (plans[0], next(iter(tables), None)) if plans else (tables[0], None)
            found["draft"], notes = self._shots(file, sectors)
            found["notes"] += notes
        return found

    def _shots(self, file: Path, sectors: Path | None) -> tuple[int, list[str]]:
        meter = self._opened.calculator.shot_meter
        listed = read_shot_file(file, sectors, meter.case.leksell)
        notes = [f"The shots of {file.name} are shown."]
        if listed.reported:
            check, _ = second_check_of(listed, meter)
            notes += [verdict_text(check), *check.notes, *check.differences]
        return self._opened.add_draft(file.name, plan_in(listed, meter)), notes
