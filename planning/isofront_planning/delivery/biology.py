"""Computes the shots' biologically effective dose (BED), and finds the order that raises it.

Damage that a shot does is partly repaired before the next, so shots that overlap do most when one
follows the other. This is a model. It changes no duration and no prescription.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from isofront_planning.cases import has_point_targets
from isofront_planning.delivery.route import route_order
from isofront_planning.dose import RepairModel, Shot, bed_gy, interactions, minutes_of
from isofront_planning.shots import ShotMeter

#: Each shot is tried up to this many places earlier and later. Distant shots interact little.
_REACH = 12
#: The order is gone through at most this often. Later passes gain next to nothing.
_PASSES = 6
#: Every shot's dose is held at this many points at a time, which bounds the memory.
_POINTS_AT_ONCE = 50_000
#: An organ's greatest BED is looked for at this many of its hottest points too.
_HOTTEST = 500


@dataclass(frozen=True)
class StructureBed:
    """The BED in one structure, over all fractions. A point target has its maximum as all three.

    Attributes:
        name: As in the case.
        d98_gy: The least BED that the hottest 98 % receives.
        mean_gy: Its mean.
        max_gy: Its greatest.
    """

    name: str
    d98_gy: float
    mean_gy: float
    max_gy: float


@dataclass(frozen=True)
class BiologicalDose:
    """The BED of some shots, without any earlier dose. It is a model, and no prescription.

    Attributes:
        model: The values that it was computed with.
        structures: Targets, then organs at risk, for the shots in the order that they were given.
        route_gy: The targets' mean BED when the shots follow the shortest route.
        best_gy: The same, in the order that was found to give the targets most.
    """

    model: RepairModel
    structures: tuple[StructureBed, ...]
    route_gy: float
    best_gy: float

    @property
    def gain(self) -> float:
        """The fraction that the best order gains over the shortest route."""
        return self.best_gy / self.route_gy - 1


def bed_at(
    meter: ShotMeter, shots: Sequence[Shot], pause_s: float, points_mm: np.ndarray
) -> np.ndarray:
    """Compute the BED at each point, of the shots in their order."""
    case = meter.case
    matrix = interactions(case.repair_model, minutes_of(shots), pause_s / 60)
    pieces = np.array_split(points_mm, 1 + len(points_mm) // _POINTS_AT_ONCE)
    return np.concatenate(
        [bed_gy(_doses_gy(meter, shots, piece), matrix, case.fractions) for piece in pieces]
    )


def measure_bed(meter: ShotMeter, shots: Sequence[Shot], pause_s: float) -> BiologicalDose:
    """Compute each structure's BED, and what another order would give the targets."""
    case, patient = meter.case, meter.patient
    cells = patient.cells
    found = []
    for target, own in zip(case.targets, patient.target_cells, strict=True):
        values_gy = bed_at(meter, shots, pause_s, cells.centres_mm[own])
        if target.point_mm:
            values_gy[:] = values_gy.max()
        found.append(_described(target.name, values_gy, cells.volume_mm3[own]))
    for k, (organ, volume) in enumerate(zip(case.organs, patient.organ_volumes, strict=True)):
        hottest_mm = meter.hottest_mm(shots, k, _HOTTEST)
        values_gy = bed_at(meter, shots, pause_s, np.vstack([volume.points_mm, hottest_mm]))
        found.append(_described(organ.name, values_gy, np.pad(volume.shares, (0, len(hottest_mm)))))
    targets = _TargetBed(meter, [shots[index] for index in _route(meter, shots)], pause_s)
    route_gy, best_gy = (targets.mean_gy(o) for o in (np.arange(len(shots)), targets.best_order()))
    return BiologicalDose(case.repair_model, tuple(found), route_gy, best_gy)


def bed_order(meter: ShotMeter, shots: Sequence[Shot], pause_s: float) -> list[int]:
    """Order the shots for the highest mean BED in the targets that can be found."""
    route = _route(meter, shots)
    targets = _TargetBed(meter, [shots[index] for index in route], pause_s)
    return [route[index] for index in targets.best_order()]


def _route(meter: ShotMeter, shots: Sequence[Shot]) -> list[int]:
    lesions = meter.patient.anatomy.owners(np.array([shot.position_mm for shot in shots]))
    return route_order(shots, lesions.tolist())


class _TargetBed:
    """The targets' mean BED for any order of some shots. It needs only the doses' moments."""

    def __init__(self, meter: ShotMeter, shots: Sequence[Shot], pause_s: float) -> None:
        self._case = case = meter.case
        self._minutes = minutes_of(shots)
        self._pause_min = pause_s / 60
        cells = meter.patient.cells
        points_mm, volumes = cells.centres_mm[cells.inside], cells.volume_mm3[cells.inside]
        if has_point_targets(case):
            points_mm = np.array([target.point_mm for target in case.targets])
            volumes = np.ones(len(points_mm))
        doses_gy, shares = _doses_gy(meter, shots, points_mm), volumes / volumes.sum()
        self._physical_gy = float(doses_gy.sum(axis=0) @ shares)
        #: [shot, shot]: the mean product of two shots' doses.
        self._overlaps = doses_gy * shares @ doses_gy.T

    def mean_gy(self, order: np.ndarray) -> float:
        """Compute the targets' mean BED for one order."""
        matrix = interactions(self._case.repair_model, self._minutes[order], self._pause_min)
        quadratic = (matrix * self._overlaps[np.ix_(order, order)]).sum()
        return self._physical_gy + float(quadratic) / self._case.fractions

    def best_order(self) -> np.ndarray:
        """Move one shot at a time to a better place, or reverse a stretch, while that gains."""
        count = len(self._minutes)
        order = np.arange(count)
        best_gy = self.mean_gy(order)
        for _ in range(_PASSES):
            before_gy = best_gy
            for start, length in product(range(count), range(2, _REACH + 2)):
                if start + length > count:
                    continue
                stretch = order[start : start + length]
                for changed in (np.roll(stretch, 1), np.roll(stretch, -1), stretch[::-1]):
                    other = np.concatenate([order[:start], changed, order[start + length :]])
                    if (mean_gy := self.mean_gy(other)) > best_gy * (1 + 1e-9):
                        order, best_gy = other, mean_gy
                        break
            if best_gy == before_gy:
                break
        return order


def _described(name: str, values_gy: np.ndarray, weights: np.ndarray) -> StructureBed:
    d98_gy = np.quantile(values_gy, 0.02, weights=weights, method="inverted_cdf")
    mean_gy = np.average(values_gy, weights=weights)
    return StructureBed(name, float(d98_gy), float(mean_gy), float(values_gy.max()))


def _doses_gy(meter: ShotMeter, shots: Sequence[Shot], points_mm: np.ndarray) -> np.ndarray:
    """Compute each shot's dose over all fractions, as [shot, point]."""
    return minutes_of(shots)[:, None] * [meter.shot_rates(shot, points_mm) for shot in shots]
