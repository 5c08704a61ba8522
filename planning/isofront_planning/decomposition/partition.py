"""Cuts a second pass's program into blocks, and builds them on the workers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isofront_planning.decomposition.blocks import Block, build_block, partition
from isofront_planning.dose import BeamModel
from isofront_planning.evaluation import GridEvaluator
from isofront_planning.executor import Executor
from isofront_planning.formulation import (
    Group,
    Program,
    Recipe,
    is_cheaper_apart,
    isocentre_counts,
    packed_into_blocks,
)


def needs_blocks(groups: list[Group], recipe: Recipe) -> bool:
    """Say whether the second pass over these groups is cheaper in blocks than as one program."""
    if isocentre_counts(groups).sum() <= recipe.most_joint_isocentres:
        return False
    return is_cheaper_apart(isocentre_counts(packed_into_blocks(groups)))


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A program as blocks, which the executor's workers can read."""

    executor: Executor
    evaluator: GridEvaluator
    program: Program
    blocks: list[Block]
    #: The columns of each block.
    columns: list[np.ndarray]

    @classmethod
    def of(
        cls,
        executor: Executor,
        evaluator: GridEvaluator,
        beams: BeamModel,
        program: Program,
        groups: list[Group],
        typical_times: np.ndarray,
    ) -> Self:
        """Build the blocks. The `typical_times` of a few plans show which groups share a limit."""
        groups, owner = executor.submit(
            partition, evaluator.patient, program, groups, typical_times
        ).result()
        # The largest first, so that no worker is left with one at the end.
        order = sorted(range(len(groups)), key=lambda k: -len(groups[k].isocentres))
        columns = [np.flatnonzero(owner == k) for k in order]
        engine = executor.share(beams)
        programs = [
            executor.share(Program(program.points[own], program.beam_on_scale)) for own in columns
        ]
        building = [
            executor.submit(build_block, engine, own, groups[k])
            for k, own in zip(order, programs, strict=True)
        ]
        built = []
        for k, own in zip(order, programs, strict=True):
            problem, coupling = building.pop(0).result()
            built.append(Block(groups[k], own, executor.share(problem), executor.share(coupling)))
        return cls(executor, evaluator, program, built, columns)
