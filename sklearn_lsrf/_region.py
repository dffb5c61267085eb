"""What the later stages may ask of a geometry."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from ._typing import Array

# The Gaussian kernel is cut off at this many standard deviations.
TRUNCATION = 4.0


def kernel_reach(bandwidth: float) -> int:
    """How many cells from its centre the kernel is cut off."""
    return math.ceil(TRUNCATION * bandwidth)


class Kernel(NamedTuple):
    """A one-sided Gaussian; ``inclusive`` counts the site's own value as part of its past."""

    bandwidth: float
    inclusive: bool


class DesignSums(NamedTuple):
    """Kernel-weighted sums of x xᵀ, x·value and value², with the sites on the last axis.

    x is (1,) for a local constant fit and (1, offset from the site) for a local linear one.
    """

    gram: Array
    products: Array
    squares: Array


class Region(Protocol):
    """A piece of a field. A site is an index into ``values``, which is NaN where unobserved."""

    values: Array

    def cells(self, sites: Array) -> Array:
        """The coordinates of the sites, in cells."""

    def design_sums(self, values: Array, sites: Array, kernel: Kernel, linear: bool) -> DesignSums:
        """Sums over each site's past of any ``values`` that are laid out like the region's."""

    def clipped_sums(self, sites: Array, kernel: Kernel, tilt: Array, centre: Array) -> Array:
        """The sums of w, w·d and w·d² over each site's unsigned window, shaped (3, sites)."""

    def windows(
        self, sites: Array, kernel: Kernel, tilt: Array, centre: Array, signed: bool
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Batches of sites, each site's past a column of deviations from centre and of weights.

        A weight is the kernel times ``tilt`` · x, and is cut to zero unless ``signed``. The
        arrays are float32, and last only until the next batch.
        """

    def surroundings(self, sites: Array, bandwidth: float) -> Array:
        """The sites, and at least every observed site that a kernel at one of them reaches."""
