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

    def scores(self, sites: Array) -> Array:
        """An array over all sites that holds the scores of these sorted ones, NaN if missing.

        An observation with no past in reach has the score 0.
        """
        observed = ~np.isnan(self.region.values[sites])
        new = observed & np.isnan(self._scores[sites])
        if new.any():
            # Unobserved sites come along: unbroken runs are quicker, and may be predicted next.
            wanted = sites if np.array_equal(new, observed) else sites[new]
            moments = self.fits.at(wanted, self.inclusive)
            values = self.region.values[wanted]
            reached = np.flatnonzero(moments.reached)
            scores = np.zeros(len(wanted))
            scores[reached] = self.marginal.scores(
                self.fits, moments.take(reached), np.nan_to_num(values[reached]), self.inclusive
            )
            self._scores[wanted] = np.where(np.isnan(values), np.nan, scores)
        return self._scores
