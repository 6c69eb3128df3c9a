"""One judgement of regimes, which tells bad runs from a small regime."""

import numpy as np
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.cli.report import changes
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.regions.evidence import Support, weigh_evidence


def fitted(seed, n, d, offsets):
    """Fit a gentle slope, to which a function of the inputs adds some offsets."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    y = X[:, 0] + np.sin(2 * X[:, -1]) + rng.normal(0, 0.02, n) + offsets(X)
    return pmv.emulate(X, y, cores=1, random_seed=0, progressbar=False)


def verdict_and_page(idata):
    page = changes.conclude(weigh_evidence(read_fit(idata)), str)
    return pmv.summary(idata, probes=[]).attrs["verdict"]["y"], " ".join(page)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d", "bad"), [(40, 2, [3]), (30, 1, [11]), (60, 4, [3, 4, 5])])
def test_bad_runs_are_named_and_are_no_jump(n, d, bad):
    idata = fitted(101, n, d, lambda X: 1.5 * np.isin(np.arange(n), bad))
    evidence = weigh_evidence(read_fit(idata))
    assert evidence.support is Support.ISOLATED
    assert evidence.isolated.tolist() == bad
    for text in verdict_and_page(idata):
        assert f" {bad[0]}" in text and "jump" not in text
    assert "jump" not in pmv.boundaries(idata).query("agreement > 0.5")["kind"].tolist()


def test_a_regime_of_a_few_runs_is_a_jump_and_a_bad_run_beside_it_is_named():
    def offsets(X):
        return 2.0 * (X[:, 0] >= np.sort(X[:, 0])[-6]) - 3.0 * (X[:, 0] == np.sort(X[:, 0])[9])

    idata = fitted(103, 50, 2, offsets)
    evidence = weigh_evidence(read_fit(idata))
    assert evidence.support is Support.SUPPORTED
    assert evidence.isolated.tolist() == [read_fit(idata).inputs.X[:, 0].argsort()[9]]
    verdict, page = verdict_and_page(idata)
    assert "a jump of about 2" in verdict and page.startswith("Yes, and it jumps.")


@pytest.mark.parametrize(
    ("conditions", "noise", "bad"),
    [([0.0, 0.5, 1.0], 0.0, [9, 10, 11]), ([0.5, 0.5, 0.5], 0.02, [10])],
    ids=["one design at three conditions", "one of three replicates"],
)
def test_in_groups_of_rows_just_the_bad_ones_are_named(conditions, noise, bad):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random((16, 2)).repeat(3, axis=0), np.tile(conditions, 16)])
    y = X[:, 0] + X[:, 1] ** 2 + X[:, 2] + rng.normal(0, noise, 48)
    y[bad] += 3
    idata = pmv.emulate(X, y, cores=1, random_seed=0, progressbar=False)
    evidence = weigh_evidence(read_fit(idata))
    assert evidence.support is Support.ISOLATED
    assert evidence.isolated.tolist() == bad
