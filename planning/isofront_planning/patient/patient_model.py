"""Holds all about a patient that depends on neither the weights nor the seed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isofront_planning.cases import Anatomy, Case
from isofront_planning.dose import BeamModel, DoseEngine, Kernels, Repeated
from isofront_planning.formulation import (
    MARGIN_MM,
    Cells,
    DoseLimit,
    DosePoints,
    ExpectedDose,
    Group,
    MeanLimit,
    OrganVolume,
    build_cells,
    dense_limits,
    even_volume,
    graded_volume,
    mean_limits,
    volume_limits,
)
from isofront_planning.geometry import Shape
from isofront_planning.patient.beams import set_up_beams
from isofront_planning.patient.earlier_courses import prior_warnings
from isofront_planning.patient.summed_v12 import SummedV12

#: A structure's extreme doses are sought at this many points of its surface.
_POINTS_ON_A_SURFACE = 1500


@dataclass(frozen=True, eq=False)
class PatientModel:
    """A case's anatomy and beams, with the points at which every plan's dose is measured."""

    anatomy: Anatomy
    #: The grid around the lesions, on which isodose volumes are counted.
    cells: Cells
    #: The cells at the edge of where dose is known. An isodose that reaches one is not whole.
    edge_cells: np.ndarray
    #: The cells inside each lesion. Lesions may share some.
    lesion_cells: list[np.ndarray]
    #: The points that stand for each organ's volume.
    organ_volumes: list[OrganVolume]
    #: Points on each target, then on each organ, where its dose may be least or greatest.
    surface_points_mm: list[np.ndarray]
    #: The targets' points among those, by lesion.
    lesion_surfaces_mm: list[np.ndarray]
    #: The limits on each organ's maximum, then on the lesions', then on volumes.
    limits: list[DoseLimit]
    mean_limits: list[MeanLimit]
    #: The beams. None where the case has kernels, which are too large to carry twice.
    beam_model: BeamModel | None
    warnings: list[str]
    #: The lesion that each isocentre is nearest. None for a dose that was computed elsewhere.
    isocentre_lesions: np.ndarray | None = None
    #: The organs' soft terms, where the weights have them.
    weighed_points: DosePoints | None = None
    #: Counts V12 together with the earlier dose. None if the case has none.
    summed_v12: SummedV12 | None = None

    @property
    def organ_points_mm(self) -> list[np.ndarray]:
        """The points inside each organ."""
        return [volume.points_mm for volume in self.organ_volumes]

    @cached_property
    def target_cells(self) -> list[np.ndarray]:
        """The cells inside each target, which are those of all its lesions."""
        owners = np.array([lesion.target_index for lesion in self.anatomy.lesions])
        return [
            np.unique(
                np.concatenate([self.lesion_cells[k] for k in np.flatnonzero(owners == index)])
            )
            for index in range(owners.max() + 1)
        ]

    @cached_property
    def target_prescriptions_gy(self) -> list[np.ndarray]:
        """The prescription of each of `target_cells`, which is its own lesion's."""
        found = [np.zeros(len(cells), np.float32) for cells in self.target_cells]
        for lesion, own in zip(self.anatomy.lesions, self.lesion_cells, strict=True):
            index = lesion.target_index
            found[index][np.searchsorted(self.target_cells[index], own)] = lesion.prescription_gy
        return found

    @property
    def prescriptions_gy(self) -> np.ndarray:
        """The prescription of each lesion."""
        return self.anatomy.prescriptions_gy

    @property
    def volume_points_mm(self) -> np.ndarray:
        """The points for volumes and histograms: the cells, the organs' and the surfaces'."""
        return np.vstack([self.cells.centres_mm, *self.organ_points_mm, *self.surface_points_mm])

    @property
    def limit_points_mm(self) -> np.ndarray:
        """The dense points of every limit in turn."""
        return np.vstack([np.empty((0, 3)), *(limit.points_mm for limit in self.limits)])

    @cached_property
    def limit_doses_gy(self) -> np.ndarray:
        """The most that a plan may give each of `limit_points_mm`."""
        return np.concatenate([np.empty(0), *(limit.room_gy for limit in self.limits)])

    def engine(self, case: Case) -> DoseEngine:
        """Return the source of dose rates: the case's kernels, or else the beam model."""
        if case.kernels:
            return case.kernels if case.fractions == 1 else Repeated(case.kernels, case.fractions)
        assert self.beam_model is not None
        return self.beam_model

    def of_group(self, group: Group) -> Self:
        """Cut out what is needed to plan a group alone: its cells, limits and isocentres."""
        assert self.beam_model is not None
        limits = [limit[np.isin(limit.lesion, group.lesions)] for limit in self.limits]
        if (weighed := self.weighed_points) is not None:
            weighed = weighed[np.isin(self.anatomy.owners(weighed.positions_mm), group.lesions)]
        return type(self)(
            replace(self.anatomy, lesions=[self.anatomy.lesions[k] for k in group.lesions]),
            self.cells.of_lesions(group.lesions),
            edge_cells=np.empty(0, int),
            lesion_cells=[],
            organ_volumes=[],
            surface_points_mm=[],
            lesion_surfaces_mm=[],
            limits=[limit for limit in limits if len(limit.points_mm)],
            beam_model=self.beam_model.of_isocentres(group.isocentres),
            mean_limits=[limit for limit in self.mean_limits if limit.lesion in group.lesions],
            warnings=[],
            weighed_points=weighed,
        )


def build_patient_model(
    case: Case, anatomy: Anatomy, isocentres_mm: np.ndarray, has_even_organs: bool = False
) -> PatientModel:
    """Model a patient with the beams aimed at some isocentres."""
    beam_model, warnings = set_up_beams(case, anatomy, isocentres_mm)
    patient = bare_patient_model(case, anatomy, has_even_organs)
    patient = replace(patient, beam_model=beam_model, warnings=patient.warnings + warnings)
    return replace(patient, isocentre_lesions=anatomy.owners(patient.engine(case).isocentres_mm))


def bare_patient_model(case: Case, anatomy: Anatomy, has_even_organs: bool = False) -> PatientModel:
    """Model a patient without beams, which is enough to measure another program's dose.

    With `has_even_organs`, organs are sampled evenly, as they were for results of format 1.
    """
    cells = build_cells(anatomy, case.prior)
    is_edge = _kernel_edge(case.kernels, cells) if case.kernels else cells.distance_mm > MARGIN_MM
    targets = [anatomy.shapes_of(index) for index in range(len(case.targets))]
    surfaces = list(map(_surfaces, targets + anatomy.organs))
    rng = np.random.default_rng(0)
    expected_gy = ExpectedDose(anatomy, case.prior)
    limits = dense_limits(case, anatomy)
    volumes = []
    means = []
    for index, (organ, parts) in enumerate(zip(case.organs, anatomy.organs, strict=True)):
        even = even_volume(parts, rng)
        volumes.append(
            volume := even if has_even_organs else graded_volume(even, parts, expected_gy)
        )
        means += mean_limits(case.requirements, organ.name, volume, anatomy, expected_gy)
        limits += volume_limits(case, limits[index], parts, volume, anatomy, expected_gy)
    return PatientModel(
        anatomy,
        cells,
        edge_cells=np.flatnonzero(is_edge),
        lesion_cells=_lesion_cells(anatomy, cells),
        organ_volumes=volumes,
        surface_points_mm=list(map(np.vstack, surfaces)),
        lesion_surfaces_mm=[each for target in surfaces[: len(targets)] for each in target],
        limits=limits,
        mean_limits=means,
        beam_model=None,
        warnings=anatomy.warnings + prior_warnings(case, anatomy, limits),
        summed_v12=SummedV12.of(case.prior, anatomy, cells) if case.prior else None,
    )


def _surfaces(shapes: list[Shape]) -> list[np.ndarray]:
    each = round(_POINTS_ON_A_SURFACE / np.sqrt(len(shapes)))
    return [shape.extreme_points(each) for shape in shapes]


def _lesion_cells(anatomy: Anatomy, cells: Cells) -> list[np.ndarray]:
    """Find the cells inside each lesion. Every lesion gets at least one."""
    inside = np.flatnonzero(cells.inside)
    centres = cells.centres_mm[inside]
    found = []
    for lesion in anatomy.lesions:
        mine = inside[lesion.holds(centres)]
        if not len(mine):  # A speck inside a large target can fall between that one's cells.
            mine = np.linalg.norm(cells.centres_mm - lesion.shape.vertices_mm[0], axis=1).argsort()[
                :1
            ]
        found.append(mine)
    return found


def _kernel_edge(kernels: Kernels, cells: Cells) -> np.ndarray:
    """Mark the cells on the kernels' grids that have a neighbour off them."""
    steps = np.vstack([np.eye(3), -np.eye(3)])
    around = [kernels.covers(cells.centres_mm + cells.size_mm[:, None] * step) for step in steps]
    return kernels.covers(cells.centres_mm) & ~np.all(around, axis=0)
