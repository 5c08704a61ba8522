"""Says how the loops are compiled."""

import numpy as np
from numba import njit

from isofront_solver.backends.simd import cached_njit

_FAST = {"contract", "nnan", "ninf", "nsz", "reassoc", "arcp"}
#: For a loop that Python calls.
leaf = cached_njit(fastmath=_FAST, error_model="numpy")
#: For a part of one. Were it not inlined, whichever leaf's copy was loaded first would serve them
#: all. The copies round differently, so the run that compiles would find other shots than the next.
part = njit(forceinline=True, fastmath=_FAST, error_model="numpy", no_cpython_wrapper=True)
#: A literal would be float64, and would widen the loop that it stands in.
ZERO, ONE = np.float32(0), np.float32(1)
