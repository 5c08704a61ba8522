"""Searches for an aim's shots from any starts, and for the best at each number of shots.

A search knows the dose from a table and a sample, and each group of lesions assumes a dose from the
others. Measuring the shots shows both errors, so they are fitted again while they miss a goal.
"""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np

from isofront_planning.cases import Quantity, upper_bounds
from isofront_planning.dose import Shot, scaled
from isofront_planning.executor import Executor, Shared, Worker
from isofront_planning.shot_fit import Aim, Layout, measured_shortfall
from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options, Pools
from isofront_planning.shot_search.finishing import as_shots
from isofront_planning.shot_search.problem import Problem
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.search_space import SearchSpace
from isofront_planning.shot_search.sector_blocking import point_shots
from isofront_planning.shot_search.tuning import TUNING
from isofront_planning.shots import CheckedShots


def search(
    executor: Executor,
    space: SearchSpace,
    aim: Aim,
    planned: Reference,
    starts: Sequence[CheckedShots],
    options: Options,
) -> list[CheckedShots]:
    """Search on from some shots, or else from nothing. Return every set that was checked."""
    if space.is_of_points:
        return list(point_shots(space.meter, space.isocentres_mm, aim))
    caps = upper_bounds(aim.goals, "", [Quantity.SHOTS])
    most = min((int(goal.value) for goal in caps), default=None)
    knows_the_others = bool(starts) or not space.has_several_groups
    reference = planned
    if starts and space.has_several_groups:
        reference = replace(planned, metrics=starts[0].metrics, shots=tuple(starts[0].shots))
    layouts = space.layouts_of([each.shots for each in starts] or [space.locked_shots])
    charges, spare_jnds = None, 0.0
    found: list[CheckedShots] = []
    for _ in range(1 + TUNING.retries):
        problem = space.problem(aim, reference, spare_jnds)
        with closing(Pools(executor, problem, charges)) as pools:
            layouts, charges = pools.improve(layouts, most, options), pools.charges
        shots = _chosen(layouts)
        if knows_the_others:
            found.append(checked := space.finisher(aim, reference.metrics).finish(shots))
            change = checked.metrics.beam_on_min / sum(shot.seconds / 60 for shot in shots) - 1
            is_settled = abs(change) < TUNING.settled or not space.has_several_groups
            if is_settled and (aim.is_met(checked) or _has_stalled(aim, found)):
                break
            spare_jnds += TUNING.near_miss_jnds * is_settled
            if not is_settled:
                # Short plans rely on the other groups' dose. Average the last two, or fits swing.
                shots = scaled([*reference.shots, *shots], 0.5)
        reference = replace(planned, metrics=space.meter.metrics(shots), shots=tuple(shots))
        options, knows_the_others = Options(effort=0), True
    return found


def missed_jnds(aim: Aim, checked: CheckedShots) -> float:
    """Count the JNDs by which some shots miss the goal that they are furthest from."""
    lacks = (measured_shortfall(goal, checked.metrics, aim.tally(checked)) for goal in aim.goals)
    return max((lack for lack in lacks if lack > 0), default=0.0)


def _has_stalled(aim: Aim, found: list[CheckedShots]) -> bool:
    """Say whether the last fit misses a goal by far, or came hardly nearer than those before."""
    *earlier, last = (missed_jnds(aim, checked) for checked in found)
    gain = min(earlier, default=np.inf) - last
    return last > TUNING.far_miss_jnds or last > max(gain, TUNING.near_miss_jnds)


def by_count(
    executor: Executor, shared: Shared[SearchSpace], aim: Aim, planned: Reference, archive: Archive
) -> Generator[list[Shot], None, None]:
    """Yield the best shots for each number of them, unfinished, until more gain nothing.

    Each number starts from those before and from the archive, so its shots are the same however
    many workers there are and wherever the caller stops.
    """
    prepared = executor.submit(_prepared, shared, aim, planned).result()
    if not isinstance(prepared, Problem):
        yield from prepared
        return
    # Only a lap takes a fixed shot to another site, so those get more.
    usual = Options(TUNING.list_effort if prepared.table else TUNING.effort, TUNING.attempts)
    with closing(Pools(executor, prepared)) as pools:
        nothing: list[list[Layout]] = [[] for _ in prepared.groups]
        listed = len(shots := _chosen(pools.improve(nothing, prepared.lesions, usual)))
        yield shots
        for most in count(listed + 1):
            near = (m for m in archive.members if 0 <= len(m.shots) - most <= TUNING.spare_shots)
            starts = [each.shots for each in Archive(near).nearest(aim, 1)]
            layouts = executor.submit(_layouts_of, shared, starts).result() if starts else nothing
            shots = _chosen(pools.improve(layouts, most, usual))
            if len(shots) < most:  # A count gets more laps before it is taken to gain nothing.
                thorough = replace(usual, effort=TUNING.effort + most)
                shots = _chosen(pools.improve(nothing, most, thorough))
            if len(shots) > listed:
                listed = len(shots)
                yield shots
            elif len(shots) + prepared.spare_shots < most:
                return


def _prepared(
    worker: Worker, shared: Shared[SearchSpace], aim: Aim, planned: Reference
) -> Problem | list[list[Shot]]:
    """Set up a search. Points have so few candidates that all their shots are found at once."""
    space = shared.fetch()
    if space.is_of_points:
        return [each.shots for each in point_shots(space.meter, space.isocentres_mm, aim)]
    return space.problem(aim, planned)


def _layouts_of(
    worker: Worker, shared: Shared[SearchSpace], starts: list[list[Shot]]
) -> list[list[Layout]]:
    return shared.fetch().layouts_of(starts)


def _chosen(layouts: list[list[Layout]]) -> list[Shot]:
    return [shot for own in layouts for shot in as_shots(own[0])]
