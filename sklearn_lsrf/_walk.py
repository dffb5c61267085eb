"""The walk that every predictor takes within a region: marginal, dependence, error law."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._dependence import Dependence, Forecast
from ._grid import Extent
from ._marginal import Marginal, StationaryField
from ._predictive import FAR_BANDWIDTH, ErrorShape, SpreadMix, spread_guesses
from ._region import Region, kernel_reach
from ._smoothing import LocalFits, Moments
from ._typing import Array


class Errors(NamedTuple):
    """One-step errors at the observed sites that have a past, none of which saw its own value.

    ``scores`` are in units of the score, and ``units`` turns them into values. Both are free
    of the widening that a missing past brings.
    """

    sites: Array
    scores: Array
    units: Array
    size: Array

    @classmethod
    def at(cls, field: StationaryField, sites: Array, forecast: Forecast) -> "Errors":
        moments = field.fits.at(sites)
        known = np.flatnonzero(moments.reached & ~np.isnan(field.region.values[sites]))
        if field.inclusive:
            field = StationaryField(field.fits, field.marginal, inclusive=False)
        scores = (field.scores(sites)[sites] - forecast.centre) / forecast.widening
        scale = field.marginal.scale(moments)
        return cls(sites[known], scores[known], scale[known], forecast.size[known])

    def spread_over(self, region: Region) -> Array:
        """The absolute errors in units of the value, laid out like the region."""
        errors = np.full(len(region.values), np.nan)
        errors[self.sites] = np.abs(self.scores) * self.units
        return errors


class Outlook(NamedTuple):
    """At the requested ``places`` that have a past in reach: score = centre + spread · error."""

    places: Array
    moments: Moments
    centre: Array
    spread: Array


@dataclass(frozen=True)
class Walk:
    """The learned parameters, and the predictions that follow from them.

    ``rule`` and ``median`` sum up the innovations. ``typical_error`` is the mean absolute
    error per unit of the marginal's scale and the forecast's size. Each prediction method
    takes sites in any order, and gives NaN where no past is in reach.
    """

    marginal: Marginal
    inclusive: bool
    dependence: Dependence
    rule: Array
    median: float
    typical_error: float
    mix: SpreadMix
    shape: ErrorShape

    def extent(self, with_errors: bool) -> Extent:
        margin = self.dependence.reach + with_errors * kernel_reach(FAR_BANDWIDTH)
        return Extent(margin + kernel_reach(self.marginal.smoother.bandwidth), margin)

    def field(self, region: Region) -> StationaryField:
        fits = LocalFits(region, self.marginal.smoother)
        return StationaryField(fits, self.marginal, self.inclusive)

    def _outlook(self, region: Region, sites: Array, with_errors: bool) -> Outlook:
        """The spread is that of the innovations, or ``with_errors`` that of the error shape."""
        field = self.field(region)
        if with_errors:
            needed = region.surroundings(sites, FAR_BANDWIDTH)
        else:
            needed = sites if (np.diff(sites) > 0).all() else np.unique(sites)
        forecast = self.dependence.forecast(field, needed)
        moments = field.fits.at(needed)
        spread = forecast.widening * forecast.size
        centre = forecast.centre
        if with_errors:
            centre = centre + spread * self.median
            scale = self.marginal.scale(moments)
            errors = Errors.at(field, needed, forecast).spread_over(region)
            expected = self.typical_error * forecast.size * scale
            guesses = spread_guesses(region, needed, errors, expected)
            spread = forecast.widening * self.mix(guesses) / scale
        index = np.arange(len(sites)) if needed is sites else np.searchsorted(needed, sites)
        places = np.flatnonzero(moments.reached[index])
        index = index[places]
        return Outlook(places, moments.take(index), centre[index], spread[index])

    def point(self, region: Region, sites: Array, median: bool) -> Array:
        places, moments, centre, spread = self._outlook(region, sites, with_errors=False)
        result = np.full(len(sites), np.nan)
        if median:
            scores = (centre + spread * self.median)[:, None]
            result[places] = self.marginal.values(region, moments, scores)[:, 0]
        else:
            result[places] = self.marginal.mean(region, moments, centre, spread, self.rule)
        return result

    def quantiles(self, region: Region, sites: Array, levels: Array) -> Array:
        """``levels`` must rise."""
        places, moments, centre, spread = self._outlook(region, sites, with_errors=True)
        result = np.full((len(sites), len(levels)), np.nan)
        scores = centre[:, None] + spread[:, None] * self.shape.quantiles(levels)
        result[places] = self.marginal.values(region, moments, scores)
        return result

    def cdf(self, region: Region, sites: Array, values: Array) -> Array:
        places, moments, centre, spread = self._outlook(region, sites, with_errors=True)
        result = np.full(len(sites), np.nan)
        scores = self.marginal.open_scores(region, moments, values[places])
        result[places] = self.shape.cdf((scores - centre) / spread)
        return result
