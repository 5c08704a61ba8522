"""Forms and inverts a Gram matrix in place, with SciPy's BLAS and LAPACK.

SciPy's Python wrappers copy every block of a matrix and hold Python's lock, so that one thread's
inverse would stop all the others. The routines that it exports for Cython do neither.

Arrays are row-major, so LAPACK sees their transposes. Its upper triangle is their lower one.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

#: OpenBLAS inverts a large triangle slowly, so one is halved until it has at most this many rows.
_SMALL_TRIANGLE = 64
#: A triangle is mirrored in strips of this many rows, which stay in the cache.
_STRIP = 64


def add_gram_rows(matrix: np.ndarray, gram: np.ndarray, rows: slice) -> None:
    """Add some rows of the lower triangle of matrix·matrixᵀ to `gram`."""
    own, earlier = matrix[rows], matrix[: rows.start]
    count, columns = own.shape
    _call("blas", "syrk", "U", "T", count, columns, 1.0, own, 1.0, gram[rows, rows])
    if len(earlier):
        sizes = len(earlier), count, columns
        _call("blas", "gemm", "T", "N", *sizes, 1.0, earlier, own, 1.0, gram[rows])


def invert(matrix: np.ndarray) -> None:
    """Replace a positive definite matrix by its inverse, reading only its lower triangle."""
    _call("lapack", "potrf", "U", len(matrix), matrix)
    _invert_triangle(matrix)
    _call("lapack", "lauum", "U", len(matrix), matrix)
    for start in range(0, len(matrix), _STRIP):
        strip = slice(start, start + _STRIP)
        corner = np.tril(matrix[strip, strip])
        matrix[strip, strip] = corner + np.tril(corner, -1).T
        matrix[:start, strip] = matrix[strip, :start].T


def _invert_triangle(lower: np.ndarray) -> None:
    if len(lower) <= _SMALL_TRIANGLE:
        _call("lapack", "trtri", "U", "N", len(lower), lower)
        return
    half = len(lower) // 2
    first, below, last = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    _invert_triangle(first)
    _invert_triangle(last)
    _call("blas", "trmm", "L", "U", "N", "N", half, len(last), 1.0, first, below)
    _call("blas", "trmm", "R", "U", "N", "N", half, len(last), -1.0, last, below)


def _call(library: str, name: str, *arguments: str | int | float | np.ndarray) -> None:
    """Call a routine in its arrays' precision. Their leading dimensions are filled in."""
    is_single = any(isinstance(each, np.ndarray) and each.itemsize == 4 for each in arguments)
    number = ctypes.c_float if is_single else ctypes.c_double
    pointers: list[object] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            leading = ctypes.c_int(each.strides[0] // each.itemsize)
            pointers += [each.ctypes.data, ctypes.byref(leading)]
        elif isinstance(each, str):
            pointers.append(each.encode())
        else:
            value = number(each) if isinstance(each, float) else ctypes.c_int(each)
            pointers.append(ctypes.byref(value))
    status = ctypes.c_int(0)
    if library == "lapack":
        pointers.append(ctypes.byref(status))
    _routine(library, ("s" if is_single else "d") + name, len(pointers))(*pointers)
    if status.value:
        raise np.linalg.LinAlgError("The Schur complement is not positive definite.")


@cache
def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
