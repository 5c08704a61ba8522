"""Sets up a search: its points, the sites where shots may start, and its groups of lesions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from isofront_planning.cases import Anatomy, Case, has_point_targets
from isofront_planning.dose import BeamModel, Shot
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.formulation import close_lesions
from isofront_planning.geometry import farthest_first
from isofront_planning.metrics import Metrics, Tally, treatment_min
from isofront_planning.shot_fit import (
    Aim,
    Layout,
    Margins,
    ShotTable,
    Tissue,
    Translation,
    sample_tissue,
    translate,
)
from isofront_planning.shot_search.finishing import Finisher, as_layout
from isofront_planning.shot_search.problem import GroupProblem, Problem
from isofront_planning.shot_search.reference import Reference, ReferenceDose
from isofront_planning.shot_search.sharing import Budgets, Share, shared_out, undivided
from isofront_planning.shots import TypedShot
from isofront_solver import in_threads

#: A new shot that may move starts from one of this many places in its lesion.
_SITES_IN_A_LESION = 240
#: A fit bends to its own points, so shots are judged on this many times as many.
_FINENESS = 5
#: Fixed shots get only this many. They bend less, and need their sites' rates at every point.
_FIXED_FINENESS = 2
#: Quick growth sees this part of the coarse points, since its drafts are fitted again.
_ROUGH_PART = 0.5
#: Each bound is searched for this many JNDs inside. Finishing can change only the durations, and
#: room is cheaper to give back that way than to find.
_RESERVE = 0.2
#: Until the shots are known, a lesion is expected to have this many.
_USUAL_SHOTS = 3
#: A lesion up to this long fits in one 4 mm shot, whose 50 % isodose is about 6 mm across.
_SPECK_MM = 5.5


class SearchSpace:
    """The part of a search that is the same whatever it aims at."""

    def __init__(
        self,
        calculator: DoseCalculator,
        move_shots: bool,
        given: Sequence[Shot] = (),
        locked: Sequence[TypedShot] = (),
    ) -> None:
        """Set up a space in which searches may start from the `given` shots. Some may be locked."""
        self.calculator = calculator
        self.locked = locked
        self._anatomy = anatomy = calculator.patient.anatomy
        self.moves = move_shots and may_move(calculator.case)
        self._tissue = sample_tissue(anatomy, _FINENESS if self.moves else _FIXED_FINENESS)
        self._isocentres_mm = calculator.result.formulation.isocentres_mm
        sites_mm, site_lesions = self._sites()
        given_mm = np.array([shot.position_mm for shot in given]).reshape(-1, 3)
        self._sites_mm = np.vstack([sites_mm, given_mm])
        self._site_lesions = np.append(site_lesions, anatomy.owners(given_mm))
        self._groups = close_lesions(anatomy)
        if not all(np.isin(own, self._site_lesions).any() for own in self._groups):
            self._groups = [np.arange(len(anatomy.lesions))]

    @property
    def has_several_groups(self) -> bool:
        """Whether its lesions lie so far apart that several groups are searched separately."""
        return len(self._groups) > 1

    def layouts_of(self, shots: Sequence[Shot]) -> list[list[Layout]]:
        """Divide some of the given shots among the groups. A group without any has no layout."""
        found = []
        for lesions in self._groups:
            sites = np.flatnonzero(np.isin(self._site_lesions, lesions))
            index = {tuple(at): n for n, at in enumerate(self._sites_mm[sites].tolist())}
            own = [shot for shot in shots if shot.position_mm in index]
            at = np.array([index[shot.position_mm] for shot in own], int)
            found.append([as_layout(own, at, self.locked)] if own else [])
        return found

    def finisher(self, aim: Aim, planned: Metrics) -> Finisher:
        """Build an aim's finisher, which keeps the locked shots."""
        return Finisher.of(self.calculator.shot_meter, aim, planned, self.locked)

    def problem(self, aim: Aim, reference: Reference, spare: float = 0.0) -> Problem:
        """Translate an aim into a surrogate for the whole head, and cut that into one a group.

        Every budget, and every bound that the reference's shots miss, is `spare` JNDs tighter.
        """
        whole = self._translation(aim, reference.metrics)
        reserves = _RESERVE + whole.margins_in_jnds(Margins(self.calculator.case))
        surrogate = replace(whole.surrogate, offsets=whole.surrogate.offsets + reserves)
        whole = replace(whole, surrogate=surrogate)
        if self.has_several_groups or reference.shots:
            shares, budgets = self._shared_out(whole, aim, reference, spare)
        else:
            shares, budgets = undivided(surrogate)
        return Problem(
            [self._group(*pair, whole) for pair in zip(self._groups, shares, strict=True)],
            self._table,
            self.calculator.shot_meter.machine.shortest_shot_s / 60,
            self.calculator.case.leksell,
            budgets,
            [whole.bounds[row] for row in budgets.rows],
        )

    @cached_property
    def _table(self) -> ShotTable | None:
        """The shape of every moving shot, which is that of one in the largest lesion."""
        if not self.moves:
            return None
        largest = np.argmax([lesion.shape.volume_mm3 for lesion in self._anatomy.lesions])
        return ShotTable.of(self._beams_at(np.array([largest])))

    def _shared_out(
        self, whole: Translation, aim: Aim, reference: Reference, spare: float
    ) -> tuple[list[Share], Budgets]:
        """Divide the bounds among the groups, as they use them in the reference."""
        organs_mm = whole.points_mm[len(self._tissue.lesion) :]
        dose = ReferenceDose(self.calculator, reference, organs_mm)
        doses = [
            dose.of_group(lesions, self._tissue.points_mm[self._tissue_of(lesions)])
            for lesions in self._groups
        ]
        members = [self._points_of(lesions, whole) for lesions in self._groups]
        shots = _USUAL_SHOTS * np.array([len(lesions) for lesions in self._groups])
        if not reference.shots:
            return shared_out(whole.surrogate, members, doses, shots, None)
        shortfalls = _RESERVE + self._measured_shortfalls(whole, aim, reference, shots.sum())
        is_missed = shortfalls > _RESERVE
        shortfalls += spare * is_missed
        shares, budgets = shared_out(whole.surrogate, members, doses, shots, shortfalls)
        tightened = budgets.shortfalls + spare * ~is_missed[budgets.rows]
        return shares, replace(budgets, shortfalls=tightened)

    def _measured_shortfalls(
        self, whole: Translation, aim: Aim, reference: Reference, count: int
    ) -> np.ndarray:
        """Measure by how many JNDs the reference's shots miss each bound, were they `count`."""
        meter, metrics = self.calculator.shot_meter, reference.metrics
        tally = Tally(count, treatment_min(metrics.beam_on_min, count, aim.seconds_between_shots))
        margins = Margins.of(meter, reference.shots)
        return whole.measured_shortfalls(meter, reference.shots, metrics, tally, margins)

    def _tissue_of(self, lesions: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self._tissue.lesion, lesions, kind="table"))

    def _points_of(self, lesions: np.ndarray, whole: Translation) -> np.ndarray:
        """List a group's points in the whole surrogate: its tissue's, and then all the organs'."""
        of_organs = np.arange(len(self._tissue.lesion), len(whole.points_mm))
        return np.append(self._tissue_of(lesions), of_organs)

    def _translation(self, aim: Aim, planned: Metrics) -> Translation:
        return translate(self.calculator.case, self.calculator.patient, self._tissue, aim, planned)

    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        """List where shots may start, and each site's lesion. A lesion's most central is first."""
        if self.moves:
            each = [_sites_in(self._tissue, k) for k in range(len(self._anatomy.lesions))]
            return np.vstack(each), np.arange(len(each)).repeat(list(map(len, each)))
        owners = self._anatomy.owners(self._isocentres_mm)
        offsets = self._isocentres_mm - _centres_mm(self._anatomy)[owners]
        order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
        return self._isocentres_mm[order], owners[order]

    def _group(self, lesions: np.ndarray, share: Share, whole: Translation) -> GroupProblem:
        """Gather all that the search for one group's shots reads."""
        points = self._points_of(lesions, whole)
        points_mm, coarse = whole.points_mm[points], self._coarse(points)
        sites = np.flatnonzero(np.isin(self._site_lesions, lesions))
        sites_mm, owners = self._sites_mm[sites], self._site_lesions[sites]
        # A lesion's own box is a millimetre wider than it.
        boxes_mm = np.array([self._anatomy.lesions[k].box_mm for k in owners])
        boxes_mm += [[1], [-1]]
        weight = float(whole.weights[lesions].max())
        # A bound gives way by its multiplier over the curvature, and that grows with the weight.
        curvature = share.surrogate.curvature * max(weight, 1)
        longest_mm = max(self._anatomy.lesions[k].stack.diameter_mm for k in lesions)
        return GroupProblem(
            share=replace(share, surrogate=replace(share.surrogate, curvature=curvature)),
            points_mm=points_mm,
            coarse=coarse,
            rough=self._coarse(points, _ROUGH_PART),
            sites_mm=sites_mm,
            site_lesions=owners,
            boxes_mm=boxes_mm,
            targets=self._targets(lesions, points[coarse]),
            rates=self._rates(lesions, sites_mm, points_mm),
            weight=weight,
            is_of_specks=self.has_several_groups and longest_mm <= _SPECK_MM,
        )

    def _targets(
        self, lesions: np.ndarray, points: np.ndarray
    ) -> dict[int, tuple[np.ndarray, float]]:
        """Find which of some points each lesion holds, and pair them with its prescription."""
        tissue = points[points < len(self._tissue.lesion)]
        holders = np.where(self._tissue.inside[tissue], self._tissue.lesion[tissue], -1)
        return {
            k: (np.flatnonzero(holders == k), self._anatomy.lesions[k].prescription_gy)
            for k in lesions.tolist()
        }

    def _rates(
        self, lesions: np.ndarray, sites_mm: np.ndarray, points_mm: np.ndarray
    ) -> np.ndarray:
        """Compute a group's `rates`: at its centre if shots move, and else from every site."""
        if self.moves:
            beams = self._beams_at(lesions)
            return beams.rates(self.calculator.worker.backend, beams.isocentres_mm)[:, 0]
        meter = self.calculator.shot_meter
        return np.array(in_threads(lambda site: meter.sector_rates(site, points_mm).T, sites_mm))

    def _coarse(self, points: np.ndarray, part: float = 1.0) -> np.ndarray:
        """Find which of some points are coarse. The organs' points, which come last, all are."""
        return np.flatnonzero(
            (self._tissue.rank.take(points, mode="clip") < part)
            | (points >= len(self._tissue.lesion))
        )

    def _beams_at(self, lesions: np.ndarray) -> BeamModel:
        beams = self.calculator.shot_meter.engine(_centres_mm(self._anatomy)[lesions].mean(axis=0))
        assert isinstance(beams, BeamModel)
        return beams


def may_move(case: Case) -> bool:
    """Say whether shots may leave the isocentres. Kernels, points and a user's own fix them."""
    return case.kernels is None and case.isocentres_mm is None and not has_point_targets(case)


def _centres_mm(anatomy: Anatomy) -> np.ndarray:
    return np.array([lesion.stack.centroid_mm for lesion in anatomy.lesions])


def _sites_in(tissue: Tissue, lesion: int) -> np.ndarray:
    """Choose a lesion's sites: the point nearest its centre, and then a spread through it."""
    own = (tissue.lesion == lesion) & tissue.inside & (tissue.rank < 1)
    if not own.any():  # It lies wholly inside a lesion of a higher prescription.
        return np.empty((0, 3))
    points_mm = tissue.points_mm[own]
    centre_mm = np.average(points_mm, axis=0, weights=tissue.volume_mm3[own])
    central = np.linalg.norm(points_mm - centre_mm, axis=1).argmin()
    # A shot at the very surface would mostly miss, so sites lie further apart there.
    spacing = 1 + 0.03 / (0.01 + tissue.distance[own])
    return points_mm[[central, *farthest_first(points_mm, _SITES_IN_A_LESION, spacing)]]
