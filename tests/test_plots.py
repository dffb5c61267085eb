import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lsrf import (
    BandwidthSearchCV,
    BandwidthSearchDisplay,
    FieldPredictionDisplay,
    InnovationDisplay,
    MBLCRegressor,
    NSHPSplit,
    NSHPWindow,
    field_to_xy,
    predict_one_step,
    press_scorer,
    xy_to_field,
)
from sklearn_lsrf.datasets import load_elevation

FIELD = load_elevation()[:40, :50].astype(float)
FIELD[5:8, 10:20] = np.nan
X, y = field_to_xy(FIELD)
HALF = len(y) // 2


@pytest.fixture(autouse=True)
def _close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def fitted(estimator):
    return estimator.fit(X[:HALF], y[:HALF])


def images(display):
    return [ax.images[0].get_array().filled(np.nan) for ax in display.axes_]


def test_the_panels_hold_one_step_results_and_the_model_is_unchanged():
    model = fitted(MBLCRegressor())
    forecast = model.predict(X)
    display = FieldPredictionDisplay.from_estimator(model, X[::-1], y[::-1], coverage=0.5)
    assert_array_equal(model.predict(X), forecast)
    prediction = predict_one_step(model, X, y)
    width = np.ptp(model.update(X, y).predict_interval(X, coverage=0.5), axis=1)
    for image, values in zip(images(display), [y, prediction, y - prediction, width], strict=True):
        assert_allclose(image, xy_to_field(X, values), atol=1e-9)
    assert display.axes_[0].yaxis_inverted()


def test_real_coordinates_place_and_label_the_image():
    places = pd.DataFrame({"lat": 50 - X[:, 0] / 4, "lon": 10 + X[:, 1] / 2})
    model = make_pipeline(StandardScaler(), MBLCRegressor()).fit(places, y)
    display = FieldPredictionDisplay.from_estimator(model, places, y)
    ax = display.axes_[0]
    assert (len(display.axes_), ax.get_ylabel(), ax.get_xlabel()) == (4, "lat", "lon")
    assert_allclose([*ax.get_xlim(), *ax.get_ylim()], [9.75, 34.75, 40.125, 50.125])
    assert_array_equal(images(display)[0][::-1], FIELD)


def test_other_regressors_have_no_interval_and_are_marked_if_not_one_step():
    windowed = FieldPredictionDisplay.from_estimator(
        fitted(make_pipeline(NSHPWindow(), Ridge())), X, y
    )
    assert [ax.get_title() for ax in windowed.axes_][1:] == ["Prediction", "Field − prediction"]
    plain = FieldPredictionDisplay.from_estimator(fitted(Ridge()), X, y)
    assert "not one step" in plain.axes_[1].get_title()


@pytest.mark.parametrize("shift", [np.random.default_rng(0).random(X.shape), (X > 30) * 10**9])
def test_scattered_or_far_apart_points_are_dots(shift):
    display = FieldPredictionDisplay(X + shift, y, y - 1).plot()
    assert_array_equal(display.axes_[0].collections[0].get_offsets(), (X + shift)[:, ::-1])
    assert_array_equal(display.axes_[2].collections[0].get_array(), 1)


@pytest.mark.parametrize("cells", [[[3], [1], [2]], [[7, 3], [7, 1], [7, 2]]])
def test_a_series_is_drawn_in_order(cells):
    display = FieldPredictionDisplay(cells, [5, np.nan, 6], [1, 2, 3], interval=np.ones((3, 2)))
    assert_array_equal(display.plot().axes_[0].lines[1].get_xydata(), [[1, 2], [2, 3], [3, 1]])


@pytest.mark.parametrize("container", [np.asarray, pd.Series, pd.DataFrame, pd.DatetimeIndex])
def test_dates_are_drawn_as_dates(container):
    days = np.arange("2024-02-27", "2024-03-03", dtype="datetime64[D]")
    display = FieldPredictionDisplay(container(days), np.arange(5), np.ones(5)).plot()
    assert_array_equal(display.axes_[0].lines[0].get_xdata(), days)


def test_a_volume_is_drawn_one_slice_at_a_time():
    volume = np.column_stack([np.arange(len(y)) // HALF, X])
    with pytest.raises(ValueError, match="one slice"):
        FieldPredictionDisplay(volume, y, y).plot()
    display = FieldPredictionDisplay(volume[:HALF], y[:HALF], y[:HALF]).plot()
    assert_array_equal(images(display)[0][:15], FIELD[:15])


def test_a_constant_field_is_drawn():
    model = MBLCRegressor().fit(X, np.ones(len(X)))
    for display in (FieldPredictionDisplay, InnovationDisplay):
        display.from_estimator(model, X, np.ones(len(X))).figure_.canvas.draw()


def test_given_axes_are_used_or_split():
    display, figure = InnovationDisplay(X, y), Figure()
    axes = figure.subplots(1, 3)
    assert list(display.plot(ax=axes[:2]).axes_) == list(axes[:2])
    assert display.plot(ax=axes[2]).figure_ is figure
    assert axes[2] not in figure.axes
    assert not plt.get_fignums()
    with pytest.raises(ValueError, match="hold 2 Axes"):
        display.plot(ax=Figure().subplots(3))


def test_the_curve_is_the_press_of_either_search():
    grid, cv = [4, 1, 2], NSHPSplit(n_splits=2)
    ours = BandwidthSearchCV(MBLCRegressor(), bandwidths=grid, cv=cv).fit(X, y)
    theirs = GridSearchCV(MBLCRegressor(), {"bandwidth": grid}, cv=cv, scoring=press_scorer)
    press = -2 * ours.cv_results_["mean_test_score"][[1, 2, 0]]
    for search in (ours, theirs.fit(X, y)):
        display = BandwidthSearchDisplay.from_estimator(search)
        assert_allclose(display.line_.get_data(), [[1, 2, 4], press])
        assert display.best_.get_xdata() == ours.best_bandwidth_
        assert display.ax_.get_ylabel() == "PRESS"


def test_the_curve_needs_a_fitted_search_over_the_bandwidth_alone():
    with pytest.raises(NotFittedError):
        BandwidthSearchDisplay.from_estimator(BandwidthSearchCV(MBLCRegressor()))
    with pytest.raises(ValueError, match="search over one bandwidth"):
        BandwidthSearchDisplay.from_estimator(fitted(MBLCRegressor()))
    grid = {"bandwidth": [2], "ar_order": [0, 1]}
    with pytest.raises(ValueError, match="ar_order"):
        BandwidthSearchDisplay.from_estimator(fitted(GridSearchCV(MBLCRegressor(), grid, cv=2)))


def test_innovations_show_whether_the_whitening_worked():
    white, coloured = (
        InnovationDisplay.from_estimator(fitted(MBLCRegressor(ar_order=order)), X, y, max_lag=1)
        for order in (3, 0)
    )
    assert abs(white.autocorrelation_[1, 0]) < 0.15 < 0.6 < coloured.autocorrelation_[1, 0]
    assert np.std(white.innovations) == pytest.approx(1, abs=0.15)
    assert white.axes_[0].lines[0].get_ydata().max() == white.innovations.max()


def test_missing_cells_have_no_innovation():
    values = np.where(X[:, 1] == 3, np.nan, y)
    display = InnovationDisplay.from_estimator(fitted(MBLCRegressor()), X, values)
    assert_array_equal(np.isnan(display.innovations), np.isnan(values))


def test_the_autocorrelation_of_a_moving_average():
    noise = np.random.default_rng(0).normal(size=(101, 102))
    field = noise[1:, :-2] + noise[:-1, 2:]
    field[::7, ::5] = np.nan
    expected = np.zeros((5, 5))
    expected[[1, 2, 3], [4, 2, 0]] = 0.5, 1, 0.5
    display = InnovationDisplay(*field_to_xy(field)).plot(max_lag=2)
    assert_allclose(display.autocorrelation_, expected, atol=0.04)

    order = np.random.default_rng(0).permutation(noise.size - 2)
    series = (noise.ravel()[2:] + noise.ravel()[:-2])[order]
    display = InnovationDisplay(order[:, None], series).plot(max_lag=3)
    assert_allclose(display.autocorrelation_, [0, 0.5, 0], atol=0.04)


def test_scattered_twins_correlate_with_their_nearest_neighbour_only():
    rng = np.random.default_rng(0)
    points, values = rng.random((2000, 3)), rng.normal(size=2000)
    display = InnovationDisplay(np.vstack([points, points + 1e-6]), np.tile(values, 2))
    assert_allclose(display.plot(max_lag=2).autocorrelation_, [1, 0], atol=0.08)


def test_innovations_need_a_predictive_distribution():
    with pytest.raises(ValueError, match="predict_cdf"):
        InnovationDisplay.from_estimator(fitted(Ridge()), X, y)


def test_missing_matplotlib_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        BandwidthSearchDisplay([1, 2], [3, 4]).plot()


@pytest.mark.slow
def test_importing_loads_no_extra():
    code = "import sys, sklearn_lsrf._command; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "PIL", "tifffile", "rasterio", "netCDF4"} & set(loaded)
