import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_voronoi as pmv
from pymc_voronoi.analysis import loo
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.mixture import Mixture
from pymc_voronoi.posterior.surfaces import Surfaces
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.likelihood import solve


@pytest.mark.parametrize("name", ["step", "plain", "paper"])
def test_a_term_is_the_likelihood_over_that_of_the_other_points(three_gps, name):
    idata, _, y = three_gps
    terms = pmv.compute_log_likelihood(idata, var_name=name, extend_inferencedata=False)
    assert list(terms) == [name] and "log_likelihood" not in idata
    fit = read_fit(idata, name)
    spec, (tessellation, params, *_) = fit.spec, fit[67]
    work, labels = Workspace.of(spec.U, spec.region.H, spec.z), tessellation.region_of(spec.U)
    for point, label in enumerate(labels):
        members = np.flatnonzero(labels == label)
        both, rest = (
            solve(work, spec.region.conjugate, rows, params[label]).loglik
            for rows in (members, members[members != point])
        )
        assert terms[name][1, 7, point] == pytest.approx(both - rest - np.log(y.std()), abs=1e-3)


def test_terms_join_those_already_there(three_gps):
    idata = three_gps[0].copy()
    assert pmv.compute_log_likelihood(idata, var_name="step") is idata
    pmv.compute_log_likelihood(idata, var_name="plain")
    pmv.compute_log_likelihood(idata, var_name="plain")
    assert set(idata["log_likelihood"].data_vars) == {"step", "plain"}
    assert list(idata).count("log_likelihood") == 1
    assert idata["log_likelihood"]["step"].sel(run="r3").shape == (2, 60)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_prefers_regions_for_a_step(three_gps):
    idata, fits = three_gps[0], {}
    terms = pmv.compute_log_likelihood(idata, extend_inferencedata=False)
    for name in "plain", "step":
        fits[name] = idata.copy()
        fits[name]["log_likelihood"] = xr.Dataset({"y": (("chain", "draw", "i"), terms[name].data)})
    assert list(az.compare(fits).index) == ["step", "plain"]


def test_arviz_accepts_terms_that_are_equal_in_all_draws(three_gps):
    idata = pmv.compute_log_likelihood(three_gps[0].copy(), var_name="plain")
    result = az.loo(idata, pointwise=True)
    total = result.elpd if hasattr(result, "elpd") else result.elpd_loo
    assert total == pytest.approx(float(idata["log_likelihood"]["plain"][0, 0].sum()))
    assert result.pareto_k.max() < 0.5


def test_predictions_without_anything_to_learn_are_the_closed_form(three_gps):
    idata, _, y = three_gps
    fit = read_fit(idata, "plain")
    location, scale, df = Surfaces(fit)[0].regions[0].leave_one_out()
    exact = stats.t(df, y.mean() + y.std() * location, y.std() * scale)
    expected = exact.mean(), exact.std(), *exact.interval(0.9), y
    np.testing.assert_allclose(loo.loo_predictions(fit).to_dataarray(), expected, rtol=1e-8)


def test_predictions_weigh_draws_by_the_reciprocal_density(three_gps, monkeypatch):
    fit = read_fit(three_gps[0], "plain")
    z, shift = fit.spec.z, np.repeat([[0.0], [1.0]], 60, axis=0)
    zeros = np.zeros((120, len(z)), np.int16)
    mixture = Mixture(z + shift, zeros + 1.0, zeros, np.array([5.0]))
    monkeypatch.setattr(Surfaces, "leave_one_out", lambda *_: mixture)
    near, far = 1 / stats.t.pdf([0, 1], 5)
    result = loo.loo_predictions(fit)
    np.testing.assert_allclose(
        result["mean"] - result.observed, fit.training.scale * far / (near + far)
    )


@pytest.mark.slow
def test_against_refits():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 20)
    y = np.sin(3 * x) + 3 * (x > 0.5) + 0.2 * rng.standard_normal(20)

    def sample(rows):
        with pm.Model():
            pmv.VoronoiGP("y", x[rows], observed=y[rows], bounds=[(0, 1)], y_scale=(0, 1))
            return pm.sample(
                1000,
                tune=200,
                chains=2,
                cores=1,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )

    idata = pmv.compute_log_likelihood(sample(slice(None)))
    result = az.loo(idata, pointwise=True)
    estimates = result.elpd_i if hasattr(result, "elpd_i") else result.loo_i
    for point in 2, 5, 9, 10, 14, 17:
        fit = read_fit(sample(np.arange(20) != point))
        parts = Surfaces(fit).mixture(x[[point], None], np.ones((1, 1)), noise=True)
        density = stats.t.pdf(y[point], parts.dfs[parts.df_index], parts.location, parts.scale)
        estimate, refit = float(estimates[point]), np.log(density.mean())
        print(f"{point}: loo {estimate:.2f}, refit {refit:.2f}, k {result.pareto_k[point]:.2f}")
        # A refit puts a point beside the jump on the wrong side half of the time. No draw of the
        # whole fit does, so no weighting of its draws can show that.
        assert estimate - refit == pytest.approx(np.log(2) * (point in (9, 10)), abs=0.2)
