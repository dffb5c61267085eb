"""The weights with which guesses at the spread of errors are mixed."""

import numpy as np

from .._typing import Array
from .jit import kernel


@kernel
def improve_mix(terms: Array, sizes: Array, floor: float, n_steps: int, mix: Array) -> None:
    """Raise the likelihood of exponential ``sizes`` whose means are ``terms @ mix + floor``.

    Each step multiplies the weights in ``mix``, which therefore never turn negative.
    """
    gains = np.empty((2, len(mix)))
    for _ in range(n_steps):
        for j in range(len(mix)):
            gains[0, j], gains[1, j] = 0.0, 1e-300
        for i in range(len(sizes)):
            mean = floor
            for j in range(len(mix)):
                mean += terms[i, j] * mix[j]
            precision = 1.0 / mean
            for j in range(len(mix)):
                gains[0, j] += terms[i, j] * sizes[i] * precision * precision
                gains[1, j] += terms[i, j] * precision
        for j in range(len(mix)):
            mix[j] *= gains[0, j] / gains[1, j]
