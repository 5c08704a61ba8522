"""Keeps compiled code on disk, so that neither a stale nor a damaged cache can do harm.

Numba renews a function's code only when its own file changes, and lets any fault of the cache end
the program. It has no public way to change either, so this extends its `FunctionCache`.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from numba.core.caching import FunctionCache, NullCache

from isofront_solver.backends.notices import give_notice


def cache_of(function: Callable[..., Any]) -> Any:
    """Make the cache for a function, or one that keeps nothing if no folder can be written."""
    try:
        return _Cache(function)
    except RuntimeError:
        return _NoCache()


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # Damaged bytes raise almost anything when they are unpickled.
            with suppress(OSError):
                self.flush()
            compiled = None
        if compiled is None:
            give_notice()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # The disk is full, or the index is damaged and cannot be replaced.
            _say_that_nothing_is_kept()

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        module = sys.modules[self._py_func.__module__]
        return *super()._index_key(signature, codegen), _digest_of_imports(module)


class _NoCache(NullCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _say_that_nothing_is_kept()


@cache
def _digest_of_imports(module: ModuleType) -> str:
    """Hash what a module's kernels may take from other files: numbers, and our other code."""
    digest = hashlib.sha256()
    for name, value in sorted(vars(module).items()):
        if isinstance(value, int | float | tuple):
            digest.update(f"{name}={value!r}".encode())
        origin = inspect.getmodule(
            getattr(value, "py_func", None) or getattr(value, "_defn", value)
        )
        if origin and origin is not module and origin.__name__.startswith("isofront"):
            digest.update(Path(origin.__file__ or "").read_bytes())
    return digest.hexdigest()


@cache
def _say_that_nothing_is_kept() -> None:
    print(
        "Warning: Compiled code cannot be kept on disk, so every run compiles it again, for some "
        "seconds. Set NUMBA_CACHE_DIR to a folder that can be written and has room.",
        file=sys.stderr,
    )
