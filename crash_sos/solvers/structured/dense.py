"""The heavy dense routines, called so that other threads can run meanwhile.

SciPy's own wrappers hold the interpreter's lock, and NumPy has no triangular routines. So these go through the
function pointers that SciPy exports for Cython. All matrices are doubles in Fortran order, and are overwritten.
"""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from crash_model.exact.polynomials import Array

Spread = Callable[..., Iterable[Any]]
"""Like `map`, perhaps on several threads."""


@contextmanager
def spreading(threads: int) -> Iterator[Spread]:
    if threads == 1:
        yield map
        return
    with ThreadPoolExecutor(threads) as pool:
        yield pool.map


@cache
def _routine(name: str) -> Any:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(pointer(capsule, label))


def _call(name: str, *arguments: Any) -> None:
    def reference(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            assert value.flags.f_contiguous
            return ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, bytes):
            return value
        return ctypes.byref(ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int(value))

    _routine(name)(*map(reference, arguments))


def gram_into(out: Array, columns: Array) -> None:
    """The lower triangle of columns' columns."""
    _call("dsyrk", b"L", b"T", len(out), len(columns), 1.0, columns, len(columns), 0.0, out, len(out))


def pivoted_cholesky(matrix: Array, tolerance: float) -> tuple[Array, int]:
    """In the lower triangle. Returns the order of the rows, and how many pivots were above the tolerance."""
    size, flags = len(matrix), np.zeros(2, np.intc)
    pivots = np.empty(size, np.intc)
    _call("dpstrf", b"L", size, matrix, size, pivots, flags[:1], tolerance, np.empty(2 * size), flags[1:])
    return pivots - 1, int(flags[0])


def divide_by(lower: Array, rows: Array, transposed: bool) -> None:
    """Multiply from the right by the inverse of a lower triangle, or of its transpose."""
    if rows.size:
        _call(
            "dtrsm",
            b"R",
            b"L",
            b"T" if transposed else b"N",
            b"N",
            *rows.shape,
            1.0,
            lower,
            len(lower),
            rows,
            len(rows),
        )


def upper_factor(tall: Array) -> Array:
    """The triangle R of a QR factorisation."""
    size = min(tall.shape)
    block = min(32, size)
    work = np.empty((2, block * tall.shape[1]))
    _call("dgeqrt", *tall.shape, block, tall, len(tall), work[0], block, work[1], np.zeros(1, np.intc))
    return np.triu(tall[:size])
