"""Solves batches of linear programs that share a matrix, on a CPU or a GPU. Knows no patient.

problem.py states the programs, admm.py has the iteration, and paper.py and adaptive.py are the
two methods built on it.
"""

from isofront_solver.adaptive import solve_adaptive, solve_roughly
from isofront_solver.admm import largest_batch
from isofront_solver.backends import Array, Backend, BackendUnavailable, open_backend
from isofront_solver.backends.base import release_memory
from isofront_solver.backends.gpus import gpu_libraries, gpu_names, may_have_gpus, using_gpu
from isofront_solver.backends.host import limit_cores, total_memory_bytes, usable_cores
from isofront_solver.backends.notices import before_compiling
from isofront_solver.backends.threads import in_threads, interruptible
from isofront_solver.blocks import Standing, assess_block, with_room
from isofront_solver.certificate import certify, certify_block
from isofront_solver.paper import solve_paper
from isofront_solver.problem import (
    Bounds,
    Certificate,
    Iterate,
    Outside,
    PrimalDual,
    Problem,
    Status,
)
from isofront_solver.scaling import assemble, scale_as_paper, scale_for_speed, with_inverse
from isofront_solver.schedule import Shard, after, bisect, coarse_to_fine, independent
from isofront_solver.view import misses

__all__ = [
    "Array",
    "Backend",
    "BackendUnavailable",
    "Bounds",
    "Certificate",
    "Iterate",
    "Outside",
    "PrimalDual",
    "Problem",
    "Shard",
    "Standing",
    "Status",
    "after",
    "assemble",
    "assess_block",
    "before_compiling",
    "bisect",
    "certify",
    "certify_block",
    "coarse_to_fine",
    "gpu_libraries",
    "gpu_names",
    "in_threads",
    "independent",
    "interruptible",
    "largest_batch",
    "limit_cores",
    "may_have_gpus",
    "misses",
    "open_backend",
    "release_memory",
    "scale_as_paper",
    "scale_for_speed",
    "solve_adaptive",
    "solve_paper",
    "solve_roughly",
    "total_memory_bytes",
    "usable_cores",
    "using_gpu",
    "with_inverse",
    "with_room",
]
