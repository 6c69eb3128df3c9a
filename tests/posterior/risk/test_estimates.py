"""The estimate of a probability from many functions, some of which may be outliers."""

import warnings

import numpy as np
import pytest
from scipy import stats

from pymc_voronoi.posterior.risk.estimates import estimate, rests_on_few, warn_of_outliers

QUANTILES = (np.arange(1000) + 0.5) / 1000


@pytest.fixture
def with_islands():
    """Most functions agree on 1e-5, and ten of a thousand have an island among likely inputs."""
    found = 1e-5 * np.exp(0.1 * stats.norm.ppf(QUANTILES))
    found[50::100] = 0.03
    return found[:, None]


def test_a_few_islands_do_not_swamp_a_rare_probability_of_either_side(with_islands):
    assert estimate(with_islands) == pytest.approx(1e-5, rel=0.01)
    assert 1 - estimate(1 - with_islands) == pytest.approx(1e-5, rel=0.01)
    assert not rests_on_few(with_islands)
    with pytest.warns(UserWarning, match=r"'failure' leaves out 1.0% .* 30.8 times as high"):
        warn_of_outliers(with_islands, ["'failure'"])


def test_a_long_tail_of_spikes_does_not_move_the_fence():
    """One function in seven has a spike of the rare regime, whose size has no finite mean."""
    found = 1e-5 * np.exp(0.1 * stats.norm.ppf(QUANTILES))
    found[3::7] /= QUANTILES[3::7]
    assert found.mean() > 1.5e-5
    assert 1e-5 < estimate(found[:, None]) < 1.1e-5  # The smaller half of the spikes remain.


def test_a_fixed_input_keeps_its_chance_of_lying_across_a_boundary():
    """Runs fail one time in 200 on this side, and nearly always on the other."""
    found = np.where(QUANTILES < 0.03, 0.98, 0.005)[:, None]
    assert estimate(found) == pytest.approx(0.03 * 0.98 + 0.97 * 0.005)
    assert rests_on_few(found)


def test_estimates_keep_their_order_and_their_sum(with_islands):
    only_islands = np.where(with_islands > 0.01, with_islands, 0.0)
    assert np.diff(estimate(np.hstack([with_islands, only_islands]))) < 0
    shares = np.hstack([with_islands, 0.3 * (1 - with_islands), 0.7 * (1 - with_islands)])
    assert estimate(shares).sum() == pytest.approx(1, abs=1e-12)


def test_each_place_of_a_curve_has_its_own_outliers(with_islands):
    found = np.stack([with_islands, with_islands > 0.01], axis=-1)
    np.testing.assert_allclose(estimate(found), [[1e-5, 0.01]], rtol=0.01)


@pytest.mark.parametrize("spread", [1e-9, 0.05, 0.3, 1.0, 10.0])
@pytest.mark.parametrize("gap", [-4.0, -2.0, 0.0, 2.0, 4.0])
def test_a_normal_posterior_keeps_its_exact_mean(spread, gap):
    """The output is a + x, where the emulator has a ~ N(0, 1) and the input has sd ``spread``."""
    total = np.hypot(1, spread)
    a = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    found = stats.norm.sf(gap * total, a, spread)[:, None]
    assert estimate(found) == pytest.approx(found.mean(), rel=1e-9)
    assert found.mean() == pytest.approx(stats.norm.sf(gap), abs=1e-5)
    with warnings.catch_warnings(action="error"):
        warn_of_outliers(found, ["the level"])
