"""Whatever one output can do, several outputs, a label and failures can."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_voronoi as pmv

X = np.array([0.0, 0.2, 0.35, 0.6, 0.8, 1.0])
TABLE = pd.DataFrame({"a": [0.1, 0.9, 1.3, 0.8, -0.4, -1.0], "b": [1, -1, np.nan, 1.2, -0.7, 0.5]})
PLAIN = {"kernel": "gaussian", "y_scale": (0, 1), "max_regions": 1}


@pytest.fixture
def evidence(student):
    def evidence(name, roughness, nugget):
        seen = TABLE[name].notna()
        return student(X[seen], roughness, nugget).logpdf(TABLE[name][seen])

    return evidence


@pytest.mark.slow
def test_a_roughness_shared_by_the_outputs_has_its_exact_posterior(sample, evidence, assert_mean):
    with pm.Model():
        log_roughness = pm.Normal("log_roughness", 1, 1.5)
        roughness = pm.math.exp(log_roughness)
        pmv.VoronoiGP("y", X, observed=TABLE, roughness=roughness, nugget=0.05, **PLAIN)
        idata = sample(400, 100, reversible_jump={"effort": 0.05})
    grid = np.linspace(-6, 8, 141)
    scores = [sum(evidence(name, np.exp(value), 0.05) for name in TABLE) for value in grid]
    expected = special.softmax(scores + stats.norm(1, 1.5).logpdf(grid)) @ grid
    assert_mean(idata.posterior["log_roughness"], expected)
    shared = idata.posterior["y_shared_roughness"]
    assert shared.dims[2:] == ("y_output", "y_input")
    assert_allclose(shared[0, :, 1, 0], np.exp(idata.posterior["log_roughness"][0]))


@pytest.mark.slow
def test_a_hierarchical_prior_has_its_exact_posterior(sample, evidence, assert_mean):
    """Both outputs' unused parameters depend on ``mu`` too, and must not hold it back."""
    with pm.Model():
        mu = pm.Normal("mu", 0, 2)
        pmv.VoronoiGP("y", X, observed=TABLE, roughness=pmv.PerRegion(mu, 1), nugget=0.05, **PLAIN)
        idata = sample(6000, 100, step=[pm.Slice([mu])], reversible_jump={"effort": 0.2})
    grid = np.linspace(-10, 12, 111)
    chances = stats.norm(0, 2).pdf(grid)
    for name in TABLE:
        likelihood = np.exp([evidence(name, np.exp(value), 0.05) for value in grid])
        chances *= stats.norm(grid[:, None], 1).pdf(grid) @ likelihood
    assert_mean(idata.posterior["mu"], chances @ grid / chances.sum())
    assert az.ess(idata, var_names="mu")["mu"] > 120


@pytest.mark.parametrize("observed", [TABLE, TABLE["b"]], ids=["two outputs", "failures"])
def test_a_variable_nugget_is_recorded_scored_and_read_back(sample, observed, tmp_path):
    with pm.Model() as model:
        nugget = {"b": pm.LogNormal("nugget", -2, 1)}
        pmv.VoronoiGP("y", X, observed=observed, nugget=nugget, missing="failed")
        idata = sample(30, 30, step=[pm.Metropolis([model["nugget"]]), pmv.ReversibleJump()])
    draws = idata.posterior.isel(chain=0)
    points = [
        {v.name: draws[v.name].values[i] for v in model.value_vars if v.name in draws}
        | {"nugget_log__": np.log(draws["nugget"].values[i])}
        for i in range(30)
    ]
    logp = model.compile_logp(model.observed_RVs)
    assert_allclose([logp(point) for point in points], draws["y_loglik"], atol=1e-5)

    whole, point = model.compile_logp(), points[-1]
    moved = [point | {"nugget_log__": point["nugget_log__"] + step} for step in (1e-5, -1e-5)]
    slope = (whole(moved[0]) - whole(moved[1])) / 2e-5
    assert_allclose(model.compile_dlogp([model["nugget"]])(point), slope, rtol=1e-4, atol=1e-6)

    idata.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    assert pmv.predict(loaded, [0.5], noise=True).equals(pmv.predict(idata, [0.5], noise=True))


def test_several_outputs_have_a_density_at_other_data(sample, student):
    with pm.Model() as model:
        x, y = pm.Data("x", X), pm.Data("values", TABLE.fillna(0).to_numpy())
        pmv.VoronoiGP("y", x, observed=y, roughness=3.0, nugget=0.1, **PLAIN)
        last = sample(1, 1).posterior.isel(chain=0, draw=0)
        new = np.array([[0.3, 1.0], [0.1, np.nan], [-0.5, 0.2]])
        y.set_value(new)
        x.set_value(X[1:4])
    found = model.compile_logp(model.observed_RVs)(
        {v.name: last[v.name].values for v in model.value_vars}
    )
    expected = student(X[1:4], 3.0, 0.1).logpdf(new[:, 0])
    assert_allclose(found, expected + student(X[[1, 3]], 3.0, 0.1).logpdf(new[[0, 2], 1]))


def test_a_chain_can_start_where_rounding_puts_the_nuggets_floor_high():
    with pm.Model() as model:
        pmv.VoronoiGP("y", np.arange(100), observed=np.arange(100) == 50, resolution=1)
    assert np.isfinite(model.compile_logp()(model.initial_point()))


def test_a_potential_on_the_regions_weighs_whether_an_output_follows(sample, evidence, assert_mean):
    """With one region, the Potential acts on the parameters in use only if ``b`` follows."""
    with pm.Model() as model:
        pmv.VoronoiGP("y", X, observed=TABLE, roughness=pmv.PerRegion(1, 2), nugget=0.05, **PLAIN)
        pm.Potential("smooth", pm.math.switch((model["y_regions"][:, 3] > 2).any(), -np.inf, 0.0))
        draws = sample(600, 20, reversible_jump={"effort": 0.1}).posterior.isel(chain=0)
    grid = np.linspace(-9, 11, 400)
    prior, allowed = special.softmax(stats.norm(1, 2).logpdf(grid)), grid <= 2
    joint = prior * np.exp([evidence("b", np.exp(value), 0.05) for value in grid])
    odds = 3 * joint[allowed].sum() / (joint.sum() * prior[allowed].sum())  # 3 to 1 a priori
    assert odds < 1.5
    assert_mean(np.nanmax(draws["y_latent"][:, :, 4], axis=1), odds / (1 + odds))
    logp = model.compile_logp(model.observed_RVs)
    again = [logp({v.name: draws[v.name].values[i] for v in model.value_vars}) for i in range(100)]
    assert_allclose(again, draws["y_loglik"][:100], atol=1e-5)
