"""The one way in which kernels are compiled.

Numba compiles each NumPy function that a kernel calls, once for every set of argument types. So
the kernels that every fit needs keep to ``np.empty``, or take their arrays from the caller.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

# Multiply-adds may fuse, but sums keep their order and NaN keeps its meaning: NaN marks
# missing cells, and a cell's result must not depend on its place in a batch.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use, and cache it on disk where that is possible."""
    try:
        return numba.njit(cache=True, nogil=True, **_ARITHMETIC)(function)
    except RuntimeError:  # Numba found no writable folder for its cache.
        return numba.njit(nogil=True, **_ARITHMETIC)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call ``function``. It needs no entry from Python, and so compiles sooner."""
    return register_jitable(**_ARITHMETIC)(function)
