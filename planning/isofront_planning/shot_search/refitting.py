"""Finds shots for an aim, and fits them again to their measured dose until they meet its goals.

A search knows the dose from a table and a sample, and each group of lesions assumes a dose from the
others. Measuring the shots shows both errors, and the next fit allows for them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from isofront_planning.dose import Shot, scaled
from isofront_planning.executor import Executor
from isofront_planning.shot_fit import Aim
from isofront_planning.shot_search.candidates import Candidate
from isofront_planning.shot_search.column_generation import Allocation, allocate
from isofront_planning.shot_search.finishing import as_shots
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.search_space import SearchSpace

#: Shots are fitted again up to this often. Each time costs a measurement of the whole head.
_REFITS = 4
#: If finishing saves more than this part of the time, another fit can put that to use.
_SETTLED = 0.025
#: If it changes the time by more than this, the next fit is in the mean of the last two doses.
_SWINGING = 0.04
#: After a miss, the next fit leaves this many more JNDs of room for the finishing to spend.
_SPARE_JNDS = 0.4
#: Goals that cost more than this are missed by too much for another such fit to meet them.
_OUT_OF_REACH = 4.0
#: A fit that leaves more than this part of the penalty before it has stalled.
_STALLED = 0.75
#: Under this penalty the goals are missed so narrowly that any further fit may meet them.
_NEARLY_MET = 0.5


def find_shots(
    executor: Executor,
    space: SearchSpace,
    aim: Aim,
    reference: Reference,
    most_shots: int | None,
    is_enough: Callable[[Candidate], bool],
    start: Sequence[Shot],
    *,
    may_grow: bool,
    may_give_up: bool = False,
) -> list[Candidate]:
    """Search from some shots, and refit until they are enough or hopeless. Return all finished."""
    problem = space.problem(aim, reference)
    found = Allocation(space.layouts_of(start))
    found = allocate(
        executor, problem, most_shots, found, may_grow=may_grow, may_give_up=may_give_up
    )
    first: list[Shot] = as_shots(found.layout)
    finished = []
    if not space.has_several_groups:  # No dose from others was assumed, so these may well do.
        finished.append(checked := space.finisher(aim, reference.metrics).finish(first))
        if is_enough(checked) or checked.penalty > _OUT_OF_REACH:
            return finished
    shots = first
    spare = _SPARE_JNDS if finished else 0.0
    for _ in range(_REFITS):
        measured = space.calculator.shot_meter.metrics(shots)
        problem = space.problem(
            aim, replace(reference, metrics=measured, shots=tuple(shots)), spare
        )
        found = allocate(executor, problem, most_shots, found, may_grow=False)
        finisher = space.finisher(aim, measured)
        finished.append(checked := finisher.finish(latest := as_shots(found.layout)))
        change = checked.metrics.beam_on_min / found.layout.minutes.sum() - 1
        if is_enough(checked):
            if change > -_SETTLED:
                break
        elif change < _SWINGING:
            if checked.penalty > _OUT_OF_REACH or _has_stalled(finished):
                break
            spare += _SPARE_JNDS
        # In haste, groups lean on each other's stray dose, and a fit in it takes that away.
        shots = scaled([*shots, *latest], 0.5) if abs(change) > _SWINGING else latest
    if space.has_several_groups and not any(map(is_enough, finished)):
        finished.append(finisher.finish(first))
    return finished


def _has_stalled(finished: list[Candidate]) -> bool:
    """Say whether the last fit gained too little on the goals that it still misses."""
    before = min((each.penalty for each in finished[:-1]), default=np.inf)
    return finished[-1].penalty > max(_STALLED * before, _NEARLY_MET)
