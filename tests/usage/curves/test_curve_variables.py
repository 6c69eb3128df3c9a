"""Several quantities in one curve: their names, units, codes and limits."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from building import built
from numpy.testing import assert_allclose, assert_array_equal

import pymc_voronoi as pmv
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.matching.observed_curves import read_curve
from pymc_voronoi.preprocessing.responses.failure_codes import FailureCodeWarning

X, TIME = np.random.default_rng(0).random((30, 2)), np.linspace(0, 1, 60)
A, B = X[:, :1], X[:, 1:]
PRESSURE, OZONE = 1e5 + 1e4 * np.sin(A * (1 + TIME)), 1e-8 * (1 + 5 * B)
NEW = np.array([[0.3, 0.6], [0.7, 0.4]])


def curves_of(observed, X=X, **keywords):
    return built(X, observed, **keywords).record.kind.curves


def simulate(X):
    a, b = X[:, :1], X[:, 1:]
    variables = {
        "ozone": ("run", 1e-8 * (1 + 5 * b[:, 0]), {"units": "mol/mol"}),
        "pressure": (("time", "run"), 1e5 + 1e4 * np.sin(a * (1 + TIME[::6])).T, {"units": "Pa"}),
        "depth": (("run", "site"), a + b * [1, -2]),
    }
    return xr.Dataset(variables, {"time": TIME[::6], "site": ["north", "south"]})


@pytest.fixture(scope="module")
def mixed(once):
    def sample():
        with pm.Model():
            pmv.VoronoiGP("y", X, observed=simulate(X), max_cells=1)
            quiet = {"progressbar": False, "compute_convergence_checks": False}
            return pm.sample(8, tune=20, chains=1, random_seed=0, **quiet)

    return once("mixed", sample)


@pytest.mark.parametrize("name", ["ozone", "pressure", "depth"])
def test_each_variable_comes_back_under_its_name_and_in_its_units(mixed, name):
    expected = simulate(NEW)[name].rename(run="point").transpose("point", ...)
    found, tolerance = pmv.predict(mixed, NEW, output=name), 0.02 * simulate(X)[name].std().item()
    xr.testing.assert_allclose(found["mean"].drop_vars("point"), expected, rtol=0, atol=tolerance)
    assert found["mean"].attrs == expected.attrs and (found["sd"] < 3 * tolerance).all()
    whole = pmv.predict(mixed, NEW)["mean"].sel(output=name)
    assert_array_equal(whole.to_numpy().ravel(), found["mean"].to_numpy().ravel())
    assert pmv.sample_surfaces(mixed, NEW, output=name).dims == ("chain", "draw", *expected.dims)


def test_a_saved_fit_predicts_the_same_and_names_its_variables(mixed, tmp_path):
    mixed.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_allclose(pmv.predict(saved, NEW), pmv.predict(mixed, NEW))
    with pytest.raises(ValueError, match="has the outputs 'ozone', 'pressure', 'depth'"):
        pmv.predict(saved, NEW, output="rain")


def test_other_readers_take_the_variables_by_name(mixed):
    indices = pmv.sobol_indices(mixed, output="ozone", n=128, max_draws=2, random_seed=0)
    assert_allclose(indices["total_order"], [0, 1], atol=0.1)
    observed = simulate(NEW).isel(run=0, time=[2, 5])[["ozone", "pressure"]]
    found = pmv.implausibility(mixed, NEW, observed, {"ozone": 1e-9, "pressure": 100})
    assert found[0].count() == 3 and found[0].max() < 1 and found[1].min() > 3
    assert pmv.plot_surface(mixed).get_ylabel() == "pressure [Pa]"
    with pytest.raises(ValueError, match="has the variable 'rain'"):
        read_curve(read_fit(mixed).record.kind.curves, "observed", {"rain": 1.0})


def test_the_folds_of_a_dataset_keep_its_scales():
    curves = curves_of(simulate(X))
    fold = curves_of(curves.axes.label(curves.values, "run"), components="auto")
    assert_allclose(fold.scales, curves.scales)


def test_a_mapping_and_a_long_table_are_read_as_a_dataset_is():
    data = simulate(X)[["ozone", "pressure"]].transpose("run", ...)
    expected = curves_of(data).values
    for observed in {name: data[name].to_numpy() for name in data}, data.to_dataframe():
        curves = curves_of(observed)
        assert list(curves.axes.variables) == ["ozone", "pressure"]
        assert_array_equal(curves.values, expected)


@pytest.mark.parametrize("names", [[*(f"p{k}" for k in range(60)), "ozone"], None])
def test_a_column_in_small_units_is_kept(names):
    curves = curves_of(pd.DataFrame(np.c_[PRESSURE, OZONE], columns=names))
    leading = curves.weights @ curves.patterns.shapes[: curves.weights.shape[1]]
    assert_allclose(curves.patterns.mean[-1] + leading[:, -1], OZONE[:, 0], rtol=0.01)
    assert_allclose(curves.project(curves.values[:5]), curves.weights[:5], atol=1e-3)


def test_the_tails_of_a_pulse_and_rounding_error_are_not_magnified():
    noise = 1e-14 * np.random.default_rng(1).random((30, 60))
    for values in np.exp(-(((TIME - 0.3 * A) / 0.02) ** 2)), noise + (TIME > 0.5) * (1 + A):
        assert (curves_of(values).scales == 1).all()


@pytest.mark.parametrize(
    ("values", "code", "cells"),
    [
        (A + TIME, -999, np.broadcast_to(TIME > 0.9, (30, 60))),  # land, in every run
        (A + TIME, 1e20, np.broadcast_to(TIME > 0.9, (30, 60))),
        (A + TIME, -1, TIME > 0.6 + B),  # after the end of a short run
        (np.c_[1e5 * (A - 0.5) * TIME[1:], 5 + B], -999, (TIME == 1) & (A > 0.8)),
    ],
)
def test_codes_in_parts_of_curves_are_gaps(values, code, cells):
    with pytest.warns(FailureCodeWarning, match="taken as a code"):
        assert_array_equal(np.isnan(curves_of(np.where(cells, code, values)).values), cells)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_real_values_that_look_like_codes_are_kept():
    for values in (
        np.round(900 + 200 * A * TIME),
        (3 * (A - 0.5) * TIME).clip(-1),
        1e3 * A * TIME - 1,
    ):
        assert_array_equal(curves_of(values).values, values)


def test_ties_that_the_design_makes_are_no_limit():
    grid = np.array(list(itertools.product(range(1, 7), [0.5, 1, 1.5, 2, 2.5])))
    dose, rate = grid[:, :1], grid[:, 1:]
    for start in np.sin(np.pi * dose / 7) ** 4, dose:
        assert curves_of(start * np.exp(-rate * TIME), grid).limits == (-np.inf, np.inf)
    assert curves_of((np.exp(-rate * TIME) * dose - 2).clip(0), grid).limits == (0, np.inf)


def test_one_variable_does_not_limit_another():
    rain = (A - TIME).clip(0)
    assert curves_of({"rain": rain, "heat": 300 + B[:, 0]}).limits == (0, np.inf)
    assert curves_of({"rain": rain, "heat": B[:, 0]}).limits == (-np.inf, np.inf)
