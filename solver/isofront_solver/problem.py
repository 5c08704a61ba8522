"""A family of linear programs that share one matrix, and what solving some of them gives.

Each is the paper's Equation 1:  minimise cᵀx  subject to  Ax ≤ b,  0 ≤ x ≤ u,  with

    A = ⎡ Φ  −κ·Cᵀ ⎤     b = ⎡ 0 ⎤     c = (∓1 for each column of Φ, then 0)
        ⎣ 0    Tᵀ  ⎦         ⎣ w ⎦

Its multipliers t ≥ 0 solve the program of interest, here called the primal:

    minimise  Σⱼ uⱼ·max(0, −cⱼ − (Φᵀt)ⱼ)  +  w·κ·Σ_groups max_lanes Σ_options t

The rows of Φ come in groups of 8 lanes of 3 options. A column with c = −1 is not negative and
wants Φᵀt ≥ 1. One with c = +1 is not positive and wants −Φᵀt ≤ 1, strictly so if u is infinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Any, Self

import numpy as np

from isofront_solver.backends import Array, Backend, Namespace

#: A group of rows has this many lanes, as an isocentre has sectors.
LANES = 8
#: Each lane has this many options, as a sector has collimators.
OPTIONS = 3
GROUP_ROWS = LANES * OPTIONS


@dataclass(frozen=True, eq=False)
class Problem:
    """`matrix` is diag(row_scale)·A·diag(column_scale). All other values are unscaled."""

    matrix: Array
    row_scale: Array
    column_scale: Array
    #: Of the columns of Φ.
    c: Array
    kappa: float
    #: (AAᵀ + I)⁻¹ of the scaled matrix, where full-size iterations are to run.
    inverse: Array | None = None

    @property
    def groups(self) -> int:
        return len(self.row_scale) // (GROUP_ROWS + 1)

    @property
    def points(self) -> int:
        return len(self.c)

    def on(self, backend: Backend) -> Self:
        return _map_arrays(self, backend.upload)

    def off(self, backend: Backend) -> Self:
        return _map_arrays(self, backend.download)


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays with one row for each member of a batch."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, members: Any) -> Self:
        return _map_arrays(self, lambda array: array[members])

    def on(self, backend: Backend) -> Self:
        return _map_arrays(self, backend.upload)

    def off(self, backend: Backend) -> Self:
        return _map_arrays(self, backend.download)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True, eq=False)
class Bounds(Rows):
    """All that differs between the programs."""

    #: [member, column of Φ], float32
    u: Array
    #: [member], float32
    w: Array

    def largest(self, xp: Namespace) -> Array:
        """Each member's largest finite u."""
        return xp.where(xp.isinf(self.u), 0, self.u).max(axis=1)


@dataclass(frozen=True, eq=False)
class Outside(Rows):
    """What the rest of a larger program adds to one block of it, while that rest is held still."""

    #: [member, column of Φ]: its part of Φᵀt. It must leave each hard column some room.
    product: Array
    #: [member, row of Φ]: its part of Φx.
    load: Array


@dataclass(frozen=True, eq=False)
class PrimalDual(Rows):
    """A primal and dual pair, from which a solve can start."""

    #: [member, row of Φ]
    t: Array
    #: [member, column of Φ]
    x: Array


class Status(StrEnum):
    """Whether the solver met its stopping rule. Either way, the limits and the bound hold."""

    #: The stopping rule was met.
    CONVERGED = "converged"
    #: The iterations ran out first. The solution is feasible, and its bound still holds.
    NOT_CONVERGED = "not_converged"


@dataclass(frozen=True, eq=False)
class Iterate(PrimalDual):
    """Where a method stopped. Its t may still be a little over the hard columns."""

    objective: Array
    iterations: Array
    converged: Array


@dataclass(frozen=True, eq=False)
class Certificate(Rows):
    """`t` is feasible, and the optimum lies between `lower_bound` and its `objective`."""

    t: Array
    objective: Array
    lower_bound: Array


def _map_arrays(record: Any, change: Any) -> Any:
    values = {f.name: getattr(record, f.name) for f in fields(record)}
    return replace(record, **{k: change(v) for k, v in values.items() if getattr(v, "ndim", 0)})
