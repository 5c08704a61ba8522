"""Searches for the shots of volumes from any starts, and for the best at each number of shots.

A search knows the dose from a table and a sample, and each group of lesions assumes a dose from the
others. Measuring the shots shows both errors, so they are fitted again while they miss a goal.
The two public functions only coordinate. The others are their tasks.
"""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeVar

import numpy as np

from isofront_planning.cases import Quantity, upper_bounds
from isofront_planning.dose import Shot, scaled
from isofront_planning.remote import Remote
from isofront_planning.shot_fit import Aim, Layout, measured_shortfall
from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options, Pools
from isofront_planning.shot_search.finishing import as_shots
from isofront_planning.shot_search.problem import Problem
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.search_space import SearchSpace
from isofront_planning.shot_search.tuning import TUNING
from isofront_planning.shots import CheckedShots

_Space = TypeVar("_Space", bound=SearchSpace)


@dataclass(frozen=True, eq=False)
class _Progress:
    """What a search knows between two fits."""

    aim: Aim
    reference: Reference
    #: Whether each group's fit knows the others' shots, and not only their ideal plan.
    knows_the_others: bool
    #: How much tighter the bounds are sought, since earlier fits missed them.
    spare_jnds: float = 0.0
    fits: int = 0
    found: tuple[CheckedShots, ...] = ()


def search_volumes(
    space: Remote[_Space],
    aim: Aim,
    planned: Reference,
    starts: Sequence[CheckedShots],
    options: Options,
) -> list[CheckedShots]:
    """Search on from some shots, or else from nothing. Return every set that was checked."""
    caps = upper_bounds(aim.goals, "", [Quantity.SHOTS])
    most = min((int(goal.value) for goal in caps), default=None)
    problem: Problem | None
    progress, problem, layouts = space.call(_pose_search, aim, planned, starts)
    duals = None
    while problem:
        with closing(Pools(space.executor, problem, duals)) as pools:
            layouts, duals = pools.improve(layouts, most, options), pools.duals
        progress, problem = space.call(_finish_fit, progress, _chosen(layouts))
        options = Options(effort=0)
    return list(progress.found)


def _pose_search(
    space: SearchSpace, aim: Aim, reference: Reference, starts: Sequence[CheckedShots]
) -> tuple[_Progress, Problem, list[list[Layout]]]:
    """Build a search's first problem, and divide its starts among the groups."""
    if starts and space.has_several_groups:
        reference = replace(reference, metrics=starts[0].metrics, shots=tuple(starts[0].shots))
    progress = _Progress(aim, reference, bool(starts) or not space.has_several_groups)
    layouts = space.layouts_of([each.shots for each in starts] or [space.locked_shots])
    return progress, space.problem(aim, reference), layouts


def _finish_fit(
    space: SearchSpace, progress: _Progress, shots: list[Shot]
) -> tuple[_Progress, Problem | None]:
    """Time and check a fit's shots. If another fit is worth while, build its problem too."""
    aim, reference, spare_jnds = progress.aim, progress.reference, progress.spare_jnds
    progress = replace(progress, fits=progress.fits + 1)
    if progress.knows_the_others:
        checked = space.finish(aim, reference.metrics, shots)
        progress = replace(progress, found=(*progress.found, checked))
        change = checked.metrics.beam_on_min / sum(shot.seconds / 60 for shot in shots) - 1
        is_settled = abs(change) < TUNING.settled or not space.has_several_groups
        if _is_over(aim, progress.found, is_settled) or progress.fits > TUNING.retries:
            return progress, None
        if is_settled:
            spare_jnds += TUNING.near_miss_jnds
        else:  # Short plans rely on the other groups' dose. Average the last two, or fits swing.
            shots = scaled([*reference.shots, *shots], 0.5)
    reference = replace(reference, metrics=space.meter.metrics(shots), shots=tuple(shots))
    progress = replace(progress, reference=reference, knows_the_others=True, spare_jnds=spare_jnds)
    return progress, space.problem(aim, reference, spare_jnds)


def missed_jnds(aim: Aim, checked: CheckedShots) -> float:
    """Count the JNDs by which some shots miss the goal that they are furthest from."""
    lacks = (measured_shortfall(goal, checked.metrics, aim.tally(checked)) for goal in aim.goals)
    return max((lack for lack in lacks if lack > 0), default=0.0)


def _is_over(aim: Aim, found: Sequence[CheckedShots], is_settled: bool) -> bool:
    """Say whether the last fit meets the goals, or shows that another would not."""
    *earlier, last = (missed_jnds(aim, checked) for checked in found)
    is_far = last > TUNING.far_miss_jnds
    has_stalled = last > max(min(earlier, default=np.inf) - last, TUNING.near_miss_jnds)
    if is_settled:
        return aim.is_met(found[-1]) or is_far or has_stalled
    return is_far and has_stalled


def volumes_by_count(
    space: Remote[_Space], aim: Aim, planned: Reference, archive: Archive
) -> Generator[list[Shot], None, None]:
    """Yield the best shots for each number of them, unfinished, until more gain nothing.

    Each number starts from those before and from the archive, so its shots are the same however
    many workers there are and wherever the caller stops.
    """
    problem = space.call(SearchSpace.problem, aim, planned)
    # Only a cycle takes a fixed shot to another site, so those get more.
    usual = Options(TUNING.list_effort if problem.table else TUNING.effort, TUNING.attempts)
    with closing(Pools(space.executor, problem)) as pools:
        nothing: list[list[Layout]] = [[] for _ in problem.groups]
        listed = len(shots := _chosen(pools.improve(nothing, problem.lesions, usual)))
        yield shots
        for most in count(listed + 1):
            near = (m for m in archive.members if 0 <= len(m.shots) - most <= TUNING.spare_shots)
            starts = [each.shots for each in Archive(near).nearest(aim, 1)]
            layouts = space.call(SearchSpace.layouts_of, starts) if starts else nothing
            shots = _chosen(pools.improve(layouts, most, usual))
            if len(shots) < most:  # A count gets more cycles before it is taken to gain nothing.
                thorough = replace(usual, effort=TUNING.effort + most)
                shots = _chosen(pools.improve(nothing, most, thorough))
            if len(shots) > listed:
                listed = len(shots)
                yield shots
            elif len(shots) + problem.spare_shots < most:
                return


def _chosen(layouts: list[list[Layout]]) -> list[Shot]:
    return [shot for own in layouts for shot in as_shots(own[0])]
