"""Keeping scratch memory at hand from one block of work to the next."""

from functools import cache

import numpy as np

# Just under the 32 MiB up to which glibc adapts its threshold; see M_MMAP_THRESHOLD in mallopt(3).
_LARGE_BLOCK = 31 * 2**20


@cache
def expect_large_arrays() -> None:
    """Free one large, untouched block, as any program with a large temporary array does.

    glibc hands freed memory back to the system once it exceeds twice the largest block freed so
    far. Each block of work would then page its arrays in anew, a tenth of a model-based fit.
    """
    np.empty(_LARGE_BLOCK, dtype=np.uint8)
