"""Estimators and small fields that several test files share."""

import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from sklearn_lsrf import (
    LocalARRegressor,
    MBLCRegressor,
    MBLLRegressor,
    MFLCRegressor,
    MFLLHRegressor,
    MFLLMRegressor,
)

DATA = Path(__file__).parent / "data"

MODEL_BASED = [MBLCRegressor, MBLLRegressor]
MODEL_FREE = [MFLCRegressor, MFLLHRegressor, MFLLMRegressor]
PAPER_CLASSES = MODEL_BASED + MODEL_FREE
CLASSES = [*PAPER_CLASSES, LocalARRegressor]

PAPER_VARIANTS = [cls(residuals=r) for cls in PAPER_CLASSES for r in ("predictive", "fitted")]
VARIANTS = [*PAPER_VARIANTS, LocalARRegressor()]


def each(name, estimators):
    """Run a test for each class or estimator."""
    return pytest.mark.parametrize(name, estimators, ids=lambda e: getattr(e, "__name__", repr(e)))


def textured_field(shape=(14, 17), seed=0, missing=0.0):
    """A wavy trend with correlated, skewed noise that grows along the rows."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(shape)
    noise = rng.gamma(3.0, size=shape) - 3.0
    noise = lfilter([1], [1, -0.5], lfilter([1], [1, -0.4], noise, axis=0), axis=1)
    field = 3 * np.sin(rows / 6) + columns / 8 + noise * (0.2 + 0.3 * columns / shape[1])
    return np.where(rng.random(shape) < missing, np.nan, field)


def scattered_points(n=300, n_dims=2, seed=0, noise=0.05):
    """Random points in scan order, about one per unit of volume, on a smooth surface."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, n ** (1 / n_dims), size=(n, n_dims))
    X = X[np.argsort(X[:, 0])]
    return X, np.sin(X / 2).sum(axis=1) + noise * rng.normal(size=n)


def meeting_of(n_threads):
    """A task that returns only when this many threads are in it, and names its own."""
    barrier = threading.Barrier(n_threads, timeout=60)

    def meet(_=None):
        barrier.wait()
        return threading.get_ident()

    return meet


def slow_identity(_):
    """A task that names its thread, and lasts long enough for any idle one to take the next."""
    time.sleep(0.001)
    return threading.get_ident()
