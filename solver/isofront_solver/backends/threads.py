"""Spreads a step over the host's cores, and lets the task that it belongs to be stopped there."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from isofront_solver.backends.host import usable_cores

T = TypeVar("T")
#: More threads gain little, as they share Python's lock.
_MOST_THREADS = 8
_interrupt: ContextVar[Callable[[], None]] = ContextVar("interrupt", default=lambda: None)
#: One entry for each task that this process is running, and so for each core that is taken.
_tasks: list[Callable[[], None]] = []


@contextmanager
def interruptible(interrupt: Callable[[], None]) -> Iterator[None]:
    """Run a task, in which `in_threads` calls a function that may raise after each piece of work.

    All costly geometry and dose goes through it, so none of that code has to know of tasks.
    """
    token = _interrupt.set(interrupt)
    _tasks.append(interrupt)
    try:
        yield
    finally:
        _tasks.remove(interrupt)
        _interrupt.reset(token)


def in_threads(function: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
    """Map a function over this thread, and over the cores that no task of this process has."""
    rows = list(zip(*columns, strict=False))
    results: dict[int, T] = {}

    def work(index: int) -> None:
        results[index] = function(*rows[index])
        _interrupt.get()()  # Only the task's own thread has one, and Ray knows a task by that.

    idle_cores = usable_cores() - max(len(_tasks), 1) if len(rows) > 1 else 0
    on_idle_cores(work, range(len(rows)), idle_cores)
    return [results[index] for index in range(len(rows))]


def on_idle_cores(work: Callable[[T], None], parts: Sequence[T], idle_cores: int) -> None:
    """Do some work for each part, on this thread and on up to that many others."""
    waiting = iter(parts)

    def take_turns() -> None:
        try:
            for part in waiting:
                work(part)
        finally:
            deque(waiting, maxlen=0)  # After a failure, no thread begins another part.

    count = min(idle_cores, len(parts) - 1, _MOST_THREADS - 1)
    helpers = [_helpers().submit(take_turns) for _ in range(count)]
    try:
        take_turns()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, "isofront-helper")
