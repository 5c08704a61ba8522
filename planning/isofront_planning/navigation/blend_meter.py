"""Measures blends quickly. Dose is linear in time, so a blend's is the blend of its plans'."""

import threading
from collections.abc import Hashable

import numpy as np

from isofront_planning.evaluation import KEPT_BYTES, DoseCalculator, GridEvaluator
from isofront_planning.formulation import weight_positions
from isofront_planning.metrics import Metrics, measure
from isofront_planning.navigation.blends import ChosenPlan
from isofront_planning.results import Plan

#: The metrics of this many blends are kept, since each move of a slider starts from a recent one.
_REMEMBERED = 8


class BlendMeter:
    """Measures blends from their plans' kept doses, which is far quicker than from dose rates."""

    def __init__(self, calculator: DoseCalculator) -> None:
        self._calculator = calculator
        self._lock = threading.Lock()
        #: The plans' doses, by `plan_id` and by objective, which changes if the plan is refined.
        self._doses: dict[tuple[int, float], tuple[np.ndarray, np.ndarray]] = {}
        self._recent: dict[Hashable, Metrics] = {}

    def metrics(self, chosen: ChosenPlan) -> Metrics:
        """Return the metrics of a plan or blend, from memory if it is a recent one."""
        if not chosen.is_blend:
            return chosen.nearest.metrics
        key = tuple((_key(self._calculator.result.plan(i)), share) for i, share in chosen.shares)
        self._recent[key] = self._recent.pop(key) if key in self._recent else self.measure(chosen)
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return self._recent[key]

    def measure(self, chosen: ChosenPlan) -> Metrics:
        """Measure a blend on its own dose."""
        calculator = self._calculator
        evaluator = calculator.evaluator
        if not isinstance(evaluator, GridEvaluator):
            return calculator.metrics(chosen.times_min)
        parts = chosen.shares or ((chosen.nearest.plan_id, 1.0),)
        with self._lock:
            doses = self._fetch(
                evaluator, [calculator.result.plan(plan_id) for plan_id, _ in parts]
            )
        shares = np.array([[share for _, share in parts]], np.float32)
        volumes, ratios = (shares @ np.array(each) for each in zip(*doses, strict=True))
        times = chosen.times_min.reshape(1, -1)
        backend = calculator.worker.backend
        return measure(backend, calculator.case, calculator.patient, times, volumes, ratios)[0]

    def _fetch(
        self, evaluator: GridEvaluator, plans: list[Plan]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the plans' doses. With a missing one, its neighbours' are cheap to compute."""
        if any(_key(plan) not in self._doses for plan in plans):
            points = len(evaluator.volumes.points_mm) + len(evaluator.limits.points_mm)
            room = max(KEPT_BYTES // (8 * points), len(plans))
            positions = weight_positions(
                [plan.weights for plan in (plans[0], *self._calculator.result.plans)]
            )
            order = np.linalg.norm(positions[1:] - positions[0], axis=1).argsort()
            near = dict.fromkeys([*plans, *(self._calculator.result.plans[i] for i in order)])
            wanted = list(near)[:room]
            self._doses = {_key(p): self._doses[_key(p)] for p in wanted if _key(p) in self._doses}
            missing = [plan for plan in wanted if _key(plan) not in self._doses]
            times = np.array([plan.times_min.ravel() for plan in missing])
            worker = self._calculator.worker
            volumes = evaluator.volumes.dose(worker, evaluator.engine(), times)
            for plan, dose, ratios in zip(
                missing, volumes, evaluator.limit_ratios(worker, times), strict=True
            ):
                self._doses[_key(plan)] = dose.copy(), ratios.copy()
        return [self._doses[_key(plan)] for plan in plans]


def _key(plan: Plan) -> tuple[int, float]:
    return plan.plan_id, plan.objective
