import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from pymc_voronoi.preprocessing.inputs import Domain, Levels, Log, Periodic
from pymc_voronoi.preprocessing.inputs.dists import compare_with_runs, read_dists
from pymc_voronoi.preprocessing.inputs.identities import find_identities
from pymc_voronoi.preprocessing.inputs.space import InputSpace

SPACE = InputSpace(Domain.from_bounds({"a": (0, 1), "b": Log(1, 100), "kind": Levels([20, 10])}))
A = np.linspace(0.1, 0.9, 8)


def variable(values):
    return xr.DataArray(np.reshape(values, (2, 4)), {"chain": [0, 1], "draw": range(4)})


def sample(dists, space=SPACE):
    return read_dists(dists, space).sample(np.random.default_rng(0), 1024)


@pytest.mark.parametrize("law", [stats.norm(0.5, 0.1), stats.Normal(mu=0.5, sigma=0.1)])
def test_laws_values_and_levels(law):
    for dists in {"a": law, "b": 3, "kind": {10: 0.25, 20: 0.75}}, [law, 3, {20: 0.75, 10: 0.25}]:
        X = sample(dists)
        np.testing.assert_allclose(X.mean(axis=0), [0.5, 3, 0.25], atol=1e-3)
        assert X[:, 0].std() == pytest.approx(0.1, rel=0.01)
    assert np.median(sample({"a": law})[:, 1]) == pytest.approx(10, rel=0.01)


@pytest.mark.slow
def test_the_distributions_of_preliz():
    import preliz as pz

    X = sample({"a": pz.Beta(2, 6), "b": pz.Truncated(pz.Normal(10, 3), 10, 100)})
    for column, truth in zip(X.T, (stats.beta(2, 6), stats.halfnorm(10, 3))):
        assert stats.kstest(column, truth.cdf).statistic < 2 / len(X)
    with pytest.raises(ValueError, match="no finite ppf"):
        sample({"a": pz.Normal()})


POSTERIOR = xr.Dataset({"b": variable(10 * A), "a": variable(A), "kind": variable([1] * 8)})
VECTOR = xr.concat(list(POSTERIOR.values()), pd.Index(list(POSTERIOR), name="parameter"))


@pytest.mark.parametrize(
    "dists",
    [
        pd.DataFrame({"b": 10 * A, "extra": "text", "a": A, "kind": 10}),
        np.c_[A, 10 * A, [10] * 8],
        {"a": pd.Series(A), "b": pd.Series(10 * A)[::-1], "kind": 10},
        {"a": variable(A), "b": variable(10 * A).T, "kind": 10},
        POSTERIOR,
        POSTERIOR.stack(sample=("chain", "draw")),
        xr.DataTree.from_dict({"posterior": POSTERIOR}),
        xr.Dataset({"theta": VECTOR}),
    ],
)
def test_draws_stay_paired(dists):
    np.testing.assert_array_equal(read_dists(dists, SPACE).support, np.c_[A, 10 * A, [1] * 8])


def test_a_posterior_of_some_inputs_names_the_others():
    with pytest.warns(UserWarning, match="no draws of the input 'b'.*'sigma' went unused"):
        X = sample(POSTERIOR.rename(b="sigma"))
    assert set(X[:, 0]) == set(A) and np.median(X[:, 1]) == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(
    ("dists", "message"),
    [
        ({"a": stats.norm(0, -1)}, "no finite ppf"),
        ({"a": stats.beta}, "family of distributions"),
        ({"a": stats.uniform}, "family of distributions"),
        ({"a": stats.multivariate_normal([0, 0])}, "distribution of one input"),
        ({"a": np.nan}, "missing"),
        ({"b": stats.norm(1, 1)}, "must be positive"),
        ({"kind": 30}, "unknown level"),
        ({"kind": variable([10] * 8)}, "positions among"),
        ({"a": A, "b": A[1:]}, r"lengths \[7, 8\]"),
        ({"a": variable(A), "b": variable(A).assign_coords(chain=[2, 3])}, "cannot be paired"),
        ({"a": VECTOR}, "chain and draw alone"),
        (pd.DataFrame({"x": A}), "none of the inputs"),
        (xr.DataTree.from_dict({"prior": POSTERIOR}), "no posterior"),
    ],
)
def test_refusals(dists, message):
    with pytest.raises(ValueError, match=message):
        read_dists(dists, SPACE)


def test_values_must_keep_an_identity():
    X, domain = np.random.default_rng(0).dirichlet([1] * 3, 30), Domain.from_bounds([(0, 1)] * 3)
    space = InputSpace(domain, find_identities(X, domain))
    np.testing.assert_allclose(read_dists(X, space).support, X, atol=1e-12)
    np.testing.assert_allclose(read_dists({"x0": 0.2, "x2": 0.3}, space).support, [[0.2, 0.5, 0.3]])
    for dists in {"x0": 0.2}, [0.2, 0.2, 0.2]:
        with pytest.raises(ValueError, match="keep to that"):
            read_dists(dists, space)


def test_the_share_beyond_the_runs():
    space = InputSpace(Domain.from_bounds({"a": (0, 1), "angle": Periodic(0, 360)}))
    runs = np.c_[np.linspace(0, 1, 100), np.linspace(-90, 90, 100) % 360]
    found = compare_with_runs(read_dists({"a": stats.norm(0.5, 0.2)}, space), runs)
    expected = {"a": 2 * stats.norm.sf(2.5), "angle": 0.5}
    assert found["beyond_runs_by_input"] == pytest.approx(expected, abs=1e-3)
    with pytest.warns(UserWarning, match=r"15.9% lies beyond .*: 15.9% for 'a'"):
        compare_with_runs(read_dists({"a": stats.norm(0.9, 0.1), "angle": 350}, space), runs)
