"""Computes the dose around many lesions, at a cost that grows with their number and not its square.

Each lesion's cells are a patch. The isocentres near it are summed at every cell. The others are
summed at a few of the cells, its nodes, and interpolated. Organs and limits always get the sum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.dose import (
    TIMES_PER_ISOCENTRE,
    BeamModel,
    DoseEngine,
    interpolation_matrix,
    rows_of,
)
from isofront_planning.evaluation.dose_table import DoseTable
from isofront_planning.executor import Shared, Worker
from isofront_planning.formulation import SMALL_LESION_MM
from isofront_planning.geometry import farthest_first
from isofront_planning.patient import PatientModel
from isofront_solver import Array, Backend

#: A table with fewer dose rates than this is quick enough to sum in full.
_FEW_RATES = 1 << 27
#: An isocentre this near a lesion's surface gives a dose too steep to interpolate there.
_NEAR_MM = 10.0
#: A patch has this many nodes, which keeps its RMS error under 0.5 % of the prescription.
_NODES = 100
#: The patch of a small lesion needs only this many, since its isodoses lie close together.
_FEWER_NODES = 40
#: Nodes are spaced in proportion to this plus their distance from the lesion.
_GRADING_MM = 3.0


@dataclass(frozen=True, eq=False)
class Patch:
    """The points around one lesion, with its nodes and the isocentres that are near it."""

    #: Indices into the table's points.
    points: np.ndarray
    #: Its part of the table's summed points.
    nodes: slice
    near_isocentres: np.ndarray

    @property
    def size(self) -> int:
        """The number of dose rates that it has."""
        return len(self.points) * (
            TIMES_PER_ISOCENTRE * len(self.near_isocentres) + self.nodes.stop - self.nodes.start
        )


@dataclass(frozen=True, eq=False)
class PatchedTable:
    """A table of doses in which the far isocentres' part is interpolated, patch by patch."""

    points_mm: np.ndarray
    patches: list[Patch]
    #: The points where all isocentres are summed, as indices and as a table.
    summed_points: np.ndarray
    summed: DoseTable
    #: The rates of the first patches.
    kept: tuple[Shared[np.ndarray], ...] = ()

    def rates(self, backend: Backend, engine: DoseEngine, patch: Patch) -> Array:
        """Compute a patch's rates, with a row for each near sector time and then for each node.

        The nodes' doses include the near isocentres', so the first rows hold only what
        interpolation misses of those.
        """
        assert isinstance(engine, BeamModel)
        points = self.points_mm[patch.points]
        nodes = self.summed.points_mm[patch.nodes]
        near = engine.of_isocentres(patch.near_isocentres)
        spread = backend.upload(interpolation_matrix(nodes, points))
        detail = near.rates(backend, points) - near.rates(backend, nodes) @ spread
        return backend.xp.concatenate([detail, spread])

    def dose(self, worker: Worker, engine: DoseEngine, times_min: Array) -> Array:
        """Compute Gy as [plan, point], from times as [plan, isocentre · sector · collimator]."""
        backend = worker.backend
        xp = backend.xp
        times = times_min.astype(np.float32)
        summed = self.summed.dose(worker, engine, times)
        dose = backend.empty(len(times), len(self.points_mm))
        for index, patch in enumerate(self.patches):
            worker.check()
            is_kept = index < len(self.kept)
            rates = (
                worker.on_device(self.kept[index])
                if is_kept
                else self.rates(backend, engine, patch)
            )
            near = times[:, backend.upload(rows_of(patch.near_isocentres))]
            given = xp.concatenate([near, summed[:, patch.nodes]], axis=1)
            dose[:, backend.upload(patch.points)] = xp.maximum(given @ rates, 0)
        dose[:, backend.upload(self.summed_points)] = summed
        return dose


def volume_table(patient: PatientModel) -> DoseTable | PatchedTable:
    """Build the table for a patient's volume points, in patches if that saves much work."""
    points = patient.volume_points_mm
    if patient.beam_model is None:
        return DoseTable(points)
    isocentres = patient.beam_model.isocentres_mm
    if len(points) * len(isocentres) * TIMES_PER_ISOCENTRE < _FEW_RATES:
        return DoseTable(points)
    table = patched_table(patient, isocentres)
    work = sum(len(patch.points) * len(patch.near_isocentres) for patch in table.patches)
    return table if 3 * work < len(points) * len(isocentres) else DoseTable(points)


def patched_table(patient: PatientModel, isocentres_mm: np.ndarray) -> PatchedTable:
    """Divide a patient's volume points into a patch for each lesion, and the rest."""
    points = patient.volume_points_mm
    cells = patient.cells
    # A target's surface points follow the cells and the organs' points.
    start = len(cells.size_mm) + sum(map(len, patient.organ_points_mm))
    on_targets = patient.surface_points_mm[: len(patient.target_cells)]
    surface = start + np.arange(sum(map(len, on_targets)))
    surface_lesion = patient.anatomy.nearest_lesion(points[surface])[0]
    is_summed = np.ones(len(points), bool)
    patches = []
    nodes: list[np.ndarray] = []
    for k, own in enumerate(cells.territories):
        if len(own) <= _NODES:
            continue
        shape = patient.anatomy.lesions[k].shape
        tree = KDTree(shape.vertices_mm, balanced_tree=False)
        gap, _ = tree.query(isocentres_mm, distance_upper_bound=_NEAR_MM)
        is_near = (gap < _NEAR_MM) | (patient.isocentre_lesions == k)
        if not is_near.any():
            continue
        spacing = _GRADING_MM + cells.distance_mm[own]
        count = _FEWER_NODES if shape.radius_mm < SMALL_LESION_MM else _NODES
        chosen = own[farthest_first(points[own], count, spacing)]
        members = np.append(own, surface[surface_lesion == k])
        is_summed[members] = False
        first = sum(map(len, nodes))
        patches.append(Patch(members, slice(first, first + count), np.flatnonzero(is_near)))
        nodes.append(chosen)
    summed = np.concatenate([*nodes, np.flatnonzero(is_summed)])
    return PatchedTable(points, patches, summed, DoseTable(points[summed]))


def view_table(points_mm: np.ndarray, isocentres_mm: np.ndarray) -> DoseTable | PatchedTable:
    """Build the table for a picture's points: one patch, if most isocentres are far from them."""
    gap, _ = KDTree(points_mm).query(isocentres_mm, distance_upper_bound=_NEAR_MM)
    near = np.flatnonzero(gap < _NEAR_MM)
    if not 0 < 4 * len(near) < len(isocentres_mm):
        return DoseTable(points_mm)
    nodes = farthest_first(points_mm, _NODES)
    patch = Patch(np.arange(len(points_mm)), slice(0, len(nodes)), near)
    return PatchedTable(points_mm, [patch], nodes, DoseTable(points_mm[nodes]))
