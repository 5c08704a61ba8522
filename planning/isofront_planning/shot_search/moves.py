"""Holds the discrete moves of the search: change a sector, add or remove a shot, round positions.

A move is judged with all other shots adjusted to make up for it. The Gauss–Newton model gives that
adjustment and ranks the moves, and the surrogate itself decides among the best few.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from isofront_planning.dose import POSITION_DECIMALS, SECTORS, LeksellFrame, as_typed, from_typed
from isofront_planning.shot_fit import (
    BLOCKED,
    WORTH_A_STEP,
    Fitter,
    Layout,
    SectorRates,
    Trial,
    open_times,
)
from isofront_planning.shot_search.tuning import TUNING

_ROUND = np.arange(BLOCKED).repeat(SECTORS).reshape(-1, SECTORS)
#: [change, sector]: what each change of one sector adds to a shot's settings, in a circle.
_TURNS = np.kron(np.eye(SECTORS, dtype=int), np.arange(1, BLOCKED + 1)[:, None])


class _Model:
    """Predicts the cost of a change in dose, once the shots have made up for it."""

    def __init__(self, fitter: Fitter[SectorRates], trial: Trial) -> None:
        self.expansion = fitter.expand(trial)
        self._stiffness = fitter.surrogate.curvature
        multipliers = trial.multipliers
        is_binding = (multipliers > 0) & (multipliers < fitter.surrogate.prices)
        self._binding = 1 + np.flatnonzero(is_binding)
        self._worth = np.append(1, multipliers)
        self._bound_slopes = self.expansion.slopes[self._binding]
        self.inverse = np.linalg.inv(
            self.expansion.damped(TUNING.damping)
            + self._stiffness * self._bound_slopes.T @ self._bound_slopes
        )

    @property
    def price_of_dose(self) -> np.ndarray:
        """What a gray more costs at each point."""
        return self._worth.astype(np.float32) @ self.expansion.by_dose

    def predict(
        self, doses: np.ndarray, minutes: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Predict the slope, curvature and adjustment of changes, given as [change, point] Gy."""
        expansion = self.expansion
        slopes = expansion.by_dose @ doses.T + minutes * expansion.by_minutes[:, None]
        weighted = doses * expansion.root
        bound = slopes[self._binding]
        crossed = weighted @ expansion.weighted.T + self._stiffness * bound.T @ self._bound_slopes
        adjustments = -crossed @ self.inverse
        curvatures = (
            np.einsum("cp,cp->c", weighted, weighted)
            + self._stiffness * (bound**2).sum(axis=0)
            + (crossed * adjustments).sum(axis=1)
        )
        return self._worth @ slopes, np.maximum(curvatures, 1e-12), adjustments


def with_better_sectors(fitter: Fitter[SectorRates], trial: Trial, rounds: int) -> Trial:
    """Change single sectors for up to so many rounds, as long as that pays."""
    for _ in range(rounds):
        before, trial = trial, _with_sectors_changed(fitter, trial)
        if trial is before:
            break
    return trial


def _with_sectors_changed(fitter: Fitter[SectorRates], trial: Trial) -> Trial:
    """Change a sector each of several shots if that pays, or else one sector with a new fit."""
    layout = trial.layout
    effects = fitter.effects(layout, np.arange(len(trial.dose_gy)))
    # The changes so far, as a layout, a dose that is linear in them, and that dose's cost.
    combined, dose_gy, cost = layout, trial.dose_gy, trial.cost
    singles = []
    for shot, settings, adjustment in _likely_changes(fitter, trial):
        if (combined.settings[shot] != layout.settings[shot]).any():
            continue
        moved = fitter.moved(_with_settings(combined, shot, settings), adjustment)
        step = np.column_stack(
            [moved.minutes - combined.minutes, moved.positions_mm - combined.positions_mm]
        )
        change_gy = step[:, : fitter.rates.unknowns].astype(np.float32).ravel() @ effects
        change_gy += np.float32(moved.minutes[shot]) * fitter.rates.of_change(
            layout[[shot]], settings
        )
        then = fitter.surrogate.read(dose_gy + change_gy, moved.minutes.sum(), len(moved)).cost
        if then < cost:
            combined, dose_gy, cost = moved, dose_gy + change_gy, then
        elif combined is layout:
            singles.append((then, moved))
    # A change that does not pay by itself may do so once the shots are fitted to it.
    starts = [moved for _, moved in sorted(singles, key=lambda each: each[0])]
    starts = starts[: TUNING.moves_fitted]
    if combined is not layout:
        starts.insert(0, combined)
    for start in starts:
        after = fitter.fit(fitter.trial(start, trial.multipliers), TUNING.quick_steps)
        if after.cost < trial.cost - WORTH_A_STEP:
            return after
    return trial


def _likely_changes(
    fitter: Fitter[SectorRates], trial: Trial
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield the best-ranked changes of one sector, as shot, new settings and adjustment."""
    model = _Model(fitter, trial)
    layout = trial.layout
    changed = _neighbouring_settings(layout.settings)
    changes = open_times(changed) - open_times(layout.settings)[:, None]
    changes *= layout.minutes.astype(np.float32)[:, None, None]
    doses = changes @ fitter.rates.of_sectors(layout, model.expansion.points).transpose(0, 2, 1)
    slopes, curvatures, adjustments = model.predict(
        doses.reshape(len(layout) * changed.shape[1], -1), 0
    )
    is_allowed = ((changed != BLOCKED).any(axis=2) & ~layout.is_locked[:, None]).ravel()
    order = np.argsort(slopes + curvatures / 2, kind="stable")
    for index in order[is_allowed[order]][: TUNING.changes_tried].tolist():
        shot, change = divmod(index, changed.shape[1])
        yield shot, changed[shot, change], adjustments[index]


def _with_settings(layout: Layout, shot: int, settings: np.ndarray) -> Layout:
    changed = layout.settings.copy()
    changed[shot] = settings
    return replace(layout, settings=changed)


def _neighbouring_settings(settings: np.ndarray) -> np.ndarray:
    """List every way to change one sector of each shot, as [shot, change, sector]."""
    return (settings[:, None] + _TURNS) % (BLOCKED + 1)


def additions(fitter: Fitter[SectorRates], trial: Trial, places: Layout) -> list[Trial]:
    """Add one shot to a trial, at each of the most promising of some places."""
    model = _Model(fitter, trial)
    rates = fitter.rates.of_sectors(places, model.expansion.points)
    prices = (model.price_of_dose @ rates).reshape(len(places), SECTORS, -1)
    cheapest = prices.argmin(axis=2)
    worthwhile = np.where(prices.min(axis=2) < 0, cheapest, BLOCKED)
    worthwhile[(worthwhile == BLOCKED).all(axis=1)] = 0
    round_shots = np.broadcast_to(_ROUND, (len(places), *_ROUND.shape))
    settings = np.concatenate([round_shots, cheapest[:, None], worthwhile[:, None]], axis=1)
    doses = open_times(settings) @ rates.transpose(0, 2, 1)
    slopes, curvatures, adjustments = model.predict(
        doses.reshape(len(places) * settings.shape[1], -1), 1
    )
    settings = settings.reshape(-1, SECTORS)
    longest = trial.layout.minutes.mean()
    minutes = np.maximum(np.minimum(-slopes / curvatures, longest), fitter.floor_min(settings))
    costs = (minutes * (slopes + minutes * curvatures / 2)).reshape(len(places), -1)
    found = []
    for place in np.argsort(costs.min(axis=1), kind="stable")[: TUNING.moves_fitted]:
        index = place * costs.shape[1] + costs[place].argmin()
        new = replace(places[place[None]], settings=settings[[index]], minutes=minutes[[index]])
        new = new.unlocked()
        others = fitter.moved(trial.layout, minutes[index] * adjustments[index])
        found.append(fitter.trial(others + new, trial.multipliers))
    return found


def removals(fitter: Fitter[SectorRates], trial: Trial, may_go: np.ndarray) -> list[Trial]:
    """Remove one shot from a trial, for each of those that the others best make up for."""
    layout = trial.layout
    inverse = _Model(fitter, trial).inverse[:: fitter.rates.unknowns]
    own = inverse[:, :: fitter.rates.unknowns].diagonal()
    order = np.argsort(layout.minutes**2 / own, kind="stable")
    found = []
    for shot in order[may_go[order]][: TUNING.moves_fitted]:
        adjusted = fitter.moved(layout, -inverse[shot] * layout.minutes[shot] / own[shot])
        found.append(fitter.trial(adjusted[np.arange(len(layout)) != shot], trial.multipliers))
    return found


def on_the_couch_steps(
    fitter: Fitter[SectorRates], trial: Trial, frame: LeksellFrame | None
) -> Layout:
    """Round a layout's positions in their frame one by one, with the rest making up for each.

    The coordinate that the others can least make up for goes first, as in Babai's rounding.
    """
    layout = trial.layout
    unknowns = fitter.rates.unknowns
    if unknowns == 1:
        return layout
    turn = np.kron(np.eye(len(layout)), block_diag(1, frame.rotation if frame else np.eye(3)))
    inverse = turn @ _Model(fitter, trial).inverse @ turn.T
    values = np.column_stack([layout.minutes, as_typed(layout.positions_mm, frame)]).ravel()
    is_position = np.arange(len(values)) % unknowns > 0
    left = np.flatnonzero(is_position & ~layout.is_locked.repeat(unknowns)).tolist()
    while left:
        index = left.pop(int(inverse[left, left].argmin()))
        response = inverse[index] / inverse[index, index]
        values += response * (values[index].round(POSITION_DECIMALS) - values[index])
        inverse -= np.outer(response, inverse[index])
    by_shot = values.reshape(len(layout), unknowns)
    minutes = np.maximum(by_shot[:, 0], fitter.floor_min(layout.settings))
    positions_mm = from_typed(by_shot[:, 1:].round(POSITION_DECIMALS), frame)
    return replace(
        layout,
        positions_mm=np.where(layout.is_locked[:, None], layout.positions_mm, positions_mm),
        minutes=np.where(layout.is_locked, layout.minutes, minutes),
    )
