"""`propagate` and `exceedance`, against closed forms and on every kind of fit."""

from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_voronoi as pmv

FEW = {"max_draws": 8, "random_seed": 0}
SCENARIO = {"depth": stats.uniform(11, 8), "scheme": "a"}


def fit_exactly(X, y, bounds):
    fixed = {"max_cells": 1, "nugget": 0, "roughness": 0.1, "kernel": "gaussian", "warp": None}
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=y, bounds=bounds, mean="linear", **fixed)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(4, tune=0, chains=1, random_seed=0, **quiet)


@pytest.fixture(scope="module")
def plane():
    """An all but exact fit of ``3 u + 4 v``."""
    X = pd.DataFrame(14 * stats.qmc.Sobol(2, rng=0).random(32) - 7, columns=["u", "v"])
    return fit_exactly(X, 3 * X["u"] + 4 * X["v"], dict.fromkeys("uv", (-7, 7)))


@pytest.fixture(scope="module")
def saved():
    return az.from_netcdf(Path(__file__).parents[1] / f"saved/format3_pymc{pm.__version__[0]}.nc")


def test_an_exact_emulator_leaves_little_monte_carlo_error(plane):
    """With 2,048 independent points, the mean would have a standard error of 0.11."""
    normals, truth = dict.fromkeys("uv", stats.norm()), stats.norm(0, 5)
    table = pmv.propagate(plane, normals, quantiles=[0.05, 0.999], **FEW)
    assert list(table.index) == ["mean", "sd", "5%", "99.9%"]
    for column in table:
        np.testing.assert_allclose(table[column][:2], [0, 5], atol=0.003)
        np.testing.assert_allclose(table[column][2:], truth.ppf([0.05, 0.999]), rtol=0.02)
    chances = [0.3, 1e-3, 1e-6]
    for below, levels in (False, truth.isf(chances)), (True, truth.ppf(chances)):
        table = pmv.exceedance(plane, levels, normals, below=below, **FEW)
        np.testing.assert_allclose(table["probability"], chances, rtol=0.03)
        assert (table["upper"] < 1.2 * table["lower"]).all()


def test_a_table_of_draws_is_used_whole(plane):
    u = np.random.default_rng(0).normal(size=500)
    draws = pd.DataFrame({"u": u, "v": -0.5 * u})
    found = pmv.propagate(plane, draws, **FEW)["estimate"]
    np.testing.assert_allclose(found[:2], [u.mean(), u.std()], atol=1e-3)
    with pytest.warns(UserWarning, match="none of the 500 draws in dists passes the level 9"):
        found = pmv.exceedance(plane, [1, 9], draws, **FEW)["probability"]
    np.testing.assert_allclose(found, [np.mean(u > 1), 0])


def test_an_event_beyond_the_runs_is_warned_of(plane):
    with pytest.warns(UserWarning, match="level 28 is passed mostly at inputs beyond"):
        pmv.exceedance(plane, 28, {"u": stats.norm(0, 2), "v": 0}, **FEW)


@pytest.mark.slow
def test_at_one_point_the_interval_is_that_of_predict(line_idata):
    expected = pmv.predict(line_idata, [0.3]).isel(point=0)
    found = pmv.propagate(line_idata, [0.3], max_draws=300, random_seed=0).loc["mean"]
    # The standard error of a 5% quantile of 300 values is 0.12 sd.
    tolerance = 0.45 * float(expected["sd"])
    np.testing.assert_allclose(
        found, expected[["median", "lower", "upper"]].to_dataarray(), atol=tolerance
    )


def test_a_mean_that_rests_on_a_few_functions_gets_more(line_idata):
    level = pmv.predict(line_idata, [0.2], prob=0.96)["upper"].item()
    found = pmv.exceedance(line_idata, level, [0.2], random_seed=0)
    assert found.attrs["n_draws"] == 1024 and found["upper"].item() == 0
    assert found["probability"].item() == pytest.approx(0.02, abs=3 * np.sqrt(0.02 / 1024))


@pytest.mark.parametrize("values", [[0.3], [0.3, 0.3, 0.3]])
def test_the_noise_of_a_stochastic_simulator_counts_at_fixed_inputs(values):
    x = np.linspace(0, 1, 200)
    y = x + 0.2 * np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(200) + 0.5) / 200))
    with pm.Model():
        pmv.VoronoiGP("y", pd.DataFrame({"a": x}), observed=y, max_cells=1, kernel="gaussian")
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        fit = pm.sample(32, tune=16, chains=1, random_seed=0, **quiet)
    dists = {"a": values[0]} if len(values) == 1 else pd.DataFrame({"a": values})
    options = {"noise": True, "max_draws": 32, "random_seed": 0}
    sd = pmv.propagate(fit, dists, **options).loc["sd"]
    assert 0.17 < sd["lower"] < 0.2 < sd["upper"] < 0.23
    found = pmv.exceedance(fit, 0.5, dists, **options).iloc[0]
    assert 0.08 < found["lower"] < stats.norm.sf(1) < found["upper"] < 0.26


def test_across_a_jump(plane_idata):
    dists = {"depth": stats.norm(14, 1), "speed": stats.uniform(0.1, 0.8)}
    options = {"max_draws": 32, "random_seed": 0}
    above = pmv.exceedance(plane_idata, 5, dists, **options).loc[5]
    assert above["lower"] < stats.norm.sf(1) < above["upper"] < 0.35
    regimes = pmv.exceedance(plane_idata, dists=dists, **options)["probability"]
    assert regimes.sum() == pytest.approx(1)
    assert regimes.min() == pytest.approx(above["probability"], abs=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "read",
        "joint",
        "hidden",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("local", "curves")),
    ],
)
def test_each_kind_of_fit_agrees_with_its_drawn_surfaces(saved, name):
    options = {"var_name": name, "max_draws": 24, "random_seed": 0}
    options |= {"output": "wind"} if name == "joint" else {}
    points = pd.DataFrame({"depth": np.linspace(11, 19, 100), "scheme": "a"})
    repeated = saved.isel(draw=np.tile(range(3), 4))
    drawn = pmv.sample_surfaces(repeated, points, **options).mean("point")
    drawn = drawn.stack(sample=("chain", "draw"))
    found = pmv.propagate(saved, SCENARIO, **options)["estimate"].loc["mean"]
    assert (drawn.min("sample") < found).all() and (found < drawn.max("sample")).all()
    level = float(np.median(found))
    above, below = (
        pmv.exceedance(saved, level, SCENARIO, below=side, **options | {"max_draws": 2})
        for side in (False, True)
    )
    np.testing.assert_allclose(above["probability"] + below["probability"], 1, atol=0.3)


def test_outputs_classes_and_failure(saved):
    options = {"var_name": "joint", "max_draws": 6, "random_seed": 0}
    table = pmv.exceedance(saved, {"wind": [0, 0.5], "rain": 50}, SCENARIO, **options)
    assert list(table.index) == [("wind", 0), ("wind", 0.5), ("rain", 50)]
    points = {"depth": np.linspace(11, 19, 400), "scheme": "a"}
    expected = pmv.predict(saved, points, var_name="joint").mean("point")
    assert table.attrs["failure"] == pytest.approx(float(expected["failure"]), abs=0.005)
    found = pmv.exceedance(saved, dists=SCENARIO, **options | {"max_draws": 60})["probability"]
    assert found["failure"] == pytest.approx(float(expected["failure"]), abs=0.03)
    np.testing.assert_allclose(found[expected["level"].values], expected["probability"], atol=0.03)
    for selection in {"level": "failure"}, {"output": "failure"}:
        assert list(pmv.exceedance(saved, **selection, **options).index) == ["failure"]


@pytest.mark.filterwarnings("error:At these inputs")
def test_a_scenario_in_which_most_runs_fail_is_warned_of(two_chains):
    x = np.linspace(0, 1, 40)
    y = np.where(x < 0.5, x, np.nan)
    fit = pmv.emulate(x, y, missing="failed", random_seed=0, cores=1, progressbar=False)
    assert pmv.propagate(fit, [stats.uniform(0, 0.6)], **FEW).attrs["failure"] < 0.3
    dists = [stats.uniform(0.4, 0.5)]
    with pytest.warns(UserWarning, match=r"about [78]\d% of the runs fail"):
        pmv.propagate(fit, dists, **FEW)
    with pytest.warns(UserWarning, match=r"about [78]\d% of the runs fail"):
        found = pmv.exceedance(fit, 0.45, dists, **FEW)
    assert found["probability"].item() > 0.3  # It would be 0.1 if the failed runs counted.


def test_the_plots_show_the_distribution(plane):
    normals, truth = dict.fromkeys("uv", stats.norm()), stats.norm(0, 5)
    heights, edges, _ = pmv.plot_distribution(plane, normals, **FEW).patches[0].get_data()
    np.testing.assert_allclose(heights, np.diff(truth.cdf(edges)) / np.diff(edges), atol=0.003)
    ax = pmv.plot_exceedance(plane, normals, level=22, max_draws=2, random_seed=0)
    levels, chances = ax.lines[0].get_data()
    np.testing.assert_allclose(chances, truth.sf(levels), rtol=0.15)
    assert ax.get_ylim()[0] < truth.sf(22)
    plt.close("all")


@pytest.mark.slow
def test_rare_levels_at_each_place_of_a_curve():
    X, t = 12 * stats.qmc.Sobol(2, rng=0).random(32) - 6, np.linspace(0, 1, 8)
    fit = pmv.emulate(X, X @ [t, 0.4 + 0 * t], components="auto", cores=1, random_seed=0)
    found = pmv.exceedance(fit, 1.9, [stats.norm()] * 2, max_draws=16, random_seed=0)
    truth = stats.norm.sf(1.9 / np.hypot(t, 0.4))  # from 1e-6 to 0.04
    np.testing.assert_allclose(found["probability"][0], truth, rtol=0.15)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (pmv.propagate, {"quantiles": [95]}, "pass 0.95"),
        (pmv.propagate, {"var_name": "hidden", "noise": True}, "no meaning"),
        (pmv.exceedance, {"level": np.nan}, "finite numbers"),
        (pmv.exceedance, {"level": "failure"}, "Unknown level='failure'"),
        (pmv.exceedance, {"level": SCENARIO}, "Pass dists after"),
        (pmv.exceedance, {"below": True}, "must be one or more numbers"),
        (pmv.plot_exceedance, {"var_name": "curves"}, "has curves or maps"),
    ],
)
def test_refusals(saved, function, options, message):
    with pytest.raises(ValueError, match=message):
        function(saved, **{"var_name": "read"} | options)
