"""The dose rates of shots during a search: from a table where they move, or from fixed sites."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, Self

import numpy as np

from isofront_planning.dose import COLLIMATORS_MM, BeamModel
from isofront_planning.executor import local_backend
from isofront_planning.shot_search.jit import compiled
from isofront_solver import in_threads, usable_cores

#: A sector's setting is the index of its collimator, or this.
BLOCKED = len(COLLIMATORS_MM)
#: A table has this many nodes along each axis.
_NODES = 56
#: They lie 0.4 mm apart at the focus, twice that at 9 mm, and reach out to 60 mm.
_BEND_MM = np.float32(12)
#: A search returns to the same settings often, and each summed table takes 0.7 MB.
_KEPT_TABLES = 128


@dataclass(frozen=True, eq=False)
class Layout:
    """Some shots, as the search varies them. Each array has a row for each shot."""

    #: The site that it started from, which says whose lesion's it is.
    sites: np.ndarray
    positions_mm: np.ndarray
    #: [shot, sector]
    settings: np.ndarray
    minutes: np.ndarray

    def __len__(self) -> int:
        return len(self.minutes)

    def __getitem__(self, shots: np.ndarray | list[int]) -> Self:
        return type(self)(*(array[shots] for array in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))


def open_times(settings: np.ndarray) -> np.ndarray:
    """[..., sector time]: 1 where settings of [..., sector] use it."""
    is_open = settings[..., None] == np.arange(BLOCKED)
    return is_open.reshape(*settings.shape[:-1], -1).astype(np.float32)


class Rates(Protocol):
    """Gy/min at one group's points."""

    @property
    def unknowns(self) -> int:
        """How many of a shot's numbers can vary: its minutes, and perhaps x, y and z."""

    def of_shots(self, layout: Layout) -> np.ndarray:
        """[shot, point]"""

    def derivatives(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        """[shot, unknown, point], at some points: the rate, then its change per mm of a move."""


class SectorRates(Rates, Protocol):
    """Rates that are known for each sector time, so that settings can change too."""

    def of_sectors(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        """[shot, point, sector time], at some points, whatever each shot's settings are."""

    def of_change(self, shot: Layout, settings: np.ndarray) -> np.ndarray:
        """[point]: what one shot gains by taking other settings."""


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
        """Around the model's only isocentre."""
        along = (2 * np.arange(_NODES) + 1) / _NODES - 1
        offsets = _BEND_MM * along / np.sqrt(1 - along**2)
        nodes = np.stack(np.meshgrid(offsets, offsets, offsets, indexing="ij"), axis=-1)
        pieces = np.array_split(beams.isocentres_mm + nodes.reshape(-1, 3), usable_cores())
        backend = local_backend()
        by_time = np.hstack(in_threads(lambda piece: beams.rates(backend, piece), pieces))
        shape = nodes.shape[:3]
        by_node = np.ascontiguousarray(by_time.T).reshape(*shape, -1)
        at_focus = beams.rates(backend, beams.isocentres_mm)[:, 0]
        return cls(by_time.reshape(-1, *shape), by_node, at_focus)


class MovingRates:
    """Of shots at any position. `at_focus` gives each sector's attenuation at this group."""

    unknowns = 4

    def __init__(self, table: ShotTable, at_focus: np.ndarray, points_mm: np.ndarray) -> None:
        self._table = table
        self._strengths = (at_focus / table.at_focus).astype(np.float32)
        self._points = np.ascontiguousarray(points_mm.T, np.float32)
        self._summed = np.empty((_KEPT_TABLES, *table.by_time.shape[1:]), np.float32)
        #: Where each setting's table is in `_summed`.
        self._slots: dict[tuple[int, ...], int] = {}

    def at(self, points: np.ndarray) -> Self:
        """The rates at some of the points. Both draw on the same summed tables."""
        other = copy(self)
        other._points = self._points.take(points, axis=1)
        return other

    def of_shots(self, layout: Layout) -> np.ndarray:
        return self._interpolated(layout, self._points, 1)[:, 0]

    def derivatives(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        return self._interpolated(layout, self._points.take(points, axis=1), self.unknowns)

    def of_sectors(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        at = self._points.take(points, axis=1)
        out = np.empty((len(layout), len(points), len(self._strengths)), np.float32)
        for position, own in zip(layout.positions_mm.astype(np.float32), out, strict=True):
            compiled().sector_rates(
                self._table.by_node, self._strengths, _BEND_MM, at, position, own
            )
        return out

    def of_change(self, shot: Layout, settings: np.ndarray) -> np.ndarray:
        factors = (open_times(settings) - open_times(shot.settings[0])) * self._strengths
        times = np.flatnonzero(factors)
        out = np.empty((len(times), 1, self._points.shape[1]), np.float32)
        positions = shot.positions_mm.astype(np.float32).repeat(len(times), axis=0)
        compiled().shot_rates(self._table.by_time, times, _BEND_MM, self._points, positions, out)
        return factors[times] @ out[:, 0]

    def _interpolated(self, layout: Layout, at: np.ndarray, rows: int) -> np.ndarray:
        out = np.empty((len(layout), rows, at.shape[1]), np.float32)
        positions = layout.positions_mm.astype(np.float32)
        for start in range(0, len(layout), _KEPT_TABLES):
            some = slice(start, start + _KEPT_TABLES)
            slots = self._slots_of(layout.settings[some])
            compiled().shot_rates(self._summed, slots, _BEND_MM, at, positions[some], out[some])
        return out

    def _slots_of(self, settings: np.ndarray) -> np.ndarray:
        """Where the tables of some shots' settings are, once those that were missing are summed."""
        keys = list(map(tuple, settings.tolist()))
        slots = self._slots
        if len(slots) + len(set(keys) - slots.keys()) > _KEPT_TABLES:
            slots.clear()
        for key in keys:
            if key not in slots:
                slots[key] = slot = len(slots)
                used = np.flatnonzero(open_times(np.array(key)))
                compiled().sum_tables(
                    self._table.by_time, used, self._strengths, self._summed[slot]
                )
        return np.array([slots[key] for key in keys])


class FixedRates:
    """Of shots that stay at their sites, from rates as [site, point, sector time]."""

    unknowns = 1

    def __init__(self, rates: np.ndarray) -> None:
        self._rates = rates
        self._summed = lru_cache(4 * _KEPT_TABLES)(self._sum)

    def at(self, points: np.ndarray) -> Self:
        """The rates at some of the points."""
        return type(self)(self._rates.take(points, axis=1))

    def of_shots(self, layout: Layout) -> np.ndarray:
        shots = zip(layout.sites.tolist(), layout.settings.tolist(), strict=True)
        return np.array([self._summed(site, *settings) for site, settings in shots])

    def derivatives(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        return self.of_shots(layout).take(points, axis=1)[:, None]

    def of_sectors(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        return np.array([self._rates[site].take(points, axis=0) for site in layout.sites])

    def of_change(self, shot: Layout, settings: np.ndarray) -> np.ndarray:
        return self._rates[shot.sites[0]] @ (open_times(settings) - open_times(shot.settings[0]))

    def _sum(self, site: int, *settings: int) -> np.ndarray:
        return self._rates[site] @ open_times(np.array(settings))
