"""Whose task a free worker gets."""

from collections import Counter

import numpy as np
import pytest

from isofront_cluster.turns import Task, Turn, Turns
from isofront_planning.executor import on_a_cpu

BOTH = "gpu", "cpu"
TICK_S = 0.005


def simulate(jobs, workers, pause_s=2 * TICK_S):
    """Run jobs of (start, tasks at once, seconds a task, tasks), and return when each ended."""
    turns, ended, left = Turns(), {}, {name: job[3] for name, job in jobs.items()}
    due = [(start, name) for name, (start, at_once, *_) in jobs.items() for _ in range(at_once)]
    seats, running = [Turn() for _ in range(workers)], {}
    for now in np.arange(100, 200, TICK_S):
        for seat, (end, name) in list(running.items()):
            if end <= now:
                del running[seat]
                turns.finish(Task(name, print), jobs[name][2], seats[seat], now)
                ended[name] = now - 100
                due.append((now - 100 + pause_s, name))
        for each in [each for each in due if each[0] <= now - 100]:
            due.remove(each)
            if left[each[1]]:
                left[each[1]] -= 1
                turns.add(Task(each[1], print))
        for seat in set(range(workers)) - running.keys():
            if task := turns.take(BOTH, seats[seat], [name for _, name in running.values()], now):
                running[seat] = now + jobs[task.job_id][2], task.job_id
    assert not any(left.values())
    return ended


def test_a_chain_of_short_tasks_does_not_wait_out_a_long_one_at_every_link():
    long = dict.fromkeys("ab", (0, 2, 1.0, 40))
    small = {"small": (5.3, 1, 0.04, 30)}
    alone, beside = (simulate(jobs, 2)["small"] - 5.3 for jobs in (small, long | small))
    assert beside < alone + 1.1


def test_a_small_job_that_pauses_loses_a_task_and_not_a_turn():
    long = dict.fromkeys("ab", (0, 2, 0.2, 200))
    small = {"small": (5.3, 1, 0.1, 4)}
    alone, beside = (simulate(jobs, 2, 0.1)["small"] - 5.3 for jobs in (small, long | small))
    assert beside < alone + 4 * 0.25


@pytest.mark.parametrize("seed", range(3))
def test_equal_jobs_end_together_whatever_their_tasks(seed):
    rng = np.random.default_rng(seed)
    seconds = rng.choice([0.1, 0.25, 0.5], 3)
    jobs = {str(k): (0, 4, each, round(30 / each)) for k, each in enumerate(seconds)}
    ends = list(simulate(jobs, 2).values())
    assert max(ends) < 48
    assert min(ends) > 0.75 * max(ends)


def test_a_worker_gets_only_its_kind_and_a_removed_job_nothing():
    turns = Turns()
    for name in "ab":
        turns.add(Task(name, lambda _: None))
        turns.add(Task(name, on_a_cpu(lambda _: None)))
    assert Counter(task.kind for task in turns.remove("a")) == {"gpu": 1, "cpu": 1}
    task = turns.take(["cpu"], Turn(), [], 100)
    assert (task.job_id, task.kind) == ("b", "cpu")
    assert turns.take(["cpu"], Turn(), [], 100) is None
    assert turns.count() == 1
