"""Lets a coordinator call a value's costly methods as tasks, so that it does none of their work."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, Concatenate, Generic, Self, TypeVar

from isofront_planning.executor import Arguments, Executor, Shared, T, Worker

Found = TypeVar("Found")


class Remote(Generic[T]):
    """A value that CPU workers read. It is prepared and shared once, when first needed."""

    def __init__(
        self, executor: Executor, value: T, prepare: Callable[[T], T] | None = None
    ) -> None:
        self.executor = executor
        #: The value as it was given. Read only what costs nothing from it.
        self.value = value
        self._prepare = prepare
        self._shared: Shared[T] | None = None
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shared:
            self.executor.drop(self._shared)

    @property
    def shared(self) -> Shared[T]:
        """The prepared value, for a task to fetch."""
        with self._lock:
            if self._shared is None:
                value = self.value
                if self._prepare:
                    with Remote(self.executor, value) as bare:
                        value = bare.call(self._prepare)
                self._shared = self.executor.share(value)
            return self._shared

    def submit(
        self,
        method: Callable[Concatenate[T, Arguments], Found],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Found]:
        """Start a task that calls a function with the value, and then these arguments."""
        return self.executor.submit(_Method(method), self.shared, *args, **kwargs)

    def call(
        self,
        method: Callable[Concatenate[T, Arguments], Found],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Found:
        """Do as `submit`, and wait for what the function returns."""
        return self.submit(method, *args, **kwargs).result()

    def part(self, getter: Callable[[T], Found]) -> "Remote[Found]":
        """Reach a part of the value, without sharing that a second time."""
        part = Remote(self.executor, getter(self.value))
        part._shared = Shared(partial(_part_of, self.shared, getter))
        return part


class _Method:
    """A task that has its function's name, by which dashboards and logs show it."""

    needs_only_a_cpu = True

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method
        self.__name__ = method.__name__

    def __call__(self, _: Worker, shared: Shared[Any], *args: Any, **kwargs: Any) -> Any:
        return self._method(shared.fetch(), *args, **kwargs)


def _part_of(shared: Shared[T], getter: Callable[[T], Found]) -> Found:
    return getter(shared.fetch())
