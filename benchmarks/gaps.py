"""Gap filling, against biharmonic inpainting, SciPy's griddata and GDAL's fillnodata.

    python -m benchmarks.gaps [--further] [--harder] [--seeds 3]

Known cells are hidden and filled. Every method gets the same field, with its real gaps too, and
is scored on the hidden cells. Errors are summed over the seeds, and the worst single draw is
given beside them. Times are processor times on one thread, after compilation.
"""

import argparse
import time
import tracemalloc

import numpy as np
from rasterio.fill import fillnodata
from scipy.interpolate import griddata
from scipy.ndimage import distance_transform_edt, zoom
from scipy.stats import gmean
from skimage.restoration import inpaint_biharmonic
from threadpoolctl import threadpool_limits

from sklearn_lsrf import fill_gaps
from sklearn_lsrf.datasets import load_elevation

from .fields import further_fields, real_fields
from .report import print_table


def random_cells(share):
    return lambda shape, rng: rng.random(shape) < share


def blocks(side):
    """Squares placed anywhere, borders included, whose areas add up to 8% of the field."""

    def draw(shape, rng):
        hidden = np.zeros(shape, dtype=bool)
        height, width = (min(side, length // 2) for length in shape)
        for _ in range(max(1, round(0.08 * hidden.size / (height * width)))):
            top, left = rng.integers(shape[0] - height + 1), rng.integers(shape[1] - width + 1)
            hidden[top : top + height, left : left + width] = True
        return hidden

    return draw


def row_pairs(shape, rng):
    """Two rows in every sixteen."""
    return np.broadcast_to((np.arange(shape[0])[:, None] + rng.integers(16)) % 16 < 2, shape)


PATTERNS = {"10% of cells": random_cells(0.1), "8×8 blocks": blocks(8), "row pairs": row_pairs}
HARDER_PATTERNS = {
    "50% of cells": random_cells(0.5),
    "90% of cells": random_cells(0.9),
    "32×32 blocks": blocks(32),
}


def biharmonic(field):
    return inpaint_biharmonic(np.nan_to_num(field), np.isnan(field))


def scipy_griddata(method):
    def fill(field):
        missing = np.isnan(field)
        nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
        inside = griddata(np.argwhere(~missing), field[~missing], np.argwhere(missing), method)
        # Outside the convex hull of the data, griddata has no answer: take the nearest cell.
        filled = field[tuple(nearest)]
        filled[missing] = np.where(np.isnan(inside), filled[missing], inside)
        return filled

    return fill


def gdal_fillnodata(field):
    # GDAL works in float32, which centring keeps from costing accuracy.
    mean = np.nanmean(field)
    centred, valid = np.nan_to_num(field - mean), ~np.isnan(field)
    return mean + fillnodata(centred, valid.astype(np.uint8), max_search_distance=max(field.shape))


METHODS = {
    "fill_gaps": fill_gaps,
    "biharmonic": biharmonic,
    "griddata cubic": scipy_griddata("cubic"),
    "griddata linear": scipy_griddata("linear"),
    "fillnodata": gdal_fillnodata,
}


def timed(method, field):
    start = time.process_time()
    filled = method(field)
    return filled, time.process_time() - start


def measure(field, draw, n_seeds):
    """The sums of squared errors and the times, each of shape (seeds, methods)."""
    errors, times = np.empty((2, n_seeds, len(METHODS)))
    for seed in range(n_seeds):
        hidden = draw(field.shape, np.random.default_rng(seed)) & ~np.isnan(field)
        for n, method in enumerate(METHODS.values()):
            filled, times[seed, n] = timed(method, np.where(hidden, np.nan, field))
            errors[seed, n] = np.sum((filled - field)[hidden] ** 2)
    return errors, times


def compare_methods(fields, patterns, n_seeds):
    cases = [(name, pattern) for pattern in patterns for name in fields]
    results = [measure(fields[name], patterns[pattern], n_seeds) for name, pattern in cases]
    errors, times = np.swapaxes(results, 0, 1)
    totals = errors.sum(axis=1)
    ratios, worst = totals / totals[:, [1]], np.max(errors[..., 0] / errors[..., 1], axis=1)

    def row(labels, values, *more):
        return [*labels, *(f"{value:.3f}" for value in [*values, *more])]

    rows = [row(case, ratios[n], worst[n]) for n, case in enumerate(cases)]
    for pattern in [*patterns, "all"]:
        group = [pattern in (case[1], "all") for case in cases]
        rows.append(row(["**geometric mean**", pattern], gmean(ratios[group]), worst[group].max()))
    header = ["field", "gaps", *METHODS]
    print_table("MSE relative to biharmonic", [*header, "fill_gaps, worst draw"], rows)
    rows = [row(case, np.median(times[n], axis=0)) for n, case in enumerate(cases)]
    print_table("Seconds", header, rows)


def grow_one_hole():
    elevation = load_elevation()[:256, :256].astype(float)
    rows = []
    for side in (256, 512, 1024, 2048):
        field = zoom(elevation, side / 256, order=3)
        field[side // 4 : -side // 4, side // 4 : -side // 4] = np.nan
        _, seconds = timed(fill_gaps, field)
        tracemalloc.start()  # In a run of its own, since tracing takes time.
        fill_gaps(field)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        sizes = [f"{length}×{length}" for length in (side, side // 2)]
        rows.append([*sizes, f"{seconds:.2f}", f"{peak / 1e6:.0f}", f"{peak / field.size:.0f}"])
    header = ["field", "hole", "seconds", "peak MB", "bytes per cell"]
    print_table("fill_gaps on one large hole", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--further", action="store_true", help="use the further fields")
    parser.add_argument("--harder", action="store_true", help="use denser and wider gaps")
    parser.add_argument("--seeds", type=int, default=3, help="draws of each pattern of gaps")
    options = parser.parse_args()
    fields = further_fields() if options.further else real_fields()
    with threadpool_limits(1):
        warm_up = load_elevation()[:32, :32].astype(float)
        warm_up[10:14, 10:14] = np.nan
        fill_gaps(warm_up)
        compare_methods(fields, HARDER_PATTERNS if options.harder else PATTERNS, options.seeds)
        grow_one_hole()


if __name__ == "__main__":
    main()
