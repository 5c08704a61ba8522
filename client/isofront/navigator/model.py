"""Answers the page's questions about a result's plans, with the library's own functions."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np

from isofront.exports.labels import (
    COLOURS,
    LESION_LABELS,
    Label,
    label,
    patient_text,
    prescription_text,
    range_text,
    score_row,
)
from isofront.exports.tables import pareto_set
from isofront.navigator.comparison import Comparison
from isofront.navigator.editing import shots_json
from isofront.navigator.opened import OpenResult, Shown
from isofront.navigator.queries import Json, Query
from isofront.navigator.views import Views
from isofront_planning import DISCLAIMER
from isofront_planning.cases import (
    DOSE_VOLUME,
    AnyCase,
    Case,
    Criterion,
    MatrixCase,
    Quantity,
    Understood,
    beam_data_of,
    has_point_targets,
    is_least_dose,
    requirements_of,
    source_notice,
    understand,
)
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, Metrics, names_in, scorecard, tally
from isofront_planning.navigation import ChosenPlan, ShotSliders, choose, is_wanted, select_by


class Navigator:
    """Queries name what `OpenResult.shown` finds. A slider's move adds `slider`, `value` and any
    `clamps`, and isodoses are for the planes that `Views` reads.
    """

    def __init__(self, opened: OpenResult, views: Views) -> None:
        self._opened = opened
        self._views = views

    def result(self, query: Query) -> Json:
        """Describe the result, unless the page has its latest `version` already."""
        opened = self._opened
        if not opened.refresh() or query.get("version") == opened.version:
            return {"version": opened.version}
        result, sliders = opened.calculator.result, opened.sliders
        case, first, pareto = result.case, result.plans[0], pareto_set(result)
        values = first.metrics.columns()
        if has_point_targets(case):  # The metrics of a volume would all be empty.
            values = {name: value for name, value in values.items() if value is not None}
        aims, compared = _aims(case), opened.case.comparison
        has_identity = isinstance(case, Case) and opened.case.provenance.identity
        return {
            "version": opened.version,
            "name": opened.folder.resolve().name,
            "title": opened.case.provenance.description or opened.folder.name,
            "patient": patient_text(opened.calculator.case) if has_identity else "",
            "notice": DISCLAIMER,
            "beam_data": beam_data_of(case),
            "sources": source_notice(case),
            "compared": compared and compared.metrics.columns(),
            "setup_error_mm": getattr(case, "setup_error_mm", None),
            "has_frame": bool(getattr(case, "leksell", None)),
            "total": result.settings.total_count,
            "range": range_text(result),
            "goals": ", ".join(goal.words for goal in getattr(case, "goals", ())),
            "sliders": list(map(_slider, sliders.criteria, sliders.spans.tolist())),
            "is_of_shots": isinstance(sliders, ShotSliders),
            "finished": result.summary is not None,
            "columns": {name: asdict(label(name)) for name in values},
            "lesion_columns": {name: asdict(shown) for name, shown in LESION_LABELS.items()},
            "structures": [
                {"name": s.name, "aim": aims[s.name], "colour": COLOURS[i % (len(COLOURS) - 1)]}
                for i, s in enumerate(first.metrics.structures)
            ],
            **self._views.offers(),
            "warnings": [
                *(compared.warnings if compared else ()),
                *(result.summary.warnings if result.summary else ()),
                *opened.case.images[1],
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
        """Describe what the query names, or else where a slider's move leads from that."""
        opened = self._opened
        shown = opened.shown(query)
        if "slider" in query:
            shown = self._moved(shown, query)
        # A blend is measured on another core while its isodoses are traced.
        with ThreadPoolExecutor(1) as pool:
            measuring = pool.submit(opened.metrics_of, shown)
            isodoses = self._views.isodoses_of(shown, query)
        metrics = measuring.result()
        drawn = _drawn(metrics) | {"label": shown.label, "isodoses": isodoses}
        if isinstance(shown, Comparison):
            return drawn | {"is_compared": True}
        shots = opened.shots_of(shown)
        counted = tally(shots.shots, SECONDS_BETWEEN_SHOTS) if shots else None
        required = requirements_of(opened.calculator.result.case)
        scores = scorecard(metrics, self._understood(query).goals, required, counted)
        return (
            drawn
            | _origin(shown, query)
            | {
                "shots": len(shots.shots) if shots else 0,
                "typed": shots and shots_json(shots),
                "positions": _numbers(self._positions(shown)),
                "scores": list(map(score_row, scores)),
            }
        )

    def reach(self, query: Query) -> Json:
        """Give each slider's range while the clamps hold."""
        opened = self._opened
        sliders, shown, clamps = opened.sliders, opened.shown(query), opened.clamps_of(query)
        if isinstance(sliders, ShotSliders):
            return {"reach": sliders.reach(clamps, self._positions(shown)).tolist()}
        return {"reach": sliders.reach(clamps, self._blendable(shown)).tolist()}

    def select(self, query: Query) -> Json:
        """Find the plans that meet some goals, and the best of them."""
        return asdict(select_by(self._opened.calculator.result.plans, self._understood(query)))

    def _moved(self, shown: Shown, query: Query) -> Shown:
        sliders = self._opened.sliders
        slider = query.index("slider", len(sliders.criteria))
        move = slider, query.number("value"), self._opened.clamps_of(query)
        if not isinstance(sliders, ShotSliders):
            return sliders.move(self._blendable(shown), *move)
        nearest = sliders.nearest(self._positions(shown), *move)
        return choose(nearest) if nearest else shown

    def _blendable(self, shown: Shown) -> ChosenPlan:
        """Give a start for blending. Shots that are not stored have none of their own."""
        first = self._opened.calculator.result.plans[0]
        return shown if isinstance(shown, ChosenPlan) else choose(first)

    def _positions(self, shown: Shown) -> np.ndarray:
        sliders, metrics = self._opened.sliders, self._opened.metrics_of(shown)
        if not isinstance(sliders, ShotSliders):
            return sliders.values(metrics)
        shots = self._opened.shots_of(shown)
        return sliders.values(metrics, len(shots.shots) if shots else 0)

    def _understood(self, query: Query) -> Understood:
        names = names_in(self._opened.calculator.result.plans[0].metrics)
        return understand(query.get("goals", ""), names)


def _origin(shown: Shown, query: Query) -> Json:
    """Say how to ask for something again, and what the solver knows of it."""
    if not isinstance(shown, ChosenPlan):
        return {"draft": query.index("draft"), "shares": "", "id": None, "converged": True}
    return {
        "shares": ",".join(f"{plan_id}:{share!r}" for plan_id, share in shown.shares),
        "id": None if shown.is_blend else shown.nearest.plan_id,
        "converged": shown.nearest.status == "converged",
        "gap": None if shown.is_blend else shown.nearest.gap,
    }


def _slider(criterion: Criterion, span: list[float]) -> Json:
    shown = Label(criterion.words, criterion.unit, 3 if criterion.most == 1 else 2)
    if criterion.quantity == Quantity.SHOTS:
        shown = Label("Shots", "", 0)
    elif is_least_dose(criterion):
        shown = label(f"min_gy:{criterion.structure}")
    elif not (criterion.quantity in DOSE_VOLUME or criterion.in_eqd2):
        shown = label(str(criterion))
    return asdict(shown) | {"span": span, "is_wanted": is_wanted(criterion)}


def _drawn(metrics: Metrics) -> Json:
    """Prepare metrics for drawing. A structure that a compared dose does not cover has no DVH."""
    curves = (s.dvh_gy[np.isfinite(s.dvh_gy)].astype(float) for s in metrics.structures)
    dvhs = [curve.round(3).tolist() for curve in curves]
    rows = ([getattr(lesion, name) for name in LESION_LABELS] for lesion in metrics.lesions)
    lesions = [_numbers(np.array(row, float).round(4)) for row in rows]
    return {"values": metrics.columns(), "dvhs": dvhs, "lesions": lesions}


def _numbers(values: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _aims(case: AnyCase) -> dict[str, str]:
    """Give each structure's prescription or limit in words."""
    if isinstance(case, MatrixCase):
        return {matrix.name: f"{matrix.dose_gy:g} Gy" for matrix in case.matrices}
    aims = {
        organ.name: f"OAR, at most {organ.limit_gy:g} Gy" if organ.limit_gy else "OAR"
        for organ in case.organs
    }
    for target in case.targets:
        aims[target.name] = f"{prescription_text(target)} {'Gy max' if target.point_mm else 'Gy'}"
    made = {s.name: s.contours.definition for s in case.structures}
    return {name: f"{made[name]}; {aim}" if made[name] else aim for name, aim in aims.items()}
