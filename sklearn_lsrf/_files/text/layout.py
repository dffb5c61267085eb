"""What a table means: a matrix with or without labels, or a list of points."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..field import FileError, ReadOptions
from .numbers import Kind, kind_of, parse
from .sheet import Row
from .table import Table

_COORDINATE_NAME = re.compile(
    r"(?:utm[ _]?)?(?:[xy](?:[ _]?coord(?:inate)?)?|lon|long|lng|longitude|lat|latitude"
    r"|easting|northing|row|col|column|i|j)(?:\s*[(\[].*[)\]]|_(?:m|km|deg))?",
    re.I,
)
_ROW_NAME = re.compile(r"(?:utm[ _]?)?(?:y|lat|northing|row|i)", re.I)
_SUMMARY_NAME = re.compile(r"(?:grand )?totals?:?|sum|mean|average", re.I)
# Further right, X and Y are more likely a spreadsheet's column letters.
_LAST_COORDINATE_COLUMN = 7


class Matrix(NamedTuple):
    rows: list[Row]
    columns: list[int]
    has_header: bool
    has_row_labels: bool


class PointList(NamedTuple):
    rows: list[Row]
    coordinates: list[int]
    value: int


def find_layout(table: Table, layout: str | None, options: ReadOptions) -> Matrix | PointList:
    if layout is None:
        layout = "columns" if options.variable else "matrix" if options.labels else _guess(table)
    if layout == "columns":
        if options.labels:
            raise FileError("--labels applies to a matrix, not to columns.")
        return _point_list(table, options.variable)
    if options.variable:
        raise FileError("--variable applies to columns, not to a matrix.")
    return _matrix(table, options.labels)


def _data_columns(table: Table) -> list[int]:
    """Return the numeric columns apart from an unnamed index, as pandas and R write one."""
    first = table.columns[0]
    is_index = table.header is not None and not table.name(first)
    return [column for column in table.numeric if not (is_index and column == first)]


def _named_coordinates(table: Table) -> list[int]:
    return [k for k in table.numeric if _COORDINATE_NAME.fullmatch(table.name(k))]


def _guess(table: Table) -> str:
    columns, n_rows = _data_columns(table), len(table.body)
    named = _named_coordinates(table)
    if len(columns) >= 3 and len(named) >= 2 and named[1] <= _LAST_COORDINATE_COLUMN:
        return "columns"
    listed = len(columns) >= 3 and _lists_grid_nodes(table.body, columns[:2])
    if listed and len(columns) == 3:
        return "columns"
    tall = n_rows > len(columns) * (1 if len(columns) <= 3 else 10)
    if listed or (tall and (len(columns) in (2, 3) or (table.header and len(columns) > 3))):
        raise FileError(
            f"its {n_rows} rows of {len(columns)} numbers could be a matrix, or coordinates and "
            "values; pass --layout matrix or --layout columns."
        )
    return "matrix"


def _lists_grid_nodes(rows: list[Row], columns: list[int]) -> bool:
    """Tell whether two columns each repeat their values, but hardly ever as a pair."""
    pairs = [(row.cell(columns[0]), row.cell(columns[1])) for row in rows]
    n_first, n_second = (len(set(axis)) for axis in zip(*pairs, strict=True))
    distinct = len(set(pairs)) >= 0.95 * len(pairs)
    return (
        len(pairs) >= 6 and distinct and n_first * n_second <= min(4, len(pairs) / 4) * len(pairs)
    )


def _point_list(table: Table, variable: str | None) -> PointList:
    columns, named = _data_columns(table), _named_coordinates(table)
    if len(columns) < 2:
        raise FileError("--layout columns needs a column of coordinates and one of values.")
    if len(named) < 2 or len(columns) == 2:
        named = []
    candidates = (
        [k for k in columns if k not in named] if named else columns[min(2, len(columns) - 1) :]
    )
    candidates = [k for k in candidates if any(row.cell(k) for row in table.body)]
    if variable is not None:
        matches = [k for k in columns if table.name(k).casefold() == variable.casefold()]
        matches = matches or [k for k in columns if variable == str(k + 1)]
    else:
        matches = candidates
    if len(matches) != 1:
        cause = (
            f"no single column of numbers {variable!r}" if variable else "no one column of values"
        )
        choices = ", ".join(table.name(k) or str(k + 1) for k in candidates or columns)
        raise FileError(f"it has {cause}; choose with --variable from {choices}.")
    value = matches[0]
    others = [k for k in named if k != value]
    coordinates = (others if len(others) >= 2 else [k for k in columns if k != value])[:2]
    if len(others) >= 2:  # Scan row by row, as in a matrix, whichever is listed first.
        coordinates.sort(key=lambda k: not _ROW_NAME.match(table.name(k)))
    rows = [row for row in table.body if not _is_filler(row, table.columns)]
    return PointList(rows, coordinates, value)


def _is_filler(row: Row, columns: Sequence[int]) -> bool:
    """Tell whether a row only spaces or rules the table: it has no value, place or name."""
    return all(row.cell(k) in ("", "-", "--") for k in columns)


def _matrix(table: Table, labels: str | None) -> Matrix:
    rows, columns = table.body, list(table.columns)
    if labels is None:
        top, left = _guess_labels(table)
    else:
        top, left = labels in ("top", "both"), labels in ("left", "both")
    header = table.header
    if top and header is None:
        header, rows = rows[0], rows[1:]
    if left:
        # Several columns of text can label a row, as in "region, station".
        n_labels = max(1, table.numeric[0] - columns[0]) if table.numeric else 1
        rows = [row for row in rows if not _is_filler(row, columns)]
        columns = columns[n_labels:]
    if table.numeric and table.numeric[-1] in columns[:-1]:
        columns = columns[: columns.index(table.numeric[-1]) + 1]
        warnings.warn(f"The text after column {columns[-1] + 1} is left out.", stacklevel=2)
    if table.has_empty_margin:
        warnings.warn("Empty rows or columns around the matrix are left out.", stacklevel=2)
    if not rows or not columns:
        raise FileError("it holds no numbers apart from its labels.")

    ends = [
        rows[-1].cell(table.columns[0]) if left else "",
        header.cell(columns[-1]) if header else "",
    ]
    for label in filter(_SUMMARY_NAME.fullmatch, ends):
        raise FileError(f"its last row or column, {label!r}, is not part of a field; remove it.")
    empty = [row.line for row in rows if _is_filler(row, table.columns)]
    if empty:
        warnings.warn(
            f"{len(empty)} empty row(s), the first in line {empty[0]}, are read as missing cells.",
            stacklevel=2,
        )
    return Matrix(rows, columns, header is not None, left)


def _guess_labels(table: Table) -> tuple[bool, bool]:
    """Tell whether the top row and the left column are labels, even if they are numbers."""
    first, rest = table.columns[0], table.columns[1:]
    body = table.body
    left = first not in _data_columns(table)
    top = table.header is not None
    corner = kind_of(body[0].cell(first))
    across = [_numbers([row.cell(k) for k in rest]) for row in body[:2]]
    down = [_numbers([row.cell(k) for row in body[0 if top else 1 :]]) for k in table.columns[:2]]

    if not top and corner is Kind.EMPTY and left:
        return True, True
    if not top and not left and corner in (Kind.EMPTY, Kind.TEXT):
        if corner is Kind.TEXT and _is_monotonic(across[0]) and _is_monotonic(down[0]):
            return True, True
        if _is_even(across[0]) and _is_even(down[0]):
            return True, True
    doubts = []
    if not top and _looks_like_axis(across):
        doubts.append(f"line {body[0].line}")
    if not left and _looks_like_axis(down):
        doubts.append("first column")
    if not (top or left) and corner is Kind.EMPTY and all(map(_is_monotonic, (across[0], down[0]))):
        doubts = [f"line {body[0].line}", "first column"]
    if doubts:
        raise FileError(
            f"the numbers in its {' and '.join(doubts)} could be labels or values; "
            "say which sides have labels with --labels none, top, left or both."
        )
    return top, left


def _numbers(cells: Sequence[str]) -> Array:
    """Read cells under whichever decimal mark suits them all."""
    for mark in ".,":
        numbers = [parse(cell, mark) for cell in cells]
        if None not in numbers:
            return np.nan_to_num(np.array(numbers, dtype=float), nan=np.nan, posinf=0, neginf=0)
    return np.full(len(cells), np.nan)


def _is_monotonic(numbers: Array) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def _is_even(numbers: Array) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 1 and _is_monotonic(numbers) and np.allclose(steps, steps[0], 0.05, 0)


def _looks_like_axis(lines: list[Array]) -> bool:
    """Tell whether the outer line runs like coordinates, and is not just like its neighbour."""
    outer, inner = lines[0], lines[-1]
    if not (_is_even(outer) or (len(outer) >= 5 and _is_monotonic(outer))):
        return False
    return not (_is_monotonic(inner) and np.allclose(np.diff(outer), np.diff(inner), 0.05, 0))
