"""The law of the forecast errors: their local size and their common shape."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtr

from ._region import Kernel, Region
from ._typing import Array

# Recent absolute errors are averaged under two one-sided kernels of these bandwidths.
NEAR_BANDWIDTH = 1.25
FAR_BANDWIDTH = 3.0
# The kernel weight of the prior in those averages, which decides where few errors are known.
_PRIOR_WEIGHT = 0.25
# The least spread, as a share of the mean absolute error.
_LEAST_SPREAD = 0.01
_MIX_SAMPLE = 16384
_MIX_ITERATIONS = 40
_N_KNOTS = 129
# A logistic law counts for this many errors: it guides tiny samples, and breaks all ties.
_PRIOR_ERRORS = 5
# Polynomial tails keep far outliers apart, where exponential ones would round to 0 and 1.
_TAIL_POWER = 4.0


def quadrature_rule(innovations: Array, n_nodes: int) -> Array:
    """Nodes and weights that stand in for the innovations: the means of sorted groups of them.

    The groups shrink toward the tails, where single innovations lie far apart.
    """
    ordered = np.sort(innovations) if len(innovations) else np.zeros(1)
    edges = np.arange(len(ordered) + 1)
    if len(ordered) > n_nodes:
        shares = (1 - np.cos(np.linspace(0, np.pi, n_nodes + 1))) / 2
        edges = np.unique(np.rint(shares * len(ordered)).astype(np.int64))
    counts = np.diff(edges)
    return np.array([np.add.reduceat(ordered, edges[:-1]) / counts, counts / len(ordered)])


def spread_guesses(region: Region, sites: Array, errors: Array, expected: Array) -> Array:
    """Three guesses at the size of each site's error, from its past alone, and a constant.

    ``errors`` holds absolute errors over the whole region, NaN where none is known, and
    ``expected`` is the model's own guess.
    """
    guesses = [np.ones(len(sites)), expected]
    for bandwidth in (FAR_BANDWIDTH, NEAR_BANDWIDTH):
        weight, total = region.power_sums(errors, sites, Kernel(bandwidth, False), degree=1)
        guesses.append((total + _PRIOR_WEIGHT * guesses[-1]) / (weight + _PRIOR_WEIGHT))
    return np.array(guesses)


@dataclass(frozen=True)
class SpreadMix:
    """The expected absolute error: a mix of the guesses with non-negative ``weights``."""

    weights: Array
    floor: float

    @classmethod
    def fit(cls, guesses: Array, errors: Array) -> "SpreadMix":
        """The mix of greatest Laplace likelihood, by multiplicative updates."""
        typical = float(errors.mean()) if len(errors) else 1.0
        floor = max(_LEAST_SPREAD * typical, 1e-9)
        weights = np.array([typical, 1.0, 1.0, 1.0]) / 4
        step = len(errors) // _MIX_SAMPLE + 1
        guesses, errors = np.ascontiguousarray(guesses[:, ::step]), errors[::step]
        for _ in range(_MIX_ITERATIONS if len(errors) >= 50 else 0):
            precision = 1.0 / (weights @ guesses + floor)
            weights = weights * (guesses @ (errors * precision**2)) / (guesses @ precision + 1e-300)
        return cls(weights, floor)

    def __call__(self, guesses: Array) -> Array:
        return (self.weights[:, None] * guesses).sum(axis=0) + self.floor


@dataclass(frozen=True)
class ErrorShape:
    """A law with median 0: linear between its strictly rising knots, with power-law tails."""

    levels: Array
    knots: Array

    @classmethod
    def fit(cls, errors: Array) -> "ErrorShape":
        # Normal scores crowd the levels toward the tails; the last ones rest on a few errors.
        outermost = np.sqrt(2 * np.log(max(len(errors) / 20, 2.0)))
        levels = ndtr(np.linspace(-outermost, outermost, _N_KNOTS))
        knots = _PRIOR_ERRORS * logit(levels) / np.log(4)
        if len(errors):
            # The k-th of n errors exceeds a new one with probability k / (n + 1).
            places = levels * (len(errors) + 1) - 1
            knots += len(errors) * np.interp(places, np.arange(len(errors)), np.sort(errors))
        knots /= len(errors) + _PRIOR_ERRORS
        return cls(levels, knots - knots[_N_KNOTS // 2])

    def _tail_widths(self) -> tuple[float, float]:
        """Widths that make each tail pass through the knot an eighth of the way in as well."""
        inner = len(self.knots) // 8
        growth = 1 - (self.levels[0] / self.levels[inner]) ** (1 / _TAIL_POWER)
        lower, upper = self.knots[inner] - self.knots[0], self.knots[-1] - self.knots[-1 - inner]
        return lower / growth, upper / growth

    def quantiles(self, levels: Array) -> Array:
        lower, upper = self._tail_widths()
        below = np.maximum(self.levels[0] / levels, 1.0) ** (1 / _TAIL_POWER) - 1
        above = np.maximum(self.levels[0] / (1 - levels), 1.0) ** (1 / _TAIL_POWER) - 1
        return np.interp(levels, self.levels, self.knots) - lower * below + upper * above

    def cdf(self, errors: Array) -> Array:
        lower, upper = self._tail_widths()
        below = (1 + np.maximum(self.knots[0] - errors, 0.0) / lower) ** -_TAIL_POWER
        above = (1 + np.maximum(errors - self.knots[-1], 0.0) / upper) ** -_TAIL_POWER
        inside = np.interp(errors, self.knots, self.levels)
        return np.where(errors < 0, inside * below, 1 - (1 - inside) * above)
