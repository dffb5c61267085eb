"""Kernel weights over the past half-plane of grid cells.

``sites`` are sorted flat indices into a 2-D patch. Inner loops run over neighbouring sites,
so that they compile to SIMD while each site's sum keeps one fixed order.
"""

import numpy as np

from .._typing import Array
from .jit import kernel

# Filtering straight through a gap this short is cheaper than starting a new strip.
_LONGEST_GAP = 64
# Short enough for the cells at a border not to slow down many others.
_LONGEST_RUN = 128


@kernel
def _add_scaled(total: Array, factor: float, source: Array) -> None:
    for i in range(len(source)):
        total[i] += factor * source[i]


@kernel
def separable_sums(
    image: Array, sites: Array, up_taps: Array, across_taps: Array, inclusive: bool
) -> Array:
    """Sum ``up_taps[j] * across_taps[reach + k] * image[row - j, column + k]`` over the past."""
    width = image.shape[1]
    reach = len(across_taps) // 2
    sums = np.empty(len(sites))
    above = np.empty(width)
    strip = np.empty(width)
    first = 0
    while first < len(sites):
        row = sites[first] // width
        row_start = row * width
        last = first + 1
        while (
            last < len(sites)
            and sites[last] < row_start + width
            and sites[last] - sites[last - 1] <= _LONGEST_GAP
        ):
            last += 1
        start, stop = sites[first] - row_start, sites[last - 1] - row_start + 1
        left, right = max(start - reach, 0), min(stop + reach, width)

        above[left:right] = 0.0
        for up in range(1, min(len(up_taps), row + 1)):
            _add_scaled(above[left:], up_taps[up], image[row - up, left:right])

        strip[start:stop] = 0.0
        for across in range(-reach, reach + 1):
            low, high = max(start + across, 0), min(stop + across, width)
            if low < high:
                tap = across_taps[reach + across]
                _add_scaled(strip[low - across :], tap, above[low:high])
                if up_taps[0] != 0.0 and (across < 0 or (across == 0 and inclusive)):
                    _add_scaled(strip[low - across :], tap * up_taps[0], image[row, low:high])

        for i in range(first, last):
            sums[i] = strip[sites[i] - row_start]
        first = last
    return sums


@kernel
def _run_end(sites: Array, first: int, longest: int) -> int:
    """The end of the run of consecutive sites; patches have a margin, so it lies in one row."""
    last = first + 1
    while last < min(len(sites), first + longest) and sites[last] == sites[last - 1] + 1:
        last += 1
    return last


@kernel
def clipped_sums(
    values: Array,
    sites: Array,
    up_taps: Array,
    across_taps: Array,
    tilt: Array,
    centre: Array,
    inclusive: bool,
) -> Array:
    """Sums of w, w·d and w·d² over the past, for the weights w cut to zero and deviations d.

    The weight at offset (j, k) is the kernel times ``tilt[0] + tilt[1] * j + tilt[2] * k``.
    """
    width = values.shape[1]
    flat = values.reshape(-1)
    reach = len(across_taps) // 2
    sums = np.zeros((3, len(sites)))
    total, linear, square = sums[0], sums[1], sums[2]
    level = np.empty(len(sites))
    slope = tilt[2]
    start = 0
    while start < len(sites):
        stop = _run_end(sites, start, _LONGEST_RUN)
        for up in range(min(len(up_taps), sites[start] // width + 1)):
            highest = most_slope = -np.inf
            least_slope = np.inf
            for i in range(start, stop):
                level[i] = tilt[0, i] - up * tilt[1, i]
                highest = max(highest, level[i])
                most_slope, least_slope = max(most_slope, slope[i]), min(least_slope, slope[i])
            first_column = sites[start] % width
            for across in range(-reach, reach + 1 if up else int(inclusive)):
                # More than half of a local linear window has negative weights.
                if highest + max(across * most_slope, across * least_slope) <= 0.0:
                    continue
                tap = up_taps[up] * across_taps[reach + across]
                column = first_column + across
                shift = sites[start] - start - up * width + across
                low, high = max(start, start - column), min(stop, start + width - column)
                for step in range(high - low):
                    # Unsigned indices spare the check for negative ones, which blocks SIMD.
                    site = np.uint64(low + step)
                    deviation = flat[np.uint64(low + step + shift)] - centre[site]
                    weight = tap * (level[site] + across * slope[site])
                    counts = (deviation == deviation) & (weight > 0.0)
                    weight = weight if counts else 0.0
                    deviation = deviation if counts else 0.0
                    total[site] += weight
                    linear[site] += weight * deviation
                    square[site] += weight * deviation * deviation
        start = stop
    return sums


@kernel
def gather_windows(
    values: Array,
    sites: Array,
    up_taps: Array,
    across_taps: Array,
    tilt: Array,
    centre: Array,
    inclusive: bool,
    least_weight: float,
    deviations: Array,
    weights: Array,
) -> int:
    """Write each site's past as a column of ``deviations`` from ``centre`` and of ``weights``.

    Missing cells and weights up to ``least_weight`` give zeros. Returns the rows written.
    """
    width = values.shape[1]
    flat = values.reshape(-1)
    reach = len(across_taps) // 2
    n_sites = len(sites)

    run_starts = np.zeros(n_sites + 1, np.int64)
    run_columns = np.empty(n_sites, np.int64)
    n_runs = 0
    while run_starts[n_runs] < n_sites:
        run_columns[n_runs] = sites[run_starts[n_runs]] % width
        run_starts[n_runs + 1] = _run_end(sites, run_starts[n_runs], n_sites)
        n_runs += 1

    level = np.empty(n_sites)
    slope = tilt[2]
    used = 0
    for up in range(len(up_taps)):
        largest = -np.inf
        for i in range(n_sites):
            level[i] = tilt[0, i] - up * tilt[1, i]
            largest = max(largest, level[i] + reach * abs(slope[i]))
        if largest <= least_weight:
            continue
        for across in range(-reach, reach + 1 if up else int(inclusive)):
            tap = up_taps[up] * across_taps[reach + across]
            deviation_row, weight_row = deviations[used], weights[used]
            for run in range(n_runs):
                start, stop = run_starts[run], run_starts[run + 1]
                column = run_columns[run] + across
                shift = sites[start] - start - up * width + across
                low, high = max(start, start - column), min(stop, start + width - column)
                if sites[start] < up * width:
                    high = low
                if high - low < stop - start:
                    deviation_row[start:stop] = 0.0
                    weight_row[start:stop] = 0.0
                for step in range(high - low):
                    site = np.uint64(low + step)
                    deviation = flat[np.uint64(low + step + shift)] - centre[site]
                    weight = tap * (level[site] + across * slope[site])
                    counts = (deviation == deviation) & (weight > least_weight) & (weight != 0.0)
                    deviation_row[site] = deviation if counts else 0.0
                    weight_row[site] = weight if counts else 0.0
            used += 1
    return used
