"""Holds the compiled loops of the search. They release Python's lock, so that cycles run at once.

Each is a leaf that Python calls. Numba would optimise a compiled caller's callees all over again,
so that one loop around them all took three times as long to compile as they do.
"""

from isofront_planning.shot_fit.loops.costs import read, spread
from isofront_planning.shot_fit.loops.steps import bounded_step
from isofront_planning.shot_fit.loops.tables import dose_of, effects, sector_rates, sum_tables

__all__ = ["bounded_step", "dose_of", "effects", "read", "sector_rates", "spread", "sum_tables"]
