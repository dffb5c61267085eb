"""Reproduce the two tables of Das, Zhang and Politis, with bandwidths chosen field by field.

    python -m benchmarks.paper_tables --dogs PATH --reference PATH

The paper is *Model-Based and Model-Free point prediction algorithms for locally stationary
random fields*. Every parameter but the bandwidth and the kind of residuals has its default.
"""

import argparse
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import rankdata, sem
from sklearn.utils.parallel import Parallel, delayed

from sklearn_lsrf import (
    BandwidthSearchCV,
    LocalARRegressor,
    field_to_xy,
    predict_one_step,
)
from sklearn_lsrf.datasets import make_locally_stationary_field

from .report import REGRESSORS, print_table

NOISE = 0.1
# The MSE that the paper prints, for the simulation and for CIFAR.
PUBLISHED = {
    ("MB-LC", "predictive"): (0.01488, 0.198),
    ("MB-LC", "fitted"): (0.01520, 0.220),
    ("MB-LL", "predictive"): (0.01393, 0.179),
    ("MB-LL", "fitted"): (0.01400, 0.195),
    ("MF-LC", "predictive"): (0.01530, 0.179),
    ("MF-LC", "fitted"): (0.01549, 0.212),
    ("MF-LLH", "predictive"): (0.01471, 0.160),
    ("MF-LLH", "fitted"): (0.01515, 0.189),
    ("MF-LLM", "predictive"): (0.01414, 0.164),
    ("MF-LLM", "fitted"): (0.01456, 0.170),
}
ESTIMATORS = {(name, kind): REGRESSORS[name](residuals=kind) for name, kind in PUBLISHED}
ESTIMATORS["Local AR", "–"] = LocalARRegressor()


def cut(field, cell, n_test):
    """The cells before ``cell``, and up to ``n_test`` cells that start at it."""
    X, y = field_to_xy(field)
    start = np.ravel_multi_index(cell, field.shape)
    return (X[:start], y[:start]), (X[start : start + n_test], y[start : start + n_test])


def simulation_tasks(n_fields):
    """The paper's cell, at the centre, and all that follow it: one cell a field is too noisy."""
    fields = (make_locally_stationary_field(noise=NOISE, random_state=i) for i in range(n_fields))
    return [cut(field, (50, 50), field.size) for field in fields]


def cifar_tasks(images):
    """The paper standardises each image, and scans it from the last cell backwards."""
    standardised = ((image - image.mean()) / image.std(ddof=1) for image in images.astype(float))
    return [cut(image[::-1, ::-1], (16, 16), 1) for image in standardised]


def tuned_error(estimator, train, test):
    """The test MSE with the bandwidth chosen on the training cells, and that bandwidth."""
    search = BandwidthSearchCV(estimator).fit(*train)
    return np.mean((test[1] - predict_one_step(search, *test)) ** 2), search.best_bandwidth_


def measure(tasks, n_jobs):
    """Arrays of shape (estimator, field) of the test MSE and of the chosen bandwidth."""
    results = []
    for label, estimator in ESTIMATORS.items():
        print(*label, file=sys.stderr, flush=True)
        jobs = (delayed(tuned_error)(estimator, *task) for task in tasks)
        results.append(Parallel(n_jobs=n_jobs)(jobs))
    return np.moveaxis(results, 2, 0)


def print_columns(title, columns):
    print_table(title, columns, zip(*columns.values(), strict=True))


def error_columns(errors, bandwidths, which, digits):
    """Fields are independent, so standard errors are taken over them."""
    mse = errors.mean(axis=1)
    gaps = errors - errors[mse.argmin()]
    return {
        "method": [name for name, _ in ESTIMATORS],
        "residuals": [kind for _, kind in ESTIMATORS],
        "paper": [
            f"{PUBLISHED[label][which]:.{digits}f}" if label in PUBLISHED else "–"
            for label in ESTIMATORS
        ],
        "ours": [f"{value:.{digits}f}" for value in mse],
        "SE": [f"{value:.{digits}f}" for value in sem(errors, axis=1)],
        "rank": rankdata(mse, method="min").astype(int),
        "SE of gap to best": [f"{value:.{digits}f}" for value in sem(gaps, axis=1)],
        "median bandwidth": [f"{value:.1f}" for value in np.median(bandwidths, axis=1)],
    }


def report_simulation(n_fields, n_jobs):
    tasks = simulation_tasks(n_fields)
    errors, bandwidths = measure(tasks, n_jobs)
    columns = error_columns(errors, bandwidths, which=0, digits=5)
    columns["ours / noise floor"] = [f"{value:.3f}" for value in errors.mean(axis=1) / NOISE**2]
    n_cells = sum(len(values) for _, (_, values) in tasks)
    print_columns(
        f"Table 1: MSE on the simulation, {n_cells:,} cells of {n_fields} fields", columns
    )


def report_cifar(tasks, n_jobs):
    columns = error_columns(*measure(tasks, n_jobs), which=1, digits=3)
    print_columns(f"Table 2: MSE on CIFAR-10, one cell of each of {len(tasks)} dogs", columns)


def report_agreement(tasks, reference):
    """Our model-based predictions against those of the authors' program, at its bandwidth."""
    actual = reference["actual"]
    titles = ["method", "residuals", "ar_fit", "correlation", "their MSE", "our MSE"]
    rows = []
    # The paper fits its AR model by Yule-Walker; our default is weighted least squares.
    for ar_fit, name, kind in product(
        ["yule-walker", "least-squares"], ["MB-LC", "MB-LL"], ["predictive", "fitted"]
    ):
        model = REGRESSORS[name](bandwidth=np.sqrt(5), residuals=kind, ar_fit=ar_fit)
        ours = np.array([model.fit(*train).predict(test[0])[0] for train, test in tasks])
        theirs = reference[f"{name.replace('-', '').lower()}_{kind}"]
        errors = [f"{np.mean((actual - prediction) ** 2):.3f}" for prediction in (theirs, ours)]
        rows.append([name, kind, ar_fit, f"{np.corrcoef(ours, theirs)[0, 1]:.4f}", *errors])
    print_table("Agreement with the authors' R program on the dogs, at bandwidth √5", titles, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--dogs", type=Path, help=".npy file of (n, 32, 32) red channels; needed for Table 2"
    )
    parser.add_argument(
        "--reference", type=Path, help="CSV file of the R program's predictions for those dogs"
    )
    parser.add_argument("--fields", type=int, default=20, help="simulated fields (default: 20)")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one a core)")
    arguments = parser.parse_args()
    if arguments.reference and not arguments.dogs:
        parser.error("--reference needs --dogs")

    dogs = cifar_tasks(np.load(arguments.dogs)) if arguments.dogs else None
    if arguments.reference:
        reference = np.genfromtxt(arguments.reference, delimiter=",", names=True)
        actual = [values[0] for _, (_, values) in dogs]
        if len(reference) != len(actual) or not np.allclose(reference["actual"], actual, atol=1e-6):
            parser.error("--reference does not describe the images of --dogs")

    # Every field gets the default grid, also where the search would advise a longer one.
    warnings.filterwarnings("ignore", message="The best bandwidth")
    report_simulation(arguments.fields, arguments.jobs)
    if dogs:
        report_cifar(dogs, arguments.jobs)
    if arguments.reference:
        report_agreement(dogs, reference)


if __name__ == "__main__":
    main()
