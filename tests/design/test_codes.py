"""The choice of a code for each run, by what it tells for its cost."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import pymc_voronoi as pmv

QUIET = {"cores": 1, "progressbar": False, "random_seed": 0}
LOOP = {"sample_kwargs": {"draws": 20, "tune": 20}, "progressbar": False, "random_seed": 0}


def bounds(cost=(1, 20)):
    return {"a": (0, 1), "b": (0, 1), "mesh": pmv.Fidelity(["coarse", "fine"], cost)}


def simulate(X):
    """The coarse code is too high, and has its maximum elsewhere."""
    y = np.sin(7 * X["a"]) * np.cos(6 * X["b"]) + X["a"] * (1 - X["b"])
    return y + (X["mesh"] == "coarse") * (1 + 0.6 * X["b"])


def one_run(x):
    return simulate(dict(zip(bounds(), x)))


def square(n, seed=0):
    return pd.DataFrame(qmc.Halton(2, rng=seed).random(n), columns=["a", "b"])


def fitted(cheap, dear, cost=(1, 20), function=simulate):
    parts = square(cheap).assign(mesh="coarse"), square(dear).assign(mesh="fine")
    X = pd.concat(parts, ignore_index=True)
    return pmv.emulate(X, function(X), bounds=bounds(cost), **QUIET)


@pytest.fixture(scope="module")
def shape_unknown():
    return fitted(14, 8)


@pytest.fixture(scope="module")
def shape_known():
    return fitted(90, 2)


@pytest.mark.parametrize("strategy", ["variance_reduction", "maximize"])
def test_cheap_runs_are_chosen_until_only_the_difference_is_unknown(
    shape_unknown, shape_known, strategy
):
    options = {"strategy": strategy, "candidates": 256, "random_seed": 0}
    assert (pmv.suggest(shape_unknown, 4, **options).mesh == "coarse").all()
    assert pmv.suggest(shape_known, 1, **options).mesh.item() == "fine"


def test_only_a_run_of_the_best_code_sets_the_record(shape_known):
    runs = square(90).assign(mesh=["fine"] * 2 + ["coarse"] * 88)
    [row] = pmv.pareto_front(shape_known, {"y": "maximize"}, candidates=runs).index
    assert row == simulate(runs)[:2].idxmax() != simulate(runs).idxmax()


def test_candidates_are_offered_with_each_code_unless_they_name_one(shape_unknown):
    offered = square(30, 5).set_axis(range(100, 130))
    found = pmv.suggest(shape_unknown, 3, candidates=offered, random_seed=0)
    assert (found.mesh == "coarse").all()
    pd.testing.assert_frame_equal(found[["a", "b"]], offered.loc[found.index])
    found = pmv.suggest(shape_unknown, 3, candidates=offered.assign(mesh="fine"), random_seed=0)
    assert (found.mesh == "fine").all()


def test_a_constraint_can_rule_out_a_code(shape_unknown):
    options = {"constraint": lambda X: X.mesh == "fine", "candidates": 256, "random_seed": 0}
    assert (pmv.suggest(shape_unknown, 2, **options).mesh == "fine").all()


@pytest.mark.slow
@pytest.mark.parametrize("cost", [None, (1, 1)])
def test_the_best_code_is_chosen_unless_another_is_cheaper(cost):
    assert (pmv.suggest(fitted(14, 8, cost), 4, random_seed=0).mesh == "fine").all()


@pytest.mark.slow
def test_a_useless_code_is_not_chosen():
    noise = np.random.default_rng(0).normal(size=60)
    with pytest.warns(UserWarning, match="tell nothing"):
        fit = fitted(40, 20, function=lambda X: simulate(X).where(X.mesh == "fine", noise))
    assert (pmv.suggest(fit, 4, random_seed=0).mesh == "fine").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *({"strategy": name} for name in ("boundary", "straddle", "variance", "sobol")),
        {"strategy": "contour", "level": 3},
        {"strategy": "contour", "level": 3, "dists": {"b": 0.5}},
        {"dists": {"b": 0.5}},
    ],
    ids=str,
)
def test_every_strategy_gives_new_runs_of_the_codes(options):
    fit = fitted(50, 10, function=lambda X: simulate(X) + 6 * (X.a > 0.5))
    found = pmv.suggest(fit, 4, random_seed=0, **options)
    assert len(found.drop_duplicates()) == 4
    assert set(found.mesh) <= {"coarse", "fine"}
    if options.get("strategy") in ("boundary", "straddle", "contour"):
        assert abs(found.a - 0.5).median() < 0.15


@pytest.mark.slow
def test_the_loop_starts_with_nested_runs_of_both_codes_and_resumes(tmp_path):
    calls = itertools.count()

    def stopping(x):
        if next(calls) == 9:
            raise KeyboardInterrupt
        return one_run(x)

    options = {"initial": 20, "log": tmp_path / "runs.csv", **LOOP}
    with pytest.raises(KeyboardInterrupt):
        pmv.run_design(stopping, bounds(), 22, **options)
    runs = pmv.run_design(one_run, bounds(), 22, batch_size=2, **options).runs
    cheap, dear = (rows for _, rows in runs[:20].groupby("mesh"))
    assert (len(cheap), len(dear), len(runs)) == (14, 6, 22)
    np.testing.assert_allclose(dear[["a", "b"]], cheap[["a", "b"]][:6])


@pytest.mark.slow
def test_the_loop_finds_the_best_codes_optimum_for_less(tmp_path):
    with ThreadPoolExecutor(2) as executor:
        options = {"executor": executor, "batch_size": 2, "progressbar": False, "random_seed": 0}
        log = tmp_path / "runs.csv"
        runs = pmv.run_design(one_run, bounds(), 44, strategy="maximize", log=log, **options).runs
    dear = runs.query("mesh == 'fine'")
    assert simulate(dear).max() > simulate(square(2**16).assign(mesh="fine")).max() - 0.01
    assert len(dear) < 28


def test_a_batch_does_not_pile_up_at_an_optimum_that_is_expected():
    fit = fitted(
        40, 8, cost=None, function=lambda X: X["a"] - (X["b"] - 0.4) ** 2 + simulate(X) / 50
    )
    batch = pmv.suggest(fit, 4, strategy="maximize", random_seed=0)[["a", "b"]]
    assert batch["a"][0] > 0.99 and pdist(batch).min() > 0.03
