"""A fit by Vecchia's approximation, through every function that reads one."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_voronoi as pmv

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((2100, 2)) * [1.5, 1], columns=["x", "y"])
NEW = pd.DataFrame({"x": [0.2, 0.5, 1.3], "y": [0.5, 0.9, 0.1]})


def truth(X):
    return np.sin(3 * X["y"]) + 3 * (X["x"] + 0.2 * X["y"] > 0.9)


Y = truth(X) + RNG.normal(0, 0.1, len(X))


@pytest.fixture(scope="module")
def survey(fit):
    return fit(X, Y, draws=12, tune=40)


def test_the_surface_and_the_edge_are_found(survey, tmp_path):
    found = pmv.predict(survey, NEW)
    assert_allclose(found["mean"], truth(NEW), atol=0.06)
    assert_allclose(pmv.predict(survey, NEW, noise=True)["sd"], 0.1, rtol=0.15)
    assert "Vecchia" in repr(pmv.summary(survey))
    assert pmv.map_tessellation(survey).region_of(NEW).tolist() == [0, 0, 1]
    assert pmv.regime_probability(survey, NEW, regime=1).to_numpy().tolist() == [0, 0, 1]
    draws = pmv.sample_surfaces(survey, NEW, random_seed=0)
    assert (np.abs(draws - found["mean"]) < 5 * found["sd"]).all()
    survey.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pmv.predict(az.from_netcdf(tmp_path / "fit.nc"), NEW), found)


def test_loo_is_that_of_the_noise(survey):
    terms = pmv.compute_log_likelihood(survey, extend_inferencedata=False)["y"]
    assert float(terms.mean()) == pytest.approx(-np.log(0.1 * np.sqrt(2 * np.pi * np.e)), abs=0.08)


@pytest.mark.slow
def test_pictures_indices_and_suggestions(survey):
    plt.switch_backend("agg")
    assert pmv.plot_surface(survey, max_draws=2)[0].get_aspect() == 1
    assert pmv.plot_tessellation(survey).get_aspect() == 1
    inside = pmv.plot_loo(survey).get_legend().get_texts()[0].get_text()
    assert int(inside.split("(")[1][:-1]) == pytest.approx(0.9 * len(X), rel=0.04)
    plt.close("all")
    assert pmv.sobol_indices(survey, n=128, max_draws=2, random_seed=0)["total_order"]["x"] > 0.85
    chosen = pmv.suggest(survey.isel(draw=slice(0, 12, 3)), 2, candidates=4096, random_seed=0)
    assert np.abs(chosen["x"] + 0.2 * chosen["y"] - 0.9).min() < 0.03


def test_the_models_density_is_the_samplers(survey):
    with pm.Model() as model:
        pmv.VoronoiGP("y", X, observed=Y)
        assert np.isfinite(pm.sample_prior_predictive(2, random_seed=0).prior_predictive["y"]).all()
    point = {v.name: survey.posterior[v.name][0, -1].to_numpy() for v in model.value_vars}
    assert model.compile_logp(model["y"])(point) == pytest.approx(point["y_loglik"], abs=1e-4)


def test_it_can_be_calibrated(survey):
    with pm.Model() as model:
        x = pm.Uniform("x", 0, 1.5, default_transform=None)
        pmv.Emulated("field", survey, {"x": x, "y": 0.5}, sigma=0.3, observed=4.0)
    logp = model.compile_logp(model["field"])
    assert logp({"x": 1.2}) == pytest.approx(-np.log(0.3 * np.sqrt(2 * np.pi)), abs=0.05)
    assert logp({"x": 0.3}) < -40


@pytest.mark.slow
def test_several_outputs_with_gaps(fit):
    table = pd.DataFrame({"first": Y, "second": (-Y).where(RNG.random(len(X)) < 0.5)})
    found = pmv.predict(fit(X, table, draws=12, tune=40), NEW)["mean"]
    assert_allclose(found, np.outer(truth(NEW), [1, -1]), atol=0.1)
