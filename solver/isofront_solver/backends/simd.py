"""How kernels are given to Numba's compiler."""

from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

from isofront_solver.backends.code_cache import cache_of


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function when it is first called, and keep its code on disk where that can be."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        dispatcher._cache = cache_of(function)
        return dispatcher

    return compile_lazily


@intrinsic
def prefer_wide_vectors(_typing_context: Any = None) -> Any:
    """Let the calling function use 512-bit vectors, which LLVM avoids even where they exist."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # llvmlite's own add() accepts only attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate
