"""One-step prediction on a grid with AR coefficients that vary over the field."""

from dataclasses import dataclass

import numpy as np

from ._lags import support_lags
from ._typing import Array

_LAGS = support_lags((2, 2), "square")


def _window_radius(bandwidth: float) -> int:
    return int(np.clip(np.ceil(2 * bandwidth), 2, 12))


def margin(bandwidth: float) -> int:
    """The reach of any model with this bandwidth."""
    return _window_radius(bandwidth) + 2


def _centred_lags(values: Array, sites: Array) -> tuple[Array, Array]:
    lags = values.ravel()[sites[:, None] - _LAGS @ (values.shape[1], 1)]
    count = np.isfinite(lags).sum(axis=1)
    centre = np.nansum(lags, axis=1) / np.where(count > 0, count, np.nan)
    return centre, np.nan_to_num(lags - centre[:, None])


@dataclass(frozen=True)
class LocalAR:
    """A fitted predictor of standardised values."""

    bandwidth: float
    coef: Array

    @classmethod
    def fit(
        cls, blocks: list[tuple[Array, Array]], bandwidth: float, n_jobs: int | None
    ) -> "LocalAR":
        """Learn from (values, sites) pairs whose sites are observed cells."""
        gram, moment = 1e-6 * np.eye(len(_LAGS)), np.zeros(len(_LAGS))
        for values, sites in blocks:
            centre, lags = _centred_lags(values, sites)
            gram += lags.T @ lags
            moment += lags.T @ np.nan_to_num(values.ravel()[sites] - centre)
        return cls(bandwidth, np.linalg.solve(gram, moment))

    @property
    def reach(self) -> int:
        """No prediction depends on a cell more than this many rows or columns away."""
        return margin(self.bandwidth)

    def predict(self, values: Array, sites: Array, n_jobs: int | None) -> tuple[Array, Array]:
        """The mean and the error scale at ``sites``; NaN where the near past is missing."""
        centre, lags = _centred_lags(values, sites)
        mean = centre + (lags * self.coef).sum(axis=1)
        return mean, np.where(np.isnan(mean), np.nan, lags.std(axis=1) + 1e-3)
