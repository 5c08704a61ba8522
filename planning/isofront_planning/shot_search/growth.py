"""Grows the shots one at a time, from one a lesion, to list the best for each count.

A count's shots depend only on those of the count before, and on seeds. So the same request gives
the same shots, however many workers there are and wherever the growth is stopped.
"""

from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from isofront_planning.executor import Executor
from isofront_planning.shot_fit import Layout
from isofront_planning.shot_search.local_search import ATTEMPTS, MOST_SHOTS_A_LESION, Draft, attempt
from isofront_planning.shot_search.problem import Problem

#: A group is done once this many more shots a lesion have together gained next to nothing.
_PATIENCE = 3
#: A fixed shot gains less and less steadily than one that moves, so it gets this many tries.
_FIXED_PATIENCE = 6
#: Those shots have to lower the cost by this much for each lesion, about one shot's price.
_WORTH_MORE_SHOTS = 0.003
#: For each so many groups, `worth_measuring` skips one more count.
_GROUPS_A_STRIDE = 3


def drafts(executor: Executor, problem: Problem) -> Iterator[Layout]:
    """Yield all groups' shots at each count. Each new shot goes to the group that gains most."""
    shared = executor.share(problem)

    def begin(group: int, before: Draft | None) -> list[Future[Draft]]:
        return [executor.submit(attempt, shared, group, before, n) for n in range(ATTEMPTS)]

    def best(tasks: list[Future[Draft]]) -> Draft:
        return min((task.result() for task in tasks), key=lambda draft: draft.cost)

    offers = {group: begin(group, None) for group in range(len(problem.groups))}
    try:
        histories = [[best(tasks)] for tasks in offers.values()]
        # Each group's next shot is sought while the caller measures the present ones.
        offers = {group: begin(group, first) for group, (first,) in enumerate(histories)}
        while True:
            first, *others = (history[-1].layout for history in histories)
            yield sum(others, first)
            if not offers:
                return
            chosen = min(offers, key=lambda g: best(offers[g]).cost - histories[g][-1].cost)
            histories[chosen].append(draft := best(offers.pop(chosen)))
            patience = _PATIENCE if problem.table else _FIXED_PATIENCE
            if _may_grow(histories[chosen], 1 if problem.groups[chosen].is_of_specks else patience):
                offers[chosen] = begin(chosen, draft)
    finally:
        executor.drop(shared)


def worth_measuring(layouts: Iterator[Layout], groups: int) -> Iterator[Layout]:
    """Yield the layouts that are worth measuring in full, and always the last.

    Among many lesions, one more shot changes little, and each measurement is of the whole head.
    """
    stride = -(-groups // _GROUPS_A_STRIDE)
    skipped = None
    for index, layout in enumerate(layouts):
        skipped = layout if index % stride else None
        if skipped is None:
            yield layout
    if skipped is not None:
        yield skipped


def _may_grow(history: list[Draft], patience: int) -> bool:
    """Say whether a group's last shots gained enough to try another."""
    lesions = len(history[0].layout)
    if len(history[-1].layout) >= MOST_SHOTS_A_LESION * lesions:
        return False
    costs = [draft.cost for draft in history]
    earlier, recent = costs[: -patience * lesions], costs[-patience * lesions :]
    return min(earlier, default=np.inf) - min(recent) > _WORTH_MORE_SHOTS * lesions
