"""Sets up a search: the surrogate of the whole head, and its share for each group of lesions.

Groups lie so far apart that each one's shots are found alone, in the dose that the others have in
the reference plan. A bound that several groups draw on is shared out as they use it in that plan.
"""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import Anatomy, Case
from isofront_planning.dose import BeamModel, Shot
from isofront_planning.evaluation import DoseCalculator, Metrics
from isofront_planning.formulation import close_lesions
from isofront_planning.geometry import farthest_first
from isofront_planning.shot_search.aims import REQUIRED_PRICE, Aim
from isofront_planning.shot_search.finishing import Finisher
from isofront_planning.shot_search.fitting import Fitter
from isofront_planning.shot_search.rates import FixedRates, MovingRates, SectorRates, ShotTable
from isofront_planning.shot_search.sample import Tissue, sample_tissue
from isofront_planning.shot_search.surrogate import Surrogate
from isofront_planning.shot_search.translation import Translation, translate
from isofront_solver import in_threads

#: A new shot that may move starts from one of this many places in its lesion.
_SITES_IN_A_LESION = 240
#: A fit bends to its own points, so shots are judged on this many times as many.
_FINENESS = 5
#: Fixed shots have fewer unknowns to bend with, and need their sites' rates at every point.
_FIXED_FINENESS = 2
#: In grains, each bound is searched for this far inside. Finishing can then change only the
#: durations, and room is cheaper to give back that way than to find.
_RESERVE = 0.2
#: A requirement gets this much more, for the margin that finishing keeps under it.
_ORGAN_RESERVE = 0.2
#: Each group's dose is raised by this part, to see how much of each bound is its doing.
_NUDGE = 0.02
#: Until the shots are known, a lesion is expected to have this many.
_USUAL_SHOTS = 3
#: Every third source gives the dose of a distant group well enough.
_THINNING = 3


@dataclass(frozen=True, eq=False)
class Reference:
    """The plan that a search starts from: its metrics, and its sector times or its shots."""

    metrics: Metrics
    times_min: np.ndarray
    shots: tuple[Shot, ...] = ()


@dataclass(frozen=True, eq=False)
class GroupProblem:
    surrogate: Surrogate
    points_mm: np.ndarray
    #: Those of the points on which shots are explored.
    coarse: np.ndarray
    #: Where its shots may start, and the lesion of each. A lesion's most central comes first.
    sites_mm: np.ndarray
    site_lesions: np.ndarray
    #: [site, (low, high), xyz]
    boxes_mm: np.ndarray
    #: By lesion: its coarse points, and its prescription in Gy.
    targets: dict[int, tuple[np.ndarray, float]]
    #: Where shots move, [sector time] at the group's centre. Else [site, point, sector time].
    rates: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the tasks of a search read."""

    groups: list[GroupProblem]
    #: None where shots stay at the isocentres.
    table: ShotTable | None
    shortest_min: np.ndarray

    def fitters(self, index: int) -> tuple[Fitter[SectorRates], Fitter[SectorRates]]:
        """A group's fitter on its coarse points, and that on all of them."""
        group = self.groups[index]
        fine: MovingRates | FixedRates = (
            MovingRates(self.table, group.rates, group.points_mm)
            if self.table
            else FixedRates(group.rates)
        )
        bounds = self.shortest_min, group.boxes_mm
        return (
            Fitter(group.surrogate.thinned(group.coarse), fine.at(group.coarse), *bounds),
            Fitter(group.surrogate, fine, *bounds),
        )


class SetUp:
    """The part of a search that is the same whatever it aims at."""

    def __init__(self, calculator: DoseCalculator, move_shots: bool) -> None:
        self.calculator = calculator
        self._anatomy = anatomy = calculator.patient.anatomy
        self.moves = move_shots and may_move(calculator.case)
        self._tissue = sample_tissue(anatomy, _FINENESS if self.moves else _FIXED_FINENESS)
        self._isocentres_mm = calculator.result.formulation.isocentres_mm
        self._sites_mm, self._site_lesions = self._sites()
        self._groups = close_lesions(anatomy)
        if not all(np.isin(own, self._site_lesions).any() for own in self._groups):
            self._groups = [np.arange(len(anatomy.lesions))]
        self._table: ShotTable | None = None

    def finisher(self, aim: Aim, planned: Metrics) -> Finisher:
        """It needs only the coarse points, since it measures the true dose as well."""
        whole = self._translation(aim, planned)
        coarse = self._coarse(np.arange(len(whole.points_mm)))
        thinned = Translation(
            whole.surrogate.thinned(coarse), whole.points_mm[coarse], whole.bounds
        )
        return Finisher(self.calculator.shot_meter, aim, thinned)

    def problem(self, aim: Aim, reference: Reference) -> Problem:
        """Each group's share of the whole head's surrogate."""
        whole = self._translation(aim, reference.metrics)
        of_organs = np.arange(len(self._tissue.lesion), len(whole.points_mm))
        members = [
            np.append(np.flatnonzero(np.isin(self._tissue.lesion, own)), of_organs)
            for own in self._groups
        ]
        reserves = [_RESERVE + _ORGAN_RESERVE * (b.price == REQUIRED_PRICE) for b in whole.bounds]
        surrogate = replace(whole.surrogate, offsets=whole.surrogate.offsets + reserves)
        surrogates = [surrogate]
        if len(members) > 1:
            doses_gy, minutes = self._reference_doses(reference, whole.points_mm)
            shots = _USUAL_SHOTS * np.array([len(own) for own in self._groups])
            surrogates = _shared_out(surrogate, members, doses_gy, minutes, shots)
        groups = [
            self._group(lesions, surrogate, points, whole.points_mm[points])
            for lesions, surrogate, points in zip(self._groups, surrogates, members, strict=True)
        ]
        table = None
        if self.moves:
            largest = np.argmax([lesion.shape.volume_mm3 for lesion in self._anatomy.lesions])
            table = self._table = self._table or ShotTable.of(self._beams_at(np.array([largest])))
        return Problem(groups, table, self.calculator.shot_meter.machine.shortest_shot_s / 60)

    def _translation(self, aim: Aim, planned: Metrics) -> Translation:
        return translate(self.calculator.case, self.calculator.patient, self._tissue, aim, planned)

    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        if self.moves:
            each = [_sites_in(self._tissue, k) for k in range(len(self._anatomy.lesions))]
            return np.vstack(each), np.arange(len(each)).repeat(list(map(len, each)))
        owners = self._anatomy.owners(self._isocentres_mm)
        offsets = self._isocentres_mm - _centres_mm(self._anatomy)[owners]
        order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
        return self._isocentres_mm[order], owners[order]

    def _group(
        self, lesions: np.ndarray, surrogate: Surrogate, points: np.ndarray, points_mm: np.ndarray
    ) -> GroupProblem:
        sites = np.flatnonzero(np.isin(self._site_lesions, lesions))
        owners = self._site_lesions[sites]
        # A lesion's own box is a millimetre wider than it.
        boxes_mm = np.array([self._anatomy.lesions[k].box_mm for k in owners])
        boxes_mm += [[1], [-1]]
        if self.moves:
            beams = self._beams_at(lesions)
            rates = beams.rates(self.calculator.worker.backend, beams.isocentres_mm)[:, 0]
        else:
            meter = self.calculator.shot_meter
            rates = np.array(
                in_threads(
                    lambda site: meter.sector_rates(site, points_mm).T, self._sites_mm[sites]
                )
            )
        coarse = self._coarse(points)
        tissue = points[coarse][points[coarse] < len(self._tissue.lesion)]
        holders = np.where(self._tissue.inside[tissue], self._tissue.lesion[tissue], -1)
        targets = {
            k: (np.flatnonzero(holders == k), self._anatomy.lesions[k].prescription_gy)
            for k in lesions.tolist()
        }
        sites_mm = self._sites_mm[sites]
        return GroupProblem(
            surrogate, points_mm, coarse, sites_mm, owners, boxes_mm, targets, rates
        )

    def _coarse(self, points: np.ndarray) -> np.ndarray:
        """Which of these points are coarse. All of the organs' are, which follow the tissue's."""
        return np.flatnonzero(np.append(self._tissue.is_coarse, True).take(points, mode="clip"))

    def _beams_at(self, lesions: np.ndarray) -> BeamModel:
        beams = self.calculator.shot_meter.engine(_centres_mm(self._anatomy)[lesions].mean(axis=0))
        assert isinstance(beams, BeamModel)
        return beams

    def _reference_doses(
        self, reference: Reference, points_mm: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What each group's part of the reference gives, as [group, point]; and its minutes."""
        calculator = self.calculator
        lesions = reference.metrics.lesions
        minutes = np.array([sum(lesions[k].beam_on_min or 0 for k in own) for own in self._groups])
        shots = reference.shots
        places_mm = np.array([shot.position_mm for shot in shots]) if shots else self._isocentres_mm
        owners = self._anatomy.owners(places_mm)
        beams = calculator.patient.beam_model

        def dose_gy(is_own: np.ndarray) -> np.ndarray:
            if shots:
                own = [shots[i] for i in np.flatnonzero(is_own)]
                return calculator.shot_meter.dose_gy(own, points_mm) if own else 0 * points_mm[:, 0]
            times = reference.times_min * is_own[:, None, None]
            if beams is None:
                return calculator.dose_gy(times, points_mm)
            return beams.thinned(_THINNING).dose_gy(times, points_mm)

        return np.array(
            [dose_gy(np.isin(owners, own)) for own in self._groups], np.float32
        ), minutes


def may_move(case: Case) -> bool:
    """Whether its shots may leave the isocentres. Kernels' and the user's own are fixed."""
    return case.kernels is None and case.isocentres_mm is None


def _centres_mm(anatomy: Anatomy) -> np.ndarray:
    return np.array([lesion.stack.centroid_mm for lesion in anatomy.lesions])


def _sites_in(tissue: Tissue, lesion: int) -> np.ndarray:
    """The lesion's centre, or the point nearest to it, and then a spread through it."""
    own = (tissue.lesion == lesion) & tissue.inside & tissue.is_coarse
    if not own.any():  # It lies wholly inside a lesion of a higher prescription.
        return np.empty((0, 3))
    points_mm = tissue.points_mm[own]
    centre_mm = np.average(points_mm, axis=0, weights=tissue.volume_mm3[own])
    central = np.linalg.norm(points_mm - centre_mm, axis=1).argmin()
    # A shot at the very surface would mostly miss, so sites lie further apart there.
    spacing = 1 + 0.03 / (0.01 + tissue.distance[own])
    return points_mm[[central, *farthest_first(points_mm, _SITES_IN_A_LESION, spacing)]]


def _shared_out(
    whole: Surrogate,
    members: list[np.ndarray],
    doses_gy: np.ndarray,
    minutes: np.ndarray,
    shots: np.ndarray,
) -> list[Surrogate]:
    """Each group's surrogate, which reads as the whole one does for the reference.

    But a group has to make up only its share of what a bound lacks there, and may use only its
    share of the room.
    """
    total_gy = doses_gy.sum(axis=0)
    reference = whole.read(total_gy, minutes.sum(), shots.sum())
    parts = []
    effects = []
    for points, dose_gy, own_min, count in zip(members, doses_gy, minutes, shots, strict=True):
        own_gy = dose_gy[points]
        part = replace(whole, entries=whole.entries.among(points, total_gy[points] - own_gy))
        measures = part.read(own_gy, own_min, count).measures
        nudged = part.read(own_gy * np.float32(1 + _NUDGE), own_min * (1 + _NUDGE), count).measures
        is_own = np.append(np.diff(part.entries.starts) > 0, [True, True])
        has_part = np.abs(whole.rows) @ is_own > 0
        effects.append(np.abs(whole.rows) @ np.abs(nudged - measures) + 1e-9 * has_part)
        parts.append(replace(part, constants=reference.measures - measures))
    shares = np.array(effects) / np.maximum(np.sum(effects, axis=0), 1e-30)
    return [
        replace(
            part,
            rows=part.rows[share > 0],
            offsets=(part.offsets - (1 - share) * reference.lacks)[share > 0],
            prices=part.prices[share > 0],
        )
        for part, share in zip(parts, shares, strict=True)
    ]
