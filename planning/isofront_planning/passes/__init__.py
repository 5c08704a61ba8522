"""Runs the paper's two passes over shards of weights, as tasks for an executor."""

from isofront_planning.passes.checkpoint import Checkpoint
from isofront_planning.passes.dispatch import (
    Solve,
    Work,
    dispatch,
    plan_shards,
    shard_size,
    solutions_of,
    without_needless_parents,
)
from isofront_planning.passes.first_pass import FirstDoses, FirstPass, FirstPlans
from isofront_planning.passes.preparation import (
    Prepared,
    initial_patient,
    model_patient,
    prepare,
    separate_groups,
)
from isofront_planning.passes.samples import (
    Sample,
    carry_over,
    sample_first_pass,
    sample_second_pass,
)
from isofront_planning.passes.shards import (
    SCALING_COST,
    Batch,
    LastPassShard,
    Pass,
    build_problem,
    last_pass,
    plan_misses,
    with_time,
)

__all__ = [
    "SCALING_COST",
    "Batch",
    "Checkpoint",
    "FirstDoses",
    "FirstPass",
    "FirstPlans",
    "LastPassShard",
    "Pass",
    "Prepared",
    "Sample",
    "Solve",
    "Work",
    "build_problem",
    "carry_over",
    "dispatch",
    "initial_patient",
    "last_pass",
    "model_patient",
    "plan_misses",
    "plan_shards",
    "prepare",
    "sample_first_pass",
    "sample_second_pass",
    "separate_groups",
    "shard_size",
    "solutions_of",
    "with_time",
    "without_needless_parents",
]
