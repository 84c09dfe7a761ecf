"""Compiled loops: how they are built, and a few small routines for them.

Kernels are compiled by Numba on first use and cached on disk. The pipelines run each one when
they are constructed, so that none compiles in the middle of a live run. They spell out their
loops, because Numba takes seconds to compile each array expression or slice assignment. They
also index the rows that they pass on: a row from `for row in table` counts as another type.
"""

import hashlib
import inspect
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from rfloc.base.units import FloatArray

Function = TypeVar("Function", bound=Callable[..., Any])

BUILDERS = "kernels.py", "linking.py"  # a change in these files changes every kernel
# Lets sums be vectorised, but keeps the meaning of NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
# With another version the kernels do the same, and take twice as long to compile.
KNOWN_NUMBA = numba.version_info.short == (0, 68)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    options, users_folder = dict(_OPTIONS), numba.config.CACHE_DIR
    if KNOWN_NUMBA:
        from rfloc.base.linking import Compiler

        options["pipeline_class"] = Compiler
    numba.config.CACHE_DIR = _cache_folder(Path(inspect.getfile(function)).parent, users_folder)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache, as for a service without a home folder
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It becomes part of them, and of their cache."""
    if not KNOWN_NUMBA:
        return cast(Function, register_jitable(**_OPTIONS)(function))
    from rfloc.base.linking import link_into_callers

    link_into_callers(function, _OPTIONS)
    return function


@cache
def _cache_folder(package: Path, users_folder: str) -> str:
    """One for each state of a package's kernels: Numba misses a change in a file that they call."""
    sources = [path.read_bytes() for path in sorted(package.glob("*.py"))]
    compiled = [source for source in sources if b"rfloc.base.kernels" in source]
    builders = [Path(__file__).with_name(name).read_bytes() for name in BUILDERS]
    digest = hashlib.sha256(b"".join([*builders, *compiled]))
    return str(Path(users_folder or package / "__pycache__", f"kernels-{digest.hexdigest()[:12]}"))


@subroutine
def cholesky(matrix: FloatArray) -> FloatArray:
    """The lower factor L of a positive matrix L L', from its lower triangle.

    For a few dozen unknowns this beats a call to LAPACK, and a singular direction comes out as
    a huge variance rather than an exception.
    """
    size = matrix.shape[0]
    lower = np.zeros((size, size))
    for column in range(size):
        # Column by column, the rows' sums do not wait for each other.
        for row in range(column, size):
            rest = matrix[row, column]
            for k in range(column):
                rest -= lower[row, k] * lower[column, k]
            lower[row, column] = rest
        least = max(1e-14 * matrix[column, column], 1e-200)
        lower[column, column] = root = math.sqrt(max(lower[column, column], least))
        for row in range(column + 1, size):
            lower[row, column] /= root
    return lower


@subroutine
def cholesky_solve(lower: FloatArray, vector: FloatArray) -> FloatArray:
    """The x for which L L' x equals the vector."""
    size = vector.size
    x = np.zeros(size)
    for row in range(size):
        rest = vector[row]
        for k in range(row):
            rest -= lower[row, k] * x[k]
        x[row] = rest / lower[row, row]
    for row in range(size - 1, -1, -1):
        x[row] /= lower[row, row]
        for k in range(row):
            x[k] -= lower[row, k] * x[row]
    return x


@subroutine
def inverse_column(lower: FloatArray, index: int) -> FloatArray:
    """One column of the inverse of L L'."""
    unit = np.zeros(lower.shape[0])
    unit[index] = 1.0
    return cholesky_solve(lower, unit)


@subroutine
def argmax(values: FloatArray) -> int:
    best = 0
    for index in range(values.size):
        if values[index] > values[best]:
            best = index
    return best


@subroutine
def squared(value: complex | np.complexfloating[Any, Any]) -> float:
    """The squared magnitude."""
    return value.real * value.real + value.imag * value.imag  # type: ignore[return-value]
