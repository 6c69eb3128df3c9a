"""Inputs of every type, from the model to each function that reads a fit."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_voronoi as pmv
from pymc_voronoi.posterior.fit import read_fit

pytestmark = pytest.mark.filterwarnings("ignore:.*samples")
QUICK = {"progressbar": False, "compute_convergence_checks": False, "chains": 1, "random_seed": 0}


@pytest.fixture(scope="module")
def right(typed):
    """The draws that equal the function throughout the bounds, and so have known answers."""
    idata, _, function = typed
    domain = read_fit(idata).inputs.domain
    X = domain.frame(domain.from_uniform(np.random.default_rng(0).random((2000, domain.d))))
    errors = np.abs(pmv.mean_surfaces(idata, X) - function(X).to_numpy()).max("point")
    chain = int((errors < 0.1).sum("draw").argmax("chain"))
    return idata.isel(chain=[chain], draw=np.flatnonzero(errors[chain] < 0.1))


def test_a_saved_fit_predicts_the_function(typed, tmp_path):
    idata, X, function = typed
    new = X.assign(scheme=np.roll(X["scheme"], 1), lon=np.linspace(-400, 400, len(X)))
    found = pmv.predict(idata, new)
    assert np.abs(found["mean"] - function(new).to_numpy()).mean() < 0.05
    idata.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pmv.predict(az.from_netcdf(tmp_path / "fit.nc"), new), found)


def test_the_ends_of_a_period_meet_on_a_grid(right):
    coords = {"scheme": ["=none", "$bin^$"], "lon": [-179.999, 179.999], "layers": 2, "ice": True}
    mean = pmv.predict(right, xr.Dataset(coords=coords | {"day": pd.Timestamp("2020-06")}))["mean"]
    assert mean.dims == ("scheme", "lon")
    np.testing.assert_allclose(mean.diff("lon"), 0, atol=1e-4)
    np.testing.assert_allclose(mean[:, 0], [-0.1, 6], atol=0.05)


def test_sobol_indices_weigh_each_level_alike(right):
    parts = np.array([1 / 2, 0.04 * 15 / 12, 0.25 / 4, 0])  # the variances of the smooth terms
    between = 2 / 9 * (6 - 0.75) ** 2
    expected = np.r_[between + 2 / 9 * parts.sum(), 2 / 3 * parts] / (between + 2 / 3 * parts.sum())
    found = pmv.sobol_indices(right, n=512, max_draws=10, random_seed=0)
    np.testing.assert_allclose(found["total_order"], expected, atol=0.01)


def test_sobol_indices_take_the_chances_of_levels(right):
    options = {"n": 512, "max_draws": 2, "random_seed": 0}
    found = pmv.sobol_indices(right, dists={"scheme": {"=none": 0.3, "bulk": 0.7}}, **options)
    parts = np.array([0, 1 / 2, 0.04 * 15 / 12, 0.25 / 4, 0])
    np.testing.assert_allclose(found["total_order"], parts / parts.sum(), atol=0.01)
    for dists, message in [
        ({"scheme": {"bulk": 0.7}}, "probabilities that sum to 1"),
        ({"scheme": stats.randint(0, 3)}, r"dists\['scheme'\] has the unknown level"),
        ({"layers": stats.uniform(1, 3)}, "must be whole"),
    ]:
        with pytest.raises(ValueError, match=message):
            pmv.sobol_indices(right, dists=dists, **options)


def test_regimes_are_reported_in_the_users_terms(right):
    best, schemes = pmv.map_tessellation(right), ["bulk", "$bin^$", "=none"]
    assert "Region 0 lies within scheme bulk or =none.\n" in repr(best)
    np.testing.assert_allclose(best.regions["volume"], [2 / 3, 1 / 3], atol=0.01)
    assert set(best.centres["scheme"]) <= set(schemes) and best.centres["day"].dtype.kind == "M"
    others = {"lon": 0, "layers": 2, "ice": True, "day": "2020-06-01"}
    grid = xr.Dataset(coords={"scheme": schemes, **others})
    found = pmv.regime_probability(right, grid, regime=1).to_series()
    assert found.to_dict() == dict(zip(schemes, [0, 1, 0]))


def test_the_probes_of_a_summary_can_be_passed_back(right):
    table = pmv.summary(right)
    pd.testing.assert_frame_equal(pmv.summary(right, probes=table.attrs["probes"]["y"]), table)


def test_data_containers_hold_levels_and_angles_as_the_user_writes_them():
    switch, angle = np.arange(20) % 2, np.linspace(0, 720, 20)
    with pm.Model():
        X = pm.Data("X", np.c_[switch, angle])
        bounds = [pmv.Levels([1, 0]), pmv.Periodic(0, 720.5 / 2)]
        pmv.VoronoiGP("y", X, observed=5.0 * switch, bounds=bounds, max_regions=1)
        idata = pm.sample(5, tune=30, **QUICK)
        pm.set_data({"X": np.c_[1 - switch, read_fit(idata).inputs.X[:, 1]]})
        found = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=0)
    np.testing.assert_allclose(found.posterior_predictive["y"][0, -1], 5 - 5 * switch, atol=0.5)


def test_a_coefficient_for_each_level_needs_a_proper_prior():
    options = {"mean": "linear", "variance_prior": "reference"}
    with pm.Model(), pytest.raises(ValueError, match="gives each level a coefficient"):
        pmv.VoronoiGP("y", {"c": list("ab") * 9}, observed=np.arange(18), **options)


@pytest.mark.slow
def test_the_order_of_levels_changes_only_monte_carlo_error():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"c": list("abcde") * 4, "x": rng.random(20)})
    y = X["x"] + X["c"].map(dict(zip("abcde", [0, 0.2, 0.4, 2, 2.2]))) + rng.normal(0, 0.2, 20)
    new, means, errors = {"c": list("abcdef"), "x": 0.5}, [], []
    for order in "abcdef", "dafbec":
        with pm.Model():
            pmv.VoronoiGP("y", X, observed=y, bounds={"c": pmv.Levels(list(order))})
            idata = pm.sample(4000, tune=300, **QUICK)
        draws = np.c_[pmv.mean_surfaces(idata, new)[0], idata.posterior["y_n_regions"][0]]
        batches = draws.reshape(40, 100, -1).mean(axis=1)
        means.append(batches.mean(axis=0))
        errors.append(batches.std(axis=0, ddof=1) / np.sqrt(40))
    np.testing.assert_array_less(np.abs(means[0] - means[1]), 4 * np.hypot(*errors))
