"""Holds the two tasks that search for one group's shots: a fit, and an add–drop cycle.

A cycle adds shots one by one, and then drops the least useful. Added shots each fit those before
them, so taking some out again gives better ones than growing does. Both tasks return candidates:
sets of shots that are fitted on sampled points, and have not yet been timed on their true dose.
"""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.dose import SECTORS
from isofront_planning.executor import Shared, Worker, on_a_cpu
from isofront_planning.metrics import USUAL_COVERAGE
from isofront_planning.shot_fit import Fitter, Layout, SectorRates, Trial
from isofront_planning.shot_search.moves import (
    additions,
    on_the_couch_steps,
    removals,
    with_better_sectors,
)
from isofront_planning.shot_search.problem import Problem
from isofront_planning.shot_search.tuning import TUNING

#: A first shot is round, or alternates between two collimators. These run from narrow to wide.
_FIRST_SETTINGS = np.tile([[0, 0], [0, 1], [1, 1], [1, 2], [2, 2]], SECTORS // 2)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One group's shots, with their cost on the sampled points."""

    layout: Layout
    cost: float
    #: [row]: what a JND of each bound costs in it.
    multipliers: np.ndarray
    #: The surrogate's measures of its dose.
    measures: np.ndarray
    #: What it pays for the bounds that it misses by more than the finishing can make up.
    penalty: float
    #: Whether a cycle has found that more shots do not pay.
    has_enough: bool = False


@dataclass(frozen=True, eq=False)
class Terms:
    """What one group pays, and how many shots it may have."""

    group: int
    #: For a JND of each budget, and for one shot.
    duals: np.ndarray
    shot_price: float
    most_shots: int


@on_a_cpu
def fitted(
    worker: Worker, shared: Shared[Problem], terms: Terms, layouts: list[Layout], is_final: bool
) -> list[Candidate]:
    """Fit each layout, cut to the most shots. Without any, fit each size of first shots.

    Unless the fit `is_final`, a cycle will follow, so a quick one is enough.
    """
    search = _GroupSearch(worker, shared.fetch(), terms)
    starts = list(map(search.completed, layouts)) or search.first_layouts()
    return [search.as_candidate(search.cut_to(terms.most_shots, each), is_final) for each in starts]


@on_a_cpu
def add_and_drop(
    worker: Worker,
    shared: Shared[Problem],
    terms: Terms,
    start: Candidate,
    extra: int,
    seed: list[int],
) -> list[Candidate]:
    """Change a candidate's sectors, add `extra` shots, and remove shots while that pays.

    It returns the candidate of the best count. Among several groups it returns the next larger and
    smaller too, so that they can trade a shot.
    """
    problem = shared.fetch()
    search, rng = _GroupSearch(worker, problem, terms), np.random.default_rng(seed)
    trial = search.with_new_sectors(search.exploring(start))
    by_count = {len(trial.layout): trial}

    def record(latest: Trial) -> Trial:
        if latest.cost < by_count.setdefault(len(latest.layout), latest).cost:
            by_count[len(latest.layout)] = latest
        return latest

    def best() -> int:
        allowed = (count for count in by_count if count <= max(terms.most_shots, min(by_count)))
        return min(allowed, key=lambda count: by_count[count].cost + terms.shot_price * count)

    for _ in range(extra):
        trial = record(search.with_one_more(trial, rng))
    most_tried = len(trial.layout)
    has_overshot = best() < most_tried
    while has_overshot and search.may_go(trial.layout).any():
        trial = record(search.with_one_fewer(trial))
        # It goes one past its best count, in case that is better again, unless the cap binds.
        if len(trial.layout) < best() or len(trial.layout) == best() == terms.most_shots:
            break
    counts = {best()}
    if len(problem.groups) > 1:
        counts |= {best() - 1, min(best() + 1, terms.most_shots)} & by_count.keys()
    candidates = (search.as_candidate(by_count[count].layout) for count in sorted(counts))
    has_enough = best() + problem.spare_shots <= most_tried and best() < terms.most_shots
    return [replace(candidate, has_enough=has_enough) for candidate in candidates]


class _GroupSearch:
    """The local search of one task. It explores on a relaxed surrogate, and then settles."""

    def __init__(self, worker: Worker, problem: Problem, terms: Terms) -> None:
        self._worker = worker
        self._group = problem.groups[terms.group]
        self._coarse, self._fine = problem.fitters(terms.group, terms.duals)
        self._fitter = self._coarse
        self._frame = problem.frame

    def exploring(self, candidate: Candidate) -> Trial:
        """Start to explore from a candidate, with each bound priced about what it costs there."""
        return self._using(self._coarse, candidate.layout, candidate.multipliers)

    def as_candidate(self, layout: Layout, is_final: bool = True) -> Candidate:
        """Fit a layout to the bounds themselves, round its positions, and make it a candidate."""
        trial = self._using(self._coarse, layout)
        trial = self.with_new_sectors(trial) if is_final else self._fitter.fit(trial, TUNING.steps)
        trial = self._using(self._fine, trial.layout)
        trial = self._fitter.fit(trial, TUNING.steps if is_final else 1)
        layout = on_the_couch_steps(self._fitter, trial, self._frame)
        true = self._true(trial.layout, trial.dose_gy).reading
        far_jnds = np.maximum(true.shortfalls - TUNING.near_miss_jnds, 0)
        penalty = float(self._fine.surrogate.prices @ far_jnds)
        return Candidate(layout, true.cost, trial.multipliers, true.measures, penalty)

    def first_layouts(self) -> list[Layout]:
        """List layouts of one shot at each lesion's centre, from the best collimators down."""
        centres = np.unique(self._group.site_lesions, return_index=True)[1]
        first, *others = map(self._first_shots, centres)
        return [sum((own[[n]] for own in others), first[[n]]) for n in range(len(first))]

    def with_new_sectors(self, trial: Trial) -> Trial:
        """Fit a trial, and change its sectors."""
        self._worker.check()
        fitted = self._fitter.fit(trial, TUNING.steps)
        return with_better_sectors(self._fitter, fitted, TUNING.sector_rounds)

    def with_one_more(self, trial: Trial, rng: np.random.Generator) -> Trial:
        """Add the best of some random shots to a trial."""
        sites = rng.permutation(len(self._group.sites_mm))[: TUNING.sites_tried]
        places = self._at_sites(sites, np.zeros((len(sites), SECTORS), int)) + trial.layout
        return self._best_of(additions(self._fitter, trial, places))

    def with_one_fewer(self, trial: Trial) -> Trial:
        """Remove the shot that is missed least."""
        return self._best_of(removals(self._fitter, trial, self.may_go(trial.layout)))

    def cut_to(self, most_shots: int, layout: Layout) -> Layout:
        """Remove the shots that are missed least, until there are few enough."""
        while len(layout) > most_shots and self.may_go(layout).any():
            trial = self._using(self._coarse, layout)
            layout = self.with_one_fewer(self._fitter.fit(trial, 1)).layout
        return layout

    def may_go(self, layout: Layout) -> np.ndarray:
        """Mark the shots that may be removed. Each lesion keeps one, and all that are locked."""
        lesions = self._group.site_lesions[layout.sites]
        return (np.bincount(lesions)[lesions] > 1) & ~layout.is_locked

    def completed(self, layout: Layout) -> Layout:
        """Add a first shot for each lesion that has none."""
        lesions, centres = np.unique(self._group.site_lesions, return_index=True)
        bare = centres[~np.isin(lesions, self._group.site_lesions[layout.sites])]
        return sum((self._first_shots(site)[[0]] for site in bare), layout)

    def _best_of(self, moves: list[Trial]) -> Trial:
        """Fit some moves just enough to tell them apart, and retune the best."""
        fits = (self._fitter.fit(trial, TUNING.quick_steps) for trial in moves)
        return self.with_new_sectors(min(fits, key=lambda each: each.cost))

    def _using(
        self, fitter: Fitter[SectorRates], layout: Layout, prices: np.ndarray | None = None
    ) -> Trial:
        """Take up a fitter, relaxed if there are prices, and true for doses like this layout's."""
        self._worker.check()
        surrogate = fitter.surrogate if prices is None else fitter.surrogate.relaxed(prices)
        true = self._true(layout)
        dose_gy = true.dose_gy if fitter is self._fine else true.dose_gy[self._group.coarse]
        surrogate = surrogate.narrowed_for(dose_gy).corrected(dose_gy, true.reading)
        self._fitter = replace(fitter, surrogate=surrogate)
        return self._fitter.trial(layout, dose_gy=dose_gy)

    def _true(self, layout: Layout, dose_gy: np.ndarray | None = None) -> Trial:
        """Cost a layout on all points, with next to no smoothing."""
        if dose_gy is None:
            dose_gy = self._fine.dose_gy(layout)
        sharp = self._fine.surrogate.narrowed_for(dose_gy).sharpened()
        return replace(self._fine, surrogate=sharp).trial(layout, dose_gy=dose_gy)

    def _first_shots(self, site: int) -> Layout:
        """List shots at a site that each cover its lesion, from the least spill to the most."""
        group = self._group
        shots = self._at_sites(np.full(len(_FIRST_SETTINGS), site), _FIRST_SETTINGS)
        rates = self._fine.effects(shots, group.coarse)[:: self._fine.rates.unknowns]
        lesion = group.site_lesions[site]
        inside, prescription_gy = group.targets[lesion]
        coldest = np.maximum(np.quantile(rates[:, inside], 1 - USUAL_COVERAGE, axis=1), 1e-3)
        minutes = np.maximum(prescription_gy / coldest, self._fitter.floor_min(shots.settings))
        hottest = rates.max(axis=1) / coldest
        spill = (rates >= coldest[:, None]).mean(axis=1) * np.maximum(hottest / 2, 1)
        return replace(shots, minutes=minutes)[np.argsort(spill, kind="stable")]

    def _at_sites(self, sites: np.ndarray, settings: np.ndarray) -> Layout:
        minutes, is_locked = np.ones(len(sites)), np.zeros(len(sites), bool)
        return Layout(sites, self._group.sites_mm[sites], settings, minutes, is_locked)
