"""Sets up a search: its points, the sites where shots may start, and its groups of lesions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from isofront_planning.cases import Anatomy
from isofront_planning.dose import BeamModel, Shot
from isofront_planning.formulation import close_lesions
from isofront_planning.geometry import farthest_first
from isofront_planning.metrics import Metrics, tally
from isofront_planning.shot_fit import (
    Aim,
    Layout,
    Margins,
    ShotTable,
    Tissue,
    Translation,
    sample_tissue,
    tissue_of_cells,
    translate,
)
from isofront_planning.shot_search.finishing import Finisher, as_layout
from isofront_planning.shot_search.problem import GroupProblem, Problem
from isofront_planning.shot_search.reference import Reference, ReferenceDose
from isofront_planning.shot_search.search import Search
from isofront_planning.shot_search.sharing import Budgets, Share, shared_out, undivided
from isofront_planning.shot_search.tuning import TUNING
from isofront_planning.shots import CheckedShots, TypedShot
from isofront_solver import in_threads

#: A lesion up to this long fits in one 4 mm shot, whose 50 % isodose is about 6 mm across.
_SPECK_MM = 5.5


@dataclass(frozen=True, eq=False)
class SearchSpace(Search):
    """The part of a search of volumes that all aims share. It is built once, when first needed.

    The positions of a user's own shots are sites too.
    """

    move_shots: bool = field(kw_only=True)

    @property
    def moves(self) -> bool:
        """Whether shots leave the isocentres. Kernels and a user's own isocentres fix them."""
        case = self.calculator.case
        return self.move_shots and not case.kernels and case.isocentres_mm is None

    @property
    def has_several_groups(self) -> bool:
        return len(self._groups) > 1

    @property
    def locked_shots(self) -> list[Shot]:
        """The shots that every search keeps."""
        return [self.given.shots[index] for index in self.locked] if self.given else []

    def set_up(self) -> None:
        super().set_up()
        _ = self._groups, self._cells, self._table

    def around(self, given: CheckedShots | None, locked: Sequence[int]) -> Self:
        space = super().around(given, locked)
        built = vars(self).keys() & {"_tissue", "_cells", "_table"}
        vars(space).update({name: vars(self)[name] for name in built})
        return space

    def layouts_of(self, starts: Sequence[Sequence[Shot]]) -> list[list[Layout]]:
        """Divide some sets of shots among the groups. Fixed shots go to the nearest site."""
        sites_mm, site_lesions = self._sites
        found: list[list[Layout]] = [[] for _ in self._groups]
        for shots in filter(None, starts):
            nearest = cdist([shot.position_mm for shot in shots], sites_mm).argmin(axis=1)
            whole = as_layout(shots, nearest, self._locked_as_typed)
            if not self.moves:
                whole = replace(whole, positions_mm=sites_mm[nearest])
            for layouts, lesions in zip(found, self._groups, strict=True):
                sites = np.flatnonzero(np.isin(site_lesions, lesions))
                if len(own := whole[np.isin(nearest, sites)]):
                    layouts.append(replace(own, sites=np.searchsorted(sites, own.sites)))
        return found

    def finish(self, aim: Aim, planned: Metrics, shots: Sequence[Shot]) -> CheckedShots:
        whole = translate(self.meter.case, self.meter.patient, self._cells, aim, planned)
        return Finisher(self.meter, aim, whole, self._locked_as_typed).finish(shots)

    def problem(self, aim: Aim, reference: Reference, spare: float = 0.0) -> Problem:
        """Translate an aim into a surrogate for the whole head, and cut that into one a group.

        Every budget, and every bound that the reference's shots miss, is `spare` JNDs tighter.
        """
        whole = translate(self.meter.case, self.meter.patient, self._tissue, aim, reference.metrics)
        reserves = TUNING.reserve_jnds + whole.margins_in_jnds(Margins(self.calculator.case))
        surrogate = replace(whole.surrogate, offsets=whole.surrogate.offsets + reserves)
        whole = replace(whole, surrogate=surrogate)
        if self.has_several_groups or reference.shots:
            shares, budgets = self._shared_out(whole, aim, reference, spare)
        else:
            shares, budgets = undivided(surrogate)
        return Problem(
            [self._group(*pair, whole) for pair in zip(self._groups, shares, strict=True)],
            self._table,
            self.meter.machine.shortest_shot_s / 60,
            self.calculator.case.leksell,
            aim.prices.shot,
            budgets,
            [whole.bounds[row] for row in budgets.rows],
        )

    @property
    def _anatomy(self) -> Anatomy:
        return self.meter.patient.anatomy

    @property
    def _locked_as_typed(self) -> list[TypedShot]:
        return [self.given.shot_set.shots[index] for index in self.locked] if self.given else []

    @cached_property
    def _tissue(self) -> Tissue:
        fineness = TUNING.fineness if self.moves else TUNING.fixed_fineness
        return sample_tissue(self.meter.patient, fineness)

    @cached_property
    def _cells(self) -> Tissue:
        return tissue_of_cells(self.meter.patient)

    @cached_property
    def _groups(self) -> list[np.ndarray]:
        groups = close_lesions(self._anatomy)
        has_sites = all(np.isin(own, self._sites[1]).any() for own in groups)
        return groups if has_sites else [np.arange(len(self._anatomy.lesions))]

    @cached_property
    def _kept_rates(self) -> dict[bytes, np.ndarray]:
        """Each group's rates, by its points, which nearly all aims share."""
        return {}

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
        # Until the shots are known, each lesion is taken to have one, and a cycle's more.
        lesions = np.array(list(map(len, self._groups)))
        if not reference.shots:
            return shared_out(whole.surrogate, members, doses, lesions * (1 + TUNING.spare_shots))
        shots, metrics = reference.shots, reference.metrics
        counts = lesions * len(shots) / lesions.sum()
        counted, margins = tally(shots, aim.seconds_between_shots), Margins.of(self.meter, shots)
        shortfalls = whole.measured_shortfalls(self.meter, shots, metrics, counted, margins)
        is_missed = shortfalls > 0
        shortfalls += TUNING.reserve_jnds + spare * is_missed
        shares, budgets = shared_out(whole.surrogate, members, doses, counts, shortfalls)
        tightened = budgets.shortfalls + spare * ~is_missed[budgets.rows]
        return shares, replace(budgets, shortfalls=tightened)

    def _tissue_of(self, lesions: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self._tissue.lesion, lesions, kind="table"))

    def _points_of(self, lesions: np.ndarray, whole: Translation) -> np.ndarray:
        """List a group's points in the whole surrogate: its tissue's, and then all the organs'."""
        of_organs = np.arange(len(self._tissue.lesion), len(whole.points_mm))
        return np.append(self._tissue_of(lesions), of_organs)

    @cached_property
    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        """Where shots may start, and each site's lesion. A lesion's most central comes first."""
        anatomy = self._anatomy
        given_mm = self.given.shot_set.positions_mm if self.given else np.empty((0, 3))
        if self.moves:
            each = [_sites_in(self._tissue, k) for k in range(len(anatomy.lesions))]
            sites_mm, owners = np.vstack(each), np.arange(len(each)).repeat(list(map(len, each)))
        else:
            owners = anatomy.owners(self.isocentres_mm)
            offsets = self.isocentres_mm - _centres_mm(anatomy)[owners]
            order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
            sites_mm, owners = self.isocentres_mm[order], owners[order]
        return np.vstack([sites_mm, given_mm]), np.append(owners, anatomy.owners(given_mm))

    def _group(self, lesions: np.ndarray, share: Share, whole: Translation) -> GroupProblem:
        """Gather all that the search for one group's shots reads."""
        points = self._points_of(lesions, whole)
        points_mm, coarse = whole.points_mm[points], self._coarse(points)
        sites_mm, owners = (each[np.isin(self._sites[1], lesions)] for each in self._sites)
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
        if (key := points_mm.tobytes()) not in self._kept_rates:
            each = in_threads(lambda site: self.meter.sector_rates(site, points_mm).T, sites_mm)
            self._kept_rates[key] = np.array(each)
        return self._kept_rates[key]

    def _coarse(self, points: np.ndarray) -> np.ndarray:
        """Find which of some points are coarse. The organs' points, which come last, all are."""
        return np.flatnonzero(
            (self._tissue.rank.take(points, mode="clip") < 1) | (points >= len(self._tissue.lesion))
        )

    def _beams_at(self, lesions: np.ndarray) -> BeamModel:
        beams = self.meter.engine(_centres_mm(self._anatomy)[lesions].mean(axis=0))
        assert isinstance(beams, BeamModel)
        return beams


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
    return points_mm[[central, *farthest_first(points_mm, 6 * TUNING.sites_tried, spacing)]]
