"""Keeps shots a little under each limit, so that their exported dose keeps it too."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Self

import numpy as np

from isofront_planning.cases import (
    MAXIMA,
    MEANS,
    Case,
    Goal,
    Quantity,
    is_least_dose,
    requirements_of,
)
from isofront_planning.dose import Shot
from isofront_planning.evaluation import export_spacing_mm
from isofront_planning.metrics import Metrics, fullness
from isofront_planning.shots import ShotMeter

# Another program samples a structure differently, so each limit keeps a part of its dose in hand.
#: An organ's maximum has this margin, beside what the exported grid adds to it. In a steep
#: fall-off, 0.01 mm at its surface is worth almost as much.
_MAXIMUM_IN_HAND = 0.01
#: A mean hardly depends on the grid, so this margin covers that too.
_MEAN_IN_HAND = 0.007
#: A Dx or a minimum rests on a few points, and a 0.5 mm grid can move it by 1.2 %.
VOLUME_IN_HAND = 0.02
#: An organ's maximum is read from the exported grid around this many of its hottest points.
_READ_BACK_POINTS = 60
#: Before there are shots to read back, the grid is expected to add this factor.
_USUAL_READ_BACK = 1.004
_CORNERS = np.array(list(product((0, 1), repeat=3)))


@dataclass(frozen=True, eq=False)
class Margins:
    """The factors by which a dose stays under each of a case's limits."""

    case: Case
    #: How many times higher each organ's maximum reads on the exported grid than it is.
    read_back: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, meter: ShotMeter, shots: Sequence[Shot]) -> Self:
        """Find the margins for doses like that of these shots."""
        case = meter.case
        limited = {limit.criterion.structure for limit in requirements_of(case).limits}
        organs = [(k, organ.name) for k, organ in enumerate(case.organs) if organ.name in limited]
        return cls(case, {name: _read_back(meter, shots, k) for k, name in organs})

    def factor(self, limit: Goal) -> float:
        """Return the factor by which a dose is kept under this limit."""
        criterion = limit.criterion
        if is_least_dose(criterion):
            return 1 + VOLUME_IN_HAND
        if all(organ.name != criterion.structure for organ in self.case.organs):
            return 1.0  # A target's maximum is typed, and a grid can only miss its peak.
        if criterion.quantity in MAXIMA:
            return self.read_back.get(criterion.structure, _USUAL_READ_BACK) * (
                1 + _MAXIMUM_IN_HAND
            )
        return 1 + (_MEAN_IN_HAND if criterion.quantity in MEANS else VOLUME_IN_HAND)

    def tightened(self, limit: Goal) -> Goal:
        """Take its margin off a limit."""
        factor = self.factor(limit)
        return replace(
            limit, value=limit.value * factor if limit.at_least else limit.value / factor
        )

    def fullest(self, metrics: Metrics) -> float:
        """Find the most that a dose uses of any upper limit on dose, with its margin."""
        used = [
            (fullness(limit, metrics) or 0) * self.factor(limit)
            for limit in requirements_of(self.case).limits
            if _is_kept_by_less_dose(limit)
        ]
        return max(used, default=0)


def _is_kept_by_less_dose(limit: Goal) -> bool:
    if limit.criterion.quantity == Quantity.ISODOSE:
        return limit.at_least
    return not is_least_dose(limit.criterion)


def _read_back(meter: ShotMeter, shots: Sequence[Shot], organ: int) -> float:
    """Find how many times higher an organ's maximum reads on the exported grid than it is.

    A grid is read by linear interpolation, which overstates a dose that falls off in a curve.
    """
    spacing_mm = export_spacing_mm(meter.patient.anatomy)
    points_mm = meter.hottest_mm(shots, organ, _READ_BACK_POINTS)
    below, along = np.divmod(points_mm[:, None] / spacing_mm, 1)
    nodes_gy = meter.dose_gy(shots, (spacing_mm * (below + _CORNERS)).reshape(-1, 3))
    shares = np.where(_CORNERS, along, 1 - along).prod(axis=2)
    read_gy = (shares * nodes_gy.reshape(shares.shape)).sum(axis=1).max()
    true_gy = meter.dose_gy(shots, points_mm).max()
    return max(float(read_gy / max(true_gy, 1e-9)), 1)
