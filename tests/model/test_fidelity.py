"""Fits of a cheap and a dear code, and what the functions that read them describe."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from scipy.stats import qmc

import pymc_voronoi as pmv
from pymc_voronoi.model.quick.emulation import build
from pymc_voronoi.posterior.fit import read_fit

BOUNDS = {"a": (0, 1), "b": (0, 1), "mesh": pmv.Fidelity(["coarse", "fine"], cost=[1, 10])}
QUIET = {"cores": 1, "progressbar": False, "random_seed": 0}


def square(n, seed):
    return pd.DataFrame(qmc.Halton(2, rng=seed).random(n), columns=["a", "b"])


def fine(X, edge=0.6):
    return np.cos(5 * X.b) * (1 + X.a) + 4 * (X.a + 0.3 * X.b > edge)


def coarse(X):
    return 0.85 * fine(X, 0.63) - 1 + 0.4 * X.a


def runs(cheap=coarse, dear=fine, sizes=(80, 14), seed=0):
    """The two designs are not nested."""
    first, second = square(sizes[0], seed), square(sizes[1], seed + 100)
    parts = first.assign(mesh="coarse", y=cheap), second.assign(mesh="fine", y=dear)
    table = pd.concat(parts, ignore_index=True)
    return table.drop(columns="y"), table.y


def emulate(X, y, **options):
    return pmv.emulate(X, y, **{"bounds": BOUNDS} | QUIET | options)


def alone(X, y, **options):
    dear = X.mesh == "fine"
    return emulate(X[dear].drop(columns="mesh"), y[dear], bounds=[(0, 1)] * 2, **options)


def errors(fit, truth=fine):
    return pmv.predict(fit, NEW, progressbar=False)["mean"].to_numpy() - truth(NEW).to_numpy()


def held(found, truth):
    return np.mean((found["lower"].values <= truth) & (truth <= found["upper"].values))


NEW = square(300, 7)


@pytest.fixture(scope="module")
def fit():
    return emulate(*runs(), random_seed=2)


def test_cheap_runs_cut_the_error_and_intervals_hold_for_both_codes(fit):
    assert np.abs(errors(fit)).mean() < 0.4 * np.abs(errors(alone(*runs()))).mean()
    assert held(pmv.predict(fit, NEW), fine(NEW)) > 0.85
    assert held(pmv.predict(fit, NEW.assign(mesh="coarse")), coarse(NEW)) > 0.85


def test_points_that_name_no_code_are_of_the_best_in_any_container(fit):
    expected = pmv.predict(fit, NEW[:2].assign(mesh="fine"))["mean"].to_numpy()
    grid = xr.Dataset(coords={"a": NEW.a[:2].to_numpy(), "b": NEW.b[:2].to_numpy()})
    for points in NEW[:2], NEW[:2].to_numpy(), dict(NEW[:2]), NEW.iloc[0], NEW.iloc[0].to_numpy():
        found = pmv.predict(fit, points)["mean"].to_numpy()
        np.testing.assert_allclose(found, expected[: len(found)])
    np.testing.assert_allclose(pmv.predict(fit, grid)["mean"].to_numpy().diagonal(), expected)
    with pytest.raises(ValueError, match="lacks column 'mesh'"):
        pmv.predict(fit, NEW.assign(Mesh="coarse"))


def test_averages_are_of_the_best_code_unless_dists_names_another(fit):
    for dists, code in (None, fine), ({"mesh": "coarse"}, coarse), (NEW, fine):
        found = pmv.propagate(fit, dists, random_seed=0, max_draws=16).loc["mean", "estimate"]
        assert found == pytest.approx(code(square(4096, 1)).mean(), abs=0.15)
    indices = pmv.sobol_indices(fit, n=64, max_draws=4, random_seed=0)
    assert indices.loc["mesh", "total_order"] == 0


def test_regions_and_pictures_are_of_the_best_code(fit):
    table = pmv.boundaries(fit).query("kind == 'jump'")
    assert table["jump"].iloc[0] == pytest.approx(4, abs=0.4)
    assert not table["where"].str.contains("mesh").any()
    assert "best code, 'fine'" in str(pmv.summary(fit).attrs)
    axes = np.ravel(pmv.plot_surface(fit, max_draws=4))
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("a", "b")
    assert len(axes[0].collections[-1].get_offsets()) == 14
    plt.close("all")


def test_a_calibration_takes_the_best_code(fit):
    with pm.Model():
        named = pmv.Emulated("named", fit, inputs={"a": 0.2, "b": 0.3, "mesh": "fine"}, sigma=0.1)
    with pm.Model():
        plain = pmv.Emulated("plain", fit, inputs={"a": 0.2, "b": 0.3}, sigma=0.1)
    assert pm.draw(plain, random_seed=0) == pm.draw(named, random_seed=0)


def test_a_saved_fit_predicts_the_same(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    assert read_fit(saved).inputs.domain.codes == BOUNDS["mesh"]
    np.testing.assert_array_equal(errors(saved), errors(fit))


@pytest.mark.parametrize(
    "useless",
    [lambda X: np.random.default_rng(0).normal(size=len(X)), lambda X: np.sin(17 * X.a * X.b)],
)
def test_a_useless_code_is_left_out_and_cannot_be_predicted(useless):
    with pytest.warns(UserWarning, match="'coarse' tell nothing"):
        fit = emulate(*runs(useless))
    assert len(read_fit(fit).inputs.X) == 14
    with pytest.raises(ValueError, match="cannot predict"):
        pmv.predict(fit, NEW.assign(mesh="coarse"))


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "shift"), [(-0.01, 0), (500, 0), (1, 273)])
def test_a_code_in_other_units_helps_as_much(fit, slope, shift):
    X, y = runs(lambda X: slope * coarse(X) + shift)
    assert np.median(np.abs(errors(emulate(X, y)))) < max(3 * np.median(np.abs(errors(fit))), 0.03)
    with pytest.raises(ValueError, match="another scale.*y_bounds"):
        build(X, y, {"bounds": BOUNDS, "y_bounds": (-1e6, None)})


def test_each_code_has_its_own_noise():
    noise = 0.3 * np.random.default_rng(0).normal(size=120)
    fit = emulate(*runs(lambda X: fine(X, 2) + noise, lambda X: fine(X, 2), (120, 30)))
    cheap, dear = (
        pmv.predict(fit, NEW.assign(mesh=mesh), noise=True)["sd"].median()
        for mesh in BOUNDS["mesh"].levels
    )
    assert cheap == pytest.approx(0.3, rel=0.25)
    assert dear < 0.05


@pytest.mark.parametrize(
    "options",
    [{"solver": "vecchia"}, {"kernel": "gaussian"}, {"roughness": 1.0}, {"nugget": "mle"}],
    ids=str,
)
def test_options_that_cannot_relate_codes_are_refused(options):
    with pytest.raises(ValueError, match="Fidelity cannot be combined with .*, because"):
        build(*runs(), {"bounds": BOUNDS, **options})


def test_data_that_cannot_relate_codes_are_refused():
    X, y = runs()
    with pytest.raises(ValueError, match="No run of the best code, 'fine'"):
        build(X[:80], y[:80], {"bounds": BOUNDS})
    with pytest.raises(ValueError, match="combined with curves"):
        build(X, np.outer(y, np.arange(60)), {"bounds": BOUNDS})
    with pytest.raises(ValueError, match="only one column"):
        build(X.assign(b=X.mesh), y, {"bounds": BOUNDS | {"b": BOUNDS["mesh"]}})


@pytest.mark.parametrize(
    ("levels", "cost", "message"),
    [
        (["a"], None, "from 2 to 8"),
        ({"a", "b"}, None, "not a set"),
        (["a", "b"], [1], "positive number for each"),
        (["a", "b"], [0, 1], "positive number for each"),
        (["a", "b"], {"a": 1, "c": 2}, "positive number for each"),
        (["a", "b"], {"b": 1, "a": 2}, "from the cheapest"),
    ],
)
def test_bad_codes_and_costs_are_refused(levels, cost, message):
    with pytest.raises(ValueError, match=message):
        pmv.Fidelity(levels, cost)


@pytest.mark.slow
def test_cross_validation_scores_the_dear_runs_without_their_cheap_twins(monkeypatch):
    X, y = runs(sizes=(50, 10))
    X.loc[50:, ["a", "b"]] = X.loc[:9, ["a", "b"]].to_numpy()
    y, trained = pd.Series(np.where(X.mesh == "fine", fine(X), 100 * coarse(X))), []
    monkeypatch.setattr(
        "pymc_voronoi.model.quick.validation.build",
        lambda X, *rest: trained.append(X.mesh.value_counts().tolist()) or build(X, *rest),
    )
    found = pmv.cross_validate(X, y, bounds=BOUNDS, folds=2, **QUIET).predictions
    assert found["fold"].notna().tolist() == [False] * 50 + [True] * 10
    np.testing.assert_array_equal(found["observed"], y)
    assert trained[-1] == [45, 5]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*tell nothing")
def test_a_useless_code_costs_under_a_tenth_of_the_error():
    ratios = []
    for seed in range(30):
        X, y = runs(lambda X: np.sin(17 * X.a * X.b), sizes=(60, 20), seed=seed)
        fits = emulate(X, y, random_seed=seed), alone(X, y, random_seed=seed)
        ratios.append(np.divide(*(np.mean(errors(each) ** 2) for each in fits)))
    assert np.exp(np.log(ratios).mean()) < 1.1


@pytest.mark.slow
def test_three_codes_with_two_outputs_a_class_and_failures():
    bounds, parts = BOUNDS | {"mesh": pmv.Fidelity(["coarse", "medium", "fine"])}, []
    codes = coarse, lambda X: 0.95 * fine(X) + 0.2 * X.b, fine
    for mesh, code, n in zip(bounds["mesh"].levels, codes, (90, 30, 10)):
        X = square(n, n)
        state = np.where(X.a + 0.3 * X.b > 0.6, "high", "low")
        parts.append(X.assign(mesh=mesh, y=code, area=np.exp(X.a) + 1 / n, state=state))
    table = pd.concat(parts, ignore_index=True)
    table.loc[table.b > 0.9, ["y", "area", "state"]] = np.nan
    fit = emulate(table[["a", "b", "mesh"]], table.iloc[:, 3:], bounds=bounds, missing="failed")
    found = pmv.predict(fit, inside := NEW[NEW.b < 0.85])
    for name, truth in ("y", fine(inside)), ("area", np.exp(inside.a) + 0.1):
        assert held(found.sel(output=name), truth) > 0.85
        assert np.median(np.abs(found["mean"].sel(output=name).values - truth)) < 0.1
