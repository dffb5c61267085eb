"""The stationary field: a region's observations as scores."""

import numpy as np

from .._typing import Array
from .laws import Marginal
from .smoothing import LocalFits


class StationaryField:
    """The scores of a region's observations, each worked out when first asked for."""

    def __init__(self, fits: LocalFits, marginal: Marginal, inclusive: bool) -> None:
        self.region = fits.region
        self.fits = fits
        self.marginal = marginal
        self.inclusive = inclusive
        self._scores = np.full(len(self.region.values), np.nan)
        self._pending = ~np.isnan(self.region.values)

    def scores(self, sites: Array) -> Array:
        """An array over all sites that holds the scores of these sorted ones, NaN if missing.

        An observation with no past in reach has the score 0.
        """
        new = self._pending[sites]
        if n_new := np.count_nonzero(new):
            values = self.region.values[sites]
            missing = np.isnan(values)
            # Unobserved sites come along: unbroken runs are quicker, and may be predicted next.
            if n_new + np.count_nonzero(missing) < len(sites):
                sites, values, missing = sites[new], values[new], missing[new]
            moments = self.fits.at(sites, self.inclusive)
            values[missing] = 0.0
            reached = np.flatnonzero(moments.reached)
            scores = np.zeros(len(sites))
            scores[reached] = self.marginal.scores(
                self.fits, moments.take(reached), values[reached], self.inclusive
            )
            scores[missing] = np.nan
            self._scores[sites], self._pending[sites] = scores, False
        return self._scores
