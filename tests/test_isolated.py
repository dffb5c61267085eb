from itertools import product

import numpy as np
import pytest

from sklearn_lsrf._isolated import find_isolated, join_isolated, keep_nearest, link_to_block


def literal_links(field, radius):
    observed = list(map(tuple, np.argwhere(~np.isnan(field)).tolist()))
    links = set()
    for place, (row, column) in enumerate(observed):
        past = observed[:place][::-1]
        if not any(row - r <= radius and abs(column - c) <= radius for r, c in past):
            past.sort(key=lambda cell: (cell[0] - row) ** 2 + (cell[1] - column) ** 2)
            links |= {(row, column, *cell, field[cell]) for cell in past[:32]}
    return links


@pytest.mark.parametrize(("density", "radius"), [(0.02, 4), (0.1, 2), (0.4, 1), (0.1, 99), (0, 1)])
def test_blocks_together_find_what_a_search_of_the_whole_field_finds(density, radius):
    rng = np.random.default_rng(0)
    field = np.where(rng.random((30, 80)) < density, rng.random((30, 80)), np.nan)
    size = np.array([10, 40])
    firsts = [size * block for block in product(range(3), range(2))]

    def piece(start, end):
        return field[start[0] : end[0], start[1] : end[1]], start

    def with_overlap(first):
        return piece(np.maximum(first - radius, 0), first + size + [0, radius])

    isolated = join_isolated([find_isolated(*with_overlap(f), f, f + size, radius) for f in firsts])
    links = keep_nearest([link_to_block(*piece(f, f + size), isolated) for f in firsts])
    assert sorted(map(tuple, np.column_stack(links))) == sorted(literal_links(field, radius))
