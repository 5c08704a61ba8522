"""Measures shots at any position, each traced through the skull from where it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from threading import get_ident
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isofront_planning.cases import (
    FEW_LESIONS,
    Case,
    Summing,
    build_anatomy,
    has_point_targets,
    in_eqd2,
    lesions_in_words,
)
from isofront_planning.dose import (
    BeamModel,
    DoseEngine,
    Repeated,
    Shot,
    kernel_at,
    minutes_of,
)
from isofront_planning.errors import InputError
from isofront_planning.executor import local_backend
from isofront_planning.geometry import inside_any
from isofront_planning.metrics import Metrics, StructureMetrics, as_a_point, measure
from isofront_planning.patient import PatientModel, aim_beams, bare_patient_model
from isofront_planning.shots.peaks import Peaks, climb
from isofront_planning.shots.pooled_cells import PooledCells
from isofront_planning.shots.shot_set import Prescription

#: A maximum within this part of a typed one is that one, to the accuracy of its times.
_AS_TYPED = 4e-4
#: An isodose is rounded to this many decimals, so that one typed as 55 % is exactly 0.55.
_ISODOSE_DECIMALS = 12
_Setting = tuple[tuple[float, ...], tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class _Measured:
    """Some shots with their dose at the measuring points, and their Gy/min there."""

    shots: list[Shot]
    dose_gy: np.ndarray
    rates: dict[_Setting, np.ndarray]


class ShotMeter:
    """Measures sets of shots. Measuring the last ones again, with other durations, is quick."""

    def __init__(self, case: Case, patient: PatientModel) -> None:
        self.case = case
        self.patient = patient
        self.machine = case.machine
        self._engines: dict[tuple[float, ...], DoseEngine] = {}
        #: What each thread measured last, so that searches can share a meter.
        self._last: dict[int, _Measured] = {}

    @classmethod
    def of(cls, case: Case) -> Self:
        """Model a case's patient as finely as a job does, for shots alone."""
        return cls(case, bare_patient_model(case, build_anatomy(case, is_always_fine=True)))

    def set_up(self) -> None:
        """Build now what the first measurement would."""
        _ = self._members, self._prior_gy
        if len(self.patient.anatomy.lesions) > FEW_LESIONS:
            _ = self._pooled

    def dose_gy(self, shots: Sequence[Shot], points_mm: np.ndarray) -> np.ndarray:
        """Compute the dose of some shots at any points."""
        engines = [self.engine(shot.position_mm) for shot in shots]
        beams = [each for each in engines if isinstance(each, BeamModel)]
        if not beams:
            return minutes_of(shots) @ np.array([self.shot_rates(s, points_mm) for s in shots])
        together = replace(
            beams[0],
            isocentres_mm=np.array([shot.position_mm for shot in shots]),
            depths_mm=np.concatenate([each.depths_mm for each in beams]),
        )
        return together.dose_gy(_times_min(shots), points_mm)

    def cells_gy(self, shots: Sequence[Shot]) -> np.ndarray:
        """Compute the dose of some shots at the patient's cells."""
        return self._measured_gy(shots)[: len(self.patient.cells.size_mm)]

    def cell_rates(self, shots: Sequence[Shot]) -> list[np.ndarray]:
        """Compute each shot's Gy/min at the patient's cells."""
        self._measured_gy(shots)
        rates, count = self._last[get_ident()].rates, len(self.patient.cells.size_mm)
        return [rates[shot.position_mm, shot.collimators_mm][:count] for shot in shots]

    def metrics(self, shots: Sequence[Shot], typed: Sequence[Prescription] = ()) -> Metrics:
        """Measure some shots. Each one's time counts for the lesion that is nearest.

        A maximum that one of the `typed` prescriptions has set is given exactly as it was typed.
        """
        dose_gy = self._measured_gy(shots)
        owners = self.patient.anatomy.owners(np.array([shot.position_mm for shot in shots]))
        patient = replace(self.patient, isocentre_lesions=owners)
        volumes_gy, limits_gy = np.split(dose_gy, [len(dose_gy) - len(patient.limit_doses_gy)])
        ratios = (limits_gy / patient.limit_doses_gy).astype(np.float32)
        times = _times_min(shots).reshape(1, -1)
        (metrics,) = measure(
            local_backend(), self.case, patient, times, volumes_gy[None], ratios[None]
        )
        return self._with_true_peaks(metrics, shots, typed)

    def hottest_mm(self, shots: Sequence[Shot], organ: int, count: int | None) -> np.ndarray:
        """List an organ's points from the hottest, counting any earlier dose."""
        own = self._members[len(self.patient.anatomy.lesions) + organ]
        total_gy = self._measured_gy(shots)[own] + self._prior_gy[own]
        return self._points_mm[own[np.argsort(-total_gy)[:count]]]

    def covering_doses_gy(
        self, shots: Sequence[Shot], parts: Sequence[tuple[int, float]]
    ) -> list[float]:
        """Find, for each pair of a lesion and a coverage, the dose that so much of it gets."""
        dose_gy, volumes_mm3 = self._measured_gy(shots), self.patient.cells.volume_mm3
        found = []
        for lesion, coverage in parts:
            own = self.patient.lesion_cells[lesion]
            found.append(
                float(
                    np.quantile(
                        dose_gy[own], 1 - coverage, weights=volumes_mm3[own], method="inverted_cdf"
                    )
                )
            )
        return found

    def sector_rates(self, position_mm: ArrayLike, points_mm: np.ndarray) -> np.ndarray:
        """Compute Gy/min as [sector time, point], with the focus at one position."""
        return self.engine(position_mm).rates(local_backend(), points_mm)

    def engine(self, focus_mm: ArrayLike) -> DoseEngine:
        """Return the dose engine whose only isocentre is at that position."""
        position_mm = tuple(np.asarray(focus_mm).tolist())
        if position_mm not in self._engines:
            case = self.case
            at = np.array([position_mm])
            self._engines[position_mm] = (
                Repeated(kernel_at(case.kernels, at), case.fractions)
                if case.kernels
                else aim_beams(case, self.patient.anatomy, at)
            )
        return self._engines[position_mm]

    def shot_rates(self, shot: Shot, points_mm: np.ndarray) -> np.ndarray:
        """Compute one shot's Gy/min at each point."""
        engine = self.engine(shot.position_mm)
        if isinstance(engine, BeamModel):
            return engine.dose_gy(shot.open_sectors, points_mm)
        return engine.rates(local_backend(), points_mm)[shot.open_sectors.ravel()].sum(axis=0)

    def focus_rates(self, shots: Sequence[Shot]) -> np.ndarray:
        """Compute each shot's Gy/min at its own focus."""
        return np.array([self.shot_rates(s, np.array([s.position_mm]))[0] for s in shots], float)

    def outside_mm(self, points_mm: np.ndarray) -> np.ndarray:
        """Measure how far each point lies outside every lesion."""
        anatomy = self.patient.anatomy
        return anatomy.nearest_lesion(points_mm)[1] * (anatomy.lesion_at(points_mm) < 0)

    def doses_of(self, prescriptions: Sequence[Prescription]) -> np.ndarray:
        """Look up what the case prescribes to the lesions of some typed prescriptions."""
        return self.patient.prescriptions_gy[list(map(self.lesion_of, prescriptions))]

    def lesion_of(self, prescription: Prescription) -> int:
        """Find the index of a prescription's lesion, or refuse one that the case does not have."""
        name = prescription.target, prescription.lesion
        if name not in self.lesion_names:
            raise InputError(
                f"The case has no {lesions_in_words([name])}. It has "
                f"{lesions_in_words(self.lesion_names)}.",
                "lesion",
            )
        return self.lesion_names.index(name)

    @cached_property
    def lesion_names(self) -> list[tuple[str, int]]:
        """Each lesion's target, and its number in that."""
        lesions = self.patient.anatomy.lesions
        return [(self.case.targets[each.target_index].name, each.number) for each in lesions]

    def _measured_gy(self, shots: Sequence[Shot]) -> np.ndarray:
        """Compute the dose at the measuring points, reusing the rates of the last shots."""
        if (last := self._last.get(get_ident())) and last.shots == list(shots):
            return last.dose_gy
        known = last.rates if last else {}
        rates: dict[_Setting, np.ndarray] = {}
        dose_gy = np.zeros(len(self._points_mm), np.float32)
        for shot, minutes in zip(shots, minutes_of(shots).tolist(), strict=True):
            key = shot.position_mm, shot.collimators_mm
            rates[key] = known[key] if key in known else self._measured_rates(shot)
            dose_gy += minutes * rates[key]
        self._last[get_ident()] = _Measured(list(shots), dose_gy, rates)
        return dose_gy

    def _measured_rates(self, shot: Shot) -> np.ndarray:
        at = partial(self.shot_rates, shot)
        if len(self.patient.anatomy.lesions) <= FEW_LESIONS:
            return at(self._points_mm)
        (lesion,) = self.patient.anatomy.owners(np.array([shot.position_mm]))
        in_cells = self._pooled.rates(shot, lesion, at)
        return np.append(in_cells, at(self._points_mm[len(in_cells) :]))

    @cached_property
    def _pooled(self) -> PooledCells:
        return PooledCells.of(self.patient.cells)

    @cached_property
    def _points_mm(self) -> np.ndarray:
        return np.vstack([self.patient.volume_points_mm, self.patient.limit_points_mm])

    @cached_property
    def _prior_gy(self) -> np.ndarray:
        prior = self.case.prior
        return prior.counted_gy(self._points_mm) if prior else np.zeros(len(self._points_mm))

    @cached_property
    def _members(self) -> list[np.ndarray]:
        """The measuring points of each lesion, and then of each organ."""
        patient = self.patient
        sets = [patient.cells.centres_mm, *patient.organ_points_mm, *patient.surface_points_mm]
        sets += [limit.points_mm for limit in patient.limits]
        spans = np.split(np.arange(len(self._points_mm)), np.cumsum(list(map(len, sets))))
        organs = len(patient.organ_volumes)
        surfaces = 1 + organs + len(self.case.targets)
        return patient.lesion_cells + [
            np.concatenate([spans[1 + k], spans[surfaces + k], spans[surfaces + organs + k]])
            for k in range(organs)
        ]

    def _with_true_peaks(
        self, metrics: Metrics, shots: Sequence[Shot], typed: Sequence[Prescription]
    ) -> Metrics:
        """Replace each maximum by the true one, since a limit holds between the points too."""
        anatomy = self.patient.anatomy
        owners = np.array(
            [lesion.target_index for lesion in anatomy.lesions]
            + list(range(len(self.case.targets), len(self.case.structures)))
        )
        own_gy = self.peaks_gy(shots, with_prior=False)
        for prescription in typed:
            index = self.lesion_of(prescription)
            if abs(own_gy[index] / prescription.max_gy - 1) < _AS_TYPED:
                own_gy[index] = prescription.max_gy
        summed_gy = self.peaks_gy(shots, with_prior=True) if self.case.prior else own_gy
        isodoses = anatomy.prescriptions_gy / np.maximum(own_gy[: len(anatomy.lesions)], 1e-9)
        lesions = (
            replace(each, max_gy=peak, prescription_isodose=round(isodose, _ISODOSE_DECIMALS))
            for each, peak, isodose in zip(
                metrics.lesions, own_gy.tolist(), isodoses.tolist(), strict=False
            )
        )
        structures = (
            _with_maxima(structure, own_gy[owners == k].max(), summed_gy[owners == k].max())
            for k, structure in enumerate(metrics.structures)
        )
        structures = (self._with_eqd2_peak(each, shots) for each in structures)
        if has_point_targets(self.case):
            structures = (as_a_point(s) if s.is_target else s for s in structures)
        return replace(metrics, lesions=tuple(lesions), structures=tuple(structures))

    def _with_eqd2_peak(self, organ: StructureMetrics, shots: Sequence[Shot]) -> StructureMetrics:
        if organ.dvh_eqd2_gy is None or (summing := in_eqd2(self.case, organ.name)) is None:
            return organ
        index = [each.name for each in self.case.organs].index(organ.name)
        regions = [len(self.patient.anatomy.lesions) + index]
        (peak_gy,) = self._climbed(shots, summing, self._earlier_eqd2_gy[organ.name], regions)
        return replace(organ, dvh_eqd2_gy=_topped(organ.dvh_eqd2_gy, peak_gy))

    @cached_property
    def _earlier_eqd2_gy(self) -> dict[str, np.ndarray]:
        """For each organ that has an α/β: the earlier courses' EQD2 at the measuring points."""
        summings = {organ.name: in_eqd2(self.case, organ.name) for organ in self.case.organs}
        return {name: own.earlier_gy(self._points_mm) for name, own in summings.items() if own}

    def peaks_gy(self, shots: Sequence[Shot], with_prior: bool) -> np.ndarray:
        """Find the maximum of each lesion, and then of each organ."""
        summing = Summing(self.case.prior if with_prior else None)
        regions = range(len(self._members))
        return self._climbed(shots, summing, self._prior_gy if with_prior else 0.0, regions)

    def _climbed(
        self,
        shots: Sequence[Shot],
        summing: Summing,
        earlier_gy: np.ndarray | float,
        regions: Sequence[int],
    ) -> np.ndarray:
        """Find the peak of a sum in some of the lesions and organs, from the measuring points."""
        anatomy = self.patient.anatomy
        solids = [[lesion.shape] for lesion in anatomy.lesions] + anatomy.organs

        def dose_at(points_mm: np.ndarray) -> np.ndarray:
            today_gy = summing.today_gy(self.dose_gy(shots, points_mm))
            return today_gy + summing.earlier_gy(points_mm) if summing.prior else today_gy

        def holds(points_mm: np.ndarray, owners: np.ndarray) -> np.ndarray:
            is_inside = np.zeros(len(points_mm), bool)
            for owner in np.unique(owners):
                own = owners == owner
                is_inside[own] = inside_any(solids[regions[owner]], points_mm[own])
            return is_inside

        known_gy = summing.today_gy(self._measured_gy(shots)) + earlier_gy
        members = (self._members[region] for region in regions)
        starts = Peaks.among([(self._points_mm[own], known_gy[own]) for own in members])
        return climb(starts, dose_at, holds).maxima_gy


def _topped(dvh_gy: np.ndarray, top_gy: float) -> np.ndarray:
    return np.append(top_gy, np.minimum(dvh_gy[1:], top_gy)).astype(np.float32)


def _with_maxima(structure: StructureMetrics, max_gy: float, summed_gy: float) -> StructureMetrics:
    """Give a structure these maxima, alone and with the earlier dose."""
    structure = replace(structure, max_gy=float(max_gy), dvh_gy=_topped(structure.dvh_gy, max_gy))
    if (dvh_gy := structure.dvh_with_prior_gy) is None:
        return structure
    return replace(
        structure, max_with_prior_gy=float(summed_gy), dvh_with_prior_gy=_topped(dvh_gy, summed_gy)
    )


def _times_min(shots: Sequence[Shot]) -> np.ndarray:
    """Turn shots into sector times, in which each has an isocentre of its own."""
    return np.array([shot.open_sectors * shot.seconds / 60 for shot in shots])
