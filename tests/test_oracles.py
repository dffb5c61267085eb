"""The paper's ten variants against literal versions of its formulas.

Tolerances are in standard deviations of the field. Model-based predictions are exact up to
rounding. Model-free ones carry the errors of binning and of the quadrature over innovations.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_lsrf import MBLCRegressor, MFLCRegressor, MFLLHRegressor, MFLLMRegressor, field_to_xy

from .examples import MODEL_FREE, PAPER_VARIANTS, each, textured_field
from .oracles.paper import Predictor

X, Y = field_to_xy(textured_field())
INTERIOR = (X[:, 0] >= 2) & (X[:, 1] >= 2) & (X[:, 1] < 15)


def tolerance(estimator):
    name = type(estimator).__name__
    return Y.std() * {"MB": 1e-6, "MF": 0.025 if "LLM" in name else 0.005}[name[:2]]


def check_filter_form(estimator, atol):
    model = clone(estimator).fit(X, Y)
    oracle = Predictor(model, X, Y)
    lags, coef = model.ar_lags_, model.ar_coef_
    expected = [oracle.by_filter(cell, lags, coef, model.innovations_) for cell in X[INTERIOR]]
    assert_allclose(model.predict(X[INTERIOR]), expected, atol=atol, rtol=0)
    return model, oracle


@each("variant", PAPER_VARIANTS)
def test_default_filter_form(variant):
    estimator = clone(variant).set_params(bandwidth=2.0, ar_order=2)
    model, oracle = check_filter_form(estimator, tolerance(variant))
    assert_allclose(model.ar_coef_, oracle.least_squares(model.ar_lags_), atol=tolerance(variant))
    design, target, _ = oracle.regression(model.ar_lags_)
    complete = ~np.isnan([oracle.lagged(cell, model.ar_lags_).sum() for cell in X])
    innovations = model.innovations_[complete[oracle.has_past]]
    assert_allclose(innovations, target - design @ model.ar_coef_, atol=3 * tolerance(variant))


@each("variant", PAPER_VARIANTS)
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
def test_literal_filter_form(variant, loss):
    estimator = clone(variant).set_params(
        bandwidth=2.0, ar_order=1, ar_support="square", ar_fit="yule-walker", loss=loss
    )
    check_filter_form(estimator, tolerance(variant))


@each("variant", PAPER_VARIANTS[1::2])
def test_yule_walker_coefficients(variant):
    model = clone(variant).set_params(bandwidth=2.0, ar_order=2, ar_fit="yule-walker").fit(X, Y)
    expected = Predictor(model, X, Y).yule_walker(model.ar_lags_)
    assert_allclose(model.ar_coef_, expected, atol=0.003)


@each("cls", MODEL_FREE)
@pytest.mark.parametrize("residuals", ["predictive", "fitted"])
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
def test_cholesky_form(cls, residuals, loss):
    cells, values = field_to_xy(textured_field((10, 13), missing=0.1))
    model = cls(bandwidth=2.0, ar_order=1, ar_fit="yule-walker", whitening="cholesky")
    model.set_params(residuals=residuals, loss=loss).fit(cells, values)
    oracle = Predictor(model, cells, values)
    innovations, expected = oracle.by_cholesky(model.ar_lags_, model.ar_coef_)
    assert np.abs(model.innovations_ - innovations).mean() < tolerance(model)
    assert_allclose(model.predict(cells[oracle.has_past]), expected, atol=tolerance(model), rtol=0)


@each("cls", MODEL_FREE)
def test_filter_and_cholesky_agree_away_from_the_borders(cls):
    cells, values = field_to_xy(textured_field((24, 36)))
    by_filter, exact = (
        cls(ar_order=1, whitening=form).fit(cells, values).predict(cells)
        for form in ("filter", "cholesky")
    )
    inner = (cells[:, 0] >= 4) & (cells[:, 1] >= 4) & (cells[:, 1] < 32)
    assert_allclose(by_filter[inner], exact[inner], atol=0.002 * values.std(), rtol=0)


def test_constant_variance():
    check_filter_form(MBLCRegressor(bandwidth=2.0, ar_order=2, variance="constant"), 1e-6)


@each("cls", MODEL_FREE)
@pytest.mark.parametrize("value_bandwidth", ["silverman", 0.3])
def test_fixed_value_bandwidths(cls, value_bandwidth):
    estimator = cls(bandwidth=2.0, ar_order=1, value_bandwidth=value_bandwidth, residuals="fitted")
    check_filter_form(estimator, 2 * tolerance(estimator))


@each("cls", [MFLCRegressor, MFLLHRegressor])
@pytest.mark.parametrize("residuals", ["predictive", "fitted"])
def test_step_estimators(cls, residuals):
    estimator = cls(bandwidth=2.0, ar_order=1, value_bandwidth=0, residuals=residuals)
    model, _ = check_filter_form(estimator, tolerance(estimator))
    medians = model.set_params(loss="absolute_error").predict(X[1:])
    assert np.abs(medians[:, None] - Y).min(axis=1).max() < 1e-6


@each("cls", MODEL_FREE)
def test_value_bandwidth_too_fine_to_bin(cls):
    estimator = cls(bandwidth=2.0, ar_order=0, value_bandwidth=0.01, loss="absolute_error")
    model = estimator.set_params(ar_fit="yule-walker").fit(X, Y)
    oracle = Predictor(model, X, Y)
    expected = [oracle.from_innovations(cell, 0, 1, model.innovations_) for cell in X[INTERIOR]]
    assert np.abs(model.predict(X[INTERIOR]) - expected).mean() < 2 * model.value_bandwidth


def test_paper_value_bandwidth_is_b_over_n_squared():
    by_name = MFLLMRegressor(bandwidth=8.0, value_bandwidth="paper").fit(X, Y)
    by_number = MFLLMRegressor(bandwidth=8.0, value_bandwidth=(64 / len(Y)) ** 2).fit(X, Y)
    assert_allclose(by_name.predict(X), by_number.predict(X))
