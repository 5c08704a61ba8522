"""Holds a result while the page shows it, with the sets of shots that are not stored in it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np

from isofront.folder import EVENTS_FILE, load_result
from isofront.navigator.comparison import Comparison
from isofront.navigator.queries import BadRequest, Query, chosen_plan
from isofront.pictures.images import ImageSeries, images_of
from isofront.readers.provenance import provenance_of
from isofront.readers.rtdose import DoseFile
from isofront_planning.cases import Case, Goal
from isofront_planning.delivery import as_checked
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import Metrics
from isofront_planning.navigation import BlendMeter, ChosenPlan, ShotSliders, Sliders, is_wanted
from isofront_planning.results import Result
from isofront_planning.shot_search import search_of
from isofront_planning.shots import ShotPlan
from isofront_protos.stored import SPEC_FILE

#: So many drafts are kept to be undone to. Each step of a drag is one, of some tens of kB.
_MOST_DRAFTS = 2000


@dataclass(frozen=True, eq=False)
class Draft:
    """A set of shots that was fitted, edited or dropped on the page, and is not stored."""

    label: str
    shots: ShotPlan


#: Whatever has a dose that the page can show.
Shown = ChosenPlan | Draft | Comparison


class OpenCase:
    """All that is worked out of a result's case. It lasts while plans are added to the result."""

    def __init__(self, folder: Path, result: Result) -> None:
        self._folder = folder
        self.calculator = DoseCalculator(result, keep_rates=True)
        self.meter = BlendMeter(self.calculator)
        self.search = search_of(self.calculator, move_shots=True)
        self.provenance = provenance_of(result.case)
        self.comparison: Comparison | None = None
        self.drafts: dict[int, Draft] = {}

    @cached_property
    def images(self) -> tuple[ImageSeries | None, list[str]]:
        """The images if they can be found, and any warning."""
        return images_of(self.provenance, self._folder)


class OpenResult:
    """A result folder, which a job or another command may still be adding to."""

    def __init__(self, folder: Path, compared: DoseFile | None = None) -> None:
        self.folder = folder
        self.version = ""
        self._compared = compared
        self._case: OpenCase | None = None
        self._case_stamp: int | None = None
        self._draft_ids = count(1)

    def refresh(self) -> bool:
        """Read what has been added since the last time. False until it has a plan."""
        try:
            status = (self.folder / EVENTS_FILE).stat()
            if (version := f"{status.st_mtime_ns}-{status.st_size}") != self.version:
                self._load()
                self.version = version
        except (InputError, FileNotFoundError):
            if (self.folder / "summary.json").exists():
                raise
        return bool(self.version)

    @property
    def case(self) -> OpenCase:
        """What is worked out of its case."""
        if self._case is None:
            raise BadRequest("There is no plan yet.")
        return self._case

    @property
    def calculator(self) -> DoseCalculator:
        """The calculator of its latest state."""
        return self.case.calculator

    @property
    def sliders(self) -> Sliders | ShotSliders:
        """The sliders over its deliverable front, or else over blends of its sector times."""
        return self._shot_sliders or self._blend_sliders

    def shown(self, query: Query) -> Shown:
        """Find what a query names: a plan, a blend, a `draft` or the `compared` dose."""
        if "compared" in query and self.case.comparison:
            return self.case.comparison
        if "draft" not in query:
            return chosen_plan(self.calculator.result, query)
        if (draft := self.case.drafts.get(query.index("draft"))) is None:
            raise InputError("These shots were never stored, and are no longer held. Pick a plan.")
        return draft

    def metrics_of(self, shown: Shown) -> Metrics:
        """Give the metrics of anything that is shown."""
        if isinstance(shown, ChosenPlan):
            return self.case.meter.metrics(shown)
        return shown.shots.metrics if isinstance(shown, Draft) else shown.metrics

    def shots_of(self, shown: Shown) -> ShotPlan | None:
        """Give the shots of anything that consists of some."""
        if isinstance(shown, Draft):
            return shown.shots
        if isinstance(shown, Comparison) or shown.is_blend or not shown.nearest.shots:
            return None
        return ShotPlan(self.calculator.shot_meter, as_checked(self.calculator, shown.nearest))

    def dose_gy(self, shown: Shown, points_mm: np.ndarray) -> np.ndarray:
        """Compute the dose of anything that is shown. Another program's is NaN off its grid."""
        if isinstance(shown, Comparison):
            return shown.file.dose.at(points_mm)
        shots = shown.shots.shots if isinstance(shown, Draft) else shown.nearest.shots
        if isinstance(shown, ChosenPlan) and not shots:
            return self.calculator.dose_gy(shown.times_min, points_mm)
        return self.calculator.shot_meter.dose_gy(shots, points_mm)

    def add_draft(self, label: str, shots: ShotPlan) -> int:
        """Hold some shots, and return the number by which queries name them."""
        drafts, number = self.case.drafts, next(self._draft_ids)
        drafts[number] = Draft(label, shots)
        drafts.pop(number - _MOST_DRAFTS, None)
        return number

    def clamps_of(self, query: Query) -> dict[int, float]:
        """Read each clamped slider's index, and the value that it may not get worse than."""
        clamps = dict(query.pairs("clamps"))
        if not clamps.keys() <= set(range(len(self.sliders.criteria))):
            raise BadRequest("clamps")
        return clamps

    def goal_at(self, slider: int, value: float) -> Goal:
        """Make the goal of being no worse than a slider's value."""
        criterion = self.sliders.criteria[slider]
        return Goal(criterion, is_wanted(criterion), value)

    def _load(self) -> None:
        result = load_result(self.folder)
        stamp = (self.folder / SPEC_FILE).stat().st_mtime_ns
        if stamp != self._case_stamp:  # While the case is the same, its dose rates are kept.
            case = OpenCase(self.folder, result)
            if self._compared:
                case.comparison = Comparison.of(self._compared, case.calculator)
            self._case, self._case_stamp = case, stamp
        self.calculator.follow(result)
        self._blend_sliders = Sliders(self.calculator.result, self.case.meter)
        members = [plan for plan in result.plans if plan.shots and not plan.faults]
        has_a_front = members and result.settings.deliverable and isinstance(result.case, Case)
        criteria = self._blend_sliders.criteria
        self._shot_sliders = ShotSliders(members, criteria) if has_a_front else None
