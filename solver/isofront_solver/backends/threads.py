"""Spreads a step over the host's cores, and lets the task that it belongs to be stopped there."""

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


@contextmanager
def interruptible(interrupt: Callable[[], None]) -> Iterator[None]:
    """Have `in_threads` call a function, which may raise, after each piece of this thread's work.

    All costly geometry and dose goes through it, so none of that code has to know of tasks.
    """
    token = _interrupt.set(interrupt)
    try:
        yield
    finally:
        _interrupt.reset(token)


def in_threads(function: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
    """Map a function over threads, for a job's set-up while its other workers are idle."""
    rows = list(zip(*columns, strict=False))
    if len(rows) == 1 or (cores := usable_cores()) == 1:  # Stays on this thread, and on its GPU.
        return _gathered(function(*row) for row in rows)
    pool = ThreadPoolExecutor(min(cores, _MOST_THREADS))
    try:
        return _gathered(pool.map(lambda row: function(*row), rows))
    finally:
        pool.shutdown(cancel_futures=True)


def _gathered(results: Iterable[T]) -> list[T]:
    gathered, interrupt = [], _interrupt.get()
    for result in results:
        interrupt()
        gathered.append(result)
    return gathered


def on_idle_cores(work: Callable[[T], None], parts: Sequence[T], idle_cores: int) -> None:
    """Do some work for each part, on this thread and on up to that many others.

    Unlike `in_threads`, it starts no threads, and so suits work that takes a millisecond.
    """
    waiting = iter(parts)

    def take_turns() -> None:
        for part in waiting:
            work(part)

    helpers = [_helpers().submit(take_turns) for _ in range(min(idle_cores, len(parts) - 1))]
    try:
        take_turns()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, "isofront-helper")
