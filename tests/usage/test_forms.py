"""Every container gives the draws, predictions and suggestions of plain float64 arrays."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_voronoi as pmv

# Whole numbers, which every type holds exactly.
_rng = np.random.default_rng(0)
NAMES, RUNS = ["depth", "speed"], [f"run {i}" for i in range(12)]
X = np.column_stack([_rng.permutation(12) * 2.0, _rng.permutation(12) + 100.0])
Y = X[:, 1] + 50 * (X[:, 0] > 11) + _rng.integers(-1, 2, 12)
NEW = np.array([[3.0, 101], [11, 105], [19, 110], [7, 108], [13, 102], [21, 104]])


def frame(points):
    return pd.DataFrame(points, columns=NAMES)


def labelled(points):
    return xr.DataArray(points, dims=("run", "input"), coords={"input": NAMES})


TABLES = {
    "lists": np.ndarray.tolist,
    "integers": lambda points: points.astype(int),
    "float32": lambda points: np.asfortranarray(points, np.float32),
    "pandas": frame,
    "nullable": lambda points: frame(points).astype({"depth": "Int64", "speed": "Float32"}),
    "polars": lambda points: pl.DataFrame(dict(zip(NAMES, points.T))),
    "xarray": labelled,
}
RESPONSES = {
    "lists": Y.tolist(),
    "integers": Y.astype(int)[:, None],
    "float32": Y.astype(np.float32),
    "pandas": pd.DataFrame({"lift": Y}),
    "nullable": pd.Series(Y, dtype="Int64"),
    "polars": pl.Series("lift", Y),
    "xarray": xr.DataArray(Y, dims="run"),
}
BY_NAME = {
    "reordered": lambda points: frame(points)[NAMES[::-1]],
    "extra columns": lambda points: frame(points).assign(note="a", y=np.nan).iloc[:, ::-1],
    "polars, reordered": lambda points: TABLES["polars"](points).select(NAMES[::-1]),
    "xarray, transposed": lambda points: labelled(points).sel(input=NAMES[::-1]).T,
    "dataset": lambda points: labelled(points).to_dataset("input")[NAMES[::-1]],
    "mapping": lambda points: {"speed": points[:, 1], "depth": points[:, 0]},
}
SHORT = {"draws": 4, "tune": 4}


@pytest.fixture(scope="module")
def clean(fit):
    return fit(X, Y, **SHORT)


@pytest.fixture(scope="module")
def named(fit):
    """A fit to labelled rows, with the responses in another order."""
    model = pm.Model(coords={"run": RUNS})
    shuffled = pd.Series(Y, RUNS).sample(frac=1, random_state=0)
    return fit(frame(X).set_axis(RUNS), shuffled, model=model, dims="run", **SHORT)


def answers(idata, convert=np.asarray):
    """Give what each function that takes points makes of them."""
    new, offer = convert(NEW), {"candidates": convert(NEW[1:]), "pending": convert(NEW[:1])}
    results = (
        pmv.predict(idata, new).to_dataarray(),
        pmv.mean_surfaces(idata, new),
        pmv.sample_surfaces(idata, new, random_seed=1),
        pmv.suggest(idata, 2, strategy="variance", **offer),
    )
    return [np.asarray(result) for result in results]


def assert_same_fit(idata, expected):
    for name, draws in expected.posterior.data_vars.items():
        assert_array_equal(idata.posterior[name], draws, err_msg=name)
    assert_array_equal(idata.observed_data["y"], expected.observed_data["y"])


@pytest.mark.parametrize("form", TABLES)
def test_training_data(fit, clean, form):
    idata = fit(TABLES[form](X), RESPONSES[form], **SHORT)
    assert_same_fit(idata, clean)
    np.testing.assert_equal(answers(idata), answers(clean))


def test_pm_data_with_named_columns(fit, clean):
    with pm.Model(coords={"run": RUNS, "input": NAMES}) as model:
        data = pm.Data("X", X.astype(int), dims=("run", "input")), pm.Data("lift", Y, dims="run")
    idata = fit(*data, model=model, dims="run", **SHORT)
    assert_same_fit(idata, clean)
    np.testing.assert_equal(answers(idata, BY_NAME["reordered"]), answers(clean))


@pytest.mark.parametrize("form", TABLES | BY_NAME)
def test_new_points(clean, named, form):
    np.testing.assert_equal(answers(named, (TABLES | BY_NAME)[form]), answers(clean))


def test_new_points_in_pm_data(clean):
    with pm.Model():
        names = iter("abc")
        held = answers(clean, lambda points: pm.Data(next(names), points))
    np.testing.assert_equal(held, answers(clean))


def test_a_reordered_series_is_aligned(clean, named):
    assert_same_fit(named, clean)


def test_labels_carry_through(named):
    assert list(named.observed_data["y"]["run"]) == RUNS
    terms = pmv.compute_log_likelihood(named.copy()).log_likelihood["y"]
    assert terms.dims == ("chain", "draw", "run") and list(terms["run"]) == RUNS
    new = frame(NEW).set_axis(list("abcdef"))
    for function in (pmv.predict, pmv.mean_surfaces, pmv.sample_surfaces):
        assert list(function(named, new)["point"]) == list("abcdef")
    chosen = pmv.suggest(named, 2, strategy="variance", candidates=new[NAMES[::-1]])
    pd.testing.assert_frame_equal(chosen, new.loc[chosen.index])


def test_coords_that_reorder_the_row_labels_are_refused():
    with pm.Model(coords={"run": RUNS, "backwards": RUNS[::-1]}):
        held = pm.Data("X", X, dims=("run", None))
        for inputs, y, dims in [
            (frame(X).set_axis(RUNS[::-1]), Y, "run"),
            (held, pd.Series(Y, RUNS)[::-1], None),
            (held, pm.Data("lift", Y[::-1], dims="backwards"), None),
        ]:
            with pytest.raises(ValueError, match="coords of '.*' hold .* another order.*loc"):
                pmv.VoronoiGP("y", inputs, observed=y, dims=dims)


def test_one_input_needs_no_second_axis(fit):
    x, new = X[:, 0], NEW[:, 0]
    column, flat = fit(x[:, None], Y, **SHORT), fit(pd.Series(x, name="depth"), Y, **SHORT)
    assert_same_fit(flat, column)
    expected = pmv.predict(column, new[:, None])
    for form in (new, new.tolist(), pd.Series(new), frame(NEW)):
        xr.testing.assert_equal(pmv.predict(flat, form), expected)
    xr.testing.assert_allclose(pmv.predict(flat, new[0]), expected.isel(point=[0]))
    chosen = pmv.suggest(column, 2, strategy="variance", candidates=new[:, None])
    assert_array_equal(pmv.suggest(flat, 2, strategy="variance", candidates=new), chosen)


def test_one_new_point(named):
    expected = pmv.predict(named, NEW).isel(point=[0])
    row = frame(NEW).iloc[0]
    for point in (NEW[0], NEW[:1], list(NEW[0]), row, row[::-1], dict(row[::-1])):
        xr.testing.assert_allclose(pmv.predict(named, point), expected)
        assert_array_equal(pmv.suggest(named, 1, strategy="variance", candidates=point), NEW[:1])


def test_no_new_points(named):
    expected = pmv.suggest(named, 1, strategy="sobol", random_seed=1)
    for nothing in ([], NEW[:0], frame(NEW[:0]), TABLES["polars"](NEW[:0])):
        assert pmv.predict(named, nothing).to_dataarray().shape == (5, 0)
        assert pmv.mean_surfaces(named, nothing).shape == (1, 4, 0)
        assert pmv.sample_surfaces(named, nothing).shape == (1, 4, 0)
        chosen = pmv.suggest(named, 1, strategy="sobol", pending=nothing, random_seed=1)
        assert_array_equal(chosen, expected)
    assert pmv.suggest(named, 0).to_dict() == {"depth": {}, "speed": {}}
