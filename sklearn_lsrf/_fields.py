"""Conversions between 2-D fields and the (X, y) that estimators take."""

import sys
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ._typing import Array
from ._validation import check_values, is_number, warn_of_repeated_cells


def field_to_xy(field: Any, *, nodata: float | None = None) -> tuple[Array, Array]:
    """List the observed cells of a 2-D field, in scan order.

    Parameters
    ----------
    field : array-like, masked array or xarray.DataArray of shape (n_rows, n_columns)
        NaN and masked cells are missing, and so are those equal to a ``DataArray``'s
        ``_FillValue`` or ``missing_value`` attribute. Further axes of length 1, such as a
        single band, are ignored. The rows of a ``DataArray`` run along its first dimension.
    nodata : float, default=None
        One more value that marks a missing cell.

    Returns
    -------
    X : ndarray of shape (n_observed, 2)
        Row and column indices.
    y : ndarray of shape (n_observed,)
        Values, as float64.

    See Also
    --------
    xy_to_field : The way back.

    Examples
    --------
    >>> from sklearn_lsrf import field_to_xy
    >>> X, y = field_to_xy([[5, 6], [-99, 8]], nodata=-99)
    >>> X.tolist(), y.tolist()
    ([[0, 0], [0, 1], [1, 1]], [5.0, 6.0, 8.0])
    """
    values = field_values(field, nodata)
    observed = ~np.isnan(values)
    return np.column_stack(np.nonzero(observed)), values[observed]


def xy_to_field(X: Any, values: Any, *, like: Any = None) -> Any:
    """Lay the values of cells out as a 2-D field.

    Parameters
    ----------
    X : array-like of shape (n_cells, 2)
        Row and column indices, in any order. A cell given twice is averaged, with a warning.
    values : array-like of shape (n_cells,)
        One value per cell, such as a prediction.
    like : array-like, masked array or xarray.DataArray, default=None
        A field whose shape, kind and metadata the result takes. By default the result is
        the smallest array that starts at (0, 0) and holds every cell.

    Returns
    -------
    field : ndarray, masked array, DataFrame or xarray.DataArray
        Float64, with NaN at the cells not given. In a masked array these are masked too.

    See Also
    --------
    field_to_xy : The way there.

    Examples
    --------
    >>> from sklearn_lsrf import xy_to_field
    >>> xy_to_field([[0, 0], [0, 1], [1, 1]], [5, 6, 8])
    array([[ 5.,  6.],
           [nan,  8.]])
    """
    cells = _check_indices(X)
    values = check_values(values) if np.shape(values) != (0,) else np.empty(0)
    if len(values) != len(cells):
        raise ValueError(f"X has {len(cells)} cells but there are {len(values)} values.")
    extent = tuple((cells.max(axis=0, initial=-1) + 1).tolist())
    shape = extent if like is None else plane_shape(np.shape(like))
    if extent[0] > shape[0] or extent[1] > shape[1]:
        raise ValueError(f"X needs a field of shape {extent}, but like has shape {shape}.")

    observed = ~np.isnan(values)
    positions = cells[observed] @ np.array([shape[1], 1])
    size = shape[0] * shape[1]
    counts = np.bincount(positions, minlength=size)
    warn_of_repeated_cells(counts)
    sums = np.bincount(positions, weights=values[observed], minlength=size)
    field = np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0).reshape(shape)
    return field if like is None else like_field(field, like)


def field_values(field: Any, nodata: float | None = None) -> Array:
    """A new 2-D float64 array of the field's values, with NaN at its missing cells."""
    return decode(field.to_numpy() if is_data_array(field) else field, markers(field, nodata))


def like_field(values: Any, like: Any) -> Any:
    """The 2-D ``values`` in the kind of container that ``like`` is, with its shape and metadata."""
    values = values.reshape(np.shape(like))
    if is_data_array(like):
        return like.copy(data=values)
    if is_data_frame(like):
        return type(like)(values, index=like.index, columns=like.columns)
    if np.ma.isMaskedArray(like):
        # Booleans are filled with True, which would read as an observed 1.
        fill_value = None if like.dtype.kind == "b" else like.fill_value
        return np.ma.masked_array(values, mask=np.isnan(values), fill_value=fill_value)
    return values


def is_data_array(field: Any) -> bool:
    # Nothing can be a DataArray unless xarray, an optional extra, is already imported.
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(field, xarray.DataArray)


def is_data_frame(field: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(field, pandas.DataFrame)


def plane_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The (rows, columns) of a field of this shape, once spare axes of length 1 are dropped."""
    lengths = list(shape)
    while len(lengths) > 2 and 1 in lengths:
        lengths.remove(1)
    if len(lengths) == 2:
        return tuple(lengths)
    if len(lengths) < 2:
        advice = "Make a series into one row with `np.atleast_2d(series)`."
    elif len(lengths) == 3 and lengths[-1] in (3, 4):
        advice = "For an RGB image, take one channel at a time, as in `image[..., 0]`."
    else:
        advice = "Take one band, channel or time step at a time, as in `field[0]`."
    raise ValueError(f"A field must be 2-D; got shape {tuple(shape)}. {advice}")


def markers(field: Any, nodata: float | None) -> list[Any]:
    """The values that stand for a missing cell in this field."""
    if nodata is not None and not is_number(nodata):
        raise ValueError(f"nodata must be a number or None; got {nodata!r}.")
    found = [] if nodata is None else [nodata]
    if is_data_array(field):
        # xarray leaves these attributes in place only where it has not applied them.
        for name in ("_FillValue", "missing_value"):
            found += [value for value in np.ravel(field.attrs.get(name, [])) if is_number(value)]
    return found


def decode(array: Any, missing_markers: list[Any]) -> Array:
    """A new 2-D float64 array, with NaN where ``array`` is masked or holds a marker."""
    array = np.ma.asarray(array)
    array = array.reshape(plane_shape(array.shape))
    if array.dtype.kind not in "biufO":
        raise ValueError(f"A field must hold real numbers; got dtype {array.dtype}.")
    try:
        values = np.array(array.data, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"A field must hold real numbers: {error}") from error
    values[np.ma.getmaskarray(array)] = np.nan
    for marker in missing_markers:
        values[np.isin(values, _spellings(marker, array.dtype))] = np.nan
    if np.isinf(values).any():
        raise ValueError(
            "The field contains infinity. Mark missing cells with NaN, a mask or nodata."
        )
    return values


def _spellings(marker: Any, dtype: np.dtype) -> list[float]:
    """The float64 values that a marker such as -9999.9 may have become by rounding."""
    spellings = [float(marker), float(str(marker))]
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            # Float64 data was often float32 in its file, so that rounding is tried too.
            rounded = [float(kind(marker)) for kind in (dtype.type, np.float32)]
        spellings += [value for value in rounded if value != 0 and np.isfinite(value)]
    return spellings


def _check_indices(X: Any) -> Array:
    cells = check_array(X, dtype=np.float64, ensure_min_samples=0, input_name="X")
    if cells.shape[1] != 2 or np.any(cells < 0) or np.any(cells != np.floor(cells)):
        raise ValueError(
            "X must hold (row, column) indices, as field_to_xy returns them: "
            "two columns of whole numbers from 0."
        )
    return cells.astype(np.int64)
