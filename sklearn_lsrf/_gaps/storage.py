"""Reading a field's cells and writing estimates back, in its own dtype and container."""

from typing import Any

import numpy as np

from .._fields import decode, is_data_array, markers
from .._typing import Array


class StoredField:
    """A private copy of a field as its owner holds it.

    ``values`` is its 2-D float64 form, with NaN at the missing cells. Integers are counted from
    the smallest one observed, so that their differences are exact even beyond 2**53.
    """

    def __init__(self, field: Any, nodata: float | None) -> None:
        self._field = field
        self._markers = markers(field, nodata)
        array = np.ma.asarray(field.to_numpy() if is_data_array(field) else field)
        self.values = decode(array, self._markers)
        self._mask = np.ma.getmaskarray(array).reshape(self.values.shape).copy()
        self._cells = np.array(array.data).reshape(self.values.shape)
        if self._cells.dtype.kind == "O":
            self._cells = self._cells.astype(np.float64)
        self._origin = 0
        observed = ~np.isnan(self.values)
        if self._cells.dtype.kind in "iu" and observed.any():
            self._origin = int(self._cells[observed].min())
            self.values[observed] = self._cells[observed].astype(np.uint64) - _wrap(self._origin)

    def filled(self, cells: Array, estimates: Array) -> Any:
        """The field with ``estimates``, on the scale of ``values``, at the boolean ``cells``."""
        self._cells[cells] = self._encode(estimates)
        self._mask[cells] = False
        shape = np.shape(self._field)
        data = self._cells.reshape(shape)
        if is_data_array(self._field):
            return self._field.copy(data=data)
        if np.ma.isMaskedArray(self._field):
            return np.ma.masked_array(
                data,
                mask=self._mask.reshape(shape),
                fill_value=self._field.fill_value,
                hard_mask=self._field.hardmask,
            )
        return data

    def _encode(self, estimates: Array) -> Array:
        """The storable values nearest to ``estimates`` that would not be read as missing."""
        encoded = self._round(estimates)
        pending = np.flatnonzero(self._is_marker(encoded))
        if self._cells.dtype.kind == "f":
            with np.errstate(over="ignore"):
                steps = np.abs(encoded[pending] - np.nextafter(encoded[pending], 0))
            # Zero's own neighbours are subnormal, and much software reads those as zero.
            steps = np.maximum(steps, np.finfo(encoded.dtype).tiny).astype(np.float64)
        else:
            steps = np.full(len(pending), 0.5)
        while len(pending):
            # The nearer side is reached first, and a step past the dtype's end is clipped.
            unsettled = np.ones(len(pending), dtype=bool)
            for side in (1, -1):
                with np.errstate(over="ignore"):
                    trial = self._round(estimates[pending] + side * steps)
                usable = unsettled & ~self._is_marker(trial)
                encoded[pending[usable]] = trial[usable]
                unsettled &= ~usable
            pending, steps = pending[unsettled], 2 * steps[unsettled]
        return encoded

    def _round(self, estimates: Array) -> Array:
        dtype = self._cells.dtype
        if dtype.kind == "b":
            return estimates > 0.5
        if dtype.kind == "f":
            largest = min(np.finfo(dtype).max, np.finfo(np.float64).max)
            return np.clip(estimates, -largest, largest).astype(dtype)
        limits = np.iinfo(dtype)
        rounded = np.rint(estimates)
        # Floats cannot hold the 64-bit limits, so the last of the clipping is done on integers.
        size = np.minimum(np.abs(rounded), np.nextafter(2.0**64, 0)).astype(np.uint64)
        above = _wrap(self._origin) + np.minimum(size, np.uint64(limits.max - self._origin))
        below = _wrap(self._origin) - np.minimum(size, np.uint64(self._origin - limits.min))
        return np.where(rounded > 0, above, below).astype(dtype)

    def _is_marker(self, encoded: Array) -> Array:
        return np.isnan(decode(encoded[None, :], self._markers)[0])


def _wrap(integer: int) -> np.uint64:
    """The integer modulo 2**64, in which sums of signed and unsigned values are both exact."""
    return np.uint64(integer % 2**64)
