"""A latent surface in a user's model, and in all that reads a fit."""

import copy
import pickle

import arviz as az
import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py
from scipy import stats

import pymc_voronoi as pmv

RNG = np.random.default_rng(0)
X = pd.DataFrame({"east": RNG.uniform(10, 20, 60), "north": RNG.random(60)})
COUNTS = RNG.poisson(np.where(X["east"] > 15, 60, 4))
NEW = pd.DataFrame({"east": [12.0, 18.0], "north": [0.5, 0.5]})


def counts_model(movable=False, **keywords):
    with pm.Model() as model:
        inputs = pm.Data("X", X.to_numpy()) if movable else X
        f = pmv.VoronoiGP("f", inputs, **keywords)
        pm.Poisson("y", pm.math.exp(f), observed=COUNTS, shape=f.shape)
    return model


@pytest.fixture(scope="module")
def idata(sample, once):
    return once("latent_idata", lambda: sample(40, 60, 0.3, chains=2, model=counts_model()))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_predictions_describe_the_surface(idata):
    surface = pmv.predict(idata, NEW)
    np.testing.assert_allclose(surface["median"], np.log([4, 60]), atol=0.35)
    for function in pmv.mean_surfaces, pmv.sample_surfaces:
        np.testing.assert_allclose(function(idata, X), idata.posterior["f"], atol=0.01)


def test_regions_and_sensitivity_find_the_step(idata):
    together = pmv.co_membership(idata).values
    same = np.equal.outer(*[X["east"].to_numpy() > 15] * 2)
    assert together[same].mean() > 0.8
    assert together[~same].mean() < 0.1
    total = pmv.sobol_indices(idata.isel(draw=slice(5)), random_seed=0)["total_order"]
    assert total["east"] > 0.9 > 0.3 > total["north"]
    assert "latent" in str(pmv.summary(idata))


def test_the_next_places_are_near_the_step(idata):
    places = pmv.suggest(idata, 3, strategy="boundary", random_seed=0)
    assert np.abs(places["east"] - 15).max() < 2


@pytest.mark.parametrize(
    "plot", [pmv.plot_surface, pmv.plot_tessellation, pmv.plot_projections, pmv.plot_sensitivity]
)
def test_plots_draw_it(idata, plot):
    plot(idata.isel(draw=slice(5)))
    assert any(ax.has_data() for ax in plt.gcf().axes)


def test_it_is_the_same_after_saving(idata, tmp_path):
    idata.to_netcdf(str(tmp_path / "fit.nc"))
    loaded = az.from_netcdf(str(tmp_path / "fit.nc"))
    assert pmv.predict(loaded, NEW).equals(pmv.predict(idata, NEW))


def test_pymc_gives_the_pointwise_likelihood_for_loo(idata):
    own = pm.compute_log_likelihood(copy.deepcopy(idata), model=counts_model(), progressbar=False)
    expected = stats.poisson.logpmf(COUNTS, np.exp(idata.posterior["f"].values))
    np.testing.assert_allclose(own.log_likelihood["y"], expected)
    np.testing.assert_allclose(idata.posterior["f_loglik"], expected.sum(axis=-1))
    assert az.loo(own, pointwise=True).pareto_k.shape == (60,)


@pytest.mark.slow
def test_new_counts_at_new_places(sample):
    with counts_model(movable=True):
        idata = sample(40, 50, 0.3)
        np.testing.assert_array_equal(idata.posterior["f"], idata.posterior["f_values"])
        pm.set_data({"X": NEW.to_numpy()})
        drawn = pm.sample_posterior_predictive(
            idata, var_names=["f", "y"], random_seed=0, progressbar=False
        ).posterior_predictive
        with pytest.raises(ValueError, match=r"X of the VoronoiGP 'f' has changed"):
            sample()
    np.testing.assert_allclose(drawn["y"].median(["chain", "draw"]), [4, 60], rtol=0.5)
    surface = pmv.predict(idata, NEW.to_numpy())
    inside = (drawn["f"].values > surface["lower"].values) & (
        drawn["f"].values < surface["upper"].values
    )
    assert inside.mean() > 0.75
    assert drawn["f"].std("draw").min() > 0.01


def test_predictive_calls_have_their_own_random_numbers(sample):
    with pm.Model():
        inputs = pm.Data("X", np.linspace(0, 1, 8)[:, None])
        f = pmv.VoronoiGP("f", inputs, bounds=[(-9, 9)], roughness=200, max_regions=1)
        pm.Deterministic("twice", 2 * f)
        pm.Normal("y", f, 0.1, observed=np.sin(np.arange(8)), shape=f.shape)
        idata = sample(1, 5).isel(draw=[0] * 150)

        def drawn(point, seed):
            pm.set_data({"X": [[point]]})
            options = {"var_names": ["f", "twice"], "random_seed": seed, "progressbar": False}
            found = pm.sample_posterior_predictive(idata, **options).posterior_predictive
            np.testing.assert_array_equal(found["twice"], 2 * found["f"].values)
            return found["f"].values.ravel()

        first = drawn(8.0, 1)
        np.testing.assert_array_equal(drawn(8.0, 1), first)
        assert len(set(first)) == 150
        for other in drawn(8.0, 2), drawn(-8.0, 2), drawn(-8.0, 1):
            assert abs(np.corrcoef(first, other)[0, 1]) < 4 / np.sqrt(150)


@pytest.mark.slow
def test_a_movable_surface_in_a_potential_and_in_bounds_can_be_sampled(sample):
    with pm.Model():
        f = pmv.VoronoiGP("f", pm.Data("X", np.linspace(0, 1, 8)[:, None]), max_regions=1)
        pm.Potential("data", -50 * (pm.Uniform("u", f - 0.1, f + 0.1, shape=8) - 2) ** 2)
        assert float(sample(10, 10).posterior["f"].mean()) == pytest.approx(2, abs=0.2)


def test_prior_draws_refer_to_y_scale():
    with pm.Model():
        f = pmv.VoronoiGP("f", X[:8], y_scale=(100, 0.01))
        pm.Normal("y", f, 1e-3, observed=np.zeros(8))
        drawn = pm.sample_prior_predictive(400, random_seed=0).prior_predictive["y"]
    rng = np.random.default_rng(0)
    log_variances = np.r_[rng.normal(-1.75, 1, 14_000), rng.normal(-4, 1.5, 6_000)]
    expected = np.sqrt(np.exp(log_variances) * (1 + 1 / 0.03)) * rng.normal(size=20_000)
    assert stats.ks_2samp((drawn.values[0, :, 0] - 100) / 0.01, expected).pvalue > 0.001


def test_the_default_prior_suits_a_log_odds():
    with pm.Model():
        chance = pm.Deterministic("chance", pm.math.sigmoid(pmv.VoronoiGP("f", X[:8])))
        pm.BetaBinomial("y", 30 * chance, 30 * (1 - chance), 50, observed=np.arange(8))
        chances = pm.sample_prior_predictive(300, random_seed=0).prior["chance"].values
    assert np.mean(abs(chances - 0.5) > 0.499) < 0.08
    assert np.mean(abs(chances - 0.5) > 0.4) > 0.15


@pytest.mark.slow
def test_an_intercept_and_a_covariate_mix_beside_nuts(sample):
    rng = np.random.default_rng(1)
    income = rng.normal(3, 1, 60)
    counts = rng.poisson(np.where(X["east"] > 15, 60, 4) * np.exp(0.3 * income))
    with pm.Model():
        f = pmv.VoronoiGP("f", X)
        rate = pm.math.exp(pm.Normal("intercept") + f + pm.Normal("beta") * income)
        pm.Poisson("y", rate, observed=counts)
        posterior = sample(1200, 120, nuts={"max_treedepth": 3}).posterior
    assert float(posterior["beta"].mean()) == pytest.approx(0.3, abs=0.06)
    for name in "intercept", "beta":
        assert az.ess(posterior[name].values) > 300


def test_typed_inputs_with_a_prior_for_each_region_and_vecchia(sample):
    rng = np.random.default_rng(0)
    typed = pd.DataFrame({"soil": rng.choice(["clay", "peat"], 50), "lon": rng.uniform(0, 360, 50)})
    successes = rng.binomial(30, np.where(typed["soil"] == "peat", 0.9, 0.1))
    with pm.Model(coords={"site": range(100, 150)}):
        roughness = pmv.PerRegion(pm.Normal("mu", 0, 0.5), 1.0)
        options = {"bounds": {"lon": pmv.Periodic(0, 360)}, "solver": "vecchia", "dims": "site"}
        f = pmv.VoronoiGP("f", typed, roughness=roughness, **options)
        pm.Binomial("y", 30, logit_p=f, observed=successes)
        idata = sample(10, 35, step=pm.Metropolis([pm.modelcontext(None)["mu"]]))
    assert idata.posterior["f"].dims[-1] == "site"
    medians = pmv.predict(idata, {"soil": ["clay", "peat"], "lon": [10, 10]})["median"]
    np.testing.assert_allclose(medians, [-2.2, 2.2], atol=0.8)


def test_a_likelihood_that_rules_out_negative_values(sample):
    with pm.Model():
        pm.Poisson("y", pmv.VoronoiGP("f", X, y_scale=(30, 20)), observed=COUNTS)
        idata = sample(20, 50)
    assert idata.posterior["f"].min() > 0
    np.testing.assert_allclose(pmv.predict(idata, NEW)["median"], [4, 60], rtol=0.4)


def test_a_step_goes_on_after_pickling_and_from_its_state():
    with counts_model() as model:
        step, point = pmv.ReversibleJump(effort=0.05, rng=0), model.initial_point()
    for _ in range(3):
        point, _ = step.step(point)
    restored = pickle.loads(cloudpickle.dumps(step))
    restored.sampling_state = step.sampling_state
    after, _ = restored.step(point)
    assert np.abs(after["f"] - np.log(COUNTS + 0.5)).mean() < 0.5
    assert not np.array_equal(after["f"], point["f"])


@pytest.mark.slow
def test_chains_on_two_cores_equal_those_on_one(sample, default_backend):
    one, two = (sample(5, 5, chains=2, cores=k, model=counts_model()).posterior for k in (1, 2))
    np.testing.assert_allclose(one["f"], two["f"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"y_bounds": (0, None)}, "y_bounds describes observed values"),
        ({"resolution": 1}, "resolution describes observed values"),
        ({"warp": "log"}, "warp describes observed values"),
        ({"noise_sd": 1}, "noise_sd describes observed values"),
        ({"nugget": 0.1}, "nugget describes observed values"),
        ({"missing": "drop"}, "missing describes observed values"),
        ({"roughness": "mle"}, "needs proper priors"),
        ({"variance_prior": "reference"}, "needs proper priors"),
        ({"y_scale": (0, -1)}, "y_scale"),
    ],
)
def test_keywords_about_observed_values_are_refused(keywords, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        pmv.VoronoiGP("f", X, **keywords)
    assert not model.named_vars


def test_what_needs_observations_is_refused(idata, sample):
    with pytest.raises(ValueError, match=r"Use pmv\.compute_log_likelihood"):
        pmv.plot_loo(idata)
    with pytest.raises(ValueError, match="or pass model"):
        pmv.compute_log_likelihood(idata)
    for function in pmv.predict, pmv.sample_surfaces:
        with pytest.raises(ValueError, match=r"use pm\.sample_posterior_predictive"):
            function(idata, NEW, noise=True)
    with pytest.raises(ValueError, match="cannot be observed afterwards"):
        sample(model=pm.observe(counts_model(), {"f": np.zeros(60)}))


def test_a_likelihood_without_a_gradient_is_refused(sample):
    opaque = wrap_py([pt.dvector], [pt.dvector])(np.tanh)
    with pm.Model():
        pm.Normal("y", opaque(pmv.VoronoiGP("f", X)), observed=np.zeros(60))
        with pytest.raises(ValueError, match="no gradient by the latent surface 'f'"):
            sample()


def test_a_damaged_surface_is_refused(idata):
    own = copy.deepcopy(idata)
    own.posterior["f"].values[0, 0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN or infinite"):
        pmv.predict(own, NEW)
