"""Holds the tasks that search for one group's shots: the first ones, more, fewer or better ones.

Each returns drafts. A draft is a set of shots that is fitted on sampled points, and that has not
yet been timed on its true dose.
"""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.dose import SECTORS
from isofront_planning.executor import Shared, Worker
from isofront_planning.shot_fit import Fitter, Layout, SectorRates, Trial
from isofront_planning.shot_search.moves import (
    additions,
    on_the_couch_steps,
    removals,
    with_better_sectors,
)
from isofront_planning.shot_search.problem import Problem

#: Each count is sought this many times, from different places, and the best is kept.
ATTEMPTS = 2
#: An attempt ranks this many sites for its new shot. The shot then moves, so few will do.
_SITES_TRIED = 40
#: It fits the shots to this many of the best, since the ranking is only a quadratic model's.
_ADDITIONS_FITTED = 2
#: An attempt makes this many exchanges of a shot, divided by the shots that a lesion has. Among few
#: shots, an exchange gains most and costs least.
_EXCHANGE_BUDGET = 13
#: Fixed shots get this larger budget, since only an exchange takes one to another site.
_FIXED_BUDGET = 40
#: No attempt makes more exchanges than this, since each costs as much as adding two shots.
_MOST_EXCHANGES = 3
#: Pruning starts from at least this many more shots than were chosen, to have a choice.
_SPARE_SHOTS = 2
#: It goes on for this many shots past its best count, in case the next is better again.
_PRUNING_PATIENCE = 1
#: After each removal it changes sectors in this many rounds, so that the rest fill the gap.
_PRUNING_RETUNINGS = 3
#: So many of the shots that seem least needed are each taken out on trial.
_REMOVALS_FITTED = 2
#: A draft that is only a step towards more shots gets this many steps on all points.
_ROUGH_FINE_STEPS = 2
#: A fit has mostly converged within this many steps.
_STEPS = 12
#: Sectors are changed in at most this many rounds after a shot is added or removed.
_RETUNINGS = 6
#: Fewer rounds will do for shots that are about to be changed again, or that have had theirs.
_FEW_RETUNINGS = 2
#: The fit on all points takes only this many steps. It starts near its optimum, and each is slow.
_FINE_STEPS = 5
#: A bound that is missed by under this many JNDs is left to the finishing.
_NEARLY_KEPT = 0.5
#: Nobody types in more shots than this for one lesion.
MOST_SHOTS_A_LESION = 40
#: A first shot is round, or alternates between two collimators. These run from narrow to wide.
_FIRST_SETTINGS = np.tile([[0, 0], [0, 1], [1, 1], [1, 2], [2, 2]], SECTORS // 2)
#: A first shot is timed to cover all but this part of its lesion.
_FIRST_MISS = 0.03


@dataclass(frozen=True, eq=False)
class Draft:
    """One group's shots, with their cost on the sampled points."""

    layout: Layout
    cost: float
    #: [row]: what a JND of each bound costs in it.
    multipliers: np.ndarray
    #: The surrogate's measures of its dose.
    measures: np.ndarray
    #: What it pays for the bounds that it misses by more than the finishing can make up.
    penalty: float


def attempt(
    worker: Worker,
    shared: Shared[Problem],
    index: int,
    before: Draft | None,
    number: int,
) -> Draft:
    """Search once for a group's shots, with one more than `before`, or else one a lesion."""
    worker.check()
    problem = shared.fetch()
    search = _Search(problem, index)
    if before is None:
        starts = search.first_layouts()[number::ATTEMPTS]
        return min(map(search.improved, starts), key=lambda draft: draft.cost)
    lesions = len(problem.groups[index].targets)
    budget = (_EXCHANGE_BUDGET if problem.table else _FIXED_BUDGET) * lesions
    rng = np.random.default_rng([len(before.layout), number])
    trial = search.with_one_more(search.exploring(before), rng, _RETUNINGS)
    for _ in range(min(budget // len(trial.layout), _MOST_EXCHANGES)):
        worker.check()
        trial = search.exchanged(trial, rng)
    return search.settled(trial.layout)


def grown(
    worker: Worker,
    shared: Shared[Problem],
    index: int,
    draft: Draft,
    charges: np.ndarray,
    count: int,
    seed: int,
) -> Draft:
    """Grow a draft to `count` shots. That is done roughly, unless it still misses a bound."""
    problem = shared.fetch()
    is_rough = not draft.penalty
    search = _Search(problem, index, charges, is_rough)
    rng = np.random.default_rng([count, seed])
    trial = search.exploring(draft)
    for _ in range(count - len(draft.layout)):
        worker.check()
        trial = search.with_one_more(trial, rng, _FEW_RETUNINGS if is_rough else _RETUNINGS)
    return search.settled(trial.layout, retunings=0 if is_rough else _FEW_RETUNINGS)


def pruned(
    worker: Worker,
    shared: Shared[Problem],
    index: int,
    draft: Draft,
    charges: np.ndarray,
    count: int,
    shot_price: float,
) -> list[Draft]:
    """Reduce a draft by backward elimination. Return the draft of `count` shots, and the best.

    Shots that were added one by one each fit those before them. Taking out the least useful of too
    many gives better ones. A draft with no more than `count` first gets some to spare.
    """
    problem = shared.fetch()
    search = _Search(problem, index, charges)
    rng = np.random.default_rng([count, ATTEMPTS])
    trial = search.explored(draft, _RETUNINGS)
    while len(trial.layout) < count + _SPARE_SHOTS:
        worker.check()
        trial = search.with_one_more(trial, rng, _FEW_RETUNINGS)
    best = len(trial.layout)
    by_count = {best: trial}
    while len(trial.layout) > min(best - _PRUNING_PATIENCE, count):
        if not search.may_go(trial.layout).any():
            break
        worker.check()
        trial = search.with_one_fewer(trial, _PRUNING_RETUNINGS)
        by_count[len(trial.layout)] = trial
        best = min(by_count, key=lambda shots: by_count[shots].cost + shot_price * shots)
    return [
        search.settled(by_count[shots].layout) for shots in sorted({best, count} & by_count.keys())
    ]


def fitted(
    worker: Worker, shared: Shared[Problem], index: int, layouts: list[Layout], charges: np.ndarray
) -> list[Draft]:
    """Fit each layout quickly. Without any, fit one shot a lesion in each of several sizes."""
    worker.check()
    problem = shared.fetch()
    search = _Search(problem, index, charges, is_rough=not layouts)
    starts = list(map(search.completed, layouts)) or search.first_layouts()
    return [search.settled(layout, retunings=0) for layout in starts]


def improved(
    worker: Worker, shared: Shared[Problem], index: int, draft: Draft, charges: np.ndarray
) -> Draft:
    """Seek a draft's sectors, positions and durations again, at these charges."""
    worker.check()
    problem = shared.fetch()
    search = _Search(problem, index, charges)
    return search.settled(search.explored(draft, _RETUNINGS).layout, retunings=0)


class _Search:
    """The local search of one attempt. It explores on a relaxed surrogate, and then settles."""

    def __init__(
        self,
        problem: Problem,
        index: int,
        charges: np.ndarray | None = None,
        is_rough: bool = False,
    ) -> None:
        self._group = group = problem.groups[index]
        self._coarse, self._fine = problem.fitters(index, charges, is_rough)
        self._fitter = self._coarse
        self._frame = problem.frame
        self._few = group.rough if is_rough else group.coarse
        self._fine_steps = _ROUGH_FINE_STEPS if is_rough else _FINE_STEPS

    def exploring(self, draft: Draft) -> Trial:
        """Start to explore from a draft, with each bound charged about what it costs there."""
        return self._using(self._coarse, draft.layout, draft.multipliers)

    def settled(self, layout: Layout, retunings: int = _FEW_RETUNINGS) -> Draft:
        """Fit a layout to the bounds themselves, round its positions, and make it a draft."""
        trial = self._using(self._coarse, layout)
        trial = with_better_sectors(self._fitter, self._fitter.fit(trial, _STEPS), retunings)
        trial = self._using(self._fine, trial.layout)
        trial = self._fitter.fit(trial, self._fine_steps)
        layout = on_the_couch_steps(self._fitter, trial, self._frame)
        true = self._true(trial.layout, trial.dose_gy).reading
        penalty = float(self._fine.surrogate.prices @ np.maximum(true.shortfalls - _NEARLY_KEPT, 0))
        return Draft(layout, true.cost, trial.multipliers, true.measures, penalty)

    def first_layouts(self) -> list[Layout]:
        """List layouts of one shot at each lesion's centre, from the best collimators down."""
        lesions = self._group.site_lesions
        centres = np.unique(lesions, return_index=True)[1]
        ranked = [self._first_shots(site) for site in centres]
        count = len(_FIRST_SETTINGS) if len(centres) == 1 else ATTEMPTS
        return [
            sum((own[[rank]] for own in ranked[1:]), ranked[0][[rank]]) for rank in range(count)
        ]

    def improved(self, layout: Layout) -> Draft:
        """Find the best that these shots become without any more."""
        best = self.settled(layout)
        other = self.settled(self.explored(best, 2 * _RETUNINGS).layout)
        return min(best, other, key=lambda draft: draft.cost)

    def explored(self, draft: Draft, retunings: int) -> Trial:
        """Change a draft's sectors in up to so many rounds."""
        trial = self.exploring(draft)
        return with_better_sectors(self._fitter, self._fitter.fit(trial, _STEPS), retunings)

    def with_one_more(self, trial: Trial, rng: np.random.Generator, retunings: int) -> Trial:
        """Add the best of some random shots to a trial."""
        fitter = self._fitter
        sites = rng.permutation(len(self._group.sites_mm))[:_SITES_TRIED]
        places = self._at_sites(sites, np.zeros((len(sites), SECTORS), int)) + trial.layout
        added = additions(fitter, fitter.fit(trial, 1), places, _ADDITIONS_FITTED)
        best = min((fitter.fit(each, _STEPS) for each in added), key=lambda each: each.cost)
        return with_better_sectors(fitter, best, retunings)

    def with_one_fewer(self, trial: Trial, retunings: int) -> Trial:
        """Remove the shot that is missed least."""
        fitter = self._fitter
        fewer = removals(fitter, trial, self.may_go(trial.layout), _REMOVALS_FITTED)
        best = min((fitter.fit(each, _STEPS) for each in fewer), key=lambda each: each.cost)
        return with_better_sectors(fitter, best, retunings)

    def may_go(self, layout: Layout) -> np.ndarray:
        """Mark the shots that may be removed. Each lesion keeps one, and all that are locked."""
        lesions = self._group.site_lesions[layout.sites]
        return (np.bincount(lesions)[lesions] > 1) & ~layout.is_locked

    def completed(self, layout: Layout) -> Layout:
        """Add a first shot for each lesion that has none."""
        lesions, centres = np.unique(self._group.site_lesions, return_index=True)
        bare = centres[~np.isin(lesions, self._group.site_lesions[layout.sites])]
        return sum((self._first_shots(site)[[0]] for site in bare), layout)

    def exchanged(self, trial: Trial, rng: np.random.Generator) -> Trial:
        """Add a shot and remove one, and keep the result if it is better."""
        other = self.with_one_fewer(self.with_one_more(trial, rng, _FEW_RETUNINGS), _RETUNINGS)
        return min(trial, other, key=lambda each: each.cost)

    def _using(
        self, fitter: Fitter[SectorRates], layout: Layout, prices: np.ndarray | None = None
    ) -> Trial:
        """Take up a fitter, relaxed if there are prices, and true for doses like this layout's."""
        surrogate = fitter.surrogate if prices is None else fitter.surrogate.relaxed(prices)
        true = self._true(layout)
        dose_gy = true.dose_gy if fitter is self._fine else true.dose_gy[self._few]
        surrogate = surrogate.suited_to(dose_gy).corrected(dose_gy, true.reading)
        self._fitter = replace(fitter, surrogate=surrogate)
        return self._fitter.trial(layout, dose_gy=dose_gy)

    def _true(self, layout: Layout, dose_gy: np.ndarray | None = None) -> Trial:
        """Cost a layout on all points, with next to no smoothing."""
        if dose_gy is None:
            dose_gy = self._fine.dose_gy(layout)
        sharp = self._fine.surrogate.suited_to(dose_gy).sharpened()
        return replace(self._fine, surrogate=sharp).trial(layout, dose_gy=dose_gy)

    def _first_shots(self, site: int) -> Layout:
        """List shots at a site that each cover its lesion, from the least spill to the most."""
        group = self._group
        shots = self._at_sites(np.full(len(_FIRST_SETTINGS), site), _FIRST_SETTINGS)
        rates = self._fine.effects(shots, group.coarse)[:: self._fine.rates.unknowns]
        lesion = group.site_lesions[site]
        inside, prescription_gy = group.targets[lesion]
        coldest = np.maximum(np.quantile(rates[:, inside], _FIRST_MISS, axis=1), 1e-3)
        minutes = np.maximum(prescription_gy / coldest, self._fitter.floor_min(shots.settings))
        hottest = rates.max(axis=1) / coldest
        spill = (rates >= coldest[:, None]).mean(axis=1) * np.maximum(hottest / 2, 1)
        return replace(shots, minutes=minutes)[np.argsort(spill, kind="stable")]

    def _at_sites(self, sites: np.ndarray, settings: np.ndarray) -> Layout:
        minutes, is_locked = np.ones(len(sites)), np.zeros(len(sites), bool)
        return Layout(sites, self._group.sites_mm[sites], settings, minutes, is_locked)
