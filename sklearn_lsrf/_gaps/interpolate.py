"""The course of a fill: take out scale and trend, then work from coarse grids to the fine one."""

import numpy as np
from scipy.ndimage import distance_transform_edt, maximum_filter, zoom

from .._typing import Array
from .spline import fit_spline
from .trend import fit_trend

# Cells further than this from the data take their values from the next coarser grid. That bounds
# the condition number of the equations, and the work in a hole grows only with its rim.
BAND = 12


def interpolate(values: Array, wanted: Array, n_jobs: int | None) -> Array:
    """Estimates for the ``wanted`` cells, in scan order, from the cells that are not NaN."""
    observed = ~np.isnan(values)
    lowest, highest = np.nanmin(values), np.nanmax(values)
    # Halved first, so that values near the largest float do not overflow.
    middle, radius = lowest / 2 + highest / 2, highest / 2 - lowest / 2
    if radius == 0:
        return np.full(np.count_nonzero(wanted), lowest)
    residuals = (values - middle) / radius
    trend = fit_trend(residuals, observed)
    residuals -= trend
    estimates = trend[wanted] + _fill_grid(residuals, wanted, n_jobs)[wanted]
    with np.errstate(over="ignore"):  # Infinities are clipped when they are stored.
        return middle + radius * estimates


def _fill_grid(values: Array, wanted: Array, n_jobs: int | None) -> Array:
    """``values`` without NaN: with care near the ``wanted`` cells, and roughly elsewhere."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    near = missing & maximum_filter(wanted, size=2 * BAND + 1)
    coarse = _fill_grid(_coarsen(values), _blocks(near, False).any(axis=(1, 3)), n_jobs)
    enlarged = zoom(coarse, 2, order=1, mode="nearest", grid_mode=True)
    filled = np.where(missing, enlarged[: values.shape[0], : values.shape[1]], values)
    depth = distance_transform_edt(missing)
    return fit_spline(filled, near & (depth <= BAND), n_jobs)


def _coarsen(values: Array) -> Array:
    """The mean of the observed cells in each 2 × 2 block, or NaN where there is none."""
    blocks = _blocks(values, np.nan)
    counts = np.count_nonzero(~np.isnan(blocks), axis=(1, 3))
    return np.where(counts > 0, np.nansum(blocks, axis=(1, 3)) / np.maximum(counts, 1), np.nan)


def _blocks(array: Array, padding: float) -> Array:
    n_rows, n_columns = array.shape
    padded = np.pad(array, ((0, n_rows % 2), (0, n_columns % 2)), constant_values=padding)
    return padded.reshape(-1, 2, padded.shape[1] // 2, 2)
