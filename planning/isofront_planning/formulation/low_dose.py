"""Samples the two low-dose volumes: by geometry in the first pass, and by dose in the second."""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import Anatomy
from isofront_planning.formulation.allotment import Allotment
from isofront_planning.formulation.cells import Cells
from isofront_planning.formulation.common_points import CommonPoints, sample_common_points
from isofront_planning.formulation.points import LOW_DOSE_TERMS, DosePoints, Term
from isofront_planning.formulation.sampling import layer_points
from isofront_solver import Array, Backend

#: [D_LD, D_LD + Δ) as fractions of the nearest lesion's prescription.
_BANDS = ((0.50, 0.65), (0.25, 0.35))
#: Where those bands usually lie, in fall-off lengths outside the lesion.
_SHELLS = ((0.22, 0.45), (0.65, 1.0))
#: A volume's price stops rising at this many times its usual size, which bounds its points.
_MOST_SWELLING = 4.0
#: A 16 mm shot gives half of its dose about this far from its focus.
_WIDEST_REACH_MM = 12.0
#: An earlier dose leaves at least this part of a threshold, which keeps the columns alike in size.
_LEAST_THRESHOLD = 0.25


@dataclass(frozen=True, eq=False)
class LowDosePoints:
    """The low-dose points of all plans, and which of them each plan uses."""

    points: DosePoints
    #: [plan, point], packed eight to a byte: the points that each plan uses.
    masks: np.ndarray


def geometric_volumes(cells: Cells, anatomy: Anatomy) -> np.ndarray:
    """Guess the first pass's volumes as shells, in the form of `dose_volumes` for one plan."""
    fall_off_mm = np.array([lesion.fall_off_mm for lesion in anatomy.lesions])
    distance = cells.distance_mm / fall_off_mm[cells.lesion]
    return np.packbits([[(distance >= a) & (distance < b) for a, b in _SHELLS]], axis=-1)


def shell_points(anatomy: Anatomy, allotment: Allotment, rng: np.random.Generator) -> DosePoints:
    """Sample nearly the first pass's low-dose points, but from each lesion's own surface.

    The cells depend on the other lesions, and these do not.
    """
    parts = []
    rows = zip(anatomy.lesions, allotment.low_dose_counts, allotment.ring_shares, strict=True)
    for lesion, count, scale in rows:
        for term, (fraction, _), shell in zip(LOW_DOSE_TERMS, _BANDS, _SHELLS, strict=True):
            near, far = lesion.fall_off_mm * np.array(shell)
            points = layer_points(lesion, anatomy, round(count), near, far, rng)
            parts.append(DosePoints.of(term, points, fraction * lesion.prescription_gy, scale))
    return DosePoints.join(parts)


def dose_volumes(
    backend: Backend, dose_gy: Array, cells: Cells, prescriptions_gy: np.ndarray
) -> np.ndarray:
    """Mark the cells in each band of dose, as [plan, volume, cell], packed eight to a byte.

    With an earlier dose, a volume has the band of the sum as well as that of the plan alone. The
    sum's is missing where the earlier dose is high, and that tissue must not come free.
    """
    scale = np.where(cells.inside, 0, 1 / prescriptions_gy[cells.lesion]).astype(np.float32)

    def bands(dose: Array) -> Array:
        relative = dose * backend.upload(scale)
        return backend.xp.stack([(relative >= a) & (relative < b) for a, b in _BANDS], axis=1)

    found = bands(dose_gy)
    if cells.prior_gy.any():
        found |= bands(dose_gy + backend.upload(cells.prior_gy.astype(np.float32)))
    return np.packbits(backend.download(found), axis=-1)


def sample_low_dose(
    volumes: np.ndarray,
    allotment: Allotment,
    cells: Cells,
    anatomy: Anatomy,
    rng: np.random.Generator,
) -> LowDosePoints:
    """Sample each low-dose volume of each plan, sharing points between plans where they overlap."""
    prescriptions_gy = anatomy.prescriptions_gy
    usual = np.unpackbits(geometric_volumes(cells, anatomy)[0], axis=1, count=len(cells.size_mm))
    parts = []
    masks = []
    for band, (term, (fraction, _)) in enumerate(zip(LOW_DOSE_TERMS, _BANDS, strict=True)):
        for common, share in _draw_band(volumes[:, band], usual[band], allotment, cells, rng):
            where = common.cell_of_point
            positions_mm = cells.random_points(where, common.place_in_cell, rng)
            thresholds_gy = fraction * prescriptions_gy[cells.lesion[where]]
            # An earlier dose lowers the threshold, and a gray over it costs what it did.
            left = np.maximum(1 - cells.prior_gy[where] / thresholds_gy, _LEAST_THRESHOLD)
            points = DosePoints.of(term, positions_mm, thresholds_gy * left)
            parts.append(replace(points, share=share * left))
            mask = np.zeros((len(volumes), len(where)), dtype=bool)
            for row, members in zip(mask, common.members, strict=True):
                row[members] = True
            masks.append(mask)
    if allotment.is_one_program:
        parts.append(_outer_points(allotment, cells, anatomy, rng))
        masks.append(np.ones((len(volumes), len(parts[-1])), bool))
    return LowDosePoints(DosePoints.join(parts), np.packbits(np.hstack(masks), axis=1))


def _draw_band(
    packed: np.ndarray,
    usual: np.ndarray,
    allotment: Allotment,
    cells: Cells,
    rng: np.random.Generator,
) -> list[tuple[CommonPoints, float]]:
    """Draw the points of one band of dose, each set with the share of weight that a point has.

    In the appendix every volume gets N_LD points, so one that swells costs no more. Where volume is
    priced, each lesion's points have a fixed weight, and a volume over its `usual` size gets more.
    """
    counts = allotment.low_dose_counts
    if not allotment.prices_volume:
        everywhere = np.arange(len(cells.size_mm))
        return [(_draw(packed, everywhere, cells, round(counts.sum()), np.inf, rng), 0.0)]
    drawn = []
    for k, own in enumerate(cells.territories):
        usual_mm3 = float(cells.volume_mm3[own] @ usual[own]) or np.inf
        common = _draw(packed, own, cells, counts[k], usual_mm3, rng)
        drawn.append((common, allotment.ring_shares[k] / counts[k]))
    return drawn


def _outer_points(
    allotment: Allotment, cells: Cells, anatomy: Anatomy, rng: np.random.Generator
) -> DosePoints:
    """Sample beyond the first band, as far as the widest shots carry half the prescription.

    Plans that share one band would pay nothing for the volume that they flood outside it. Each of
    these points weighs what its volume would in that band.
    """
    fraction, (near, far) = _BANDS[0][0], _SHELLS[0]
    parts = []
    for k, own in enumerate(cells.territories):
        lesion, count = anatomy.lesions[k], round(allotment.low_dose_counts[k])
        radius_mm, fall_off_mm = lesion.shape.radius_mm, lesion.fall_off_mm
        band_mm3 = 4 / 3 * np.pi * np.ptp((radius_mm + fall_off_mm * np.array([near, far])) ** 3)
        distance_mm = cells.distance_mm[own]
        reach_mm = max(_WIDEST_REACH_MM - radius_mm, fall_off_mm)
        outer = own[(distance_mm >= far * fall_off_mm) & (distance_mm < reach_mm)]
        if not len(outer):
            continue
        # Points crowd near the lesion, where the narrower shots differ.
        density = (radius_mm + cells.distance_mm[outer]) ** -2.0
        expected = np.cumsum(density * cells.volume_mm3[outer])
        marks = (np.arange(count) + rng.random()) / count * expected[-1]
        chosen = np.searchsorted(expected, marks)
        volumes_mm3 = expected[-1] / count / density[chosen]
        positions_mm = cells.random_points(outer[chosen], np.arange(count), rng)
        points = DosePoints.of(Term.LOW_DOSE_1, positions_mm, fraction * lesion.prescription_gy)
        parts.append(replace(points, share=allotment.ring_shares[k] * volumes_mm3 / band_mm3))
    return DosePoints.join(parts)


def _draw(
    packed: np.ndarray,
    among: np.ndarray,
    cells: Cells,
    count: float,
    usual_mm3: float,
    rng: np.random.Generator,
) -> CommonPoints:
    """Draw `count` points from each plan's volume among some cells, or more if it has swollen."""
    cell_mm3 = cells.volume_mm3[among]

    def volume(plan: int) -> np.ndarray:
        return np.unpackbits(packed[plan], count=len(cells.size_mm)).view(bool)[among]

    sizes = np.array([cell_mm3 @ volume(plan) for plan in range(len(packed))])
    counts = count * np.clip(sizes / usual_mm3, 1, _MOST_SWELLING)
    common = sample_common_points(volume, counts, cell_mm3, rng)
    return replace(common, cell_of_point=among[common.cell_of_point])
