"""Other ways to predict a field one step ahead, each set up to do as well as it can.

A peer is a function of a 2-D field with NaN at missing cells and of two arrays of flat indices,
``train`` and ``test``. It learns from the ``train`` cells, and predicts each ``test`` cell from
the observed cells before it.
"""

import numpy as np
from pykrige.ok import OrdinaryKriging
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import Ridge, RidgeCV


def past_lags(order):
    """The (rows up, columns left) of the past cells within ``order``, nearest first."""
    lags = [(j, k) for j in range(order + 1) for k in range(-order, order + 1) if (j, k) > (0, 0)]
    return np.array(sorted(lags, key=lambda lag: np.hypot(*lag)))


LAGS = past_lags(2)
WINDOW = past_lags(4)


def lag_matrix(field, cells, lags=LAGS):
    """One row for each of ``cells`` with the values at ``lags``, NaN where there are none."""
    size = np.abs(lags).max()
    padded = np.pad(np.asarray(field, dtype=float), size, constant_values=np.nan)
    rows, columns = np.unravel_index(cells, field.shape)
    return padded[size + rows[:, None] - lags[:, 0], size + columns[:, None] - lags[:, 1]]


def local_level(field, cells):
    """The mean of the four nearest lags, or the nearest past value if all four are missing.

    It is NaN at a cell with no past.
    """
    level = np.ma.masked_invalid(lag_matrix(field, cells, LAGS[:4])).mean(axis=1).filled(np.nan)
    observed = np.flatnonzero(np.isfinite(field))
    points = np.column_stack(np.unravel_index(observed, field.shape))
    for i in np.flatnonzero(np.isnan(level)):
        past = points[: np.searchsorted(observed, cells[i])]
        if len(past):
            nearest = cdist([np.unravel_index(cells[i], field.shape)], past).argmin()
            level[i] = field.flat[observed[nearest]]
    return level


def centred_lags(field, cells):
    """The 12 lags less the local level, and that level."""
    level = local_level(field, cells)
    return lag_matrix(field, cells) - level[:, None], level


def ridge(field, train, test):
    """Ridge on 12 lags, with a cross-validated penalty.

    Each pattern of missing lags gets its own regression on those that are left.
    """
    X, y = lag_matrix(field, train), field.flat[train]
    complete = np.isfinite(X).all(axis=1)
    X, y = X[complete], y[complete]
    alpha = RidgeCV(y.var() * np.logspace(-6, 2, 17)).fit(X, y).alpha_
    queries, predictions = lag_matrix(field, test), local_level(field, test)
    patterns, pattern_of = np.unique(np.isfinite(queries), axis=0, return_inverse=True)
    for number, present in enumerate(patterns):
        if present.any():
            rows = pattern_of.ravel() == number
            model = Ridge(alpha).fit(X[:, present], y)
            predictions[rows] = model.predict(queries[rows][:, present])
    return predictions


def boosting(field, train, test, **parameters):
    """Gradient boosting on 12 centred lags, with a centred target."""
    X, level = centred_lags(field, train)
    # A level taken from across a gap makes an outlier of the target.
    usable = np.isfinite(X[:, :4]).any(axis=1)
    model = HistGradientBoostingRegressor(
        max_iter=300, early_stopping=False, random_state=0, **parameters
    ).fit(X[usable], (field.flat[train] - level)[usable])
    queries, level = centred_lags(field, test)
    return level + model.predict(queries)


def jpeg_ls(field, train, test):
    """The median predictor of JPEG-LS, with the local level in place of a missing neighbour."""
    neighbours = lag_matrix(field, test, np.array([(0, 1), (1, 0), (1, 1)])).T
    left, above, corner = np.where(np.isnan(neighbours), local_level(field, test), neighbours)
    return np.median([left, above, left + above - corner], axis=0)


def _tune_covariance(field, train, covariance, start, bounds):
    """Minimise the one-step error of kriging the training cells from ``WINDOW``.

    ``covariance(parameters, points)`` gives a matrix. The result has ``x`` and ``fun``.
    """
    differences = lag_matrix(field, train, WINDOW) - field.flat[train][:, None]
    differences = differences[np.isfinite(differences).all(axis=1)]
    moments = differences.T @ differences / len(differences)
    points = np.vstack([WINDOW, (0, 0)])
    contrasts = np.column_stack([np.eye(len(WINDOW)), -np.ones(len(WINDOW))])

    def log_error(parameters):
        matrix = contrasts @ covariance(parameters, points) @ contrasts.T
        weights = np.linalg.solve(matrix, np.ones(len(WINDOW)))
        return np.log(weights @ moments @ weights / weights.sum() ** 2)

    return minimize(log_error, start, method="Powell", bounds=bounds, options={"ftol": 1e-3})


def _predict_from_windows(field, test, predict_origin):
    """Call ``predict_origin(lags, values)`` on each window, with the local level taken out."""
    predictions = local_level(field, test)
    for i, values in enumerate(lag_matrix(field, test, WINDOW)):
        present = np.isfinite(values)
        if present.sum() > 1:
            lags = WINDOW[present].astype(float)
            predictions[i] += predict_origin(lags, values[present] - predictions[i])
    return predictions


def kriging(field, train, test):
    """PyKrige on 40 past cells, with a tuned anisotropic power variogram and nugget."""

    def covariance(parameters, points):
        exponent, log_nugget, log_stretch = parameters
        points = points * (np.exp(log_stretch), 1)
        distances = cdist(points, points)
        return -(distances**exponent) - np.exp(log_nugget) * (distances > 0)

    bounds = [(0.1, 1.99), (-10, 5), (-2, 2)]
    exponent, log_nugget, log_stretch = _tune_covariance(
        field, train, covariance, [1.2, -3, 0], bounds
    ).x

    def predict_origin(lags, values):
        model = OrdinaryKriging(
            lags[:, 1],
            lags[:, 0],
            values,
            variogram_model="power",
            variogram_parameters={"scale": 1.0, "exponent": exponent, "nugget": np.exp(log_nugget)},
            anisotropy_scaling=np.exp(log_stretch),
        )
        return model.execute("points", [0.0], [0.0])[0][0]

    return _predict_from_windows(field, test, predict_origin)


def gaussian_process(field, train, test):
    """GaussianProcessRegressor on 40 past cells, with a tuned anisotropic Matérn kernel."""

    def kernel(nu, parameters):
        *lengths, noise = np.exp(parameters)
        return Matern(lengths, nu=nu) + WhiteKernel(noise)

    def tune(nu):
        bounds = [(-1.5, 5), (-1.5, 5), (-16, 3)]
        return _tune_covariance(field, train, lambda p, x: kernel(nu, p)(x), [1, 1, -5], bounds)

    tuned = {nu: tune(nu) for nu in (0.5, 1.5, 2.5)}
    nu = min(tuned, key=lambda nu: tuned[nu].fun)
    # The constant stands for the window's unknown mean.
    model = GaussianProcessRegressor(kernel(nu, tuned[nu].x) + ConstantKernel(1e3), optimizer=None)
    return _predict_from_windows(
        field, test, lambda lags, values: model.fit(lags, values).predict([[0.0, 0.0]])[0]
    )


FAST_PEERS = {"Ridge": ridge, "Gradient boosting": boosting, "JPEG-LS median": jpeg_ls}
SLOW_PEERS = {"Ordinary kriging": kriging, "Gaussian process": gaussian_process}
