"""Runs on grids of their own and runs that stop early, in each container, without sampling."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from building import built
from numpy.testing import assert_allclose, assert_array_equal

from pymc_voronoi.posterior.storage.curves import curve_arrays, curve_settings, curves_from
from pymc_voronoi.preprocessing import stacks
from pymc_voronoi.preprocessing.responses.gaps import fill_gaps
from pymc_voronoi.preprocessing.responses.own_grids import on_common_grid

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((12, 2)), columns=["rate", "size"])
TIMES = [np.r_[0, np.sort(RNG.uniform(0, 5, 15 + run)), 5] for run in range(12)]


def decay(rate, size, t):
    return (1 + size) * np.exp(-(0.3 + rate) * t)


def step(rate, size, t):
    return (1 + size) * (t > 1 + 3 * rate)


def wave(rate, size, t):
    return (1 + size) * np.sin((2 + 2 * rate) * t)


def truth(simulate, t):
    return np.array([simulate(*run, np.asarray(t)) for run in X.to_numpy()])


def series(simulate=decay):
    pairs = zip(X.to_numpy(), TIMES)
    return [pd.Series(simulate(*run, t), pd.Index(t, name="time"), name="y") for run, t in pairs]


def curves_of(observed, X=X, **keywords):
    return built(X, observed, **keywords).record.kind.curves


ARRAYS = [run.to_xarray() for run in series()]
LONG = pd.concat(series(), keys=range(12), names=["run"])
TABLE = LONG.reset_index()
WITH_INPUTS = TABLE.join(X, on="run")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "observed"),
    [
        (X, series()),
        (X, ARRAYS),
        (X, [run.swap_dims(time="step") for run in ARRAYS]),
        (X, xr.concat(ARRAYS, "run", join="outer").T),
        (X, LONG),
        (X.to_numpy(), LONG.sample(frac=1, random_state=0)),
        (X, LONG.unstack("run").sort_index()),
        (X, TABLE),
        (X, TABLE.rename(columns={"time": "depth"})),
        (X.assign(run=range(1, 13)), WITH_INPUTS.assign(run=TABLE["run"] + 1)),
        (X.rename_axis("case"), TABLE.rename(columns={"run": "case"})),
    ],
)
def test_each_container_gives_the_true_curves_on_one_grid(inputs, observed):
    curves = curves_of(observed, inputs)
    [labels] = curves.axes.blank().indexes.values()
    assert labels.name in ("time", "depth")
    assert_array_equal(labels, np.unique(np.concatenate(TIMES)))
    assert_allclose(curves.values, truth(decay, labels), atol=0.02)


def test_inputs_may_be_repeated_in_each_row_of_a_long_table():
    record = built(WITH_INPUTS[list(X)], TABLE, components="auto").record
    assert_array_equal(record.inputs.X, X)
    assert_array_equal(record.kind.curves.values, curves_of(LONG).values)
    with pytest.raises(ValueError, match="X varies within a run in the column 'time'"):
        built(WITH_INPUTS[["rate", "time"]], TABLE, components="auto")


def test_long_runs_are_thinned_and_never_joined(monkeypatch):
    monkeypatch.setattr(stacks, "_MOST_JOINED", 0)
    times = [np.r_[0, np.sort(RNG.uniform(0, 5, 200)), 5] for _ in range(12)]
    runs = [xr.DataArray(decay(*run, t), {"time": t}) for run, t in zip(X.to_numpy(), times)]
    assert stacks.read_array(runs, "observed").shape == (12, 202)
    curves = curves_of(runs)
    assert curves.axes.shape == (808,)
    assert_allclose(curves.values, truth(decay, curves.axes.blank()["time"]), atol=1e-4)


@pytest.mark.parametrize("simulate", [decay, step, wave])
def test_the_error_of_interpolation_is_neither_hidden_nor_huge(simulate):
    runs, sd = on_common_grid(stacks.read_array(series(simulate), "observed"))
    errors = np.abs(runs.to_numpy() - truth(simulate, runs["time"]))
    assert np.mean(errors <= 2 * sd + 1e-12) > 0.9
    assert 0.5 < np.sqrt(np.mean(sd**2) / np.mean(errors**2)) < 8


def test_that_error_reaches_the_patterns_and_is_saved():
    curves = curves_of(series(step))
    restored = curves_from(curve_settings(curves), curves.values, curve_arrays(curves))
    assert curves.sd.max() > 0.3
    errors = restored.patterns.shapes[restored.patterns.residual.stop :]
    assert_array_equal(errors[:, -curves.axes.size :], curves.sd)


def test_a_repeated_time_is_an_event():
    runs = [pd.Series([0.0, 0, 1, 1], [0, at, at, 1]) for at in (0.2, 0.5, 0.7)]
    found, sd = on_common_grid(stacks.read_array(runs, "observed"))
    assert_array_equal(found, np.array([0, 0.2, 0.5, 0.7, 1]) >= np.c_[[0.2, 0.5, 0.7]])
    assert not sd.any()


def test_times_that_differ_by_rounding_are_one_place():
    t = np.arange(9) / 10
    runs = [pd.Series(t, t), pd.Series(2 * t, 0.1 * np.arange(9)), pd.Series(t, t.astype("f4"))]
    found, sd = on_common_grid(stacks.read_array(runs, "observed"))
    assert_array_equal(found, [t, 2 * t, t])
    assert not sd.any()


def test_dates_and_further_dimensions_are_kept():
    start, sites = pd.Timestamp("2020"), xr.DataArray([1.0, 2.0], {"site": ["a", "b"]})
    dates = [start + pd.to_timedelta(run["time"].to_numpy(), "D") for run in ARRAYS]
    curves = curves_of([sites * run.assign_coords(time=t) for run, t in zip(ARRAYS, dates)])
    found = curves.axes.label(curves.values, "run")
    days = (found.indexes["time"] - start) / pd.Timedelta(days=1)
    assert found.dims == ("run", "site", "time")
    assert_allclose(found.sel(site="b"), 2 * truth(decay, days), atol=0.04)


def test_series_are_paired_by_their_index_unless_it_numbers_the_rows_of_a_table():
    years, values = pd.RangeIndex(2000, 2060, name="year"), truth(decay, np.arange(60) / 12)
    late = [pd.Series(run, years)[run_number % 3 :] for run_number, run in enumerate(values)]
    assert_array_equal(curves_of(late).values[2], np.r_[np.nan, np.nan, values[2, 2:]])
    column = pd.Series(values.ravel())
    assert_array_equal(
        curves_of([run for _, run in column.groupby(column.index // 60)]).values, values
    )


def test_a_dimension_called_run_is_the_runs():
    values = truth(decay, np.arange(12))
    square = xr.DataArray(values.T, dims=("time", "run"))
    assert_array_equal(curves_of(square, components="auto").values, values)
    assert_array_equal(built(X, square).record.outputs.table, values)


def test_runs_of_unequal_length_are_curves():
    assert (
        curves_of([run[: 9 - k % 3] for k, run in enumerate(truth(decay, range(9)))]).fill.size
        == 12
    )


@pytest.mark.parametrize("simulate", [decay, wave])
def test_the_errors_of_runs_that_stop_early_cover_the_truth(simulate):
    values = truth(simulate, np.linspace(0, 5, 60))
    gaps = np.arange(60) > np.linspace(15, 60, 12)[np.argsort(np.argsort(-X["rate"]))][:, None]
    filled = fill_gaps(np.where(gaps, np.nan, values), X.to_numpy())
    assert np.mean(np.abs(filled.values - values)[gaps] < 2 * filled.sd[gaps]) > 0.85


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (pd.concat([TABLE, TABLE]), "repeats a run and its column 'time'"),
        (TABLE.assign(time=TABLE["time"].mask(TABLE.index == 3)), "'time' of observed is missing"),
        (TABLE[["run", "y"]], "which column holds their places"),
        (TABLE.assign(run=TABLE["run"] + 1), "does not match that of X"),
    ],
)
def test_refusals_of_long_tables(observed, message):
    with pytest.raises(ValueError, match=message):
        curves_of(observed)
