"""Writes LLVM's vector instructions, for the few loops that its own vectoriser does badly."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

_INDEX = ir.IntType(32)


class VectorWriter:
    """Writes vector operations on pointers to float."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder = builder
        self._lanes = lanes
        self._vector = ir.VectorType(ir.FloatType(), lanes)

    def at(self, pointer: Any, offset: Any) -> Any:
        step = cgutils.intp_t(offset) if isinstance(offset, int) else offset
        return self.builder.gep(pointer, [step])

    def row(self, matrix: Any, starts: Any, index: Any) -> Any:
        return self.at(matrix, self.builder.load(self.at(starts, index)))

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, self._vector.as_pointer()), align=4)

    def store(self, pointer: Any, vector: Any) -> None:
        self.builder.store(
            vector, self.builder.bitcast(pointer, self._vector.as_pointer()), align=4
        )

    def add_to(self, pointer: Any, vector: Any) -> None:
        self.store(pointer, self.builder.fadd(self.load(pointer), vector))

    def repeated(self, number: Any) -> Any:
        first = self.builder.insert_element(self._vector(None), number, _INDEX(0))
        return self._shuffle(first, first, [0] * self._lanes)

    def broadcast(self, pointer: Any) -> Any:
        return self.repeated(self.builder.load(pointer))

    def between(self, low: Any, high: Any, share: Any) -> Any:
        return self._multiply_add(share, self.builder.fsub(high, low), low)

    def prefetch(self, pointer: Any) -> None:
        address = self.builder.bitcast(pointer, cgutils.voidptr_t)
        self._call("llvm.prefetch.p0", ir.VoidType(), address, *map(_INDEX, (0, 2, 1)))

    def zeros(self, count: int) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, self._vector(None)) for _ in range(count)]

    def accumulate(self, sums: list[Any], factor: Any, vectors: list[Any]) -> None:
        for total, vector in zip(sums, vectors, strict=True):
            self.builder.store(self._multiply_add(factor, vector, self.builder.load(total)), total)

    def lane_sums(self, vectors: list[Any]) -> list[Any]:
        """The sum of each vector's lanes, side by side in fewer vectors."""
        even, odd = (list(range(first, 2 * self._lanes, 2)) for first in (0, 1))
        for _ in range(self._lanes.bit_length() - 1):
            pairs = zip(vectors[::2], [*vectors[1::2], self._vector(None)], strict=False)
            vectors = [
                self.builder.fadd(self._shuffle(*pair, even), self._shuffle(*pair, odd))
                for pair in pairs
            ]
        return vectors

    def _multiply_add(self, *terms: Any) -> Any:
        return self._call(f"llvm.fmuladd.v{self._lanes}f32", self._vector, *terms)

    def _shuffle(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_INDEX, self._lanes)(lanes))

    def _call(self, name: str, returns: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)
