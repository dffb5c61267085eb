"""Marginal laws: the invertible maps from values to a stationary field of scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._geometry.region import Kernel, Region
from .._kernels import distribution
from .._typing import Array
from .smoothing import Moments, Smoother

# A value bandwidth below this share of the local spread is too fine to bin.
_FINEST_BINNED = 1 / 20


@dataclass(frozen=True)
class ScaleRule:
    """scale² = max(``local_share`` · local variance + ``added``, ``floor``)."""

    local_share: float
    added: float
    floor: float

    def __call__(self, moments: Moments) -> Array:
        return np.sqrt(np.maximum(self.local_share * moments.variance + self.added, self.floor))

    def score_size(self, moments: Moments) -> Array:
        """The local spread of the scores, which is 1 only where the scale was not shrunk."""
        if self.local_share == 0:
            return np.ones(len(moments.sites))
        return np.sqrt(np.maximum(moments.variance, self.floor)) / self(moments)


@dataclass(frozen=True)
class LocationScale:
    """The model-based marginal: value = trend + scale · score."""

    smoother: Smoother
    scale: ScaleRule

    def unit(self, moments: Moments) -> Array:
        """How much value one unit of score stands for."""
        return self.scale(moments)

    def scores(self, region: Region, moments: Moments, values: Array, inclusive: bool) -> Array:
        return (values - moments.trend) / self.scale(moments)

    def open_scores(self, region: Region, moments: Moments, values: Array) -> Array:
        """Scores of new values, which go on rising however far out the values lie."""
        return self.scores(region, moments, values, inclusive=False)

    def values(self, region: Region, moments: Moments, scores: Array) -> Array:
        """The values at the (n, k) ``scores``, which rise along each row."""
        return moments.trend[:, None] + self.scale(moments)[:, None] * scores

    def mean(
        self, region: Region, moments: Moments, centre: Array, spread: Array, rule: Array
    ) -> Array:
        """The mean value when the score is ``centre + spread · innovation``."""
        return moments.trend + self.scale(moments) * centre


@dataclass(frozen=True)
class LocalDistribution:
    """The model-free marginal: score = Φ⁻¹(D(value)) for the local distribution function D.

    Its value bandwidth is ``fixed_bandwidth + relative_bandwidth · scale``. With ``signed``
    weights the density is cut to zero (the monotone estimator); otherwise the weights are.
    """

    smoother: Smoother
    scale: ScaleRule
    signed: bool
    fixed_bandwidth: float
    relative_bandwidth: float

    @property
    def _stepped(self) -> bool:
        return self.fixed_bandwidth == 0 and self.relative_bandwidth == 0

    def _bandwidth(self, moments: Moments) -> Array:
        return self.fixed_bandwidth + self.relative_bandwidth * self.scale(moments)

    def unit(self, moments: Moments) -> Array:
        """About the smoothed distribution's standard deviation, and the slope of its tails."""
        return np.sqrt(self.scale(moments) ** 2 + self._bandwidth(moments) ** 2)

    def _tabulated(
        self,
        region: Region,
        moments: Moments,
        inclusive: bool,
        use: Callable[[Array, distribution.Table, Array], Array],
        shape: tuple[int, ...] = (),
    ) -> Array:
        """Collect ``use(places, table, spread)`` over batches of places among the moments."""
        bandwidth, spread = self._bandwidth(moments), self.unit(moments)
        binned = bandwidth > _FINEST_BINNED * np.sqrt(moments.variance)
        kernel = Kernel(self.smoother.bandwidth, inclusive)
        results = np.empty((len(spread), *shape))
        for smooth in (True, False):
            chosen = np.flatnonzero(binned == smooth)
            if not len(chosen):
                continue
            part = moments.take(chosen)
            windows = region.windows(part.sites, kernel, part.tilt, part.centre, self.signed)
            for batch, deviations, weights in windows:
                places = chosen[batch]
                if smooth:
                    table = distribution.smooth_table(deviations, weights, bandwidth[places])
                else:
                    order = np.argsort(deviations.T, axis=1, kind="stable")
                    table = distribution.step_table(deviations, weights, order, bandwidth[places])
                results[places] = use(places, table, spread[places])
        return results

    def _forward(self, region: Region, moments: Moments, deviations: Array, own: bool) -> Array:
        def use(places: Array, table: distribution.Table, spread: Array) -> Array:
            bounds, values, scores = table
            points = deviations[places, None]
            return distribution.interpolate(bounds, values, scores, 1 / spread, points)[:, 0]

        return self._tabulated(region, moments, own, use)

    def _inverse(self, table: distribution.Table, spread: Array, points: Array) -> Array:
        bounds, values, scores = table
        # A step estimator's quantiles are observed values.
        slope = 0.0 * spread if self._stepped else spread
        return distribution.interpolate(bounds, scores, values, slope, points)

    def scores(self, region: Region, moments: Moments, values: Array, inclusive: bool) -> Array:
        # Rounded like the windows, so that equal values stay equal.
        deviations = (values - moments.centre).astype(np.float32).astype(np.float64)
        scores = self._forward(region, moments, deviations, inclusive)
        if self._stepped:
            return np.clip(scores, -distribution.SCORE_LIMIT, distribution.SCORE_LIMIT)
        return scores

    def open_scores(self, region: Region, moments: Moments, values: Array) -> Array:
        return self._forward(region, moments, values - moments.centre, False)

    def values(self, region: Region, moments: Moments, scores: Array) -> Array:
        def use(places: Array, table: distribution.Table, spread: Array) -> Array:
            return self._inverse(table, spread, scores[places])

        deviations = self._tabulated(region, moments, False, use, scores.shape[1:])
        return moments.centre[:, None] + deviations

    def mean(
        self, region: Region, moments: Moments, centre: Array, spread: Array, rule: Array
    ) -> Array:
        nodes, weights = rule

        def use(places: Array, table: distribution.Table, tail: Array) -> Array:
            points = centre[places, None] + spread[places, None] * nodes
            return np.einsum("ij,j->i", self._inverse(table, tail, points), weights)

        return moments.centre + self._tabulated(region, moments, False, use)


Marginal = LocationScale | LocalDistribution
