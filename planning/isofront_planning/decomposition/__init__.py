"""Solves many lesions by block decomposition, with a block for each group of them.

The `first_pass` plans each group alone. For the second, `partition` joins the groups that share a
limit, and packs the small ones together. If few blocks remain, it is one program after all.
Otherwise `block_jacobi` solves each of the `blocks` with the others held as they were: their dose
is taken off its thresholds, and their dual variables are added to its costs. The gap and the
certificate are those of the whole program. Refining a plan uses the same sweeps.
"""

from isofront_planning.decomposition.block_jacobi import BlockJacobi
from isofront_planning.decomposition.first_pass import first_pass_by_groups
from isofront_planning.decomposition.partition import Decomposition, needs_blocks
from isofront_planning.decomposition.second_pass import second_pass_by_blocks

__all__ = [
    "BlockJacobi",
    "Decomposition",
    "first_pass_by_groups",
    "needs_blocks",
    "second_pass_by_blocks",
]
