"""Shares a value through Ray's object store, and reads it at most once in each worker."""

from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import ray

from isofront_planning.executor import Shared, T

#: What this process has read. Their arrays are views of the store, and keep it from being freed.
_values: dict[str, Any] = {}


@dataclass(frozen=True)
class _Fetch:
    key: str
    reference: Any

    def __call__(self) -> Any:
        if self.key not in _values:
            _values[self.key] = ray.get(self.reference)
        return _values[self.key]


def put(value: T) -> Shared[T]:
    """Store a value for workers to fetch. The caller owns it, so it outlives any of them."""
    key = uuid4().hex
    return Shared(_Fetch(key, ray.put(value)), key)


def keep_only(keys: set[str]) -> None:
    for key in _values.keys() - keys:
        del _values[key]
