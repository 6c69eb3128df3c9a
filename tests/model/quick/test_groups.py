"""Cross-validation does not take a row's relatives for skill."""

import numpy as np
import pandas as pd
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.model.quick.folds import RandomFolds
from pymc_voronoi.model.quick.scores import assess

QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}
pytestmark = pytest.mark.usefixtures("two_chains")


def test_repeated_rows_of_pure_noise_are_not_explained():
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.random((25, 2)), (2, 1)), np.tile(rng.normal(size=25), 2)
    check = pmv.cross_validate(X, y, folds=3, **QUIET)
    folds = check.predictions["fold"].to_numpy().reshape(2, -1)
    assert (folds[0] == folds[1]).all() and check.scores["r2"].max() < 0.3
    assert check.new_groups is None and "repeats" not in check.conclusion
    split = pmv.cross_validate(X, y, folds=np.arange(50) // 25, **QUIET)
    assert "has seen the inputs of 50 held-out rows" in split.conclusion


@pytest.mark.slow
def test_a_new_design_is_scored_too():
    rng, hull = np.random.default_rng(0), np.repeat(np.arange(8), 6)
    X = pd.DataFrame(rng.random((8, 2))[hull], columns=["beam", "draught"])
    X["speed"] = np.tile(np.arange(6) / 5, 8)
    y = X["speed"] + rng.normal(size=8)[hull]
    check = pmv.cross_validate(X, y, folds=3, **QUIET)
    assert (check.new_groups.predictions.groupby(hull)["fold"].nunique() == 1).all()
    assert check.new_groups.scores["r2"].max() < 0.4 and check.scores["r2"].min() > 0.6
    lines = check.conclusion.splitlines()
    assert lines[0].endswith("8 designs, each of which fixes the inputs 'beam', 'draught'.")
    assert lines[1] == "For a new design:" and lines[2:5] == check.new_groups.conclusion.split("\n")
    assert "a new design" in repr(check).split("\n\n")[0]
    assert pmv.cross_validate(X, y, folds=hull % 2, **QUIET).new_groups is None


@pytest.mark.slow
def test_groups_that_the_inputs_do_not_show():
    x = pd.Series(np.linspace(0, 1, 18), range(100, 118))
    batch = pd.Series(list("abc") * 6, x.index)
    curves = np.outer(x, np.linspace(1, 2, 5))
    check = pmv.cross_validate(x, curves, folds=2, groups=batch[::-1], components=1, **QUIET)
    folds = check.new_groups.predictions["fold"].to_series()
    assert (folds.groupby(batch).nunique() == 1).all()
    assert check.conclusion.startswith("The 18 rows come from 3 groups.")
    with pytest.raises(ValueError, match="groups must be a group for each of the 18 rows"):
        pmv.cross_validate(x, x, groups=[1, 2])


def test_the_commonest_class_is_counted_from_the_data():
    x = np.linspace(0, 1, 20)[:, None]
    check = pmv.cross_validate(x, pd.Categorical(["a"] * 10 + ["b"] * 10), folds=2, **QUIET)
    assert check.classes.index.tolist() == list(range(20))
    assert check.conclusion.endswith("Always guessing the commonest class is right in 10.")


def test_misses_that_share_a_design_count_once():
    """Two designs in ten are missed at all 20 speeds. That is no evidence against 90%."""
    design = np.repeat(np.arange(10), 20)
    y = np.where(design < 2, 5.0, 0.0)
    rows = {"observed": y}
    for prefix in "", "stationary_":
        rows |= {f"{prefix}mean": 0 * y, f"{prefix}lower": 0 * y - 1, f"{prefix}upper": 0 * y + 1}
    assert assess(rows, 0.9, np.arange(200)).coverage_sign == -1
    assert assess(rows, 0.9, design).coverage_sign == 0


@pytest.mark.parametrize(
    ("n", "sizes"), [(3, [1] * 3), (90, [18] * 5), (500, [100] * 2), (1000, [200])]
)
def test_only_enough_folds_are_used(n, sizes):
    folds = RandomFolds(enough=200).deal(np.random.default_rng(0), np.arange(n), np.ones(n, bool))
    assert [len(test) for _, test in folds] == sizes
    assert all(sorted([*train, *test]) == list(range(n)) for train, test in folds)


@pytest.mark.parametrize("function", [pmv.compute_log_likelihood, pmv.plot_loo])
def test_leave_one_out_warns_that_repeats_make_it_optimistic(function):
    x = np.tile(np.linspace(0, 1, 10), 2)
    with pytest.warns(UserWarning, match="20 of the 20 rows have a copy.*cross_validate"):
        function(pmv.emulate(x, np.sin(3 * x), **QUIET))
