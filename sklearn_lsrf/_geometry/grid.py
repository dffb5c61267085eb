"""The grid geometry: a dense patch of the field around some cells."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from .._kernels import half_plane
from .._typing import Array
from .region import Kernel, PlaneSums, kernel_reach
from .tiles import Tiles

# Window entries in one batch: more overflow the processor's cache, and fewer cost more calls.
_BATCH_ENTRIES = 2**18
# Short batches vectorise badly, so wide windows may overflow the cache, up to this many entries.
_SHORT_BATCH = 128
_MOST_BATCH_ENTRIES = 2**20


class Extent(NamedTuple):
    """What a computation needs around its cells, above them and to both sides.

    It uses observations up to ``reach`` cells away, and reads up to ``margin`` cells away
    without checking for the end of the patch.
    """

    reach: int
    margin: int


class Patch:
    """A :class:`Region` of a grid. A time series is a grid of one row."""

    def __init__(self, tiles: Tiles, indices: Array, extent: Extent, series: bool) -> None:
        first, last = (np.array([pick(axis) for axis in indices.T]) for pick in (np.min, np.max))
        low, high = first - extent.reach, last + np.array([0, extent.reach])
        nearby = tiles.within(low, high)
        # However far the kernel reaches, only room that holds observations is allocated.
        covered = nearby.bounds() if len(nearby) else (first, last)
        low = np.minimum(np.maximum(low, covered[0]), first)
        high = np.maximum(np.minimum(high, covered[1]), last)
        self._farthest = (high - low).tolist()
        # One spare column keeps runs of consecutive sites from passing the end of a row.
        margin = np.array([0 if series else extent.margin, extent.margin + 1])
        low, high = np.minimum(low, first - margin), np.maximum(high, last + margin * [0, 1])

        self.series = series
        self.image = np.full(high - low + 1, np.nan)
        self.values = self.image.reshape(-1)
        self._corner = low
        self._latest: tuple[Array, Kernel, Array] | None = None
        nearby.paste(self.image, low)

    def sites(self, indices: Array) -> Array:
        return self.offsets(indices - self._corner)

    def offsets(self, lags: Array) -> Array:
        """How many sites back each lag lies."""
        return lags[:, 0] * self.image.shape[1] + lags[:, 1]

    def cells(self, sites: Array) -> Array:
        indices = np.column_stack(np.divmod(sites, self.image.shape[1])) + self._corner
        return indices[:, int(self.series) :].astype(np.float64)

    def _axes(self, bandwidth: float) -> tuple[Array, Array, Array, Array]:
        """The kernel's offsets along rows and columns, and its taps at them."""
        up, across = (min(kernel_reach(bandwidth), farthest) for farthest in self._farthest)
        rows, columns = -np.arange(up + 1.0), np.arange(-across, across + 1.0)
        row_taps, column_taps = (np.exp(-0.5 * (axis / bandwidth) ** 2) for axis in (rows, columns))
        return rows, columns, row_taps, column_taps

    def _terms(self, linear: bool) -> list[int]:
        """Which of (1, row offset, column offset) the local fit uses."""
        if not linear:
            return [0]
        return [0, 2] if self.series else [0, 1, 2]

    def _interior(self, sites: Array, kernel: Kernel) -> Array:
        """Which sites have a whole window. They all share one design, and so one stencil."""
        if self._latest is not None and self._latest[0] is sites and self._latest[1] == kernel:
            return self._latest[2]
        mask = self._mask_and_filled[0]
        rows, columns, *_ = self._axes(kernel.bandwidth)
        counts = half_plane.separable_sums(
            mask, sites, np.ones_like(rows), np.ones_like(columns), kernel.inclusive
        )
        reach = kernel_reach(kernel.bandwidth)
        interior = counts == reach * (1 if self.series else 2 * reach + 2) + kernel.inclusive
        self._latest = (sites, kernel, interior)
        return interior

    @cached_property
    def _mask_and_filled(self) -> tuple[Array, Array]:
        observed = ~np.isnan(self.image)
        return observed.astype(np.float64), np.where(observed, self.image, 0.0)

    def kernel_sums(self, layers: Array, sites: Array, kernel: Kernel) -> Array:
        taps = self._axes(kernel.bandwidth)[2:]
        known = ~np.isnan(layers[0])
        images = np.vstack([known, np.where(known, layers, 0.0)]).reshape(-1, *self.image.shape)
        return np.array(
            [half_plane.separable_sums(image, sites, *taps, kernel.inclusive) for image in images]
        )

    def plane_sums(self, sites: Array, kernel: Kernel) -> PlaneSums:
        rows, columns, row_taps, column_taps = self._axes(kernel.bandwidth)
        mask, filled = self._mask_and_filled

        def sums(image: Array, at: Array, *terms: int) -> Array:
            up_taps = row_taps * rows ** terms.count(1)
            across_taps = column_taps * columns ** terms.count(2)
            return half_plane.separable_sums(image, at, up_taps, across_taps, kernel.inclusive)

        terms = self._terms(linear=True)
        interior = self._interior(sites, kernel)
        own_design = ~interior
        own_design[np.flatnonzero(interior)[:1]] = True
        designs = np.cumsum(own_design) - 1
        designs[interior] = designs[np.flatnonzero(interior)[:1]]
        distinct = sites[own_design]
        gram = np.empty((len(terms), len(terms), len(distinct)))
        for a, first in enumerate(terms):
            for b, second in enumerate(terms[: a + 1]):
                gram[a, b] = gram[b, a] = sums(mask, distinct, first, second)
        return PlaneSums(gram, designs, np.array([sums(filled, sites, term) for term in terms]))

    def _full_tilt(self, tilt: Array) -> Array:
        full = np.zeros((3, tilt.shape[1]))
        full[self._terms(len(tilt) > 1)] = tilt
        return full

    def clipped_sums(self, sites: Array, kernel: Kernel, tilt: Array, centre: Array) -> Array:
        rows, columns, row_taps, column_taps = self._axes(kernel.bandwidth)
        filled = self._mask_and_filled[1]
        interior = self._interior(sites, kernel)
        inner, outer = np.flatnonzero(interior), np.flatnonzero(~interior)
        sums = np.empty((3, len(sites)))
        outer_tilt, outer_sums = self._full_tilt(tilt[:, outer]), np.zeros((3, len(outer)))
        half_plane.clipped_sums(
            self.image,
            sites[outer],
            row_taps,
            column_taps,
            outer_tilt,
            centre[outer],
            kernel.inclusive,
            outer_sums,
        )
        sums[:, outer] = outer_sums
        if len(inner):
            level, down, across = self._full_tilt(tilt[:, inner[:1]])[:, 0]
            plane = np.maximum(level + down * rows[:, None] + across * columns, 0.0)
            stencil = plane * np.outer(row_taps, column_taps)
            stencil[0, len(columns) // 2 + kernel.inclusive :] = 0.0
            starts = np.argmax(stencil > 0, axis=1)
            spans = np.column_stack([starts, starts + np.count_nonzero(stencil, axis=1)])
            first, second = (
                half_plane.stencil_sums(image, sites[inner], stencil, spans)
                for image in (filled, filled**2)
            )
            total, middle = stencil.sum(), centre[inner]
            linear = first - middle * total
            sums[0, inner], sums[1, inner] = total, linear
            sums[2, inner] = second - middle * (first + linear)
        return sums

    def windows(
        self, sites: Array, kernel: Kernel, tilt: Array, centre: Array, signed: bool
    ) -> Iterator[tuple[slice, Array, Array]]:
        *_, row_taps, column_taps = self._axes(kernel.bandwidth)
        size = len(row_taps) * len(column_taps)
        entries = min(max(_BATCH_ENTRIES, _SHORT_BATCH * size), _MOST_BATCH_ENTRIES)
        # Multiples of 16 fill whole vectors.
        batch_size = min(max(entries // size // 16, 1) * 16, 2048, max(len(sites), 1))
        buffer = np.empty((2, size * batch_size), dtype=np.float32)
        full_tilt = self._full_tilt(tilt)
        for start in range(0, len(sites), batch_size):
            batch = slice(start, min(start + batch_size, len(sites)))
            deviations, weights = buffer[:, : size * (batch.stop - start)].reshape(2, size, -1)
            used = half_plane.gather_windows(
                self.image,
                sites[batch],
                row_taps,
                column_taps,
                full_tilt[:, batch].copy(),
                centre[batch],
                kernel.inclusive,
                -np.inf if signed else 0.0,
                deviations,
                weights,
            )
            yield batch, deviations[:used], weights[:used]

    def surroundings(self, sites: Array, bandwidth: float) -> Array:
        reach = kernel_reach(bandwidth)
        wanted = np.zeros(self.image.shape, dtype=bool)
        wanted.flat[sites] = True
        near = maximum_filter(wanted, size=2 * reach + 1, mode="constant")
        return np.flatnonzero(wanted | (near & ~np.isnan(self.image)))

    def with_lags(self, sites: Array, lags: Array) -> Array:
        """The sites and the sites at their ``lags``, observed or not."""
        wanted = np.zeros(len(self.values), dtype=bool)
        wanted[sites] = True
        reached = wanted.copy()
        for offset in self.offsets(lags).tolist():
            reached[:-offset] |= wanted[offset:]
        return np.flatnonzero(reached)
