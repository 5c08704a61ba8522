"""Solves many lesions by block decomposition, with a block for each group of them."""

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
