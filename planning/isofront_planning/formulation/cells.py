"""Builds the dose grid: cubes that are fine in and around each lesion, and double in size outwards.

It depends on the geometry alone, never on the seed or the sampled points. It is turned against
the patient axes, so that no face of a contoured structure lines up with a layer of cubes.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from isofront_planning.cases import FEW_LESIONS, Anatomy, Prior
from isofront_planning.geometry import kronecker
from isofront_solver import usable_cores

#: The grid's axes are turned by an arbitrary angle that is far from every patient axis.
_AXES = Rotation.from_rotvec([0.53, 0.31, 0.79]).as_matrix()
_CORNERS = np.array(list(product((-1, 1), repeat=3))) @ _AXES
#: A single lesion holds this many cells, so that one is about 0.01 % of its coverage.
_CELLS_IN_TARGETS = 9000
#: Each of many lesions holds fewer, but at least this many.
_FEWEST_CELLS_IN_A_LESION = 1500
#: Cubes double at these distances from a lesion, in units of its fall-off length.
_DOUBLINGS = np.array([0.25, 1.0, 2.2, 4.0])
#: A lesion under this radius is small: its isodoses are far wider than it is.
SMALL_LESION_MM = 2.5
#: Among many lesions, a small one's cubes double at these, or it would have most of the cells.
_EARLY_DOUBLINGS = np.array([0.05, 0.6, 1.6, 3.0])
#: A cell that is this many of its sizes short of half-way to another lesion borders on none.
_BORDER_CELLS = 4
#: The grid reaches this far from every lesion, well past the half-prescription isodose.
MARGIN_MM = 45.0


@dataclass(frozen=True, eq=False)
class Cells:
    """The cubes of the dose grid. Every array has one entry for each."""

    centres_mm: np.ndarray
    size_mm: np.ndarray
    #: The lesion that holds the centre or, failing that, is nearest.
    lesion: np.ndarray
    #: Whether that lesion holds the centre.
    inside: np.ndarray
    #: The distance to that lesion's surface, or zero inside it.
    distance_mm: np.ndarray
    #: The lesion that is nearest just across the cell, where that is another one; otherwise −1.
    neighbour: np.ndarray
    #: The dose that counts of earlier treatments.
    prior_gy: np.ndarray
    #: Whether it is tissue: inside the skull's outline or a lesion. All are, if there is no skull.
    in_head: np.ndarray

    def of_lesions(self, lesions: np.ndarray) -> Self:
        """Keep the cells of some ascending lesions, and renumber the lesions among those."""
        mine = np.flatnonzero(np.isin(self.lesion, lesions))
        return type(self)(
            self.centres_mm[mine],
            self.size_mm[mine],
            np.searchsorted(lesions, self.lesion[mine]),
            self.inside[mine],
            self.distance_mm[mine],
            np.full(len(mine), -1),
            self.prior_gy[mine],
            self.in_head[mine],
        )

    @cached_property
    def territories(self) -> list[np.ndarray]:
        """The cells of each lesion, up to the last that has any."""
        order = np.argsort(self.lesion, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.lesion))[:-1])

    @cached_property
    def territory_volumes_mm3(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The volumes of each territory's cells, and the same with zero outside the lesion."""
        volumes = self.volume_mm3
        return [(volumes[own], volumes[own] * self.inside[own]) for own in self.territories]

    @cached_property
    def borders(self) -> np.ndarray:
        """The cells that have a `neighbour`."""
        return np.flatnonzero(self.neighbour >= 0)

    @cached_property
    def volume_mm3(self) -> np.ndarray:
        """The volume of each cube."""
        return self.size_mm**3

    def random_points(
        self, index: np.ndarray, place: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a point in each given cell, at that `place` of the cell's own even sequence."""
        shifts = rng.random(self.centres_mm.shape)[index]
        offsets = (kronecker(shifts, place) - 0.5) @ _AXES
        return self.centres_mm[index] + offsets * self.size_mm[index, None]


def build_cells(anatomy: Anatomy, prior: Prior | None = None) -> Cells:
    """Split coarse cubes as in an octree, until each is fine enough for where it lies."""
    volume = np.array([lesion.shape.volume_mm3 for lesion in anatomy.lesions])
    fall_off = np.array([lesion.fall_off_mm for lesion in anatomy.lesions])
    each = max(_CELLS_IN_TARGETS / np.sqrt(len(volume)), _FEWEST_CELLS_IN_A_LESION)
    finest = np.cbrt(volume / each)
    # A tiny lesion's cubes are tiny too, and filling its whole fall-off with them would take too
    # many. So they start doubling at a distance set by its own radius.
    radius = np.cbrt(volume * 3 / (4 * np.pi))
    fall_off = np.minimum(fall_off, 2 * radius)
    doubles_early = (radius < SMALL_LESION_MM) & (len(radius) > FEW_LESIONS)
    doubling_at = np.where(doubles_early[:, None], _EARLY_DOUBLINGS, _DOUBLINGS)

    size = finest.max() * 2 ** np.ceil(np.log2(12 / finest.max()))
    centres = _coarse_lattice(anatomy, size, MARGIN_MM + 2 * fall_off.max())
    leaves = []
    while len(centres):
        lesion, distance = anatomy.nearest_lesion(centres)
        holder = anatomy.lesion_at(centres)
        inside = holder >= 0
        lesion = np.where(inside, holder, lesion)
        distance = np.where(inside, 0, distance)
        reach = (distance - 0.5 * size) / fall_off[lesion]
        doublings = (doubling_at[lesion] < reach[:, None]).sum(axis=1)
        split = size > 1.3 * finest[lesion] * 2.0**doublings
        split &= doublings < len(_DOUBLINGS)
        columns = centres, np.full(len(centres), size), lesion, inside, distance
        leaves.append([column[~split] for column in columns])
        centres = (centres[split, None] + _CORNERS * size / 4).reshape(-1, 3)
        size /= 2
    centres, sizes, lesion, inside, distance = map(np.concatenate, zip(*leaves, strict=True))
    neighbour = _neighbours(anatomy, centres, sizes, lesion, distance)
    prior_gy = prior.counted_gy(centres) if prior else np.zeros(len(centres))
    in_head = inside | anatomy.in_head(centres)
    return Cells(centres, sizes, lesion, inside, distance, neighbour, prior_gy, in_head)


def _coarse_lattice(anatomy: Anatomy, size: float, margin_mm: float) -> np.ndarray:
    corners = np.vstack([lesion.shape.vertices_mm for lesion in anatomy.lesions]) @ _AXES.T
    low, high = corners.min(axis=0) - margin_mm, corners.max(axis=0) + margin_mm
    axes = [np.arange(a, b + size, size) for a, b in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3) @ _AXES


def _neighbours(
    anatomy: Anatomy,
    centres: np.ndarray,
    sizes: np.ndarray,
    lesion: np.ndarray,
    distance: np.ndarray,
) -> np.ndarray:
    """Find, for each cell, another lesion that is nearest just across it, or else −1."""
    neighbour = np.full(len(centres), -1)
    lesions = anatomy.lesions
    if len(lesions) == 1:
        return neighbour
    gaps = np.array(
        [min(a.gap_between_boxes_mm(b) for b in lesions if b is not a) for a in lesions]
    )
    # A border lies about half-way to another lesion, so most cells are far from any.
    outer = np.flatnonzero(distance + _BORDER_CELLS * sizes >= gaps[lesion] / 2)
    tree = KDTree(centres[outer])
    for step in _AXES:
        steps = centres[outer] + sizes[outer, None] * step
        across = lesion[outer[tree.query(steps, eps=0.5, workers=min(usable_cores(), 4))[1]]]
        neighbour[outer] = np.where(across != lesion[outer], across, neighbour[outer])
    return neighbour
