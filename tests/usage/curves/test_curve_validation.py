"""`emulate` and `cross_validate` for curves and maps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_voronoi as pmv

QUICK = {"cores": 1, "random_seed": 0, "progressbar": False}
X = pd.DataFrame({"a": np.linspace(0, 1, 16)}, index=np.arange(16) + 100)
TIME = xr.DataArray(np.linspace(0, 1, 8), {"time": np.linspace(0, 1, 8)})
Y = np.sin(X["a"].rename_axis("run").to_xarray() + TIME).where(TIME > 0)


def test_emulate_predicts_curves():
    found = pmv.predict(pmv.emulate(X, Y, components="auto", **QUICK), [0.5])
    assert_allclose(found["mean"][0], np.sin(0.5 + TIME).where(TIME > 0), atol=1e-3)


@pytest.mark.slow
def test_scores_pool_the_places_that_each_run_has():
    observed = Y.copy()
    observed[5, 4:] = np.nan
    result = pmv.cross_validate(X, observed[::-1], folds=np.arange(16) % 2, components=1, **QUICK)
    found, scores = result.predictions, result.scores.loc["regions"]
    assert_allclose(found["observed"], observed)
    assert found["mean"].dims == ("point", "time") and found["point"][0] == 100
    errors, spread = found["mean"] - found["observed"], observed - observed.mean("run")
    assert_allclose(scores["rmse"], np.sqrt((errors**2).mean()))
    assert_allclose(1 - scores["r2"], (errors**2).mean() / (spread**2).mean())
    assert scores["r2"] > 0.99 and f"of {16 * 7 - 4} values" in result.conclusion
    totals = result.features.loc["total", "regions"]
    # A total's mean is that of 64 draws, whose interval is over 25 standard errors wide.
    exact = np.sqrt((errors.sum("time") ** 2).mean())
    assert abs(totals["rmse"] - exact) < 4 * totals["interval_score"] / 25
    assert result.features.loc[("peak", "regions"), "r2"] > 0.9
    slopes = abs(found["mean"].where(found["observed"].notnull()).differentiate("time"))
    at_steepest = np.sqrt((errors.isel(time=slopes.argmax("time")) ** 2).mean())
    assert_allclose(result.features.loc[("steepest place", "regions"), "rmse"], at_steepest)
    assert "of 16 for the total" in result.conclusion and "steepest place" in repr(result)


@pytest.mark.slow
def test_folds_keep_their_error_bars_and_noise_is_reported():
    sds = xr.full_like(Y, 0.05) * (1 + TIME)
    observed = Y + sds * np.random.default_rng(0).normal(size=Y.shape)
    result = pmv.cross_validate(X, observed, noise_sd=sds[::-1], folds=2, components=1, **QUICK)
    assert result.scores.loc["regions", "coverage"] > 0.8
    assert "the intervals without noise hold only" in result.conclusion
