"""Degenerate designs and responses give right answers, with finite variances."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import pymc_voronoi as pmv

_rng = np.random.default_rng(0)
LINE, AT = np.linspace(0, 1, 16)[:, None], np.array([[0.17], [0.3], [0.7], [0.83]])
# The paper's 40 cells put an island midway between two runs in about a third of the draws.
BESIDE_RUNS = LINE[[2, 5, 10, 13]] + 0.003
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 6)] * 2), axis=-1).reshape(-1, 2)
WIDE = _rng.random((50, 20))
WIDE[:, 0] = np.linspace(0, 1, 50)


def step(X):
    return X[:, 0] + 5 * (X[:, 0] > 0.5)


def flat_then_rising(X):
    return step(X) * (X[:, 0] > 0.5)


def linear(X):
    return 3 - 2 * X[:, 0] + X[:, -1] / 2


def beside(X, value):
    return np.column_stack([X, np.full(len(X), value)])


def assert_sound(idata, X, new):
    """Check the variances at and off the data, and that suggestions are new and in bounds."""
    points = np.vstack([X, new])
    for noise in (False, True):
        surface = pmv.predict(idata, points, noise=noise)
        assert np.isfinite(surface[["mean", "lower", "upper"]].to_dataarray()).all()
        assert (surface["sd"] >= 0).all() and (surface["lower"] <= surface["upper"]).all()
    assert np.isfinite(pmv.sample_surfaces(idata, points, random_seed=1)).all()
    for strategy in ("variance_reduction", "variance"):
        chosen = pmv.suggest(idata, 2, strategy=strategy, candidates=64, random_seed=1)
        assert ((X.min(axis=0) <= chosen) & (chosen <= X.max(axis=0))).all()
        assert cdist(chosen, X).min() > 1e-6 and (chosen[0] != chosen[1]).any()


CASES = {
    "equal repeats": (np.repeat(LINE, 2, axis=0), step, AT, {}),
    "equal repeats, no nugget": (np.repeat(LINE, 2, axis=0), step, AT, {"nugget": 0}),
    "1e-12 apart": (np.vstack([LINE, LINE + 1e-12]), step, AT, {"nugget": 0}),
    "grid": (GRID, step, np.array([[0.1, 0.5], [0.9, 0.3]]), {}),
    "one line": (LINE * [1, 2], step, AT * [1, 2], {"mean": "linear"}),
    "constant column": (beside(LINE, 7), step, beside(AT, 7), {"mean": "linear"}),
    "constant in a region": (LINE, flat_then_rising, AT, {}),
    "the same, as in the paper": (LINE, flat_then_rising, BESIDE_RUNS, pmv.PAPER),
    "linear": (GRID, linear, AT * [1, 0.5], {}),
    "linear, and so is the mean": (LINE, linear, AT, pmv.PAPER | {"mean": "linear"}),
    "20 inputs": (WIDE, linear, _rng.uniform(0.2, 0.8, (4, 20)), {}),
}


@pytest.mark.filterwarnings("error:With nugget=0", "error::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_function_is_recovered(fit, case):
    X, function, new, options = CASES[case]
    idata = fit(X, function(X), **options)
    # The median, since a rare draw puts a cell of the other region between the points.
    assert_allclose(pmv.mean_surfaces(idata, new).median("draw")[0], function(new), atol=0.05)
    assert_allclose(pmv.predict(idata, X)["mean"], function(X), atol=0.05)
    assert_sound(idata, X, new)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 1e-12])
def test_different_responses_at_one_input_are_noise(fit, gap):
    X = np.vstack([LINE, LINE + gap])
    idata = fit(X, step(X) + np.repeat([-0.1, 0.1], 16), draws=200)
    surface = pmv.predict(idata, LINE, noise=True)
    assert_allclose(surface["mean"], step(LINE), atol=0.1)
    assert_allclose(surface["sd"], 0.125, atol=0.05)
    assert_sound(idata, X, AT)


def test_a_jump_between_points_1e_12_apart_warns_without_a_nugget(fit):
    X = np.vstack([LINE, [[0.5], [0.5 + 1e-12]]])
    with pytest.warns(UserWarning, match="nugget=0.* rows 16, 17.*Leave nugget") as caught:
        idata = fit(X, step(X), nugget=0)
    assert caught[0].filename.endswith("conftest.py")  # the caller of VoronoiGP
    assert_allclose(pmv.mean_surfaces(idata, AT).median("draw")[0], step(AT), atol=0.05)
    assert_sound(idata, X, AT)


def test_a_constant_column_is_ignored_when_it_varies_later(fit):
    idata = fit(beside(LINE, 7), step(LINE))
    xr.testing.assert_equal(pmv.predict(idata, beside(AT, -90)), pmv.predict(idata, beside(AT, 7)))


@pytest.mark.parametrize(("level", "options"), [(0, {}), (-3e8, {}), (4, pmv.PAPER)])
def test_a_constant_response(fit, level, options):
    idata = fit(LINE, np.full(16, level), **options)
    surface = pmv.predict(idata, AT)
    assert_allclose(surface["mean"], level, rtol=1e-12, atol=1e-12)
    assert (surface["sd"] < 0.01 * max(abs(level), 1)).all()
    assert_sound(idata, LINE, AT)


@pytest.mark.parametrize(("n", "options"), [(1, {}), (2, {}), (4, pmv.PAPER)])
def test_as_few_points_as_the_prior_allows(fit, n, options):
    X = np.linspace(0.2, 0.8, n)[:, None]
    idata = fit(X, 1 + X[:, 0] ** 2, bounds=[(0, 1)], **options | {"nugget": 0})
    surface = pmv.predict(idata, [*X[:, 0], 1.0])
    assert_allclose(surface["mean"][:n], 1 + X[:, 0] ** 2)
    assert_allclose(surface["sd"][:n], 0, atol=1e-12)
    assert surface["sd"][n] > 0 and surface["lower"][n] < surface["mean"][n] < surface["upper"][n]
    chosen = pmv.suggest(idata, 2, candidates=64, random_seed=1)
    assert 0 <= chosen.min() < chosen.max() <= 1 and cdist(chosen, X).min() > 0.01


def test_outside_the_bounds_a_stationary_fit_reverts_to_its_mean(fit):
    y = 10 + np.sin(2 * np.pi * LINE[:, 0])  # odd about the middle, so its mean function is 10
    idata = fit(LINE, y, max_regions=1, roughness=10, nugget=1e-4, kernel="gaussian")
    surface = pmv.predict(idata, [1.0, 1.02, 1.3, 50, -1e12, 1e200])
    assert_allclose(surface["mean"][1], 10 + np.sin(2.04 * np.pi), atol=0.02)
    assert_allclose(surface["mean"][3:], 10)
    assert (np.diff(surface["sd"][:4]) > 0).all()
    assert_allclose(surface["sd"][4:], float(surface["sd"][3]))


def test_outside_the_bounds_each_side_keeps_its_level(line_idata):
    means = pmv.mean_surfaces(line_idata, [-0.02, 1.02]).median(("chain", "draw"))
    assert_allclose(means, [0, 6], atol=0.2)
    surface = pmv.predict(line_idata, [-1e200, -1e6, 3, 1e6, 1e200])
    assert np.isfinite(surface.to_dataarray()).all() and (surface["sd"] > 0).all()
    assert (abs(surface["mean"] - 3) < 4).all()


def test_joint_draws_on_a_dense_grid_are_smooth_and_have_the_predicted_spread(fit):
    X, grid = LINE[::3], np.linspace(0, 1, 301)
    options = {"max_regions": 1, "roughness": 20, "nugget": 0, "kernel": "gaussian"}
    idata = fit(X, np.sin(5 * X), draws=200, tune=0, **options)
    draws, surface = pmv.sample_surfaces(idata, grid, random_seed=1)[0], pmv.predict(idata, grid)
    assert abs(draws.diff("point", 2)).max() < 0.01 < surface["sd"].max() / 3
    assert_allclose(draws[:, ::60], np.tile(np.sin(5 * X.T), (200, 1)), atol=1e-3)
    inside = (surface["lower"] < draws) & (draws < surface["upper"])
    assert_allclose(inside.mean("draw")[30::60], 0.9, atol=4 * np.sqrt(0.9 * 0.1 / 200))


def join(fits, dim):
    if isinstance(fits[0], xr.DataTree):
        return xr.concat(fits, dim, data_vars="all")
    return az.concat(*fits, dim=dim)


def test_thinned_and_sliced_fits_predict_from_their_draws(line_idata):
    means = pmv.mean_surfaces(line_idata, AT)
    for selection in ({"draw": slice(None, None, 7)}, {"chain": [1], "draw": slice(10, 20)}):
        part = line_idata.isel(**selection)
        expected = means.isel(**selection).mean(("chain", "draw"))
        assert_allclose(pmv.predict(part, AT)["mean"], expected)
        assert_allclose(pmv.suggest(part, 1, strategy="boundary", random_seed=1), 0.5, atol=0.02)


@pytest.mark.parametrize("dim", ["chain", "draw"])
def test_a_fit_cut_and_joined_again_is_the_whole(line_idata, dim):
    half = line_idata.posterior.sizes[dim] // 2
    joined = join([line_idata.isel(**{dim: s}) for s in (slice(half), slice(half, None))], dim)
    xr.testing.assert_equal(pmv.predict(joined, AT), pmv.predict(line_idata, AT))
    assert_array_equal(
        *(pmv.suggest(idata, 2, candidates=64, random_seed=1) for idata in (joined, line_idata))
    )
