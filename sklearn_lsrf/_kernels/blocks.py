"""Sorting grid cells into rectangular blocks."""

import numpy as np

from .._typing import Array
from .jit import kernel


@kernel
def sort_into_blocks(
    rows: Array,
    columns: Array,
    top: int,
    left: int,
    height: int,
    width: int,
    n_across: int,
    labels: Array,
    order: Array,
    ends: Array,
) -> None:
    """A stable counting sort by block: fill in the ``order``, and where each block ``ends`` in it.

    The blocks start at (``top``, ``left``), and must cover all the cells. ``ends`` must hold
    zeros, and ``labels`` is scratch.
    """
    block_top, block_left, label = top, left, 0
    for i in range(len(rows)):
        # Division is slow, and most cells lie in the same block as the one before.
        if not (0 <= rows[i] - block_top < height and 0 <= columns[i] - block_left < width):
            down, across = (rows[i] - top) // height, (columns[i] - left) // width
            block_top, block_left = top + down * height, left + across * width
            label = down * n_across + across
        labels[i] = label
        ends[labels[i]] += 1
    start = 0
    for block in range(len(ends)):
        ends[block], start = start, start + ends[block]
    for i in range(len(rows)):
        order[np.uint64(ends[labels[i]])] = i
        ends[labels[i]] += 1


@kernel
def write_cells(
    stack: Array, rows: Array, columns: Array, values: Array, order: Array, ends: Array
) -> None:
    """Write cells into a ``stack`` of tiles; ``order`` and ``ends`` sort them by tile."""
    height, width = stack.shape[1], stack.shape[2]
    start = 0
    for tile in range(len(ends)):
        top, left = rows[order[start]] // height * height, columns[order[start]] // width * width
        for place in range(start, ends[tile]):
            i = np.uint64(order[np.uint64(place)])
            stack[tile, np.uint64(rows[i] - top), np.uint64(columns[i] - left)] = values[i]
        start = ends[tile]
