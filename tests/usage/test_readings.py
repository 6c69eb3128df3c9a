"""Limits, rounding, warps and the paper's variants, from the call to a saved fit."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import pymc_voronoi as pmv
from pymc_voronoi.posterior.fit import read_fit

RNG = np.random.default_rng(0)
X, NEW = np.linspace(0, 1, 40), np.linspace(0, 1, 23)
RAMP = (3 * X - 1 + RNG.normal(0, 0.1, 40)).clip(0, 1)


def test_nothing_leaves_the_limits(fit):
    idata = fit(X, RAMP, y_bounds=(0, 1))
    found = pmv.predict(idata, NEW, noise=True)[["mean", "lower", "upper", "median"]].to_dataarray()
    for values in found, pmv.mean_surfaces(idata, NEW), pmv.sample_surfaces(idata, NEW, noise=True):
        assert values.min() >= 0 and values.max() <= 1
    assert_allclose(found[-1], (3 * NEW - 1).clip(0, 1), atol=0.15)
    assert "cannot go below 0" in repr(pmv.summary(idata))


def test_an_interval_that_ends_at_a_limit_holds_the_readings_there(fit):
    y = (100 * RAMP).clip(0.6, 97.3)
    found = pmv.predict(fit(X, y), [0.05, 0.95], noise=True)
    assert (found["lower"][0], found["upper"][1]) == (0.6, 97.3)


def test_a_rounded_surface_is_one_region(fit):
    idata = fit(X, np.round(4 * X + RNG.normal(0, 0.3, 40)), draws=60, tune=100)
    assert pmv.n_regions_table(idata)[1] > 0.8
    assert_allclose(pmv.predict(idata, NEW[2:-2])["mean"], 4 * NEW[2:-2], atol=0.4)
    drawn = pmv.sample_surfaces(idata, NEW, noise=True, random_seed=0)
    np.testing.assert_array_equal(drawn, drawn.round())


def test_a_log_warp_is_a_fit_to_the_logarithm(fit):
    y, fixed = (
        np.exp(5 * RAMP + X),
        {"roughness": 2.0, "nugget": 0.01, "kernel": "matern52", "max_regions": 1},
    )
    warped, logged = fit(X, y, warp="log", **fixed), fit(X, np.log(y), **fixed)
    for name in "lower", "median", "upper":
        assert_allclose(
            np.log(pmv.predict(warped, NEW)[name]), pmv.predict(logged, NEW)[name], atol=1e-6
        )
    ours, theirs = (
        pmv.compute_log_likelihood(each).log_likelihood["y"] for each in (warped, logged)
    )
    assert_allclose(ours, theirs - np.log(y), atol=1e-6)


@pytest.mark.parametrize("option", [{"y_bounds": (0, 1)}, {"warp": "learned"}])
def test_the_papers_model_refuses_what_must_be_sampled(option):
    with pm.Model(), pytest.raises(ValueError, match="needs proper priors"):
        pmv.VoronoiGP("y", X, observed=RAMP, **pmv.PAPER | option)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"y_bounds": (0, 1), "warp": "learned"},
        {"partition": "separate"},
        {"repulsion": 50, "lam": 5},
        {"solver": "vecchia", "y_bounds": (0, 1), "partition": "separate"},
    ],
    ids=str,
)
def test_a_saved_fit_keeps_its_model(fit, tmp_path, options):
    idata = fit(X, RAMP, **options)
    idata.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pmv.predict(loaded, NEW), pmv.predict(idata, NEW))
    assert read_fit(loaded).spec.tessellation == read_fit(idata).spec.tessellation
    for draw in read_fit(loaded):
        assert "partition" not in options or len(draw.params) == len(draw.tessellation.labels)
        assert "repulsion" not in options or (pdist(draw.tessellation.centres) >= 0.1).all()
