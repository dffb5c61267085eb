import numpy as np
import pytest

from sklearn_lsrf._geometry.bitsets import bits_of_mask, bits_of_sites, sites_of_bits


@pytest.mark.parametrize("n_sites", [1, 7, 8, 9, 64, 1001])
@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_bits_act_as_a_set_of_sites(n_sites, share):
    mask = np.random.default_rng(n_sites).random(n_sites) < share
    sites = np.flatnonzero(mask).tolist()
    bits = sum(2**site for site in sites)
    assert bits_of_mask(mask) == bits
    assert bits_of_sites(np.flatnonzero(mask), n_sites) == bits
    for offset in (0, 1, 8, 13):
        lagged = [site - offset for site in sites if site >= offset]
        assert sites_of_bits(bits >> offset).tolist() == lagged
