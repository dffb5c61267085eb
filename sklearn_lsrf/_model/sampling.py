"""Choosing the parts of a large field that the parameters are learned from."""

import numpy as np

from .._dependence.ar_fit import largest_support
from .._dependence.autoregression import GAP_REACH
from .._dependence.local.predictor import margin as local_ar_reach
from .._geometry.grid import Extent
from .._geometry.observations import WORK_BLOCK, Observations, Piece
from .._geometry.region import kernel_reach
from .._settings import Settings
from .._typing import Array

# A larger grid is learned from about this many of its cells: a few dozen parameters need no more.
MOST_TRAINING_CELLS = 2**16
# The error law is learned from about this many of those.
MOST_ERRORS = 2**15
# The sampled blocks, in tiles. Local AR learns patterns, and so gains from seeing more places.
_SAMPLE_BLOCK = (2, 4)
_LOCAL_AR_SAMPLE_BLOCK = (1, 4)


def spread_out(sizes: list[int], n_cells: int, interest: list[float] | None = None) -> list[int]:
    """Evenly spread places among blocks of these ``sizes``, enough to hold ``n_cells``.

    Half of a block's chance comes from its size, and half from its share of any ``interest``.
    """
    if sum(sizes) <= n_cells:
        return list(range(len(sizes)))
    chances = np.divide(sizes, sum(sizes))
    if interest is not None and sum(interest) > 0:
        chances = (chances + np.divide(interest, sum(interest))) / 2
    # Golden-ratio steps never fall into step with the rows of blocks.
    draws = np.arange(1, 8 * len(sizes)) * (np.sqrt(5) - 1) / 2 % 1
    order = list(dict.fromkeys(np.searchsorted(np.cumsum(chances), draws).tolist()))
    return sorted(order[: np.searchsorted(np.cumsum(np.take(sizes, order)), n_cells) + 1])


def training_pieces(
    observations: Observations, cells: Array, values: Array, settings: Settings
) -> list[Piece]:
    if observations.tiles is None:
        return observations.clouds(cells)
    lags = largest_support(settings, observations.series)
    # Autocovariances pair one lag with another, and so look twice as far.
    margin = max(GAP_REACH, 2 * int(np.abs(lags).max(initial=0)))
    if settings.local_ar:
        margin = max(margin, local_ar_reach(settings.bandwidth))
    extent = Extent(margin + kernel_reach(settings.bandwidth), margin)
    block = _LOCAL_AR_SAMPLE_BLOCK if settings.local_ar else _SAMPLE_BLOCK
    if len(cells) <= MOST_ERRORS:
        block = WORK_BLOCK
    pieces = observations.patches(cells, extent, block)
    # Errors are made where the field is rough, which may be a small part of it.
    probes = [piece.rows[::7] for piece in pieces]
    rows, starts = np.concatenate(probes), np.cumsum([0, *map(len, probes[:-1])])
    roughness = np.add.reduceat((values[rows] - values[rows - 1]) ** 2, starts).tolist()
    sizes = [len(piece.rows) for piece in pieces]
    return [pieces[i] for i in spread_out(sizes, MOST_TRAINING_CELLS, roughness)]
