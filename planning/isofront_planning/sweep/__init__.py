"""The two-pass optimisation, as tasks for an executor."""

from isofront_planning.sweep.advice import with_convergence_warning
from isofront_planning.sweep.checkpoint import Checkpoint
from isofront_planning.sweep.coupled import Wave
from isofront_planning.sweep.decomposition import Decomposition
from isofront_planning.sweep.dispatch import coarse_plans, freed, plan_shards
from isofront_planning.sweep.estimate import estimate_job
from isofront_planning.sweep.preparation import (
    Prepared,
    Sample,
    groups_apart,
    needs_blocks,
    prepare,
    sample_first_pass,
    sample_second_pass,
)
from isofront_planning.sweep.quickest import time_warnings
from isofront_planning.sweep.self_check import DeviceReport, check_devices, check_worker
from isofront_planning.sweep.shards import Batch, LastPassShard, Pass, finish, last_pass, solve
from isofront_planning.sweep.two_pass import plan_case, resume_case
from isofront_planning.sweep.weight_space import WeightSpace

__all__ = [
    "Batch",
    "Checkpoint",
    "Decomposition",
    "DeviceReport",
    "LastPassShard",
    "Pass",
    "Prepared",
    "Sample",
    "Wave",
    "WeightSpace",
    "check_devices",
    "check_worker",
    "coarse_plans",
    "estimate_job",
    "finish",
    "freed",
    "groups_apart",
    "last_pass",
    "needs_blocks",
    "plan_case",
    "plan_shards",
    "prepare",
    "resume_case",
    "sample_first_pass",
    "sample_second_pass",
    "solve",
    "time_warnings",
    "with_convergence_warning",
]
