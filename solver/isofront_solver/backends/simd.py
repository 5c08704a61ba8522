"""A hint to Numba's compiler."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def prefer_wide_vectors(_typing_context: Any = None) -> Any:
    """Let the calling function use 512-bit vectors, which LLVM avoids even where they exist."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # llvmlite's own add() accepts only attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate
