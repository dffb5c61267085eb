"""Grid observations, kept in small tiles so that empty space costs nothing."""

from itertools import pairwise, product

import numpy as np

from .._kernels.blocks import sort_into_blocks, write_cells
from .._typing import Array

_SIDE = 32
# More than a few tiles must hold this many cells each, on average.
_FEW_TILES = 256
_LEAST_CELLS_PER_TILE = 10

Key = tuple[int, int]


def _axes(indices: Array) -> tuple[Array, Array]:
    return np.ascontiguousarray(indices[:, 0]), np.ascontiguousarray(indices[:, 1])


def group_by_block(indices: Array, shape: tuple[int, int], aligned: bool = False) -> list[Array]:
    """The rows of ``indices`` that fall in each block of ``shape``, keeping their order.

    Blocks start at the lowest indices, or if ``aligned`` at multiples of the shape.
    """
    if not len(indices):
        return []
    axes = _axes(indices)
    corner, counts = [], []
    for axis, side in zip(axes, shape, strict=True):
        low = int(axis.min())
        corner.append(low - aligned * (low % side))
        counts.append((int(axis.max()) - corner[-1]) // side + 1)
    if counts[0] * counts[1] <= len(indices):
        labels, order = np.empty(len(indices), np.uint32), np.empty(len(indices), np.int64)
        ends = np.zeros(counts[0] * counts[1], np.int64)
        sort_into_blocks(*axes, *corner, *shape, counts[1], labels, order, ends)
        return [order[start:end] for start, end in pairwise([0, *ends.tolist()]) if start < end]
    # Most blocks are empty, perhaps too many to count.
    blocks = (indices - corner) // shape
    order = np.lexsort(blocks.T[::-1])
    return np.split(order, np.flatnonzero(np.diff(blocks[order], axis=0).any(axis=1)) + 1)


class Tiles:
    """An immutable, unbounded 2-D array that is NaN wherever nothing was written."""

    def __init__(self, shape: tuple[int, int], tiles: dict[Key, Array]) -> None:
        self.shape = shape
        self._tiles = tiles

    @classmethod
    def suited_to(cls, indices: Array) -> "Tiles":
        """No tiles yet, in a shape that wastes little on a field as thin as ``indices``."""
        height, width = (min(int(np.ptp(column)) + 1, _SIDE) for column in indices.T)
        if height <= width:
            return cls((height, _SIDE**2 // height), {})
        return cls((_SIDE**2 // width, width), {})

    @classmethod
    def from_arrays(cls, keys: Array, stack: Array) -> "Tiles":
        tiles = dict(zip(map(tuple, keys.tolist()), stack, strict=True))
        return cls((stack.shape[1], stack.shape[2]), tiles)

    def to_arrays(self) -> dict[str, Array]:
        """Each tile's (row, column) among the tiles, and the stack of their values."""
        keys = np.array(list(self._tiles), dtype=np.int64).reshape(-1, 2)
        return {
            "keys": keys,
            "stack": np.array(list(self._tiles.values())).reshape(-1, *self.shape),
        }

    def __len__(self) -> int:
        return len(self._tiles)

    def would_be_mostly_empty(self, indices: Array) -> bool:
        allowed = max(len(indices) // _LEAST_CELLS_PER_TILE, _FEW_TILES)
        rows, columns = (
            int(np.ptp(axis)) // side + 2 for axis, side in zip(indices.T, self.shape, strict=True)
        )
        if rows * columns <= allowed:
            return False
        return len(group_by_block(indices, self.shape, aligned=True)) > allowed

    def written(self, indices: Array, values: Array) -> "Tiles":
        """A copy with ``values`` at ``indices``, which shares the tiles that did not change."""
        tiles = self._tiles.copy()
        height, width = self.shape
        rows, columns = _axes(indices)
        values = np.require(values, requirements=["C", "W"])
        empty = np.full(self.shape, np.nan)
        for group in group_by_block(indices, self.shape, aligned=True):
            key = (int(rows[group[0]]) // height, int(columns[group[0]]) // width)
            tile = tiles.pop(key, empty).copy()
            observed = write_cells(
                tile, rows, columns, values, group, key[0] * height, key[1] * width
            )
            if observed or not np.isnan(tile).all():
                tiles[key] = tile
        return Tiles(self.shape, tiles)

    def within(self, low: Array, high: Array) -> "Tiles":
        """The tiles that touch the box of indices from ``low`` to ``high``, both included."""
        rows, columns = (
            range(int(start) // side, int(end) // side + 1)
            for start, end, side in zip(low, high, self.shape, strict=True)
        )
        if len(rows) * len(columns) < len(self._tiles):
            keys = [key for key in product(rows, columns) if key in self._tiles]
        else:
            keys = [key for key in self._tiles if key[0] in rows and key[1] in columns]
        return Tiles(self.shape, {key: self._tiles[key] for key in keys})

    def around(self, indices: Array, reach: int) -> "Tiles":
        """At least the tiles within ``reach`` above or beside any of the ``indices``."""
        tiles: dict[Key, Array] = {}
        for group in group_by_block(indices, (reach, reach)):
            low, high = indices[group].min(axis=0), indices[group].max(axis=0)
            tiles |= self.within(low - reach, high + np.array([0, reach]))._tiles
        return Tiles(self.shape, tiles)

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest indices that the tiles cover."""
        keys = np.array(list(self._tiles))
        return keys.min(axis=0) * self.shape, (keys.max(axis=0) + 1) * self.shape - 1

    def paste(self, target: Array, corner: Array) -> None:
        """Copy the tiles into ``target``, whose first cell has the indices ``corner``."""
        height, width = self.shape
        first_row, first_column = corner.tolist()
        for (row, column), tile in self._tiles.items():
            top, left = row * height - first_row, column * width - first_column
            view = target[max(top, 0) : top + height, max(left, 0) : left + width]
            view[...] = tile[max(-top, 0) :, max(-left, 0) :][: view.shape[0], : view.shape[1]]

    def points(self) -> tuple[Array, Array]:
        """The indices and values of all observed cells, in no particular order."""
        keys, stack = self.to_arrays().values()
        tile, rows, columns = np.nonzero(~np.isnan(stack))
        indices = keys[tile] * self.shape + np.column_stack([rows, columns])
        return indices, stack[tile, rows, columns]
