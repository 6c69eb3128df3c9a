"""Quick fits, and their cross-validation."""

import signal
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from sklearn.model_selection import GroupKFold, RepeatedKFold, TimeSeriesSplit

import pymc_voronoi as pmv
from pymc_voronoi.model.quick import emulation, results, scores, validation

RNG = np.random.default_rng(0)
X = pd.DataFrame({"depth": RNG.uniform(10, 20, 30), "speed": RNG.random(30)}, range(100, 130))
Y = np.sin(3 * X["speed"]) + 10 * (X["depth"] > 15) + RNG.normal(0, 0.02, 30)
QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}


@pytest.fixture
def fitted(monkeypatch, two_chains):
    """Collect the fits that cross-validation makes."""
    fits = []

    def pool_chains(*arguments):
        fits.append(emulation.pool_chains(*arguments))
        return fits[-1]

    monkeypatch.setattr(validation, "pool_chains", pool_chains)
    return fits


def test_a_quick_fit_predicts_a_jump_silently_and_says_what_it_is(tmp_path, capfd, caplog):
    with pm.Model() as outer, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        fit = pmv.emulate(X, Y, **QUIET)
    assert not outer.named_vars
    assert not [record for record in caplog.records if record.name.startswith("pymc.")]
    assert not capfd.readouterr().out
    fit.to_netcdf(str(tmp_path / "fit.nc"))
    fit = az.from_netcdf(str(tmp_path / "fit.nc"))
    found = pmv.predict(fit, {"depth": [12, 18], "speed": [0.5, 0.5]})
    np.testing.assert_allclose(found["median"], np.sin(1.5) + np.array([0, 10]), atol=0.1)
    verdict = pmv.summary(fit).attrs["verdict"]["y"]
    assert "quick fit" in verdict
    assert "pm.sample" in verdict


def test_a_seed_fixes_the_fit(two_chains):
    first, second = (pmv.emulate(X, Y, **QUIET).posterior["y_loglik"] for _ in range(2))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("function", [pmv.emulate, pmv.cross_validate])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": None}, "y is None"),
        ({"cores": 0}, "cores must be"),
        ({"draws": 5}, "Unknown keyword='draws'"),
        ({"lam": pm.Gamma.dist(2, 1)}, "lam holds a PyMC variable"),
        ({"roughness": pmv.PerRegion(pm.Normal.dist(), 1)}, "roughness holds a PyMC variable"),
    ],
)
def test_bad_options_are_named(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(X, **{"y": Y} | options)


def test_each_row_is_predicted_by_a_fit_that_lacks_it(fitted):
    groups = pd.Series(np.tile(["a", "b", "b"], 10), X.index)
    found = pmv.cross_validate(X, Y, folds=groups[::-1], prob=0.8, **QUIET)
    rows = found.predictions
    pd.testing.assert_series_equal(rows["observed"], Y, check_names=False)
    assert rows["fold"].groupby(groups).nunique().tolist() == [1, 1]
    for k, (prefix, fit) in enumerate(zip(["", "stationary_"] * 2, fitted, strict=True)):
        held = (rows["fold"] == k // 2).to_numpy(bool)
        np.testing.assert_array_equal(fit.constant_data["y_train_y"], Y[~held])
        expected = pmv.predict(fit, X[held], prob=0.8, noise=True)
        for name in "mean", "lower", "upper":
            np.testing.assert_allclose(rows.loc[held, prefix + name], expected[name])
    assert fitted[1].posterior["y_n_regions"].max() == 1
    error = np.sqrt(np.mean((rows["mean"] - Y) ** 2))
    assert found.scores.loc["regions", "rmse"] == pytest.approx(error)
    assert found.conclusion.splitlines()[0] in repr(found)


def test_several_outputs_with_a_label_gaps_and_error_bars(fitted):
    y = pd.DataFrame({"<rain>": Y, "wind": X["speed"], "kind": np.where(Y > 5, "wet", "dry")})
    y.iloc[3], y.iloc[5, 0], sd = np.nan, np.nan, np.linspace(0.01, 0.03, 30)
    options = {"missing": "drop", "noise_sd": {"<rain>": sd}, "folds": TimeSeriesSplit(2)}
    found = pmv.cross_validate(X.assign(soil=np.tile(["u", "v"], 15)), y, **options, **QUIET)
    assert found.scores.index.unique("output").tolist() == ["<rain>", "wind"]
    assert np.isfinite(found.scores).all(axis=None)
    rows = found.predictions.loc["wind"]
    assert rows.index.tolist() == X.index.drop(103).tolist()
    assert rows["mean"].isna().tolist() == [True] * 11 + [False] * 18
    saved = fitted[0].constant_data["y_train_noise_sd"].values[:, 0]
    np.testing.assert_array_equal(
        saved, np.delete(np.where(y["<rain>"].isna(), np.nan, sd), 3)[:11]
    )
    assert "<rain>" not in found._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds must be a whole number"),
        ({"folds": 31}, "only 30 rows"),
        ({"folds": [0, 1]}, "a fold for each of the 30 rows"),
        ({"folds": np.zeros(30)}, "all rows in one fold"),
        ({"folds": [None, *range(29)]}, "folds is missing in row 100"),
        ({"folds": GroupKFold(2)}, "pass each row's group"),
        ({"folds": RepeatedKFold()}, "at most once"),
        ({"folds": [0] * 25 + [1] * 5, "min_points": 8}, "Without the rows of fold 0"),
        ({"prob": 1}, "prob"),
    ],
)
def test_bad_folds_are_refused_before_any_fit(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        pmv.cross_validate(X, **{"y": Y} | options)
    assert not fitted


def test_scores_and_conclusions_on_known_predictions():
    y = np.arange(40.0)
    off = np.tile([1.0, 2.0], 20)
    rows = pd.DataFrame({"observed": y, "fold": 0, "mean": y + off / 10})
    rows = rows.assign(lower=y + 0.05, upper=y + 0.25, stationary_mean=y + off)
    rows = rows.assign(stationary_lower=y - 3, stationary_upper=y + 3)
    expected = [[0.025**0.5, 1 - 0.025 / y.var(), 1.2, 0], [2.5**0.5, 1 - 2.5 / y.var(), 6, 1]]
    np.testing.assert_allclose(scores.score(rows, 0.9), expected)
    _, comparison, coverage = results.word_findings(scores.assess(rows, 0.9, np.arange(40)))
    assert "errors are clearly better" in comparison
    assert coverage.endswith("hold 0 of 40 values, so they are too narrow.")


def test_a_score_that_rests_on_one_value_says_so():
    y = np.r_[np.linspace(0, 1, 19), 20]
    rows = pd.DataFrame({"observed": y, "mean": y.clip(max=1), "lower": -1.0, "upper": 2.0})
    rows = rows.join(rows.add_prefix("stationary_"))
    share = (20 - y.mean()) ** 2 / (20 * y.var())
    skill = results.word_findings(scores.assess(rows, 0.9, np.arange(20)))[0]
    assert f"{share:.0%} of the variance comes from one" in skill
    assert "extreme" not in results.word_findings(scores.assess(rows[:19], 0.9, np.arange(19)))[0]


def test_ctrl_c_ends_the_whole_cross_validation(monkeypatch, two_chains):
    steps = []

    def interrupted(model, rng, cores, advance):
        def count():
            steps.append(model)
            if len(steps) == 11:  # in the second chain's draws
                raise KeyboardInterrupt

        return emulation.pool_chains(model, rng, cores, count)

    monkeypatch.setattr(validation, "pool_chains", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pmv.cross_validate(X, Y, folds=2, **QUIET)
    assert len(steps) == 11


@pytest.mark.parametrize("last_step", [1, 5, 8])  # in tuning, in the draws, in the second chain
def test_ctrl_c_ends_a_quick_fit_at_once(monkeypatch, two_chains, last_step):
    points, step = [], pmv.ReversibleJump.step

    def interrupted(self, point):
        points.append(point)
        if len(points) == last_step:
            signal.raise_signal(signal.SIGINT)
        return step(self, point)

    monkeypatch.setattr(pmv.ReversibleJump, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pmv.emulate(X, Y, **QUIET)
    assert len(points) == last_step
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("beside", [[], ["rain"]])
def test_a_class_label_is_cross_validated(two_chains, monkeypatch, beside):
    monkeypatch.setattr(emulation, "_EFFORT", 1.0)  # The chains must really find the boundary.
    sky = pd.Series(np.where(X["depth"] > 15, "wet", "dry"), X.index).mask(X.index == 103)
    y, folds = pd.DataFrame({"sky": sky, "rain": Y})[["sky", *beside]], np.arange(30) % 3
    check = pmv.cross_validate(X, y, folds=folds, missing="drop", **QUIET)
    found = check.classes.dropna(subset="observed")
    assert found["observed"].to_dict() == sky.dropna().to_dict()
    assert (found["predicted"] == found["observed"])[abs(X["depth"] - 15) > 1.5].all()
    assert (found.groupby("fold")["stationary_predicted"].nunique() == 1).all()
    right = (found["predicted"] == found["observed"]).sum()
    assert f"right one in {right} of 29 held-out rows" in check.conclusion
    assert check.scores.empty == (not beside) and "Empty" not in repr(check)
