"""Learning a walk from training cells, one stage after another."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._dependence.ar_fit import ARFit, Sample, fit_autoregression, largest_support
from .._dependence.autoregression import GAP_REACH
from .._dependence.cholesky import ExactWhitening
from .._dependence.forecast import Dependence, Independence
from .._dependence.local.predictor import LocalAR
from .._dependence.local.predictor import margin as local_ar_reach
from .._dependence.neighbours import N_PARAMETERS, Neighbours
from .._dependence.varying import VaryingAutoregression
from .._geometry.grid import Extent, Patch
from .._geometry.observations import WORK_BLOCK, Observations, Piece
from .._geometry.region import Region, kernel_reach
from .._marginal.laws import LocalDistribution, LocationScale, Marginal, ScaleRule
from .._marginal.smoothing import LocalFits, Moments, Smoother
from .._marginal.stationary import StationaryField
from .._parallel import map_threads
from .._predictive.error_law import (
    ErrorShape,
    SpreadMix,
    quadrature_rule,
    side_spread,
    spread_guesses,
)
from .._settings import Settings, lags_of_order
from .._typing import Array
from .walk import Errors, Walk

# A larger grid is learned from about this many of its cells: a few dozen parameters need no more.
MOST_TRAINING_CELLS = 2**16
# The error law is learned from about this many of those.
_MOST_ERRORS = 2**15
# The sampled blocks, in tiles. Local AR learns patterns, and so gains from seeing more places.
_SAMPLE_BLOCK = (2, 4)
_LOCAL_AR_SAMPLE_BLOCK = (1, 4)

# The share of the mean variance in each local one, under least squares.
_SHRINKAGE = 0.75
# The least local variance, as a share of the mean.
_VARIANCE_FLOOR = 0.01
# The least mean variance, as a share of the mean squared distance from the trend.
_LEAST_RESIDUAL_SHARE = 0.25
# value_bandwidth="local", as a multiple of the local scale.
_LOCAL_VALUE_BANDWIDTH = 1.5
# A scattered point has as many neighbours as this order has lags, unless one is given.
_SCATTERED_ORDER = 3
# Fewer innovations say nothing of their law, which is then taken to sit at 0.
_FEWEST_INNOVATIONS = 8
# Nodes for the mean over the innovations, by whether the value bandwidth keeps the map smooth.
_N_NODES = {True: 24, False: 512}


class Learned(NamedTuple):
    walk: Walk
    ar_fit: ARFit
    innovations: Array


def _spread_out(sizes: list[int], n_cells: int) -> list[int]:
    """Evenly spread places among blocks of these ``sizes``, enough to hold ``n_cells``."""
    # Golden-ratio steps never fall into step with the rows of blocks.
    order = np.argsort(np.arange(len(sizes)) * (np.sqrt(5) - 1) / 2 % 1)
    before = np.cumsum([0] + [sizes[i] for i in order[:-1]])
    return sorted(order[before < n_cells].tolist())


def _training_pieces(observations: Observations, cells: Array, settings: Settings) -> list[Piece]:
    if observations.tiles is None:
        return observations.clouds(cells)
    lags = largest_support(settings, observations.series)
    # Autocovariances pair one lag with another, and so look twice as far.
    margin = max(GAP_REACH, 2 * int(np.abs(lags).max(initial=0)))
    if settings.local_ar:
        margin = max(margin, local_ar_reach(settings.bandwidth))
    extent = Extent(margin + kernel_reach(settings.bandwidth), margin)
    block = _LOCAL_AR_SAMPLE_BLOCK if settings.local_ar else _SAMPLE_BLOCK
    if len(cells) <= _MOST_ERRORS:
        block = WORK_BLOCK
    pieces = observations.patches(cells, extent, block)
    return [pieces[i] for i in _spread_out([len(p.rows) for p in pieces], MOST_TRAINING_CELLS)]


def _silverman(values: Array) -> float:
    quartile_spread = np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.34
    spread = min(values.std(), quartile_spread) or values.std() or 1e-6
    return float(0.9 * spread * len(values) ** -0.2)


def _marginal(
    settings: Settings, values: Array, value_unit: float, smoother: Smoother, variance: float
) -> Marginal:
    """The marginal for a field of this mean local ``variance`` and these standardised values."""
    shrinkage = _SHRINKAGE if settings.ar_fit == "least-squares" else 0.0
    if settings.variance == "constant":
        shrinkage = 1.0
    scale = ScaleRule(1.0 - shrinkage, shrinkage * variance, _VARIANCE_FLOOR * variance)
    if settings.marginal == "location-scale":
        return LocationScale(smoother, scale)
    fixed = relative = 0.0
    if settings.value_bandwidth == "local":
        relative = _LOCAL_VALUE_BANDWIDTH
    elif settings.value_bandwidth == "silverman":
        fixed = _silverman(values)
    elif settings.value_bandwidth == "paper":
        fixed = (settings.bandwidth**2 / len(values)) ** 2 / value_unit
    else:
        fixed = float(settings.value_bandwidth) / value_unit
    # Outside these limits, float32 windows would overflow.
    fixed = float(np.clip(fixed, 1e-20, 1e20)) if fixed else 0.0
    return LocalDistribution(
        smoother, scale, settings.marginal == "clipped density", fixed, relative
    )


def _fit_neighbours(samples: list[Sample], settings: Settings) -> ARFit:
    chosen = settings.ar_order
    order = _SCATTERED_ORDER if isinstance(chosen, str) else chosen
    count = len(lags_of_order(order, settings.ar_support, series=False))
    n_sites = sum(len(sample.sites) for sample in samples)
    lags, coef = np.empty((0, 2), dtype=np.int64), np.empty(0)
    if count and n_sites > 2 * N_PARAMETERS:
        model, gain = Neighbours(count, settings.local_ar).fitted(list(samples))
        penalty = 2.0 if chosen == "aic" else np.log(n_sites)
        if not isinstance(chosen, str) or gain > penalty * N_PARAMETERS:
            return ARFit(order, lags, coef, model)
    return ARFit(0, lags, coef, Independence())


def _error_law(
    samples: list[Sample], errors: list[Errors], median: float, n_jobs: int | None
) -> tuple[float, float, SpreadMix, ErrorShape]:
    chosen = _spread_out([len(sample.sites) for sample in samples], _MOST_ERRORS)
    samples, errors = [samples[i] for i in chosen], [errors[i] for i in chosen]
    centred = np.concatenate([part.about(median) for part in errors])
    mean_size = mean_error = 1.0
    if len(centred):
        mean_size = sum(part.size.sum() for part in errors) / len(centred)
        mean_error = max(np.abs(centred).mean(), 1e-9)

    def guess(pair: tuple[Sample, Errors]) -> Array:
        (field, sites, _), part = pair
        return spread_guesses(
            field.region, sites, part.about(median), part.size / mean_size, mean_error
        )

    guesses = np.concatenate(map_threads(guess, zip(samples, errors, strict=True), n_jobs), axis=2)
    mix = SpreadMix.fit(guesses, centred)
    return mean_size, mean_error, mix, ErrorShape.fit(centred / side_spread(mix(guesses), centred))


def _mean_variance(parts: list[tuple[Region, Moments]]) -> float:
    variances = np.concatenate([moments.variance for _, moments in parts])
    residuals = np.concatenate([region.values[m.sites] - m.trend for region, m in parts])
    # A window with all its weight on one cell has no variance, however rough the field is.
    total = max(variances.sum(), _LEAST_RESIDUAL_SHARE * (residuals**2).sum())
    return max(float(total) / max(len(variances), 1), 1e-14)


def _stationary_samples(
    settings: Settings,
    observations: Observations,
    cells: Array,
    marginal_for: Callable[[Smoother, float], Marginal],
    n_jobs: int | None,
) -> tuple[Marginal, list[Sample], Array]:
    """The marginal, the training sites that have a past, and their rows among ``cells``."""
    smoother = Smoother(settings.bandwidth, settings.linear)
    lags = largest_support(settings, observations.series)

    def smooth(piece: Piece) -> tuple[LocalFits, Moments, Array]:
        region, sites = piece.open()
        order = np.argsort(sites, kind="stable")
        fits = LocalFits(region, smoother)
        if isinstance(region, Patch):
            # The lags' fits are needed next, and come at little extra cost now.
            fits.at(region.with_lags(sites, lags))
        moments = fits.at(sites[order])
        reached = np.flatnonzero(moments.reached)
        return fits, moments.take(reached), piece.rows[order[reached]]

    smoothed = map_threads(smooth, _training_pieces(observations, cells, settings), n_jobs)
    mean_variance = _mean_variance([(fits.region, moments) for fits, moments, _ in smoothed])
    marginal = marginal_for(smoother, mean_variance)
    samples = []
    for fits, moments, _ in smoothed:
        weights = np.ones(len(moments.sites))
        if settings.ar_fit == "least-squares":
            weights = marginal.scale(moments) ** 2 / mean_variance
        field = StationaryField(fits, marginal, settings.residuals == "fitted")
        samples.append(Sample(field, moments.sites, weights))
    return marginal, samples, np.concatenate([rows for *_, rows in smoothed])


def _innovations(
    dependence: Dependence, samples: list[Sample], n_jobs: int | None
) -> tuple[Array, Array, list[Errors]]:
    """The innovations, their expected sizes, and the errors that did not see their own cell."""

    def whiten(sample: Sample) -> tuple[Array, Array, Errors]:
        field, sites, _ = sample
        forecast = dependence.forecast(field, sites)
        surprise = field.scores(sites)[sites] - forecast.centre
        return surprise / forecast.widening, forecast.size, Errors.at(field, sites, forecast)

    innovations, sizes, errors = zip(*map_threads(whiten, samples, n_jobs), strict=True)
    return np.concatenate(innovations), np.concatenate(sizes), list(errors)


def _fit_local_ar(
    samples: list[Sample], fallback: Dependence, bandwidth: float, n_jobs: int | None
) -> tuple[VaryingAutoregression, list[Sample]]:
    """The local model, and the samples on which to learn its error law."""
    blocks = [(cast(Patch, field.region).image, sites) for field, sites, _ in samples]
    local = LocalAR.fit(blocks, bandwidth, n_jobs)
    chosen = _spread_out([len(sample.sites) for sample in samples], _MOST_ERRORS)
    samples = [samples[i] for i in chosen]
    innovations, sizes, _ = _innovations(fallback, samples, n_jobs)
    return VaryingAutoregression(local, fallback, np.abs(innovations).sum() / sizes.sum()), samples


def learn(
    settings: Settings,
    observations: Observations,
    cells: Array,
    values: Array,
    value_unit: float,
    whitening: ExactWhitening | None,
    n_jobs: int | None,
) -> Learned:
    """Learn from the stored ``cells``, in scan order, and their standardised ``values``."""
    marginal_for = partial(_marginal, settings, values, value_unit)
    marginal, samples, rows = _stationary_samples(
        settings, observations, cells, marginal_for, n_jobs
    )
    if observations.tiles is None:
        ar_fit = _fit_neighbours(samples, settings)
    else:
        ar_fit = fit_autoregression(samples, settings, observations.series, n_jobs)

    inclusive = settings.residuals == "fitted"
    dependence = in_use = ar_fit.dependence
    if whitening is not None:
        in_use = whitening.apply(dependence, observations, marginal, inclusive)
    on_2d_grid = observations.tiles is not None and not observations.series
    if settings.local_ar and on_2d_grid and len(rows):
        dependence, samples = _fit_local_ar(samples, dependence, settings.bandwidth, n_jobs)
        in_use = dependence

    innovations, sizes, errors = _innovations(in_use, samples, n_jobs)
    telling = len(innovations) >= _FEWEST_INNOVATIONS
    median = float(np.median(innovations / sizes)) if telling else 0.0
    n_nodes = _N_NODES[settings.value_bandwidth == "local"]
    averaged = telling and isinstance(marginal, LocalDistribution)
    rule = quadrature_rule(innovations if averaged else np.zeros(1), n_nodes)
    law = _error_law(samples, errors, median, n_jobs)
    walk = Walk(marginal, inclusive, dependence, rule, median, *law)
    if len(innovations) == len(rows):
        innovations = innovations[np.argsort(rows, kind="stable")]
    return Learned(walk, ar_fit, innovations)
