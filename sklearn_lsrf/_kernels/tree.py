"""Searches of a k-d tree among the points that come before a query in scan order.

A tree is the tuple ``(points, ranks, lower, upper, first_rank)``: the points leaf by leaf,
their places in scan order, and each node's box and earliest rank. Node i has the children
2i + 1 and 2i + 2. A query with ``limit`` m sees the ranks below m. Library trees cannot
prune by rank, and would walk the whole future of the early points.
"""

from typing import TypeAlias

import numpy as np

from .._typing import Array
from .jit import kernel

Tree: TypeAlias = tuple[Array, Array, Array, Array, Array]

# The most points that one kernel window holds; a fuller window is narrowed until it fits.
WINDOW_CAPACITY = 4096
_NARROWING = 0.8
_STACK_SIZE = 128


@kernel
def count_before(points: Array, queries: Array) -> Array:
    """How many of the sorted ``points`` come strictly before each query."""
    counts = np.empty(len(queries), np.int64)
    for i in range(len(queries)):
        low, high = 0, len(points)
        while low < high:
            middle = (low + high) // 2
            axis = 0
            while axis < points.shape[1] - 1 and points[middle, axis] == queries[i, axis]:
                axis += 1
            if points[middle, axis] < queries[i, axis]:
                low = middle + 1
            else:
                high = middle
        counts[i] = low
    return counts


@kernel
def _squared_gap(lower: Array, upper: Array, node: int, query: Array) -> float:
    total = 0.0
    for axis in range(len(query)):
        gap = max(lower[node, axis] - query[axis], query[axis] - upper[node, axis], 0.0)
        total += gap * gap
    return total


@kernel
def _squared_distance(points: Array, slot: int, query: Array) -> float:
    total = 0.0
    for axis in range(len(query)):
        total += (points[slot, axis] - query[axis]) ** 2
    return total


@kernel
def nearest_before(tree: Tree, queries: Array, limits: Array, k: int) -> tuple[Array, Array]:
    """Ranks and squared distances of the ``k`` nearest past points, padded by -1 and infinity.

    Ties go to the later point, so that the answer does not depend on the tree's shape.
    """
    points, ranks, lower, upper, first_rank = tree
    first_leaf = len(first_rank) // 2
    leaf_size = len(ranks) // (first_leaf + 1)
    found = np.full((len(queries), k), -1, np.int64)
    squares = np.full((len(queries), k), np.inf)
    stack = np.empty(_STACK_SIZE, np.int64)
    for i in range(len(queries)):
        query = queries[i]
        stack[0] = 0
        depth = 1
        while depth:
            depth -= 1
            node = stack[depth]
            if first_rank[node] >= limits[i]:
                continue
            if _squared_gap(lower, upper, node, query) > squares[i, k - 1]:
                continue
            if node < first_leaf:
                near, far = 2 * node + 1, 2 * node + 2
                if _squared_gap(lower, upper, far, query) < _squared_gap(lower, upper, near, query):
                    near, far = far, near
                stack[depth], stack[depth + 1] = far, near
                depth += 2
                continue
            for slot in range((node - first_leaf) * leaf_size, (node - first_leaf + 1) * leaf_size):
                rank = ranks[slot]
                if rank >= limits[i]:
                    continue
                square = _squared_distance(points, slot, query)
                place = k
                while place and (
                    square < squares[i, place - 1]
                    or (square == squares[i, place - 1] and rank > found[i, place - 1])
                ):
                    if place < k:
                        squares[i, place] = squares[i, place - 1]
                        found[i, place] = found[i, place - 1]
                    place -= 1
                if place < k:
                    squares[i, place], found[i, place] = square, rank
    return found, squares


@kernel
def _window(
    tree: Tree,
    query: Array,
    limit: int,
    bandwidth: float,
    radius: float,
    slots: Array,
    weights: Array,
) -> int:
    """Write the slots and Gaussian weights of the past within ``radius``; return their number."""
    points, ranks, lower, upper, first_rank = tree
    first_leaf = len(first_rank) // 2
    leaf_size = len(ranks) // (first_leaf + 1)
    stack = np.empty(_STACK_SIZE, np.int64)
    stack[0] = 0
    depth, count = 1, 0
    while depth:
        depth -= 1
        node = stack[depth]
        if first_rank[node] >= limit or _squared_gap(lower, upper, node, query) > radius**2:
            continue
        if node < first_leaf:
            stack[depth], stack[depth + 1] = 2 * node + 2, 2 * node + 1
            depth += 2
            continue
        for slot in range((node - first_leaf) * leaf_size, (node - first_leaf + 1) * leaf_size):
            square = _squared_distance(points, slot, query)
            slots[count], weights[count] = slot, square
            count += (ranks[slot] < limit) & (square <= radius**2)
            if count > WINDOW_CAPACITY:
                radius *= _NARROWING
                bandwidth *= _NARROWING
                stack[0] = 0
                depth, count = 1, 0
                break
    rate = -0.5 / bandwidth**2
    for i in range(count):
        weights[i] = np.exp(rate * weights[i])
    return count


@kernel
def design_sums(
    tree: Tree,
    values: Array,
    queries: Array,
    limits: Array,
    bandwidth: float,
    radius: float,
    n_terms: int,
) -> tuple[Array, Array, Array]:
    """Kernel sums of x xᵀ, x·value and value², x being the first ``n_terms`` of (1, offset)."""
    points, ranks = tree[0], tree[1]
    gram = np.zeros((n_terms, n_terms, len(queries)))
    products = np.zeros((n_terms, len(queries)))
    squares = np.zeros(len(queries))
    slots = np.empty(WINDOW_CAPACITY + 1, np.int64)
    weights = np.empty(WINDOW_CAPACITY + 1)
    terms = np.ones((n_terms, WINDOW_CAPACITY))
    nearby = np.empty(WINDOW_CAPACITY)
    for i in range(len(queries)):
        count = _window(tree, queries[i], limits[i], bandwidth, radius, slots, weights)
        square = 0.0
        for j in range(count):
            nearby[j] = values[ranks[slots[j]]]
            if np.isnan(nearby[j]):
                nearby[j] = weights[j] = 0.0
            square += weights[j] * nearby[j] ** 2
        squares[i] = square
        for a in range(n_terms):
            if a:
                for j in range(count):
                    terms[a, j] = points[slots[j], a - 1] - queries[i, a - 1]
            for b in range(a + 1):
                total = product = 0.0
                for j in range(count):
                    total += weights[j] * terms[a, j] * terms[b, j]
                    product += weights[j] * terms[a, j] * nearby[j]
                gram[a, b, i] = gram[b, a, i] = total
                products[a, i] = product
    return gram, products, squares


@kernel
def gather_windows(
    tree: Tree,
    values: Array,
    queries: Array,
    limits: Array,
    bandwidth: float,
    radius: float,
    tilt: Array,
    centre: Array,
    least_weight: float,
) -> tuple[Array, Array]:
    """Each query's past as a column of deviations from ``centre`` and of tilted weights."""
    points, ranks = tree[0], tree[1]
    slots = np.empty((len(queries), WINDOW_CAPACITY + 1), np.int64)
    kernel_weights = np.empty((len(queries), WINDOW_CAPACITY + 1))
    counts = np.empty(len(queries), np.int64)
    longest = 0
    for i in range(len(queries)):
        counts[i] = _window(
            tree, queries[i], limits[i], bandwidth, radius, slots[i], kernel_weights[i]
        )
        longest = max(longest, counts[i])
    deviations = np.zeros((longest, len(queries)), np.float32)
    weights = np.zeros((longest, len(queries)), np.float32)
    for i in range(len(queries)):
        for j in range(counts[i]):
            factor = tilt[0, i]
            for axis in range(len(tilt) - 1):
                factor += tilt[axis + 1, i] * (points[slots[i, j], axis] - queries[i, axis])
            if factor > least_weight:
                weights[j, i] = factor * kernel_weights[i, j]
                deviations[j, i] = values[ranks[slots[i, j]]] - centre[i]
    return deviations, weights
