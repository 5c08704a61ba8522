"""Navigates a result in clinical units, with a slider and a clamp for each criterion."""

from collections.abc import Mapping

import numpy as np

from isofront_planning.cases import Case, Criterion, least_dose
from isofront_planning.metrics import Metrics, value_of
from isofront_planning.navigation.blend_meter import BlendMeter
from isofront_planning.navigation.blends import ChosenPlan, mix
from isofront_planning.navigation.criteria import scales_of, trade_offs
from isofront_planning.navigation.mixing import Mixing
from isofront_planning.results import Result

#: Each clamped slider's index, and the value that it may not become worse than.
Clamps = Mapping[int, float]
#: A blend that misses the asked value by this part of the slider's range is corrected once.
_NEAR = 0.04
#: Each correction aims this part of a range further inside the clamps, so that it ends there.
_INSIDE = 0.002
#: A move is given up after this many tries, each of which measures a dose.
_CORRECTIONS = 4
#: A gain in the other criteria counts this much, so that what a move frees is used.
_GAIN = 0.02
#: A clamp outweighs the moved slider by this factor, so that the slider stops at it.
_CLAMP_WEIGHT = 30.0
#: The moved slider outweighs the others by this factor, so that they give way to it.
_MOVED_WEIGHT = 100.0


class Sliders:
    """Finds blends as if metrics blended linearly, and then measures each on its own dose."""

    def __init__(self, result: Result, meter: BlendMeter) -> None:
        self._result = result
        self._meter = meter
        self._plans = [plan for plan in result.plans if not plan.shots]
        case = result.case
        named = [*case.requirements, *case.goals] if isinstance(case, Case) else []
        metrics = [plan.metrics for plan in self._plans]
        self.criteria: list[Criterion] = trade_offs(metrics, named)
        self.criteria += map(least_dose, dict.fromkeys(each.target for each in metrics[0].lesions))
        #: [criterion, plan]
        self._values = np.array([self.values(each) for each in metrics]).T
        self.spans = np.column_stack([self._values.min(axis=1), self._values.max(axis=1)])
        self._scales = scales_of(self.criteria, self.spans)

    def values(self, metrics: Metrics) -> np.ndarray:
        """Read each slider's criterion from some metrics."""
        return np.array([value_of(each, metrics) for each in self.criteria], float)

    def reach(self, clamps: Clamps, current: ChosenPlan) -> np.ndarray:
        """Estimate each criterion's range while the clamps hold, as [criterion, (least, most)]."""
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
        """Find the blend that comes nearest to that value, and gives up least elsewhere."""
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
        """Shift the plans' values so that blending them gives those measured for `chosen`."""
        parts = dict(chosen.shares or [(chosen.nearest.plan_id, 1.0)])
        shares = np.array([parts.get(plan.plan_id, 0) for plan in self._plans])
        if not shares.any():  # A solved plan is no blend of these.
            return self._values
        return self._values + np.nan_to_num(measured - self._values @ shares)[:, None]

    def _over(self, table: np.ndarray, clamps: Clamps) -> np.ndarray:
        """Compute how far each plan is past each clamp, as [clamp, plan]."""
        rows = [(table[k] - bound) / self._scales[k] for k, bound in clamps.items()]
        return np.reshape(rows, (len(clamps), table.shape[1]))

    def _keeps(self, values: np.ndarray, clamps: Clamps) -> bool:
        return bool((self._over(values[:, None], clamps) <= 1e-6).all())

    def _blend(self, shares: np.ndarray) -> ChosenPlan:
        parts = zip(self._plans, shares, strict=True)
        return mix(self._result, [(plan.plan_id, float(share)) for plan, share in parts if share])
