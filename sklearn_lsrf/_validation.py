"""Checks of parameters and data, with errors that name the cause."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_array, column_or_1d

from ._typing import Array

_FIELD_ADVICE = (
    "X holds coordinates, one row per cell, and y holds one value per cell. "
    "Convert a 2-D field with `X, y = field_to_xy(field)`; "
    "take one channel of a colour image first, as in `image[..., 0]`."
)


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")


def check_values(y: Any) -> Array:
    """Return ``y`` as a 1-D float64 array with NaN at its missing or masked cells.

    The result may share memory with ``y``: never write to it.
    """
    if y is None:
        raise ValueError(
            f"This estimator requires y to be passed, but the target y is None. {_FIELD_ADVICE}"
        )
    if np.ma.isMaskedArray(y) and y.dtype.kind in "biuf":
        y = y.astype(np.float64).filled(np.nan)
    values = check_array(
        y,
        dtype=np.float64,
        ensure_2d=False,
        allow_nd=True,
        ensure_all_finite="allow-nan",
        input_name="y",
    )
    if values.ndim > 2 or (values.ndim == 2 and values.shape[1] != 1):
        raise ValueError(f"y should be a 1d array, got shape {values.shape}. {_FIELD_ADVICE}")
    return column_or_1d(values, warn=True)
