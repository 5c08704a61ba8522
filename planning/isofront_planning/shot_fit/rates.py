"""Gives shots' dose rates during a search: from a table if they move, or else from their sites."""

from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol, Self

import numpy as np

from isofront_planning.dose import COLLIMATORS_MM, BeamModel
from isofront_planning.executor import local_backend
from isofront_planning.shot_fit.fit_arrays import BEND_MM, plain
from isofront_planning.shot_fit.jit import compiled
from isofront_solver import in_threads, usable_cores

#: A sector's setting is the index of its collimator, or this.
BLOCKED = len(COLLIMATORS_MM)
#: A table has this many nodes along each axis, which puts them 0.4 mm apart at the focus.
_NODES = 56
#: A search returns to the same settings often, so this many tables of 0.7 MB are kept.
_KEPT_TABLES = 128
#: [setting, collimator]: 1 where the setting uses the collimator.
_OPEN = np.eye(BLOCKED + 1, BLOCKED, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Layout:
    """Some shots, as the search varies them. Each array has a row for each shot."""

    #: The site that it started from, which says whose lesion's it is.
    sites: np.ndarray
    positions_mm: np.ndarray
    #: [shot, sector]
    settings: np.ndarray
    minutes: np.ndarray
    #: Whether it has to stay as it is.
    is_locked: np.ndarray

    def unlocked(self) -> Self:
        """Let every shot change."""
        return replace(self, is_locked=np.zeros(len(self), bool))

    def __len__(self) -> int:
        return len(self.minutes)

    def __getitem__(self, shots: np.ndarray | list[int]) -> Self:
        index = np.asarray(shots)  # Each array would convert a list anew.
        return type(self)(*[array[index] for array in vars(self).values()])

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))


def open_times(settings: np.ndarray) -> np.ndarray:
    """Turn settings of [..., sector] into [..., sector time], with 1 where a time is used."""
    return _OPEN.take(settings, axis=0).reshape(*settings.shape[:-1], -1)


class ShotRates(Protocol):
    """The dose rates of one layout's shots. Their `values` are given as [shot, unknown]."""

    def dose_gy(self, values: np.ndarray) -> np.ndarray:
        """Sum the shots' dose at every point."""

    def effects(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Compute how the dose at some points changes with each unknown, as [unknown, point]."""


@dataclass(frozen=True, eq=False)
class GivenRates:
    """The rates of shots whose minutes alone can change."""

    #: [shot, point], in float32.
    rates: np.ndarray
    unknowns: int = 1

    def of_shots(self, layout: Layout) -> Self:
        return self

    def dose_gy(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0].astype(np.float32) @ self.rates

    def effects(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.rates.take(points, axis=1)


@dataclass(frozen=True, eq=False)
class _TabledRates:
    """The rates of shots that move."""

    #: [table, x, y, z], and the table of each shot.
    tables: np.ndarray
    slots: np.ndarray
    #: [xyz, point]
    points_mm: np.ndarray

    def dose_gy(self, values: np.ndarray) -> np.ndarray:
        dose_gy: np.ndarray = compiled().dose_of(self.tables, self.slots, values, self.points_mm)
        return dose_gy

    def effects(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        points_mm = self.points_mm.take(points, axis=1)
        effects: np.ndarray = compiled().effects(self.tables, self.slots, values, points_mm)
        return effects


class Rates(Protocol):
    """The dose rates of shots at one group's points, in Gy/min."""

    @property
    def unknowns(self) -> int:
        """How many of a shot's numbers can vary: its minutes, and perhaps x, y and z."""

    def of_shots(self, layout: Layout) -> ShotRates:
        """Return a layout's rates. A later call may overwrite them."""


class SectorRates(Rates, Protocol):
    """Rates that are known for each sector time, so that settings can change too."""

    def of_sectors(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        """Return [shot, point, sector time] at some points, whatever each shot's settings are."""

    def of_change(self, shot: Layout, settings: np.ndarray) -> np.ndarray:
        """Return what one shot's rate gains at each point by taking other settings."""


@dataclass(frozen=True, eq=False)
class ShotTable:
    """Each sector time's dose rate around one focus. Any shot is taken to have that shape."""

    #: [sector time, x, y, z], and the same with the sector time last.
    by_time: np.ndarray
    by_node: np.ndarray
    #: [sector time]: the rates at the focus.
    at_focus: np.ndarray

    @classmethod
    def of(cls, beams: BeamModel) -> Self:
        """Tabulate the rates around a beam model's only isocentre."""
        along = (2 * np.arange(_NODES) + 1) / _NODES - 1
        offsets = BEND_MM * along / np.sqrt(1 - along**2)
        nodes = np.stack(np.meshgrid(offsets, offsets, offsets, indexing="ij"), axis=-1)
        pieces = np.array_split(beams.isocentres_mm + nodes.reshape(-1, 3), usable_cores())
        backend = local_backend()
        by_time = np.hstack(in_threads(lambda piece: beams.rates(backend, piece), pieces))
        shape = nodes.shape[:3]
        by_node = np.ascontiguousarray(by_time.T).reshape(*shape, -1)
        at_focus = beams.rates(backend, beams.isocentres_mm)[:, 0]
        return cls(by_time.reshape(-1, *shape), by_node, at_focus)


class _SummedTables:
    """The tables of whole shots, each summed from its sectors' when it is first needed."""

    def __init__(self, by_time: np.ndarray, strengths: np.ndarray) -> None:
        self._by_time = by_time.reshape(len(by_time), -1)
        self._strengths = strengths
        self.tables = np.empty((_KEPT_TABLES, *by_time.shape[1:]), np.float32)
        self._slots: dict[tuple[int, ...], int] = {}

    def slots(self, settings: np.ndarray) -> np.ndarray:
        """Say where each shot's table is, in `tables` as they are after this call."""
        keys = list(map(tuple, settings.tolist()))
        slots = self._slots
        if len(slots) + len(set(keys) - slots.keys()) > len(self.tables):
            slots.clear()
            if len(keys) > len(self.tables):
                self.tables = np.empty((2 * len(keys), *self.tables.shape[1:]), np.float32)
        for key in keys:
            if key not in slots:
                slots[key] = slot = len(slots)
                used = np.flatnonzero(open_times(np.array(key)))
                table = self.tables[slot].ravel()
                compiled().sum_tables(self._by_time, used, self._strengths, table)
        return np.array([slots[key] for key in keys], np.int64)


class MovingRates:
    """The rates of shots at any position. `at_focus` has each sector's rate at this group."""

    unknowns = 4

    def __init__(self, table: ShotTable, at_focus: np.ndarray, points_mm: np.ndarray) -> None:
        self._table = table
        self._strengths = (at_focus / table.at_focus).astype(np.float32)
        self._points = plain(points_mm.T, np.float32)
        self._summed = _SummedTables(table.by_time, self._strengths)

    def at(self, points: np.ndarray) -> Self:
        """Restrict the rates to some of the points, drawing on the same summed tables."""
        other = copy(self)
        other._points = self._points.take(points, axis=1)
        return other

    def of_shots(self, layout: Layout) -> ShotRates:
        slots = self._summed.slots(layout.settings)
        return _TabledRates(self._summed.tables, slots, self._points)

    def of_sectors(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        at, positions_mm = self._points.take(points, axis=1), plain(layout.positions_mm)
        rates: np.ndarray = compiled().sector_rates(
            self._table.by_node, self._strengths, at, positions_mm
        )
        return rates

    def of_change(self, shot: Layout, settings: np.ndarray) -> np.ndarray:
        factors = (open_times(settings) - open_times(shot.settings[0])) * self._strengths
        times = np.flatnonzero(factors)
        values = np.column_stack([factors[times], shot.positions_mm.repeat(len(times), axis=0)])
        return _TabledRates(self._table.by_time, times, self._points).dose_gy(plain(values))


class FixedRates:
    """The rates of shots that stay at their sites, from rates as [site, point, sector time]."""

    unknowns = 1

    def __init__(self, rates: np.ndarray) -> None:
        self._rates = rates
        self._summed = lru_cache(4 * _KEPT_TABLES)(self._sum)

    def at(self, points: np.ndarray) -> Self:
        """Restrict the rates to some of the points."""
        return type(self)(self._rates.take(points, axis=1))

    def of_shots(self, layout: Layout) -> ShotRates:
        shots = zip(layout.sites.tolist(), layout.settings.tolist(), strict=True)
        return GivenRates(np.array([self._summed(site, *settings) for site, settings in shots]))

    def of_sectors(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        return np.array([self._rates[site].take(points, axis=0) for site in layout.sites])

    def of_change(self, shot: Layout, settings: np.ndarray) -> np.ndarray:
        return self._rates[shot.sites[0]] @ (open_times(settings) - open_times(shot.settings[0]))

    def _sum(self, site: int, *settings: int) -> np.ndarray:
        return self._rates[site] @ open_times(np.array(settings))
