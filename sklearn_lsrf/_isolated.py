"""Finding, block by block, the far observations that isolated cells are predicted from.

A cell is isolated when its kernel holds no observation. Cells are (row, column) indices in the
whole field, and ``corner`` is the index of a block's first cell.
"""

from typing import NamedTuple

import numpy as np

from ._typing import Array

_N_NEAREST = 32


class Isolated(NamedTuple):
    """Isolated cells, each with a squared distance that holds all its nearest observations."""

    cells: Array
    bounds: Array


class Links(NamedTuple):
    """Row by row: an isolated cell, and the place and value of an observation in its past."""

    cells: Array
    sources: Array
    values: Array


def find_isolated(block: Array, corner: Array, first: Array, end: Array, radius: int) -> Isolated:
    """The isolated observed cells from ``first`` up to ``end``, which ``block`` must surround."""
    observed = ~np.isnan(block)
    left = _any_before(observed, radius)
    right = _any_before(observed[:, ::-1], radius)[:, ::-1]
    above = _any_before((left | observed | right).T, radius).T
    cells = np.argwhere(observed & ~left & ~above) + corner
    cells = cells[within(cells, first, end)]
    bounds = np.full(len(cells), np.inf)
    for i, sources in enumerate(_nearest_past(block, cells - corner)):
        if len(sources) == _N_NEAREST:
            bounds[i] = np.sum((sources[-1] + corner - cells[i]) ** 2)
    return Isolated(cells, bounds)


def join_isolated(parts: list[Isolated]) -> Isolated:
    return Isolated(*map(np.concatenate, zip(*parts, strict=True)))


def link_to_block(block: Array, corner: Array, isolated: Isolated) -> Links:
    """Link each isolated cell to its nearest past observations in this block."""
    local = isolated.cells - corner
    gaps = local - np.clip(local, 0, np.subtract(block.shape, 1))
    local = local[(local[:, 0] >= 0) & (np.sum(gaps**2, axis=1) <= isolated.bounds)]
    nearest = _nearest_past(block, local)
    sources = np.concatenate([np.empty((0, 2), dtype=np.int64), *nearest])
    cells = np.repeat(local, [len(each) for each in nearest], axis=0)
    return Links(cells + corner, sources + corner, block[tuple(sources.T)])


def keep_nearest(parts: list[Links]) -> Links:
    """Of the links from all blocks, those to each cell's nearest observations."""
    cells, sources, values = map(np.concatenate, zip(*parts, strict=True))
    _, owners = np.unique(cells, axis=0, return_inverse=True)
    order = _by_distance(sources, cells)
    order = order[np.argsort(owners.ravel()[order], kind="stable")]
    owners = owners.ravel()[order]
    kept = order[np.arange(len(order)) - np.searchsorted(owners, owners) < _N_NEAREST]
    return Links(cells[kept], sources[kept], values[kept])


def far_observations(links: Links, block: Array, corner: Array) -> tuple[Array, Array]:
    """The cells and values outside ``block`` that the isolated cells inside it need."""
    end = corner + block.shape
    needed = within(links.cells, corner, end) & ~within(links.sources, corner, end)
    sources, first_seen = np.unique(links.sources[needed], axis=0, return_index=True)
    return sources, links.values[needed][first_seen]


def within(cells: Array, first: Array, end: Array) -> Array:
    """Which cells lie in the box from ``first`` up to ``end``."""
    rows, columns = cells.T
    return (first[0] <= rows) & (rows < end[0]) & (first[1] <= columns) & (columns < end[1])


def _any_before(flags: Array, radius: int) -> Array:
    """Whether any of the ``radius`` entries to the left is set."""
    counts = np.cumsum(flags, axis=1, dtype=np.int32) - flags
    counts[:, radius:] -= counts[:, :-radius].copy()
    return counts > 0


def _by_distance(sources: Array, cells: Array) -> Array:
    """Nearest first; ties go to the later in scan order, as they do in the regressors."""
    return np.lexsort((-sources[:, 1], -sources[:, 0], np.sum((sources - cells) ** 2, axis=1)))


def _nearest_past(block: Array, cells: Array) -> list[Array]:
    """For each cell, in or out of ``block``, the block's nearest past observations in order."""
    if not len(cells):
        return []
    height, width = block.shape
    # The observed cells, column after column.
    keys = np.flatnonzero(~np.isnan(block.T))
    columns = np.arange(width)
    starts = np.searchsorted(keys, columns * height)

    def cells_at(places: Array) -> Array:
        return np.column_stack(np.divmod(keys[places], height)[::-1])

    nearest = []
    for cell in cells:
        n_past_rows = np.clip(cell[0] + (columns < cell[1]), 0, height)
        ends = np.searchsorted(keys, columns * height + n_past_rows)
        # Distance grows up a column, so only the columns with the nearest last cells matter.
        used = np.flatnonzero(ends > starts)
        used = used[_by_distance(cells_at(ends[used] - 1), cell)[:_N_NEAREST]]
        places = ends[used, None] - 1 - np.arange(_N_NEAREST)
        candidates = cells_at(places[places >= starts[used, None]])
        nearest.append(candidates[_by_distance(candidates, cell)[:_N_NEAREST]])
    return nearest
