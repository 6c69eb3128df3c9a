"""Predictions, draws and files of a fit to curves or maps."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_voronoi as pmv

NEW = pd.DataFrame({"a": [0.2, 0.8], "b": [0.6, 0.3]}, index=["west", "east"])


@pytest.mark.parametrize("noise", [False, True])
def test_one_pattern_predicts_as_its_weight_does(twins, noise):
    curve, w = (
        pmv.predict(twins.idata, NEW.to_numpy(), noise=noise, var_name=name)
        for name in ("curve", "w")
    )
    assert_allclose(curve["mean"], twins.mean + np.outer(w["mean"], twins.pattern))
    assert_allclose(curve["sd"], np.outer(w["sd"], abs(twins.pattern)), atol=1e-12)
    ends = twins.mean + w[["lower", "upper"]].to_dataarray().to_numpy()[..., None] * twins.pattern
    assert_allclose(curve["lower"], ends.min(axis=0))
    assert_allclose(curve["upper"], ends.max(axis=0))


def test_each_regime_has_its_own_pattern(maps):
    found, truth = pmv.predict(maps.idata, NEW), maps.simulate(NEW).to_numpy()
    assert_allclose(found["median"], truth, atol=0.01 * np.nanmax(truth))
    assert (found["lower"].min() == 0) and (found["lower"] <= found["upper"]).sum() == 2 * 35


def test_results_have_the_labels_of_the_data(maps):
    few, one_run = maps.idata.isel(draw=[0]), maps.observed[0]
    for array in (
        pmv.predict(few, NEW)["sd"],
        pmv.mean_surfaces(few, NEW)[0, 0].drop_vars(["chain", "draw"]),
        pmv.sample_surfaces(few, NEW)[0, 0].drop_vars(["chain", "draw"]),
    ):
        own = array.sel(point="east", drop=True).rename(None)
        xr.testing.assert_identical(own.copy(data=0 * own), one_run.copy(data=0 * one_run))
    grid = pmv.predict(few, xr.Dataset(coords={"a": [0.2, 0.8], "b": [0.5]}))["mean"]
    assert grid.dims == ("a", "b", "lat", "lon") and grid.attrs == {"units": "m"}


def test_mean_surfaces_average_to_the_mean(maps):
    means = pmv.mean_surfaces(maps.idata, NEW).mean(["chain", "draw"])
    assert_allclose(means, pmv.predict(maps.idata, NEW)["mean"], atol=1e-12)


def test_draws_are_whole_curves_with_the_spread_of_predict(twins):
    many = twins.idata.isel(draw=np.zeros(600, int))
    draws = pmv.sample_surfaces(many, [[0.5, 0.5]], var_name="curve", random_seed=0)[0, :, 0]
    weights = draws[:, 3] - twins.mean[3]
    assert_allclose(draws, twins.mean + np.outer(weights, twins.pattern))
    sd = pmv.predict(twins.idata, [[0.5, 0.5]], var_name="w")["sd"].item()
    assert abs(weights.std() / sd - 1) < 4.5 / np.sqrt(2 * 600)


def test_what_the_components_leave_is_in_the_intervals():
    rng, sds = np.random.default_rng(0), np.linspace(0.1, 0.5, 200)
    x = rng.random(60)
    observed = np.outer(x, np.full(200, 10.0)) + sds * rng.normal(size=(60, 200))
    with pm.Model():
        pmv.VoronoiGP("y", x[:40], observed=observed[:40], max_cells=1)
        idata = pm.sample(8, tune=10, chains=1, random_seed=0, compute_convergence_checks=False)
    found = pmv.predict(idata, x[40:], noise=True)
    held = (found["lower"] < observed[40:]) & (observed[40:] < found["upper"])
    assert abs(held.mean() - 0.9) < 0.03  # Four standard errors, and the bias of a t of 40 runs.
    assert (pmv.predict(idata, x[40:])["sd"] < 0.5 * found["sd"]).mean() > 0.9
    draws = pmv.sample_surfaces(idata.isel(draw=[0] * 400), [0.5], noise=True, random_seed=0)
    ratios = draws.std("draw")[0] / pmv.predict(idata.isel(draw=[0]), [0.5], noise=True)["sd"]
    assert (abs(ratios - 1) < 4.5 / np.sqrt(2 * 400)).all()
    spread = pmv.propagate(idata, [0.5], noise=True, max_draws=4, random_seed=0)["estimate"]
    # Each place's noise is estimated from 40 runs, and there are 200 places.
    assert abs((spread.sel(statistic="sd") / sds).mean() - 1) < 4.5 / np.sqrt(2 * 40 * 200)


def test_predictive_draws_are_maps_and_repeat_with_the_seed(maps):
    def replicate():
        few, options = maps.idata.isel(draw=[0]), {"random_seed": 0, "progressbar": False}
        return pm.sample_posterior_predictive(few, maps.model, **options)["posterior_predictive"]

    drawn = replicate()["ice"]
    assert drawn.dims[3:] == ("lat", "lon") and drawn.min() == 0
    assert_allclose(drawn[0, 0], maps.observed, atol=0.05 * float(maps.observed.max()))
    xr.testing.assert_equal(replicate()["ice"], drawn)
    prior = pm.sample_prior_predictive(2, maps.model, random_seed=0)["prior_predictive"]["ice"]
    assert (prior.isnull().to_numpy() == maps.observed.isnull().to_numpy()).all()


def test_the_model_s_density_is_the_sampler_s(maps):
    draw = maps.idata["posterior"].isel(chain=0, draw=0)
    point = {variable.name: draw[variable.name].to_numpy() for variable in maps.model.free_RVs}
    assert_allclose(maps.model.compile_logp([maps.model["ice"]])(point), draw["ice_loglik"])


def test_runs_that_end_early_or_fail_are_used(maps):
    observed = maps.observed.copy()
    observed[:6, 2:], observed[(maps.X["b"] > 0.85).to_numpy()] = np.nan, np.nan
    with pm.Model():
        pmv.VoronoiGP("y", maps.X, observed=observed, missing="failed")
        idata = pm.sample(10, tune=30, chains=1, random_seed=0, compute_convergence_checks=False)
    found = pmv.predict(idata, maps.X)
    kept = observed.notnull().to_numpy()
    assert np.mean(abs(found["median"].to_numpy() - observed.to_numpy())[kept]) < 0.02
    assert ((found["failure"] > 0.5) == (maps.X["b"] > 0.85)).mean() > 0.9


def test_a_saved_fit_predicts_alike_and_holds_the_data_once(maps, tmp_path):
    maps.idata.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pmv.predict(loaded, NEW), pmv.predict(maps.idata, NEW))
    sizes = [own.size for own in loaded["constant_data"].data_vars.values() if own.dtype == float]
    assert sum(sizes) < maps.observed.size / 3


def test_a_fit_needs_its_curves(maps):
    changed = maps.idata.copy()
    changed["observed_data"]["ice"] = changed["observed_data"]["ice"] + 1
    with pytest.raises(ValueError, match="ice must be in observed_data as it was fitted"):
        pmv.predict(changed, NEW)


def test_the_readers_of_regions_describe_the_components(maps):
    choices = pmv.summary(maps.idata).attrs["choices"]["ice"]
    assert "35 values" in choices[0] and "No prediction goes below 0." in choices
    assert pmv.boundaries(maps.idata).iloc[0][["output", "kind"]].tolist() == [
        "component 1",
        "jump",
    ]
    with pytest.raises(ValueError, match="Use cross_validate"):
        pmv.compute_log_likelihood(maps.idata)
