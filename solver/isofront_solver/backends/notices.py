"""Lets a program learn that it is about to compile, without loading the compiler to ask."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_waiting: list[Callable[[], None]] = []


@contextmanager
def before_compiling(notice: Callable[[], None]) -> Iterator[None]:
    """Have a function called once, if some code that is needed meanwhile is not in the cache."""
    _waiting.append(notice)
    try:
        yield
    finally:
        if notice in _waiting:
            _waiting.remove(notice)


def give_notice() -> None:
    """Call the functions that wait for a compilation."""
    while _waiting:
        _waiting.pop()()
