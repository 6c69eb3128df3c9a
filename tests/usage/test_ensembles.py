"""A whole table of runs, through every function that reads a fit."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special

import pymc_voronoi as pmv
from pymc_voronoi.posterior.fit import read_fit

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((70, 2)), columns=["a", "b"])
NEW = pd.DataFrame({"a": [0.15, 0.75, 0.5], "b": [0.3, 0.4, 0.97]})


def simulate(X):
    high = X["a"] > 0.45
    columns = {"rain": 100 + 40 * high + 5 * X["b"], "wind": np.sin(3 * X["a"] + X["b"])}
    return pd.DataFrame(columns | {"phase": np.where(high, "$wet^$", "dry")})


RUNS = simulate(X).mask(np.c_[X["b"] > 0.8].repeat(3, axis=1))
RUNS.loc[::6, "wind"] = np.nan


@pytest.fixture(scope="module")
def ensemble(fit):
    return fit(X, RUNS, draws=30, tune=120, chains=2, missing="failed", y_bounds={"wind": (-1, 1)})


def test_predict_gives_each_output_the_label_and_failure(ensemble):
    found, truth = pmv.predict(ensemble, NEW), simulate(NEW)
    assert found["mean"].dims == ("point", "output") and found["probability"].dims == (
        "point",
        "level",
    )
    assert_allclose(found["median"].sel(output="rain")[:2], truth["rain"][:2], atol=0.3)
    assert_allclose(found["median"].sel(output="wind")[:2], truth["wind"][:2], atol=0.05)
    assert_allclose(found["probability"].sel(level="dry")[:2], [1, 0], atol=0.15)
    assert_allclose(found["failure"], [0, 0, 1], atol=0.2)
    assert (found["upper"].sel(output="wind") <= 1).all()
    assert_allclose(pmv.mean_surfaces(ensemble, NEW).mean(("chain", "draw")), found["mean"])
    assert pmv.sample_surfaces(ensemble, NEW).dims == ("chain", "draw", "point", "output")


def test_a_grid_and_a_file_change_nothing(ensemble, tmp_path):
    ensemble.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pmv.predict(loaded, NEW), pmv.predict(ensemble, NEW))
    grid = pmv.predict(loaded, xr.Dataset(coords={"a": [0.15, 0.75], "b": [0.3]}))
    assert grid["mean"].dims == ("a", "b", "output")
    assert_allclose(grid["failure"][0, 0], pmv.predict(loaded, NEW)["failure"][0])


def test_tables_are_by_output(ensemble):
    summary, found = pmv.summary(ensemble), pmv.map_tessellation(ensemble)
    assert any(row.startswith("y_surface[0") and "wind" in row for row in summary.index)
    assert "rain: " in repr(summary) and "follows the regions with probability" in repr(summary)
    dry, wet, failed = (found.regions.loc[region] for region in found.region_of(NEW))
    assert (dry["label"], wet["label"]) == ("dry", "$wet^$") and failed["failed"] > 0.9
    assert wet["level[rain]"] - dry["level[rain]"] == pytest.approx(40, abs=2)
    assert found.roughness.loc["wind"].shape == (len(found.regions), 2)
    indices = pmv.sobol_indices(ensemble, n=256, max_draws=5, random_seed=0)
    assert indices.loc[("rain", "a"), "total_order"] > 0.8
    assert len(pmv.sobol_indices(ensemble, output="wind", n=64, max_draws=2)) == 2


@pytest.mark.slow
def test_pictures_have_a_panel_for_each_output(ensemble):
    plt.switch_backend("agg")
    assert pmv.plot_surface(ensemble, max_draws=4).shape == (4, 2)
    assert pmv.plot_surface(ensemble, inputs="a", max_draws=4).shape == (4, 1)
    assert "phase" in pmv.plot_surface(ensemble, inputs="a", output="phase").get_ylabel()
    assert [ax.get_xlabel() for ax in pmv.plot_loo(ensemble)] == ["observed rain", "observed wind"]
    assert len(pmv.plot_sensitivity(ensemble, n=64, max_draws=2)) == 2
    pmv.plot_tessellation(ensemble, inputs="a")
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_suggestions_use_the_output_and_avoid_failure(ensemble):
    assert (pmv.suggest(ensemble, 4, candidates=512, random_seed=0)["b"] < 0.85).all()
    best = pmv.suggest(
        ensemble, 1, strategy="maximize", output="rain", candidates=512, random_seed=0
    )
    assert best["a"][0] > 0.45 and 0.6 < best["b"][0] < 0.87
    with pytest.raises(ValueError, match="'rain', 'wind'. Choose one with output"):
        pmv.suggest(ensemble, 1, strategy="maximize")


def test_a_loo_term_is_a_ratio_of_whole_rows(fit):
    table = simulate(X[:14]) + pd.DataFrame({"rain": RNG.normal(size=14), "wind": 0.0, "phase": ""})
    table.loc[3, "rain"] = np.nan
    idata = fit(
        X[:14], table, draws=4, max_regions=1, warp=None, noise_sd={"rain": np.linspace(1, 2, 14)}
    )
    terms = pmv.compute_log_likelihood(idata, extend_inferencedata=False)["y"][0, -1]
    draw, joint = read_fit(idata)[-1], read_fit(idata).record.law
    for row in 2, 3:
        codes, alpha = joint.labels[0].codes, np.exp(draw.params[0, -1])
        expected = np.log(((codes == codes[row]).sum() - 1 + alpha) / (13 + 2 * alpha))
        for j, response in enumerate(read_fit(idata).record.responses.values()):
            rows, model = joint.outputs[j]
            params = np.array(
                joint.output_state(j, draw.tessellation, draw.params, draw.latent).params[0]
            )
            others = np.flatnonzero(rows != row)
            expected += model.loglik(np.arange(len(rows)), params) - model.loglik(others, params)
            expected += response.log_jacobian(1) * (row in rows)
        assert terms[row] == pytest.approx(expected, abs=1e-3)


def test_the_models_density_and_predictive_draws(ensemble):
    with pm.Model() as model:
        pmv.VoronoiGP("y", X, observed=RUNS, missing="failed", y_bounds={"wind": (-1, 1)})
        prior = pm.sample_prior_predictive(3, random_seed=0).prior_predictive["y"]
        drawn = pm.sample_posterior_predictive(ensemble, random_seed=0, progressbar=False)
    point = {v.name: ensemble.posterior[v.name][0, -1].to_numpy() for v in model.value_vars}
    assert model.compile_logp(model["y"])(point) == pytest.approx(point["y_loglik"], abs=1e-2)
    y = drawn.posterior_predictive["y"].to_numpy().reshape(-1, 70, 3)
    assert (
        prior.shape == (1, 3, 70, 3)
        and np.isfinite(pmv.compute_log_likelihood(ensemble.copy()).log_likelihood["y"]).all()
    )
    assert (np.isnan(y[..., 0]) == RUNS["rain"].isna().to_numpy()).mean() > 0.9
    assert np.nanmedian(np.abs(y[..., 0] - RUNS["rain"].to_numpy())) < 0.1


def test_a_label_alone_gives_a_phase_diagram(fit):
    idata = fit(X, simulate(X)["phase"], draws=30, tune=60, chains=2)
    found = pmv.predict(idata, NEW[:2])
    assert list(found) == ["probability"] and "data support them" in repr(pmv.summary(idata))
    assert_allclose(found["probability"].sel(level="dry"), [1, 0], atol=0.1)
    assert np.abs(pmv.suggest(idata, 3, candidates=512, random_seed=0)["a"] - 0.45).max() < 0.15
    assert special.logsumexp(pmv.compute_log_likelihood(idata).log_likelihood["y"]) > 0


def test_dropping_rows_is_leaving_them_out(fit):
    kept = RUNS["rain"].notna()
    dropped, cut = fit(X, RUNS["rain"], missing="drop"), fit(X[kept], RUNS["rain"][kept])
    xr.testing.assert_identical(pmv.predict(dropped, NEW), pmv.predict(cut, NEW))
    rows = pmv.compute_log_likelihood(dropped).log_likelihood["y_dim_0"]
    assert rows.to_numpy().tolist() == np.flatnonzero(kept).tolist()


def test_known_error_bars_discount_the_poor_points(fit):
    x, sd = np.linspace(0, 1, 40), np.tile([0.01, 3.0], 20)
    idata = fit(x, 5 * x + sd * RNG.normal(size=40), noise_sd=sd, tune=100)
    assert_allclose(pmv.predict(idata, x)["mean"], 5 * x, atol=0.1)
    assert_allclose(pmv.predict(idata, [0.5], noise=True)["sd"], np.sqrt(np.mean(sd**2)), rtol=0.01)


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (RUNS, {}, "missing='drop'.*missing='failed'"),
        (np.zeros((70, 200)), {"components": 51}, "above the limit of 50"),
        (simulate(X), {"warp": {"snow": "log"}}, "'snow'.*'rain', 'wind'"),
        (simulate(X), {"y_bounds": (0, 1)}, "output 'rain'.*outside y_bounds"),
        (simulate(X), {"roughness": "mle"}, "cannot be 'mle'"),
        (simulate(X), pmv.PAPER, "need variance_prior='conjugate'"),
        (simulate(X).assign(other="x"), {}, "takes them in one"),
        (simulate(X).assign(rain=["0,5", *range(69)]), {}, "'0,5', in row 0"),
        (X["a"], {"noise_sd": [1, 2]}, "2 values, but observed has 70"),
        (X["a"], {"noise_sd": -1}, "zero or positive"),
        (X["a"], {"noise_sd": 1, "nugget": 0.1}, "combined with nugget"),
        (X["a"], {"solver": "vecchia", **pmv.PAPER}, "cannot be combined with 'mle'"),
        (X["a"], {"repulsion": 1.0}, "needs lam to be one too"),
    ],
)
def test_refusals(observed, options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        pmv.VoronoiGP("y", X, observed=observed, **options)
