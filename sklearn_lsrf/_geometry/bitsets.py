"""Sets of sites as the bits of one integer, so that a lag is a shift.

A loop over lags then makes no NumPy calls, each of which would pass the GIL to another thread and
wait to get it back.
"""

import numpy as np

from .._typing import Array


def bits_of_mask(mask: Array) -> int:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def bits_of_sites(sites: Array, n_sites: int) -> int:
    mask = np.zeros(n_sites, dtype=bool)
    mask[sites] = True
    return bits_of_mask(mask)


def sites_of_bits(bits: int) -> Array:
    packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), dtype=np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool))
