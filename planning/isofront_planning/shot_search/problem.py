"""Sets up a search: the surrogate of the whole head, and the problem of each group of lesions."""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import Anatomy, Case, has_point_targets
from isofront_planning.dose import BeamModel
from isofront_planning.evaluation import DoseCalculator, Metrics, Tally, treatment_min
from isofront_planning.formulation import close_lesions
from isofront_planning.geometry import farthest_first
from isofront_planning.shot_search.aims import Aim, Bound
from isofront_planning.shot_search.finishing import Finisher
from isofront_planning.shot_search.fitting import Fitter
from isofront_planning.shot_search.margins import Margins
from isofront_planning.shot_search.rates import FixedRates, MovingRates, SectorRates, ShotTable
from isofront_planning.shot_search.reference import Reference, ReferenceDose
from isofront_planning.shot_search.sample import Tissue, sample_tissue
from isofront_planning.shot_search.sharing import Budgets, Share, shared_out, undivided
from isofront_planning.shot_search.translation import Translation, translate
from isofront_solver import in_threads

#: A new shot that may move starts from one of this many places in its lesion.
_SITES_IN_A_LESION = 240
#: A fit bends to its own points, so shots are judged on this many times as many.
_FINENESS = 5
#: Fixed shots have fewer unknowns to bend with, and need their sites' rates at every point.
_FIXED_FINENESS = 2
#: The part of the coarse points that quick growth sees.
_ROUGH_PART = 0.5
#: In grains, each bound is searched for this far inside. Finishing can then change only the
#: durations, and room is cheaper to give back that way than to find.
_RESERVE = 0.2
#: Until the shots are known, a lesion is expected to have this many.
_USUAL_SHOTS = 3
#: A lesion up to this long fits in one 4 mm shot, whose 50 % isodose is about 6 mm across.
_SPECK_MM = 5.5


@dataclass(frozen=True, eq=False)
class GroupProblem:
    """What the search for one group's shots reads."""

    share: Share
    points_mm: np.ndarray
    #: Those of the points on which shots are explored.
    coarse: np.ndarray
    #: Fewer still, on which shots are grown quickly.
    rough: np.ndarray
    #: Where its shots may start, and the lesion of each. A lesion's most central comes first.
    sites_mm: np.ndarray
    site_lesions: np.ndarray
    #: [site, (low, high), xyz]
    boxes_mm: np.ndarray
    #: By lesion: its coarse points, and its prescription in Gy.
    targets: dict[int, tuple[np.ndarray, float]]
    #: Where shots move, [sector time] at the group's centre. Else [site, point, sector time].
    rates: np.ndarray
    #: What its largest lesion's spill counts for, beside the average lesion's.
    weight: float
    #: Whether each of its lesions fits in one narrow shot, among other groups.
    is_of_specks: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the tasks of a search read."""

    groups: list[GroupProblem]
    #: None where shots stay at the isocentres.
    table: ShotTable | None
    shortest_min: np.ndarray
    budgets: Budgets
    #: What each budget stands for.
    budget_bounds: list[Bound]

    def fitters(
        self, index: int, charges: np.ndarray | None = None, is_rough: bool = False
    ) -> tuple[Fitter[SectorRates], Fitter[SectorRates]]:
        """A group's fitter on its coarse points, and that on all of them.

        With `charges`, it pays those for the budgets. Without, it keeps to its shares of them.
        """
        group = self.groups[index]
        surrogate = group.share.surrogate if charges is None else group.share.charged(charges)
        fine: MovingRates | FixedRates = (
            MovingRates(self.table, group.rates, group.points_mm)
            if self.table
            else FixedRates(group.rates)
        )
        bounds = self.shortest_min, group.boxes_mm
        few = group.rough if is_rough else group.coarse
        return (
            Fitter(surrogate.thinned(few), fine.at(few), *bounds),
            Fitter(surrogate, fine, *bounds),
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

    @property
    def has_several_groups(self) -> bool:
        return len(self._groups) > 1

    def finisher(self, aim: Aim, planned: Metrics) -> Finisher:
        """It needs only the coarse points, since it measures the true dose as well."""
        whole = self._translation(aim, planned)
        coarse = self._coarse(np.arange(len(whole.points_mm)))
        thinned = replace(
            whole, surrogate=whole.surrogate.thinned(coarse), points_mm=whole.points_mm[coarse]
        )
        return Finisher(self.calculator.shot_meter, aim, thinned)

    def problem(self, aim: Aim, reference: Reference, spare: float = 0.0) -> Problem:
        """Each group's share of the whole head's surrogate.

        Every budget, and every bound that the reference's shots miss, is `spare` grains tighter.
        """
        whole = self._translation(aim, reference.metrics)
        of_organs = np.arange(len(self._tissue.lesion), len(whole.points_mm))
        members = [
            np.append(np.flatnonzero(np.isin(self._tissue.lesion, own, kind="table")), of_organs)
            for own in self._groups
        ]
        reserves = _RESERVE + whole.margins_in_grains(Margins(self.calculator.case))
        surrogate = replace(whole.surrogate, offsets=whole.surrogate.offsets + reserves)
        shares, budgets = undivided(surrogate)
        if len(members) > 1 or reference.shots:
            dose = ReferenceDose(self.calculator, reference, whole.points_mm[of_organs])
            doses = [
                dose.of_group(lesions, whole.points_mm[points[: len(points) - len(of_organs)]])
                for lesions, points in zip(self._groups, members, strict=True)
            ]
            shots = _USUAL_SHOTS * np.array([len(own) for own in self._groups])
            lacks = None
            if reference.shots:
                metrics, count = reference.metrics, shots.sum()
                in_all = treatment_min(metrics.beam_on_min, count, aim.seconds_between_shots)
                meter = self.calculator.shot_meter
                margins = Margins.of(meter, reference.shots)
                lacks = _RESERVE + whole.measured_lacks(
                    meter, reference.shots, metrics, Tally(count, in_all), margins
                )
                lacks += spare * (lacks > _RESERVE)
            shares, budgets = shared_out(surrogate, members, doses, shots, lacks)
            if lacks is not None:
                was_tightened = lacks[budgets.rows] > _RESERVE
                budgets = replace(budgets, lacks=budgets.lacks + spare * ~was_tightened)
        groups = [
            self._group(lesions, share, points, whole)
            for lesions, share, points in zip(self._groups, shares, members, strict=True)
        ]
        table = None
        if self.moves:
            largest = np.argmax([lesion.shape.volume_mm3 for lesion in self._anatomy.lesions])
            table = self._table = self._table or ShotTable.of(self._beams_at(np.array([largest])))
        shortest_min = self.calculator.shot_meter.machine.shortest_shot_s / 60
        return Problem(
            groups, table, shortest_min, budgets, [whole.bounds[row] for row in budgets.rows]
        )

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
        self, lesions: np.ndarray, share: Share, points: np.ndarray, whole: Translation
    ) -> GroupProblem:
        points_mm = whole.points_mm[points]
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
        weight = float(whole.weights[lesions].max())
        # A bound gives way by its multiplier over the curvature, and that grows with the weight.
        curvature = share.surrogate.curvature * max(weight, 1)
        longest_mm = max(self._anatomy.lesions[k].stack.diameter_mm for k in lesions)
        is_of_specks = self.has_several_groups and longest_mm <= _SPECK_MM
        return GroupProblem(
            replace(share, surrogate=replace(share.surrogate, curvature=curvature)),
            points_mm,
            coarse,
            self._coarse(points, _ROUGH_PART),
            sites_mm,
            owners,
            boxes_mm,
            targets,
            rates,
            weight,
            is_of_specks,
        )

    def _coarse(self, points: np.ndarray, part: float = 1.0) -> np.ndarray:
        """Which of these points are coarse. All of the organs' are, which follow the tissue's."""
        return np.flatnonzero(
            (self._tissue.rank.take(points, mode="clip") < part)
            | (points >= len(self._tissue.lesion))
        )

    def _beams_at(self, lesions: np.ndarray) -> BeamModel:
        beams = self.calculator.shot_meter.engine(_centres_mm(self._anatomy)[lesions].mean(axis=0))
        assert isinstance(beams, BeamModel)
        return beams


def may_move(case: Case) -> bool:
    """Whether its shots may leave the isocentres. Kernels', the user's and points are fixed."""
    return case.kernels is None and case.isocentres_mm is None and not has_point_targets(case)


def _centres_mm(anatomy: Anatomy) -> np.ndarray:
    return np.array([lesion.stack.centroid_mm for lesion in anatomy.lesions])


def _sites_in(tissue: Tissue, lesion: int) -> np.ndarray:
    """The lesion's centre, or the point nearest to it, and then a spread through it."""
    own = (tissue.lesion == lesion) & tissue.inside & (tissue.rank < 1)
    if not own.any():  # It lies wholly inside a lesion of a higher prescription.
        return np.empty((0, 3))
    points_mm = tissue.points_mm[own]
    centre_mm = np.average(points_mm, axis=0, weights=tissue.volume_mm3[own])
    central = np.linalg.norm(points_mm - centre_mm, axis=1).argmin()
    # A shot at the very surface would mostly miss, so sites lie further apart there.
    spacing = 1 + 0.03 / (0.01 + tissue.distance[own])
    return points_mm[[central, *farthest_first(points_mm, _SITES_IN_A_LESION, spacing)]]
