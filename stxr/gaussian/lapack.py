"""Five routines of LAPACK and BLAS, called so that other tasks can run meanwhile.

SciPy's wrappers hold Python's lock, and so make dask's threads factorise in turn. But `scipy.linalg.cython_lapack`
exports the routines themselves, and ctypes lets go of the lock while it calls one.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cho_solve, cython_blas, cython_lapack, lapack

from stxr.grouping import slices

#: For a smaller matrix, handing the lock to another thread takes longer than the work.
_WORTH_UNLOCKING = 64
#: From this size on, a product that skips a triangle's zeros is faster than NumPy's.
_WORTH_SKIPPING_ZEROS = 220
#: Up to this size, multiplying by one mask of ones is several times as fast as `np.tril`.
_LARGEST_MASK = 400
_MIRRORED_ROWS = 64


def cholesky(matrix: np.ndarray) -> tuple[np.ndarray, int]:
    """The lower factor L of a symmetric matrix, and the first row that failed, counted from 1, or else 0."""
    routine = _exported("dpotrf") if len(matrix) >= _WORTH_UNLOCKING else None
    # LAPACK reads by columns, so what it calls the upper triangle is NumPy's lower one.
    if routine is None:
        upper, failed_row = lapack.dpotrf(matrix.T, lower=False)
        return upper.T, failed_row
    lower = _lower_triangle(matrix)
    return lower, _call(routine, [b"U"], lower)


def invert_lower(lower: np.ndarray) -> np.ndarray:
    """The inverse of a lower triangular matrix with no 0 on its diagonal. The matrix may be overwritten."""
    routine = _exported("dtrtri") if len(lower) >= _WORTH_UNLOCKING else None
    if routine is None:
        return lapack.dtrtri(lower.T, lower=False, overwrite_c=True)[0].T
    lower = np.require(lower, float, ["C_CONTIGUOUS", "WRITEABLE"])
    _call(routine, [b"U", b"N"], lower)
    return lower


def solve_rows(lower: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows times the inverse of L L', for a lower triangular L."""
    routine = _exported("dpotrs") if len(lower) >= _WORTH_UNLOCKING else None
    # LAPACK would read past the end of rows that do not fit. SciPy refuses them.
    if routine is None or rows.shape[1] != len(lower) or not rows.size:
        return cho_solve((lower.T, False), rows.T, check_finite=False).T
    lower = np.ascontiguousarray(lower, dtype=float)
    solutions = np.array(rows, dtype=float, order="C")
    count, size = (ctypes.byref(ctypes.c_int(length)) for length in solutions.shape)
    routine(b"U", size, count, _address(lower), size, _address(solutions), size, ctypes.byref(ctypes.c_int(0)))
    return solutions


def square_of_lower(lower: np.ndarray) -> np.ndarray:
    """L' L, for a lower triangular L."""
    routine = _exported("dlauum") if len(lower) >= _WORTH_SKIPPING_ZEROS else None
    if routine is None:
        return lower.T @ lower
    square = np.array(lower, dtype=float, order="C")
    _call(routine, [b"U"], square)
    # That is the lower triangle. It is mirrored a few rows at a time, to stay in the cache.
    for rows in slices(len(square), _MIRRORED_ROWS):
        square[: rows.start, rows] = square[rows, : rows.start].T
        square[rows, rows] += np.tril(square[rows, rows], -1).T
    return square


def triangular_product(triangle: np.ndarray, other: np.ndarray, transposed: bool = False) -> np.ndarray:
    """L or L' times a matrix, for a lower triangular L, and in the precision of L."""
    is_single = triangle.dtype == np.float32
    routine = _exported("strmm" if is_single else "dtrmm") if len(triangle) >= _WORTH_UNLOCKING else None
    # BLAS would read past the end of an array whose shape does not fit.
    if routine is None or triangle.shape != (len(other), len(other)) or not other.size:
        return (triangle.T if transposed else triangle) @ other.astype(triangle.dtype, copy=False)
    triangle = np.ascontiguousarray(triangle)
    product = np.array(other, dtype=triangle.dtype, order="C")
    rows, columns = (ctypes.byref(ctypes.c_int(size)) for size in product.shape)
    one = ctypes.byref(ctypes.c_float(1) if is_single else ctypes.c_double(1))
    # By columns, this is the other matrix's transpose times an upper triangle on its right.
    options = (b"R", b"U", b"T" if transposed else b"N", b"N")
    routine(*options, columns, rows, one, _address(triangle), rows, _address(product), columns)
    return product


def _address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def _lower_triangle(matrix: np.ndarray) -> np.ndarray:
    size = len(matrix)
    if size > _LARGEST_MASK:
        lower = np.zeros((size, size))
        for rows in slices(size, _MIRRORED_ROWS):
            lower[rows, : rows.start] = matrix[rows, : rows.start]
            lower[rows, rows] = np.tril(matrix[rows, rows])
        return lower
    return np.multiply(matrix, _mask()[:size, :size], order="C")


@cache
def _mask() -> np.ndarray:
    return np.tri(_LARGEST_MASK)


def _call(routine: Callable, options: list[bytes], matrix: np.ndarray) -> int:
    size = ctypes.byref(ctypes.c_int(len(matrix)))
    info = ctypes.c_int(0)
    routine(*options, size, _address(matrix), size, ctypes.byref(info))
    return info.value


@cache
def _exported(name: str) -> Callable | None:
    """The routine, or None if this build of SciPy does not export it with the usual integers."""
    capsule = (getattr(cython_lapack, "__pyx_capi__", {}) | getattr(cython_blas, "__pyx_capi__", {})).get(name)
    if capsule is None:
        return None
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not signature.endswith(b", int *)"):
        return None
    return ctypes.CFUNCTYPE(None)(address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))
