"""Answers the page's questions about one result folder, with the library's own functions."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from isofront.exports.labels import (
    COLOURS,
    LESION_LABELS,
    Label,
    label,
    prescription_text,
    score_row,
)
from isofront.exports.tables import pareto_set
from isofront.folder import EVENTS_FILE, add_solved, check_writable, load_result
from isofront.navigator.comparison import Comparison
from isofront.navigator.images import ImageSeries, images_of
from isofront.navigator.queries import Query, chosen_plan, clamps_of, finite, position_of
from isofront.navigator.shot_dialog import ShotDialog
from isofront.navigator.slices import VIEWS, Slice
from isofront.readers.provenance import provenance_of
from isofront.readers.rtdose import DoseFile
from isofront_planning.cases import (
    DOSE_VOLUME,
    AnyCase,
    Case,
    Criterion,
    MatrixCase,
    Understood,
    beam_data_of,
    has_point_targets,
    is_least_dose,
    requirements_of,
    source_notice,
    understand,
)
from isofront_planning.delivery import Solution
from isofront_planning.dose import ForeignDose
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import (
    SECONDS_BETWEEN_SHOTS,
    Metrics,
    names_in,
    scorecard,
    tally,
    value_of,
)
from isofront_planning.navigation import (
    BlendMeter,
    ChosenPlan,
    Sliders,
    choose,
    is_wanted,
    select_by,
)
from isofront_planning.results import DISCLAIMER, Result
from isofront_protos.stored import SPEC_FILE

Json = dict[str, Any]
#: Isodoses, as fractions of the prescription of the lesion in view.
_LEVELS = (1.5, 1.0, 0.5, 0.25)
#: For a point, whose prescription is its maximum.
_POINT_LEVELS = (0.9, 0.5, 0.3, 0.2)
#: The views of a point reach this far, which holds its 20 % isodose and what lies beside it.
_AROUND_A_POINT_MM = 11


class Navigator:
    """Queries name a `plan`, a blend's `s_ld` and `s_bot` or its `shares`, or the `compared` dose.

    Views add `lesion` and `at`. A slider's move adds `slider`, `value` and any `clamps`.
    """

    def __init__(
        self,
        folder: Path,
        solve: Callable[[Result, str], Solution],
        compared: DoseFile | None = None,
    ) -> None:
        self._solve = solve
        self._compared = compared
        self._folder = folder
        self._version = ""
        self._case_stamp: int | None = None

    def refresh(self) -> bool:
        """Read what the job has added since the last time. False until it has a plan."""
        try:
            status = (self._folder / EVENTS_FILE).stat()
            if (version := f"{status.st_mtime_ns}-{status.st_size}") != self._version:
                self._load()
                self._version = version
        except (InputError, FileNotFoundError):
            if (self._folder / "summary.json").exists():
                raise
        return bool(self._version)

    def result(self, query: Query) -> Json:
        if not self.refresh() or query.get("version") == self._version:
            return {"version": self._version}
        result = self._calculator.result
        first = self._calculator.result.plans[0]
        pareto = pareto_set(result)
        is_geometric = isinstance(result.case, Case)
        values = first.metrics.columns()
        if has_point_targets(result.case):  # The metrics of a volume would all be empty.
            values = {name: value for name, value in values.items() if value is not None}
        columns = {name: asdict(label(name)) for name in values}
        aims = _aims(result.case)
        compared = self._comparison
        return {
            "version": self._version,
            "title": self._provenance.description or self._folder.name,
            "notice": DISCLAIMER,
            "beam_data": beam_data_of(result.case),
            "sources": source_notice(result.case),
            "compared": compared and compared.metrics.columns(),
            "setup_error_mm": getattr(result.case, "setup_error_mm", None),
            "total": result.settings.total_count,
            "front_error": str(result.summary.front_error or "") if result.summary else "",
            "goals": ", ".join(goal.words for goal in getattr(result.case, "goals", ())),
            "sliders": [
                _slider(criterion, span)
                for criterion, span in zip(
                    self._sliders.criteria, self._sliders.spans.tolist(), strict=True
                )
            ],
            "finished": result.summary is not None,
            "columns": columns,
            "lesion_columns": {name: asdict(shown) for name, shown in LESION_LABELS.items()},
            "structures": [
                {
                    "name": s.name,
                    "aim": aims[s.name],
                    "colour": COLOURS[i % (len(COLOURS) - 1)],
                }
                for i, s in enumerate(first.metrics.structures)
            ],
            "lesions": self._lesions if is_geometric else [],
            "warnings": [
                *(compared.warnings if compared else ()),
                *(result.summary.warnings if result.summary else ()),
                *self._images[1],
            ],
            "plans": [
                {
                    "id": p.plan_id,
                    "s_ld": p.weights.s_ld,
                    "s_bot": p.weights.s_bot,
                    "shots": len(p.shots),
                    "pareto": p.plan_id in pareto,
                    "values": p.metrics.columns(),
                }
                for p in result.plans
            ],
        }

    def plan(self, query: Query) -> Json:
        if "compared" in query and self._comparison:
            return self._compared_plan(self._comparison, query)
        chosen = self._chosen(query)
        if "slider" in query:
            move = int(query["slider"]), finite(query["value"]), clamps_of(query)
            chosen = self._sliders.move(chosen, *move)
        # A blend is measured on another core while its isodoses are traced.
        with ThreadPoolExecutor(1) as pool:
            measuring = pool.submit(self._meter.metrics, chosen)
            isodoses = self._isodoses(query, chosen)
        metrics = measuring.result()
        shots = () if chosen.is_blend else chosen.nearest.shots
        counted = tally(shots, SECONDS_BETWEEN_SHOTS) if shots else None
        required = requirements_of(self._calculator.result.case)
        scores = scorecard(metrics, self._understood(query).goals, required, counted)
        return {
            "shares": ",".join(f"{plan_id}:{share!r}" for plan_id, share in chosen.shares),
            "shots": len(shots),
            "positions": [value_of(criterion, metrics) for criterion in self._sliders.criteria],
            "scores": list(map(score_row, scores)),
            "label": chosen.label,
            "id": None if chosen.is_blend else chosen.nearest.plan_id,
            "converged": chosen.nearest.status == "converged",
            "gap": None if chosen.is_blend else chosen.nearest.gap,
        } | _drawn(metrics, isodoses)

    def reach(self, query: Query) -> Json:
        return {"reach": self._sliders.reach(clamps_of(query), self._chosen(query)).tolist()}

    def solve(self, query: Query) -> Json:
        """Solve for some goals. No other question adds a plan to the folder."""
        result = load_result(self._folder)
        if result.summary is None:
            raise InputError("The job has not finished. Solve once it has.")
        check_writable(self._folder)
        solution = self._solve(result, query.get("goals", ""))
        plan, unstored = add_solved(self._folder, result, solution.plan)
        notes = [*map(str, solution.conflicts), *solution.warnings, *unstored]
        return {"id": plan.plan_id, "met": solution.met, "shots": len(plan.shots), "notes": notes}

    def anatomy(self, query: Query) -> Json:
        return {view: each.anatomy(self._images[0]) for view, each in self._slices(query).items()}

    def select(self, query: Query) -> Json:
        return asdict(select_by(self._calculator.result.plans, self._understood(query)))

    def delivery(self, query: Query) -> Json:
        return self._dialog.delivery(query)

    def analysis(self, query: Query) -> Json:
        return self._dialog.analysis(query)

    def shots(self, query: Query) -> Json:
        return self._dialog.shots(query)

    def export(self, query: Query) -> bytes:
        return self._dialog.export(query)

    def _compared_plan(self, compared: Comparison, query: Query) -> Json:
        isodoses = self._isodoses(query, compared.file.dose)
        return {"label": compared.label, "is_compared": True} | _drawn(compared.metrics, isodoses)

    def _isodoses(self, query: Query, dose: ChosenPlan | ForeignDose) -> Json | None:
        if "at" not in query:
            return None
        levels = self._lesions[int(query["lesion"])]["levels_gy"]
        return {view: each.isodoses(dose, levels) for view, each in self._slices(query).items()}

    def _load(self) -> None:
        result = load_result(self._folder)
        stamp = (self._folder / SPEC_FILE).stat().st_mtime_ns
        if stamp != self._case_stamp:  # While the case is the same, its dose rates are kept.
            self._calculator = DoseCalculator(result, keep_rates=True)
            self._meter = BlendMeter(self._calculator)
            self._provenance = provenance_of(result.case)
            self._comparison = self._compared and Comparison.of(self._compared, self._calculator)
            self._case_stamp = stamp
            self._slice = lru_cache(12)(self._new_slice)
            for name in ("_lesions", "_images"):
                vars(self).pop(name, None)
        self._calculator.follow(result)
        self._dialog = ShotDialog(self._folder, self._calculator)
        self._sliders = Sliders(self._calculator.result, self._meter)

    @cached_property
    def _lesions(self) -> list[Json]:
        case = self._calculator.case
        lesions = self._calculator.patient.anatomy.lesions
        # So that the first blend is quick.
        self._meter.measure(choose(self._calculator.result.plans[0]))
        is_of_points = has_point_targets(case)
        rows = []
        for index, lesion in enumerate(lesions):
            low, high = lesion.shape.vertices_mm.min(axis=0), lesion.shape.vertices_mm.max(axis=0)
            siblings = [
                k for k, other in enumerate(lesions) if other.target_index == lesion.target_index
            ]
            around_mm = _AROUND_A_POINT_MM if is_of_points else 1.1 * lesion.fall_off_mm + 2
            levels = _POINT_LEVELS if is_of_points else _LEVELS
            part = f", lesion {siblings.index(index) + 1}" if len(siblings) > 1 else ""
            rows.append(
                {
                    "name": case.targets[lesion.target_index].name + part,
                    "centre_mm": ((low + high) / 2).round(1 if is_of_points else 0).tolist(),
                    "half_width_mm": float(np.ceil((high - low).max() / 2 + around_mm)),
                    "main_level": "50 %" if is_of_points else "prescription",
                    "levels_gy": [fraction * lesion.prescription_gy for fraction in levels],
                }
            )
        return rows

    @cached_property
    def _images(self) -> tuple[ImageSeries | None, list[str]]:
        return images_of(self._provenance)

    def _chosen(self, query: Query) -> ChosenPlan:
        return chosen_plan(self._calculator.result, query)

    def _understood(self, query: Query) -> Understood:
        names = names_in(self._calculator.result.plans[0].metrics)
        return understand(query.get("goals", ""), names)

    def _slices(self, query: Query) -> dict[str, Slice]:
        at = position_of(query)
        return {
            view: self._slice(view, int(query["lesion"]), at[axis])
            for view, (*_, axis) in VIEWS.items()
        }

    def _new_slice(self, view: str, lesion: int, position_mm: float) -> Slice:
        centre = np.array(self._lesions[lesion]["centre_mm"])
        centre[VIEWS[view][2]] = position_mm
        return Slice(self._calculator, view, centre, self._lesions[lesion]["half_width_mm"])


def _slider(criterion: Criterion, span: list[float]) -> Json:
    shown = Label(criterion.words, criterion.unit, 3 if criterion.most == 1 else 2)
    if is_least_dose(criterion):
        shown = label(f"min_gy:{criterion.structure}")
    elif criterion.quantity not in DOSE_VOLUME:
        shown = label(str(criterion))
    return asdict(shown) | {"span": span, "is_wanted": is_wanted(criterion)}


def _drawn(metrics: Metrics, isodoses: Json | None) -> Json:
    """Prepare a histogram for drawing. A structure that a compared dose does not cover has none."""
    curves = (s.dvh_gy[np.isfinite(s.dvh_gy)].astype(float) for s in metrics.structures)
    dvhs = [curve.round(3).tolist() for curve in curves]
    rows = ([getattr(lesion, name) for name in LESION_LABELS] for lesion in metrics.lesions)
    lesions = [[None if v is None or math.isnan(v) else round(v, 4) for v in row] for row in rows]
    return {"values": metrics.columns(), "dvhs": dvhs, "isodoses": isodoses, "lesions": lesions}


def _aims(case: AnyCase) -> dict[str, str]:
    """Each structure's prescription or limit."""
    if isinstance(case, MatrixCase):
        return {matrix.name: f"{matrix.dose_gy:g} Gy" for matrix in case.matrices}
    limits = {
        organ.name: f"OAR, at most {organ.limit_gy:g} Gy" if organ.limit_gy else "OAR"
        for organ in case.organs
    }
    aims = limits | {
        t.name: f"{prescription_text(t)} Gy{' max' * bool(t.point_mm)}" for t in case.targets
    }
    made = {s.name: s.contours.definition for s in case.structures}
    return {name: f"{made[name]}; {aim}" if made[name] else aim for name, aim in aims.items()}
