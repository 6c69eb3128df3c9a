import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_voronoi as pmv
from pymc_voronoi.design.space import Space
from pymc_voronoi.design.strategies.selection import STRATEGIES
from pymc_voronoi.preprocessing.inputs import Domain


def options(strategy):
    return {"strategy": strategy, "level": 5 if strategy == "contour" else None, "random_seed": 0}


def slow(X):
    return X["speed"] + X["depth"] / 100 < 0.5


@pytest.mark.parametrize("strategy", sorted(STRATEGIES.keys() - {"pareto"}))
@pytest.mark.usefixtures("rough_search")
def test_no_strategy_breaks_the_constraint(plane_idata, strategy):
    few = plane_idata.isel(draw=slice(0, 4))
    points = pmv.suggest(few, 4, constraint=slow, candidates=300, **options(strategy))
    assert len(points) == 4 and slow(points).all()


@pytest.mark.parametrize("strategy", sorted(STRATEGIES.keys() - {"pareto"}))
@pytest.mark.usefixtures("rough_search")
def test_candidates_can_meet_an_equality(plane_idata, strategy):
    depth, few = np.linspace(12, 18, 20), plane_idata.isel(draw=slice(0, 4))
    offered = pd.DataFrame({"depth": depth, "speed": [0.3, 0.6] * 10})
    keywords = {"constraint": lambda X: X["speed"] == 0.6, "candidates": offered}
    assert pmv.suggest(few, 2, **keywords, **options(strategy))["speed"].tolist() == [0.6] * 2


def test_ten_fractions_are_spread_evenly_over_their_simplex():
    """It fills 3e-7 of the box. Each fraction is Beta(1, 10), and their sum Beta(10, 1)."""
    space = Space(Domain.from_bounds([(0, 1)] * 10), lambda X: X.sum(axis=1) < 1)
    U = space.sobol(np.random.default_rng(0), 300, np.empty((0, 10)))
    assert U.shape == (300, 10) and U.sum(axis=1).max() < 1
    assert stats.kstest(U[:, 3], stats.beta(1, 10).cdf).pvalue > 0.001
    assert stats.kstest(U.sum(axis=1), stats.beta(10, 1).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraint": lambda X: X["speed"] > 2}, "constraint allows none"),
        ({"constraint": lambda X: X["speed"] - 1}, "True or False for each point.*float64"),
        ({"constraint": lambda X: True}, r"True or False for each point.*shape \(\)"),
        ({"constraint": lambda X: None}, "True or False for each point.*NoneType"),
        ({"constraint": lambda X: X < 1}, "True or False for each point.*2 columns"),
        (
            {"constraint": lambda X: np.ma.masked_less(X["speed"].to_numpy(), 0.5) > 0},
            "masked values",
        ),
        ({"constraint": lambda X: slow(X).rename(str)}, "index of the answer of constraint"),
        ({"constraint": "speed < 1"}, "constraint must be a function"),
        ({"constraint": slow, "candidates": [[15, 0.2], [15, 0.9]]}, "1 break the constraint"),
    ],
)
def test_a_bad_constraint_is_named(plane_idata, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pmv.suggest(plane_idata, 2, **keywords)


@pytest.mark.parametrize("equal", [np.equal, np.isclose])
@pytest.mark.parametrize("known", [1, 30])
def test_an_equality_that_earlier_runs_meet_is_refused(equal, known):
    runs = np.random.default_rng(0).multinomial(64, [0.25] * 4, known) / 64
    space = Space(Domain.from_bounds([(0, 1)] * 4), lambda X: equal(X.sum(axis=1), 1))
    with pytest.raises(ValueError, match="no room to move.*equality, compute one input"):
        space.search(np.random.default_rng(0), 64, 3, runs)


def test_a_tiny_corner_is_not_taken_for_an_equality():
    space = Space(Domain.from_bounds([(0, 1)] * 3), lambda X: X.sum(axis=1) < 1e-3)
    U = space.sobol(np.random.default_rng(0), 100, np.empty((0, 3)))
    assert stats.kstest(1e3 * U.sum(axis=1), stats.beta(3, 1).cdf).pvalue > 0.001


def test_failures_are_avoided_among_candidates_that_meet_an_equality():
    space = Space(Domain.from_bounds([(0, 1)] * 2), lambda X: X[:, 0] == X[:, 1] ** 2)
    runs = np.linspace(0, 1, 20)[:, None] ** [2, 1]
    space.avoid(runs[:12], runs[12:])
    assert space.safe_rows(np.array([[0.81, 0.9], [0.04, 0.2]]), 1).tolist() == [1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [pd.Series, pd.DataFrame, xr.DataArray, pd.Series.convert_dtypes])
def test_a_labelled_answer_is_paired_with_the_points_by_label(form):
    space = Space(Domain.from_bounds({"a": (0, 1)}), lambda X: form(X["a"].sort_values() < 0.5))
    assert space.obeyed(np.c_[[0.9, 0.1, 0.7]]).tolist() == [False, True, False]
