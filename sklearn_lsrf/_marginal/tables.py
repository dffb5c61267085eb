"""Tabulated distributions, kept from the map to scores for the map back."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from .._kernels.distribution import Table
from .._typing import Array

# Some rows of a set of sites, and their tables.
Batch: TypeAlias = tuple[Array | slice, Table]

_JOINED_KNOTS = 2**13


def joined(batches: Iterable[tuple[slice, Table]]) -> Iterator[tuple[slice, Table]]:
    """Consecutive batches joined into longer ones.

    Each call on a batch holds the GIL for a moment, and many short calls stall other threads.
    """

    def join(rows: slice, tables: list[Table]) -> tuple[slice, Table]:
        if len(tables) == 1:
            return rows, tables[0]
        bounds, values, scores = map(np.concatenate, zip(*tables, strict=True))
        starts = np.cumsum([0] + [len(table[1]) for table in tables[:-1]])
        bounds += np.repeat(starts, [len(table[0]) for table in tables])[:, None]
        return rows, (bounds, values, scores)

    tables: list[Table] = []
    start = n_knots = 0
    for rows, table in batches:
        tables.append(table)
        n_knots += len(table[1])
        if n_knots >= _JOINED_KNOTS:
            yield join(slice(start, rows.stop), tables)
            tables, start, n_knots = [], rows.stop, 0
    if tables:
        yield join(slice(start, rows.stop), tables)


def _is_sorted(sites: Array) -> bool:
    return bool((sites[1:] >= sites[:-1]).all())


class TableStore:
    """The tables of one sorted set of sites: the first set that is offered."""

    def __init__(self) -> None:
        self._sites: Array = np.empty(0, dtype=np.int64)
        self._tables: list[Table] = []

    def open_for(self, sites: Array) -> bool:
        """Whether the tables of these sites are wanted. If so, ``add`` them all, in order."""
        if self._tables or not _is_sorted(sites):
            return False
        self._sites = sites
        return True

    def add(self, table: Table) -> None:
        self._tables.append(table)

    def hold(self, sites: Array) -> bool:
        return bool(self._tables) and _is_sorted(sites) and bool(np.isin(sites, self._sites).all())

    def of(self, sites: Array) -> Iterator[Batch]:
        places = np.searchsorted(self._sites, sites)
        edges = np.cumsum([0] + [len(bounds) for bounds, _, _ in self._tables])
        cuts = np.searchsorted(places, edges).tolist()
        for i, (bounds, values, scores) in enumerate(self._tables):
            rows = slice(cuts[i], cuts[i + 1])
            yield rows, (bounds.take(places[rows] - edges[i], axis=0), values, scores)
