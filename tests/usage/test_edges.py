"""Predictions past the edge of the data: beyond the inputs' range, and above the largest run."""

import numpy as np
import pytest

import pymc_voronoi as pmv

QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}


def held(found, truth):
    return ((found["lower"] <= truth) & (truth <= found["upper"])).mean().item()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("f", [lambda x: np.sqrt(1.03 - x), lambda x: 1 / (1.1 - x)])
def test_intervals_hold_beyond_the_end_where_an_input_is_compressed(f):
    x, new = np.linspace(0, 1, 14), np.array([-0.03, -0.1, -0.2, -0.5, -1.0])
    fit = pmv.emulate(x, f(x), max_regions=1, **QUIET)
    assert held(pmv.predict(fit, new, progressbar=False), f(new)) >= 0.8


@pytest.mark.parametrize(
    "f",
    [
        lambda a, b, c: (1 + a) ** 3 * (1 + b) ** 2 / (0.5 + c),
        lambda a, b, c: -np.exp(a + 2 * b * c),
    ],
)
def test_intervals_hold_the_extreme_corner(f):
    X, corners = (
        0.85 * np.random.default_rng(0).random((40, 3)),
        np.random.default_rng(1).random((3000, 3)),
    )
    fit = pmv.emulate(X, f(*X.T), bounds=[(0, 1)] * 3, max_regions=1, **QUIET)
    new = corners[abs(f(*corners.T)) > 1.2 * abs(f(*X.T)).max()][:50]
    found = pmv.predict(fit, new, progressbar=False)
    assert held(found, f(*new.T)) > 0.7
    assert (found["median"] / f(*new.T)).mean() == pytest.approx(1, abs=0.06)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_regime_at_one_end_does_not_pull_the_mean_beyond_the_other(line_idata):
    """The data are ``x + 5 * (x > 0.5)``, for x from 0 to 1."""
    new = np.array([-0.3, -0.1, 1.1, 1.3])
    surfaces = pmv.mean_surfaces(line_idata, new, progressbar=False)
    assert abs(surfaces - new - 5 * (new > 0.5)).max() < 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_means_do_not_overshoot_a_response_that_levels_off(seed):
    """The response spans five decades, so the warp is strong, but its logarithm saturates."""
    rng = np.random.default_rng(seed)
    X, new = rng.random((40, 4)), rng.random((1000, 4))

    def f(X):
        return 1 / (1 + np.exp(12 - 9 * X[:, 0] - 5 * X[:, 1] * X[:, 2] - X[:, 3]))

    fit = pmv.emulate(X, f(X) * rng.lognormal(0, 0.1, 40), bounds=[(0, 1)] * 4, **QUIET)
    assert pmv.predict(fit, new, progressbar=False)["mean"].max() < 2
