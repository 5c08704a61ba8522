"""Navigation in clinical units: a slider and a clamp for each criterion."""

from collections.abc import Mapping

import numpy as np

from isofront_planning.cases import Case, Criterion
from isofront_planning.metrics import Metrics, value_of
from isofront_planning.navigation.blend_meter import BlendMeter
from isofront_planning.navigation.blends import ChosenPlan, mix
from isofront_planning.navigation.criteria import is_wanted, trade_offs
from isofront_planning.navigation.mixing import Mixing
from isofront_planning.results import Result

#: Each clamped slider's index, and the value that it may not become worse than.
Clamps = Mapping[int, float]
#: As parts of a slider's range: a blend this far from what was asked is corrected once, and one
#: that is corrected for a clamp aims this far inside it.
_NEAR, _INSIDE = 0.04, 0.002
_CORRECTIONS = 4
#: Gains count a little, so that what a move frees is used.
_GAIN = 0.02
#: A clamp's row outweighs the moved slider's by this, and that the others' by the second.
_CLAMP_WEIGHT, _MOVED_WEIGHT = 30.0, 100.0


class Sliders:
    """A blend is found as if metrics blended linearly, and then measured on its own dose."""

    def __init__(self, result: Result, meter: BlendMeter) -> None:
        self._result = result
        self._meter = meter
        self._plans = [plan for plan in result.plans if not plan.shots]
        case = result.case
        named = [*case.requirements, *case.goals] if isinstance(case, Case) else []
        metrics = [plan.metrics for plan in self._plans]
        self.criteria: list[Criterion] = trade_offs(metrics, named)
        self._signs = np.array([-1 if is_wanted(each) else 1 for each in self.criteria])
        #: [criterion, plan]
        self._values = np.array([self.values(each) for each in metrics]).T
        self.spans = np.column_stack([self._values.min(axis=1), self._values.max(axis=1)])
        # A criterion that hardly varies, as one at its limit does, must not seem precious.
        self._scales = self._signs * np.maximum(
            np.ptp(self.spans, axis=1), 0.03 * self.spans[:, 1] + 1e-9
        )

    def values(self, metrics: Metrics) -> np.ndarray:
        return np.array([value_of(each, metrics) for each in self.criteria], float)

    def reach(self, clamps: Clamps, current: ChosenPlan) -> np.ndarray:
        """[criterion, (least, most)]: an estimate of what each can be while the clamps hold."""
        if not clamps:
            return self.spans
        now = self.values(self._meter.metrics(current))
        table = self._around(current, now)
        bounded = self._over(table, clamps)
        found = np.column_stack([now, now])
        for k, end in np.ndindex(found.shape):
            cost = table[k] / abs(self._scales[k]) * (1 - 2 * end)
            if (shares := Mixing(cost, bounded[:0], bounded).shares()) is not None:
                found[k, end] = (min, max)[end](table[k] @ shares, now[k])
        return found.clip(
            np.minimum(self.spans[:, :1], now[:, None]), np.maximum(self.spans[:, 1:], now[:, None])
        )

    def move(self, start: ChosenPlan, slider: int, value: float, clamps: Clamps) -> ChosenPlan:
        """The blend that has that value, or the nearest in reach, and gives up least elsewhere."""
        before = self.values(self._meter.metrics(start))
        found, now = start, before
        for attempt in range(_CORRECTIONS):
            table = self._around(found, now)
            changes = (table - before[:, None]) / self._scales[:, None]
            others = np.delete(np.nan_to_num(changes), slider, axis=0)
            off = _MOVED_WEIGHT * (table[slider] - value) / self._scales[slider]
            over = self._over(table, clamps) + _INSIDE * attempt
            excess = np.vstack([others, off, -off, _CLAMP_WEIGHT * _MOVED_WEIGHT * over])
            shares = Mixing(_GAIN * others.sum(axis=0), excess).shares()
            if shares is None:
                break
            found = self._blend(shares)
            now = self.values(self._meter.metrics(found))
            surprise = abs((now[slider] - table[slider] @ shares) / self._scales[slider])
            if self._keeps(now, clamps) and (attempt or surprise < _NEAR):
                return found
        return start

    def _around(self, chosen: ChosenPlan, measured: np.ndarray) -> np.ndarray:
        """The plans' values, shifted so that blending them is right for `chosen`."""
        parts = dict(chosen.shares or [(chosen.nearest.plan_id, 1.0)])
        shares = np.array([parts.get(plan.plan_id, 0) for plan in self._plans])
        if not shares.any():  # A solved plan is no blend of these.
            return self._values
        return self._values + np.nan_to_num(measured - self._values @ shares)[:, None]

    def _over(self, table: np.ndarray, clamps: Clamps) -> np.ndarray:
        rows = [(table[k] - bound) / self._scales[k] for k, bound in clamps.items()]
        return np.reshape(rows, (len(clamps), table.shape[1]))

    def _keeps(self, values: np.ndarray, clamps: Clamps) -> bool:
        return bool((self._over(values[:, None], clamps) <= 1e-6).all())

    def _blend(self, shares: np.ndarray) -> ChosenPlan:
        parts = zip(self._plans, shares, strict=True)
        return mix(self._result, [(plan.plan_id, float(share)) for plan, share in parts if share])
