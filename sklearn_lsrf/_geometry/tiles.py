"""Grid observations, kept in small tiles so that empty space costs nothing."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from .._typing import Array

_SIDE = 32
# More than a few tiles must hold this many cells each, on average.
_FEW_TILES = 256
_LEAST_CELLS_PER_TILE = 10

Key = tuple[int, int]


def group_by_block(indices: Array, shape: tuple[int, int]) -> Iterator[Array]:
    """The rows of ``indices`` that fall in each block of ``shape``, keeping their order."""
    if not len(indices):
        return
    ranks = []
    for column, side in zip(indices.T, shape, strict=True):
        blocks = column // side
        blocks -= blocks.min()
        # Ranks keep the joint key below from overflowing when blocks lie far apart.
        ranks.append(np.unique(blocks, return_inverse=True)[1] if blocks.max() > 2**30 else blocks)
    keys = ranks[0] * (ranks[1].max() + 1) + ranks[1]
    # NumPy sorts keys of 16 bits or fewer in linear time.
    keys = keys.astype(np.min_scalar_type(keys.max()))
    order = np.argsort(keys, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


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
        return sum(1 for _ in group_by_block(indices, self.shape)) > allowed

    def written(self, indices: Array, values: Array) -> "Tiles":
        """A copy with ``values`` at ``indices``, which shares the tiles that did not change."""
        tiles = self._tiles.copy()
        height, width = self.shape
        for group in group_by_block(indices, self.shape):
            rows, columns = indices[group, 0], indices[group, 1]
            key = (int(rows[0]) // height, int(columns[0]) // width)
            tile = tiles[key].copy() if key in tiles else np.full(self.shape, np.nan)
            tile[rows - key[0] * height, columns - key[1] * width] = values[group]
            if np.isnan(tile).all():
                tiles.pop(key, None)
            else:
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
