import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_voronoi as pmv
from pymc_voronoi.core.gp.likelihood import CONJUGATE
from pymc_voronoi.posterior import jobs
from pymc_voronoi.posterior.prediction import surfaces

NEW = np.array([11.0, 17.5, 20.0, 24.1, 33.0])


@pytest.mark.parametrize("noise", [False, True])
def test_one_region_is_a_student_t_in_the_users_units(three_gps, noise):
    idata, X, y = three_gps
    u, z, n = (np.append(X.depth, NEW) - 10) / 20, (y - y.mean()) / y.std(), len(y)
    joint = np.exp(-9 * np.subtract.outer(u, u) ** 2) + 1 / CONJUGATE.precision
    inverse = np.linalg.inv(joint[:n, :n] + 0.1 * np.eye(n))
    gain, df = joint[n:, :n] @ inverse, 2 * CONJUGATE.shape + n
    spread = np.diag(joint[n:, n:] - gain @ joint[:n, n:]) + 0.1 * noise
    scale = np.sqrt(spread * (2 * CONJUGATE.rate + z @ inverse @ z) / df)
    exact = stats.t(df, y.mean() + y.std() * gain @ z, y.std() * scale)

    result = pmv.predict(idata, NEW, prob=0.8, noise=noise, var_name="plain")
    assert list(result) == ["mean", "sd", "lower", "upper", "median"]
    expected = exact.mean(), exact.std(), *exact.interval(0.8), exact.median()
    np.testing.assert_allclose(result.to_dataarray(), expected, rtol=1e-7)


# The paper's many cells leave room for an island between any two runs, except close beside one.
@pytest.mark.parametrize(("name", "inside"), [("step", 15.0), ("paper", 15.32)])
def test_the_interval_spans_the_jump_only_where_it_may_lie(three_gps, name, inside):
    result = pmv.predict(three_gps[0], [inside, 20.0], var_name=name)
    assert result.lower[0] < 500 + 3 * np.sin(inside / 4) < result.upper[0]
    assert result.upper[0] - result.lower[0] < 0.5
    ends = 500 + 3 * np.sin(5) + np.array([0, 40])
    assert [result.lower[1], result.upper[1]] == pytest.approx(ends, abs=1)


def test_deterministic_data_are_reproduced(three_gps):
    idata, X, y = three_gps
    result = pmv.predict(idata, X, var_name="step")
    np.testing.assert_allclose(result.to_dataarray(), [y, 0 * y, y, y, y], rtol=0, atol=1e-11)


def test_mean_surfaces_average_to_the_mean_and_keep_the_labels_of_thinned_draws(three_gps):
    thinned = three_gps[0].sel(chain=[1], draw=slice(10, None, 7))
    means = pmv.mean_surfaces(thinned, NEW, var_name="step")
    assert means.dims == ("chain", "draw", "point")
    assert (list(means.chain), list(means.draw)) == ([1], list(range(10, 60, 7)))
    whole = pmv.mean_surfaces(three_gps[0], NEW, var_name="step")
    xr.testing.assert_allclose(means, whole.sel(chain=means.chain, draw=means.draw), rtol=1e-9)
    expected = pmv.predict(thinned, NEW, var_name="step")["mean"]
    xr.testing.assert_allclose(means.mean(("chain", "draw")), expected, rtol=1e-9)


def test_sampled_surfaces_are_seeded_joint_and_fill_the_interval(three_gps):
    idata, points = three_gps[0], np.append(NEW, NEW[0] + 1e-6)
    draws = [pmv.sample_surfaces(idata, points, var_name="step", random_seed=s) for s in range(5)]
    again = pmv.sample_surfaces(idata, points, var_name="step", random_seed=0)
    xr.testing.assert_identical(draws[0], again)
    draws = xr.concat(draws, "draw")
    assert abs(draws[..., 0] - draws[..., -1]).max() < 0.05 * draws[..., 0].std()
    result = pmv.predict(idata, points, prob=0.5, var_name="step")
    for outside in draws < result.lower, draws > result.upper:
        error = np.sqrt(0.25 * 0.75 / draws[..., 0].size)
        np.testing.assert_allclose(outside.mean(("chain", "draw")), 0.25, atol=4 * error)


@pytest.mark.parametrize("function", [pmv.predict, pmv.mean_surfaces])
def test_chunks_do_not_change_the_result(three_gps, monkeypatch, function):
    whole = function(three_gps[0], NEW, var_name="paper")
    monkeypatch.setattr(surfaces, "_CHUNK_FLOATS", 240)
    xr.testing.assert_allclose(function(three_gps[0], NEW, var_name="paper"), whole, rtol=1e-5)


@pytest.mark.parametrize("function", [pmv.predict, pmv.mean_surfaces, pmv.sample_surfaces])
@pytest.mark.parametrize(
    ("X_new", "index"),
    [
        ([], []),
        (12.0, [0]),
        (pd.Series({"other": 1.0, "depth": 12.0}), [0]),
        (pd.Series([12.0, 13.0], [7, 3]), [7, 3]),
        (pd.DataFrame({"note": "a", "depth": [12.0, 13.0]}, ["b", "a"]), ["b", "a"]),
        (pd.DataFrame({"depth": [12.0]}, pd.MultiIndex.from_tuples([("a", 1)])), [("a", 1)]),
    ],
)
def test_row_labels_carry_to_point(three_gps, function, X_new, index):
    result = function(three_gps[0].sel(draw=[0]), X_new, var_name="step")
    assert list(result.indexes["point"]) == index


def test_only_long_jobs_show_progress(three_gps, monkeypatch, capsys):
    def output(**options):
        pmv.predict(three_gps[0], NEW, var_name="step", **options)
        return "".join(capsys.readouterr())

    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")  # the same for Rich before version 14
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(jobs, "_QUIET_SECONDS", 1e6)
    assert output() == ""
    monkeypatch.setattr(jobs, "_QUIET_SECONDS", 0.0)
    assert "Predicting" in output()
    assert output(progressbar=False) == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prob": 90}, "prob must be.*pass 0.9"),
        ({"noise": 0.1}, "noise must be True or False"),
        ({"X_new": [np.nan]}, "X_new has missing"),
        ({"var_name": None}, "several.*var_name"),
    ],
)
def test_bad_arguments(three_gps, options, message):
    with pytest.raises(ValueError, match=message):
        pmv.predict(three_gps[0], **{"X_new": NEW, "var_name": "step"} | options)
