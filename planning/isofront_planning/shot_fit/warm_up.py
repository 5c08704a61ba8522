"""Compiles the search's loops before any search needs them, by fitting one shot to one point."""

import numpy as np

from isofront_planning.dose import SECTORS, TIMES_PER_ISOCENTRE
from isofront_planning.shot_fit.fit_arrays import Kind
from isofront_planning.shot_fit.fitting import Fitter
from isofront_planning.shot_fit.rates import BLOCKED, Layout, MovingRates, ShotTable
from isofront_planning.shot_fit.surrogate import Entries, Surrogate


def compile_loops() -> None:
    """Compile every loop, or read it from the cache."""
    one, first = np.ones(1, np.float32), np.zeros(1, int)
    entries = Entries(np.arange(2), np.array([Kind.MEAN]), one, first, one, one, one, one)
    prices = np.ones(3)
    surrogate = Surrogate(entries, prices, prices, prices, prices, prices[None], one, one)
    by_time = np.ones((TIMES_PER_ISOCENTRE, 2, 2, 2), np.float32)
    table = ShotTable(by_time, by_time.T.copy(), np.ones(TIMES_PER_ISOCENTRE))
    rates = MovingRates(table, table.at_focus, np.zeros((1, 3)))
    fitter = Fitter(surrogate, rates, np.ones(BLOCKED), np.zeros((1, 2, 3)))
    shot = Layout(first, np.zeros((1, 3)), np.zeros((1, SECTORS), int), one, np.zeros(1, bool))
    rates.of_sectors(shot, first)
    fitter.fit(fitter.trial(shot), 1)
