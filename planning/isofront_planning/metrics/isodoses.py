"""Counts the volumes inside the isodoses around each lesion, and the ratios that follow."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.geometry import components
from isofront_planning.metrics.records import Conformity
from isofront_planning.patient import V12_GY, PatientModel
from isofront_solver import Array, Backend


@dataclass(frozen=True, eq=False)
class Isodoses:
    """The isodose volumes of some plans, in mm³ as [plan, lesion].

    Each cell counts for the lesion that it is nearest.
    """

    #: [lesion]: the volume of its cells, less those that it yields to another lesion.
    volume: np.ndarray
    #: The volume inside the lesion that gets its prescription.
    covered: np.ndarray
    #: The volume in and around it that gets its prescription.
    prescribed: np.ndarray
    #: The volume that gets half of that.
    halved: np.ndarray
    #: The tissue that gets 12 Gy; and the part of that outside the lesion.
    v12: np.ndarray
    v12_outside: np.ndarray
    #: [crossing, (plan, lesion, lesion)]: where the isodose of the prescription, of half of it and
    #: of 12 Gy passes from one lesion's cells into another's.
    crossings: np.ndarray
    half_crossings: np.ndarray
    v12_crossings: np.ndarray
    #: [plan]: whether the isodose of half the prescription reaches the edge of the known dose.
    is_cut: np.ndarray

    def by_region(self, region_of_lesion: np.ndarray) -> list[list[Conformity]]:
        """Compute the ratios of sets of lesions, as [region][plan].

        An isodose that passes into another region belongs to neither, so its ratio is undefined.
        """
        merged = self._merged(self.crossings, region_of_lesion)
        half_merged = self._merged(self.half_crossings, region_of_lesion)
        return self._ratios(region_of_lesion, merged, half_merged | self.is_cut[:, None])

    def overall(self, target_of_lesion: np.ndarray, is_one_prescription: bool) -> list[Conformity]:
        """Compute each plan's ratios over all of its lesions."""
        merged = self._merged(self.crossings, target_of_lesion).sum(axis=1, keepdims=True) > 0
        no_gradient = self.is_cut[:, None] | (not is_one_prescription)
        return self._ratios(np.zeros_like(target_of_lesion), merged, no_gradient)[0]

    def clusters(self) -> np.ndarray:
        """Number the lesions from 1, as [plan, lesion], alike where their 12 Gy isodoses merge."""
        plans, lesions = self.v12.shape
        ends = lesions * self.v12_crossings[:, :1] + self.v12_crossings[:, 1:]
        labels = components(plans * lesions, *ends.T).reshape(plans, lesions)
        return 1 + labels - labels[:, :1]

    def _merged(self, crossings: np.ndarray, region_of_lesion: np.ndarray) -> np.ndarray:
        """Mark, as [plan, region], where an isodose crosses into another region."""
        merged = np.zeros((len(self.is_cut), region_of_lesion.max() + 1), bool)
        sides = region_of_lesion[crossings[:, 1:]]
        between = sides[:, 0] != sides[:, 1]
        merged[crossings[between, :1], sides[between]] = True
        return merged

    def _ratios(
        self, region_of_lesion: np.ndarray, no_selectivity: np.ndarray, no_gradient: np.ndarray
    ) -> list[list[Conformity]]:
        members = np.eye(region_of_lesion.max() + 1)[region_of_lesion]
        volume = (self.volume @ members).tolist()
        covered = (self.covered @ members).tolist()
        prescribed = (self.prescribed @ members).tolist()
        halved = (self.halved @ members).tolist()

        def ratio(top: float, bottom: float, undefined: bool = False) -> float | None:
            return None if undefined or bottom == 0 else top / bottom

        return [
            [
                Conformity(
                    ratio(min(covered[p][k], volume[k]), volume[k]),
                    ratio(covered[p][k], prescribed[p][k], no_selectivity[p, k]),
                    ratio(halved[p][k], prescribed[p][k], no_gradient[p, k]),
                )
                for p in range(len(covered))
            ]
            for k in range(len(volume))
        ]


def measure_isodoses(backend: Backend, patient: PatientModel, dose_gy: Array) -> Isodoses:
    """Count the isodose volumes of doses that are given as [plan, cell]."""
    cells = patient.cells
    prescriptions = patient.prescriptions_gy.astype(np.float32)
    volume = np.zeros(len(prescriptions))
    covered, prescribed, halved, v12, outside = np.zeros((5, len(dose_gy), len(prescriptions)))
    for k, own in enumerate(cells.territories):
        dose = backend.xp.take(dose_gy, backend.upload(own), axis=1)
        everywhere, inside = cells.territory_volumes_mm3[k]
        reached = dose >= prescriptions[k]
        volume[k] = inside.sum()
        covered[:, k] = volume_of(backend, reached, inside)
        prescribed[:, k] = volume_of(backend, reached, everywhere)
        halved[:, k] = volume_of(backend, dose >= prescriptions[k] / 2, everywhere)
        tissue = everywhere * cells.in_head[own]
        both = np.column_stack([tissue, tissue - inside])
        v12[:, k], outside[:, k] = volume_of(backend, dose >= V12_GY, both).T

    def relative(index: np.ndarray) -> np.ndarray:
        dose = backend.download(backend.xp.take(dose_gy, backend.upload(index), axis=1))
        return dose / prescriptions[cells.lesion[index]]

    on_borders = relative(cells.borders)

    def crossings(level: float | np.ndarray) -> np.ndarray:
        plan, where = np.nonzero(on_borders >= level)
        cell = cells.borders[where]
        return np.column_stack([plan, cells.lesion[cell], cells.neighbour[cell]])

    is_cut = relative(patient.edge_cells).max(axis=1, initial=0) >= 0.5
    levels = 1, 0.5, V12_GY / prescriptions[cells.lesion[cells.borders]]
    full, half, twelve = map(crossings, levels)
    return Isodoses(volume, covered, prescribed, halved, v12, outside, full, half, twelve, is_cut)


def volume_of(backend: Backend, mask: Array, volumes: np.ndarray) -> np.ndarray:
    """Sum, for each plan, the volumes of the cells that a mask of [plan, cell] selects."""
    return backend.download(mask.astype(np.float64) @ backend.upload(volumes))


def with_coverage(
    backend: Backend, ratios: list[Conformity], is_missed: Array, volumes: np.ndarray
) -> list[Conformity]:
    """Recount a structure's coverage on all of its cells, even those shared with another."""
    missed = volume_of(backend, is_missed, volumes) / volumes.sum()
    return [
        Conformity(max(1 - part, 0), each.selectivity, each.gradient_index)
        for each, part in zip(ratios, missed.tolist(), strict=True)
    ]
