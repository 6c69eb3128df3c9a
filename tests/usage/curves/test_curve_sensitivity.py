"""Sobol indices along a curve or over a map."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

import pymc_voronoi as pmv


def test_indices_along_a_curve_are_the_exact_ones():
    X, t = qmc.Sobol(3, rng=0).random(64), np.linspace(0, 1, 6)
    a, b, c = (X - 0.5).T[..., None]
    observed = np.c_[3 * (1 - t) * a + t * b + 3 * t**2 * b * c, np.ones(64), np.full(64, np.nan)]
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=observed, components=1, bounds=[(0, 1)] * 3, max_cells=1)
        idata = pm.sample(8, tune=20, chains=1, random_seed=0, compute_convergence_checks=False)
    found = pmv.sobol_indices(idata, random_seed=0).to_dataarray().to_numpy()
    alone, together = np.array([9 * (1 - t) ** 2, t**2, 0 * t]) / 12, 9 * t**4 / 144
    whole = alone.sum(axis=0) + together
    assert_allclose(found[0, :, :6], alone / whole, atol=0.01)
    assert_allclose(found[3, :, :6], (alone + np.outer([0, 1, 1], together)) / whole, atol=0.01)
    assert not found[..., 6].any() and np.isnan(found[..., 7]).all()


@pytest.mark.slow
def test_averages_over_a_map_keep_its_limit_and_its_labels(maps):
    few = {"max_draws": 4, "random_seed": 0}
    truth = maps.simulate(dict(zip("ab", qmc.Sobol(2, rng=1).random(1024).T)))
    found = pmv.propagate(maps.idata, **few)["estimate"]
    assert found.dims == ("statistic", "lat", "lon") and found.min() >= 0
    assert_allclose(found.sel(statistic="mean"), truth.mean("run"), atol=0.15)
    chance = pmv.exceedance(maps.idata, 0.5, **few)["probability"]
    assert found.attrs["units"] == "m" and not chance.attrs
    assert_allclose(chance[0], (truth > 0.5).mean("run").where(truth[0].notnull()), atol=0.07)
    effects = pmv.shapley_effects(maps.idata, n=256, **few)["effect"]
    assert_allclose(effects.sel(lon=1).sum("input"), 1, atol=0.1)


def test_indices_over_a_map_have_its_labels_and_see_the_jump(maps):
    found = pmv.sobol_indices(maps.idata, n=512, max_draws=8, random_seed=0)
    assert found["total_order_upper"].dims == ("input", "lat", "lon")
    assert found["input"].to_numpy().tolist() == ["a", "b"] and "area" in found.coords
    a, b = np.meshgrid(*[(np.arange(40) + 0.5) / 40] * 2)
    east = maps.simulate({"a": a.ravel(), "b": b.ravel()})[..., -1].to_numpy().reshape(40, 40, 4)
    exact = east.var(axis=1).mean(axis=0) / east.var(axis=(0, 1))
    assert_allclose(found["total_order"].sel(input="a", lon=1), exact, atol=0.05)
