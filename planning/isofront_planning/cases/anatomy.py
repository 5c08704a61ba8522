"""Models a case's structures as solids, and checks for what would make a plan meaningless."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from isofront_planning import size_limits
from isofront_planning.cases.case import Case, Organ, Target, has_point_targets, peak_range_of
from isofront_planning.cases.lists import merged
from isofront_planning.cases.requirements import greatest_dose_gy, least_dose_gy
from isofront_planning.cases.solids import organ_stacks, skull_shape, target_stacks
from isofront_planning.errors import InputError
from isofront_planning.geometry import Shape, Stack, build_shape, inside_any, share_inside, uncut
from isofront_solver import in_threads, usable_cores

#: No head is this large, so targets that span more have wrong coordinates.
_HEAD_MM = 400
#: An organ with over this part of a lesion inside it holds that lesion.
_HELD = 0.5
#: A smaller cavity than this part of a lesion is a flaw in its mask, and no core.
_SMALLEST_CORE = 0.02
#: The fall-off around a lesion is never sharper than around one of this radius.
_SMALLEST_FALL_OFF_MM = 3.0
#: A lesion's shape has this many voxels across, which follows its outlines closely.
_FINE_VOXELS = 56
#: The appendix's program gives each of many lesions few points, so this many voxels will do.
_COARSE_VOXELS = 32
#: Up to this many lesions, all are modelled and measured in full. More get some economies.
FEW_LESIONS = 4


@dataclass(frozen=True, eq=False)
class Lesion:
    """One connected part of a target. Each is a target k of the paper's appendix."""

    shape: Shape
    #: Its contours, plane by plane.
    stack: Stack
    target_index: int
    #: Its number in its target, from 1.
    number: int
    prescription_gy: float
    #: The least and the most that its maximum may be.
    least_peak_gy: float | None
    max_dose_gy: float | None
    #: The least that its minimum may be.
    least_dose_gy: float | None
    #: Whether it is only the ball that marks a point target.
    is_point: bool = False

    @property
    def fall_off_mm(self) -> float:
        """The length that sets how far the isodoses reach."""
        return max(self.shape.radius_mm, _SMALLEST_FALL_OFF_MM)

    @cached_property
    def box_mm(self) -> np.ndarray:
        """The low and high corners of a box that holds it, with a millimetre to spare."""
        vertices = self.shape.vertices_mm
        return np.array([vertices.min(axis=0) - 1, vertices.max(axis=0) + 1])

    def holds(self, points_mm: np.ndarray) -> np.ndarray:
        """List the indices of the points inside it. Its box rules out most of them quickly."""
        low, high = self.box_mm
        near = np.flatnonzero((points_mm[:, 0] > low[0]) & (points_mm[:, 0] < high[0]))
        near = near[((points_mm[near] > low) & (points_mm[near] < high)).all(axis=1)]
        return near[self.shape.contains(points_mm[near])]

    def gap_between_boxes_mm(self, other: Self) -> float:
        """Measure the gap between two lesions' boxes. The lesions are at least that far apart."""
        apart = np.maximum(self.box_mm[0] - other.box_mm[1], other.box_mm[0] - self.box_mm[1])
        return float(np.linalg.norm(np.maximum(apart, 0)))


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A case's lesions, organs and skull as solids, with what was assumed in modelling them."""

    lesions: list[Lesion]
    #: The connected parts of each organ.
    organs: list[list[Shape]]
    skull: Shape | None
    warnings: list[str]

    @property
    def radii_mm(self) -> np.ndarray:
        """The radius of the sphere with each lesion's volume."""
        return np.array([lesion.shape.radius_mm for lesion in self.lesions])

    @property
    def areas_mm2(self) -> np.ndarray:
        """The area of each lesion's surface."""
        return np.array([lesion.shape.area_mm2 for lesion in self.lesions])

    @property
    def prescriptions_gy(self) -> np.ndarray:
        """The prescription of each lesion."""
        return np.array([lesion.prescription_gy for lesion in self.lesions], float)

    @property
    def organ_parts(self) -> list[Shape]:
        """The connected parts of all organs together."""
        return [part for parts in self.organs for part in parts]

    def shapes_of(self, target_index: int) -> list[Shape]:
        """List the lesions of one target."""
        return [lesion.shape for lesion in self.lesions if lesion.target_index == target_index]

    def in_head(self, points_mm: np.ndarray) -> np.ndarray:
        """Mark the points inside the skull's outline. Without one, all are taken to be."""
        return self.skull.contains(points_mm) if self.skull else np.ones(len(points_mm), bool)

    def lesion_at(self, points_mm: np.ndarray) -> np.ndarray:
        """Find the lesion that holds each point, or −1.

        In an overlap, that is the one with the highest prescription, and then the smallest.
        """
        ranks = [(lesion.prescription_gy, -lesion.shape.volume_mm3) for lesion in self.lesions]
        index = np.full(len(points_mm), -1)
        for k in sorted(range(len(ranks)), key=ranks.__getitem__):
            index[self.lesions[k].holds(points_mm)] = k
        return index

    def nearest_lesion(self, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the lesion whose surface is nearest each point, and roughly how far that is."""
        tree, owner = self._surfaces
        distance, index = tree.query(points_mm, eps=0.05, workers=_threads(len(points_mm)))
        return owner[index], distance

    def owners(self, points_mm: np.ndarray) -> np.ndarray:
        """Find the lesion that holds each point or, failing that, is nearest."""
        holder = self.lesion_at(points_mm)
        return np.where(holder >= 0, holder, self.nearest_lesion(points_mm)[0])

    @cached_property
    def _surfaces(self) -> tuple[KDTree, np.ndarray]:
        rng = np.random.default_rng(0)
        count = 1500
        points = [lesion.shape.surface_points(count, rng)[0] for lesion in self.lesions]
        tree = KDTree(np.vstack(points), 32, compact_nodes=False, balanced_tree=False)
        return tree, np.arange(len(points)).repeat(count)


def _threads(points: int) -> int:
    """Choose how many threads search for so many points. The job's workers are idle until then."""
    wanted = min(1 + points // 2000, 4)
    return min(wanted, usable_cores()) if wanted > 1 else 1


def build_anatomy(case: Case, *, is_always_fine: bool = False) -> Anatomy:
    """Model a case's structures. Many lesions are modelled coarsely, unless `is_always_fine`."""
    warnings: list[str] = []
    treated = [
        (index, *lesion)
        for index, target in enumerate(case.targets)
        for lesion in treated_lesions(target, warnings)
    ]
    stacks = [stack for _, _, stack, _ in treated]
    size_limits.require_within(len(stacks), size_limits.LESIONS, "separate lesions", "targets")
    volume_cc = sum(stack.volume_mm3 for stack in stacks) / 1000
    size_limits.require_within(volume_cc, size_limits.TARGET_CC, "cc of target", "targets")
    resolution = _FINE_VOXELS if is_always_fine or len(stacks) <= FEW_LESIONS else _COARSE_VOXELS
    shapes = in_threads(partial(build_shape, resolution=resolution), stacks)
    lesions = [
        Lesion(
            shape,
            stack,
            index,
            number,
            dose_gy,
            *peak_range_of(case, case.targets[index], dose_gy),
            least_dose_gy(case.requirements, case.targets[index].name),
            is_point=has_point_targets(case),
        )
        for shape, (index, number, stack, dose_gy) in zip(shapes, treated, strict=True)
    ]
    if np.ptp(np.vstack([lesion.shape.vertices_mm for lesion in lesions]), axis=0).max() > _HEAD_MM:
        raise InputError(
            f"The targets span over {_HEAD_MM} mm. Check their coordinates.", "targets"
        )

    organs = [_organ_parts(case, organ, lesions, warnings) for organ in case.organs]
    skull = None if case.skull is None else skull_shape(case.skull, warnings)
    _check_positions(case, lesions, skull, warnings)
    warnings += _unplanned_cores(case, lesions)
    return Anatomy(
        lesions, organs, skull, merged(warnings, [each.name for each in case.structures])
    )


def treated_lesions(target: Target, warnings: list[str]) -> list[tuple[int, Stack, float]]:
    """List a target's lesions that have a dose, each with its number and that dose."""
    stacks = target_stacks(target.name, target.contours, warnings)
    doses_gy = target.lesion_prescriptions_gy or [target.prescription_gy] * len(stacks)
    if len(doses_gy) != len(stacks):
        raise InputError(
            f"{target.name!r} holds {len(stacks)} lesion(s), and has {len(doses_gy)} prescriptions "
            "for them. Give one for each, from the largest lesion to the smallest.",
            "targets",
        )
    pairs = enumerate(zip(stacks, doses_gy, strict=True), 1)
    return [(number, stack, dose_gy) for number, (stack, dose_gy) in pairs if dose_gy]


def _organ_parts(
    case: Case, organ: Organ, lesions: list[Lesion], warnings: list[str]
) -> list[Shape]:
    """Model an organ, less the lesions that were cut out of it, that it holds, or in its gaps."""
    stacks, gaps = organ_stacks(organ.name, organ.contours, warnings)
    if has_point_targets(case):  # A point takes no volume from the organ that it lies in.
        parts = [build_shape(stack, coarsest_mm=1.0) for stack in stacks]
        _check_points_outside(case, organ, parts)
        return parts
    cut_out = set()
    for lesion, index in product(lesions, range(len(stacks))):
        if whole := uncut(stacks[index], lesion.stack):
            stacks[index] = whole
            cut_out.add(lesion)
    parts = [build_shape(stack, coarsest_mm=1.0) for stack in stacks]

    rng = np.random.default_rng(0)
    for lesion in lesions:
        name = case.targets[lesion.target_index].name
        points = lesion.shape.interior_points(1000, rng)
        shared = points[inside_any(parts, points)]
        share = len(shared) / len(points)
        is_in_a_gap = any(gap.holds(shared).sum() > 0.9 * len(shared) for gap in gaps)
        if lesion in cut_out or is_in_a_gap or share > _HELD:
            parts = [part.without(lesion.shape) for part in parts]
            if lesion not in cut_out:
                warnings.append(
                    f"{organ.name!r} holds {name!r}, so it is planned as the organ less that "
                    "target. Its limit holds from the target's surface outwards."
                )
        elif share > 0.002:
            warnings.append(
                f"{share:.1%} of {name!r} lies inside {organ.name!r}, whose limit holds there."
            )
    volume_mm3 = sum(stack.volume_mm3 for stack in stacks)
    parts = [part for part in parts if len(part.faces) and part.volume_mm3 > 0]
    if sum(part.volume_mm3 for part in parts) < 0.05 * volume_mm3:
        raise InputError(
            f"Nothing is left of {organ.name!r} outside the targets. Leave that organ out, or "
            "limit the target's own dose with --target-max.",
            "organs",
        )
    return parts


def _check_points_outside(case: Case, organ: Organ, parts: list[Shape]) -> None:
    """Refuse a point target inside an organ whose limit is under its dose."""
    limit_gy = greatest_dose_gy(case.requirements, organ.name, organ.limit_gy) or np.inf
    for target in case.targets:
        if limit_gy < target.prescription_gy and inside_any(parts, np.array([target.point_mm]))[0]:
            raise InputError(
                f"The point {target.name!r} lies inside {organ.name!r}, so its "
                f"{target.prescription_gy:g} Gy cannot keep the limit of {limit_gy:g} Gy there. "
                "Move the point, or only watch that organ.",
                "targets",
            )


def _check_positions(
    case: Case, lesions: list[Lesion], skull: Shape | None, warnings: list[str]
) -> None:
    """Refuse a lesion outside the skull, and warn of one that overlaps another target."""
    rng = np.random.default_rng(0)
    for lesion in lesions:
        name = case.targets[lesion.target_index].name
        points = lesion.shape.interior_points(1000, rng)
        outside = 0 if skull is None else 1 - skull.contains(points).mean()
        if outside > 0.5:
            raise InputError(
                f"{name!r} lies outside the skull. Check that both are in the same frame of "
                "reference, or name another skull.",
                "skull",
            )
        if outside > 0.01:
            warnings.append(f"{outside:.0%} of {name!r} lies outside the skull.")
        for other in lesions:
            may_overlap = (
                other.target_index < lesion.target_index and not lesion.gap_between_boxes_mm(other)
            )
            if may_overlap and other.shape.contains(points).any():
                warnings.append(
                    f"{name!r} overlaps {case.targets[other.target_index].name!r}. "
                    "The higher prescription holds where they do."
                )


def _unplanned_cores(case: Case, lesions: list[Lesion]) -> list[str]:
    """Warn of each lesion that is a rim around something which no target holds."""
    warnings = []
    for lesion in lesions:
        core = lesion.stack.cavity
        if not core or core.volume_mm3 < _SMALLEST_CORE * lesion.stack.volume_mm3:
            continue
        if share_inside(core, [each.stack for each in lesions]) < _HELD:
            warnings.append(
                f"{case.targets[lesion.target_index].name!r} encloses "
                f"{core.volume_mm3 / 1000:.3g} cc that is no part of any target. If that is its "
                "core, join the two with --define."
            )
    return warnings
