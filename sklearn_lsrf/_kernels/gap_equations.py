"""Normal equations of an energy that is a sum of quadratic forms, one for each patch.

``numbers`` gives each unknown cell its equation and is -1 elsewhere. Row ``n`` of ``stencils``
couples unknown ``n`` to the cells that share a patch with it, and ``forces[n]`` is the energy's
downhill slope there.
"""

import numpy as np

from .._typing import Array
from .jit import kernel


@kernel
def add_patch(
    stencils: Array,
    forces: Array,
    numbers: Array,
    top: int,
    left: int,
    precision: Array,
    deviation: Array,
) -> None:
    """Add ``deviation @ precision @ deviation`` for the patch whose first cell is (top, left)."""
    height, width = (stencils.shape[1] + 1) // 2, (stencils.shape[2] + 1) // 2
    for i in range(height):
        for j in range(width):
            number = numbers[top + i, left + j]
            if number < 0:
                continue
            row = precision[i * width + j]
            slope = 0.0
            for k in range(height):
                for m in range(width):
                    entry = row[k * width + m]
                    stencils[number, height - 1 - i + k, width - 1 - j + m] += entry
                    slope += entry * deviation[k * width + m]
            forces[number] -= slope


@kernel
def add_uniform_patches(
    stencils: Array, forces: Array, numbers: Array, values: Array, precision: Array
) -> None:
    """Add every patch of ``values`` with the same ``precision``."""
    height, width = (stencils.shape[1] + 1) // 2, (stencils.shape[2] + 1) // 2
    patch = np.empty(height * width)
    for top in range(values.shape[0] - height + 1):
        for left in range(values.shape[1] - width + 1):
            highest = -1
            for i in range(height):
                for j in range(width):
                    patch[i * width + j] = values[top + i, left + j]
                    highest = max(highest, numbers[top + i, left + j])
            if highest >= 0:
                add_patch(stencils, forces, numbers, top, left, precision, patch)


@kernel
def compress(stencils: Array, numbers: Array, scales: Array) -> tuple[Array, Array, Array]:
    """The couplings among unknowns, times ``scales`` on both sides, as the arrays of a CSR matrix.

    The entries overwrite ``stencils``, the largest array of a fill.
    """
    n_unknowns, height, width = stencils.shape
    entries = stencils.reshape(-1)
    columns = np.empty(len(entries), dtype=np.int32)
    starts = np.zeros(n_unknowns + 1, dtype=np.int32)
    count = 0
    for row in range(numbers.shape[0]):
        for column in range(numbers.shape[1]):
            number = numbers[row, column]
            if number < 0:
                continue
            top, left = row - height // 2, column - width // 2
            for i in range(max(top, 0), min(top + height, numbers.shape[0])):
                for j in range(max(left, 0), min(left + width, numbers.shape[1])):
                    other, entry = numbers[i, j], stencils[number, i - top, j - left]
                    if other >= 0 and entry != 0:
                        entries[count] = entry * scales[number] * scales[other]
                        columns[count] = other
                        count += 1
            starts[number + 1] = count
    return entries[:count], columns[:count], starts
