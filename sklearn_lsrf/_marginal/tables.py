"""Tabulated distributions, kept from the map to scores for the map back."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from .._kernels.distribution import Table
from .._typing import Array

# Some rows of a set of sites, and their tables.
Batch: TypeAlias = tuple[Array | slice, Table]

# A little more than a table has on average, under a local value bandwidth.
_KNOTS_PER_SITE = 28
_MOST_JOINED_KNOTS = 2**20


def joined(batches: Iterable[tuple[slice, Table]], n_sites: int) -> Iterator[tuple[slice, Table]]:
    """The consecutive batches of ``n_sites`` sites, joined into long ones.

    Many short calls stall other threads at the GIL. And the allocator reuses one large array,
    where it would hand many small ones back to the system and page them in again.
    """
    bounds, knots = np.empty((n_sites, 2), dtype=np.int64), np.empty((2, 0))
    start = used = 0

    def filled(stop: int) -> tuple[slice, Table]:
        return slice(start, stop), (bounds[start:stop], knots[0, :used], knots[1, :used])

    for rows, (own_bounds, values, scores) in batches:
        if used + len(values) > knots.shape[1]:
            if used:
                yield filled(rows.start)
            room = min(_KNOTS_PER_SITE * (n_sites - rows.start), _MOST_JOINED_KNOTS)
            knots, start, used = np.empty((2, max(room, len(values)))), rows.start, 0
        bounds[rows] = own_bounds + used
        knots[0, used : used + len(values)] = values
        knots[1, used : used + len(values)] = scores
        used += len(values)
    if start < n_sites:
        yield filled(n_sites)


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
