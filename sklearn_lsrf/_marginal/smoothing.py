"""One-sided local constant and local linear fits: the trend and the local variance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._geometry.region import Kernel, Region
from .._typing import Array
from .tables import TableStore

# A local design is singular when an offset keeps less than this share of its mean square.
_LEAST_PIVOT = 1e-9
# The squared Mahalanobis distance from the past's centroid beyond which slopes are damped.
# It is near 2 inside a field and below 8 at its edges.
_LARGEST_LEVERAGE = 25.0


class Moments(NamedTuple):
    """The local fit at some sites; all zeros where no past is ``reached``.

    The fit's weights, which sum to 1, are the kernel times ``tilt`` · (1, offset). ``centre``
    and ``variance`` come from those weights cut to zero, which keeps the variance positive.
    """

    sites: Array
    reached: Array
    trend: Array
    centre: Array
    variance: Array
    tilt: Array

    def take(self, places: Array) -> "Moments":
        if len(places) == len(self.sites) and (places[1:] > places[:-1]).all():
            return self
        return Moments(*(part.take(places, axis=-1) for part in self))


def _inverse_or_zero(totals: Array) -> Array:
    return 1.0 / np.where(totals > 0, totals, np.inf)


def _plane_tilt(gram: Array) -> Array:
    """Local linear weights from a normalised Gram matrix; local constant where it is singular."""
    centroid = gram[0, 1:]
    spread = gram[1:, 1:] - centroid[:, None] * centroid[None, :]
    slope = centroid.copy()
    regular = np.ones(gram.shape[-1], dtype=bool)
    # Gauss-Jordan elimination at all sites at once; LAPACK would be called for each.
    for axis in range(len(slope)):
        regular &= spread[axis, axis] > _LEAST_PIVOT * gram[axis + 1, axis + 1] + 1e-100
        inverse_pivot = regular / np.where(regular, spread[axis, axis], 1.0)
        spread[axis] *= inverse_pivot
        slope[axis] *= inverse_pivot
        for other in range(len(slope)):
            if other != axis:
                slope[other] -= spread[other, axis] * slope[axis]
                spread[other] -= spread[other, axis] * spread[axis]
    leverage = (slope * centroid).sum(axis=0)
    damping = regular * _LARGEST_LEVERAGE / np.maximum(leverage, _LARGEST_LEVERAGE)
    return np.vstack([1.0 + damping * leverage, -damping * slope])


@dataclass(frozen=True)
class Smoother:
    bandwidth: float
    linear: bool

    def moments(self, region: Region, sites: Array, inclusive: bool) -> Moments:
        kernel = Kernel(self.bandwidth, inclusive)
        if not self.linear:
            powers = np.array([region.values, region.values**2])
            total, linear, square = region.kernel_sums(powers, sites, kernel)
            inverse_total = _inverse_or_zero(total)
            trend = linear * inverse_total
            variance = np.maximum(square * inverse_total - trend**2, 0.0)
            return Moments(sites, total > 0, trend, trend, variance, inverse_total[None])

        gram, designs, products = region.plane_sums(sites, kernel)
        inverse_total = _inverse_or_zero(gram[0, 0])
        tilt = (_plane_tilt(gram * inverse_total) * inverse_total).take(designs, axis=1)
        trend = (tilt * products).sum(axis=0)
        total, linear, square = region.clipped_sums(sites, kernel, tilt, trend)
        inverse_total = _inverse_or_zero(total)
        shift = linear * inverse_total
        variance = np.maximum(square * inverse_total - shift**2, 0.0)
        return Moments(sites, total > 0, trend, trend + shift, variance, tilt)


class LocalFits:
    """A region's local fits, of which the widest set and the latest are kept for later stages."""

    def __init__(
        self, region: Region, smoother: Smoother, tables: TableStore | None = None
    ) -> None:
        self.region = region
        self.tables = tables
        self._smoother = smoother
        self._widest: dict[bool, Moments] = {}
        self._latest: dict[bool, Moments] = {}

    def at(self, sites: Array, inclusive: bool = False) -> Moments:
        """The fits at the sorted ``sites``."""
        latest = self._latest.get(inclusive)
        if latest is None or latest.sites is not sites:
            latest = self._latest[inclusive] = self._find(sites, inclusive)._replace(sites=sites)
        return latest

    def _find(self, sites: Array, inclusive: bool) -> Moments:
        known = self._widest.get(inclusive)
        if known is not None and known.sites is sites:
            return known
        if known is not None and len(known.sites):
            lookup = np.zeros(len(self.region.values), dtype=np.int32)
            lookup[known.sites] = np.arange(len(known.sites))
            places = lookup[sites]
            if np.array_equal(known.sites[places], sites):
                return known.take(places)
        moments = self._smoother.moments(self.region, sites, inclusive)
        if known is None or len(sites) > len(known.sites):
            self._widest[inclusive] = moments
        return moments
