import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import gammaln
from scipy.stats import qmc

import pymc_voronoi as pmv
from pymc_voronoi.preprocessing.inputs import Log


@pytest.fixture(scope="session")
def log_fits():
    """`log10(dose) + 3 x`, with the log scale `found` from the data and `declared` in bounds."""
    power, x = qmc.Halton(2, rng=0).random(40).T
    X, y = pd.DataFrame({"dose": 1000**power, "x": x}), 3 * power + 3 * x
    fixed = {"nugget": 1e-8, "kernel": "gaussian", "max_regions": 1}
    with pm.Model():
        for name, dose in ("found", (1, 1000)), ("declared", Log(1, 1000)):
            pmv.VoronoiGP(name, X, observed=y, bounds={"dose": dose, "x": (0, 1)}, **fixed)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(12, tune=30, chains=1, random_seed=0, **options)


def _chance_of_upper(rng, U, upper, points, samples=120_000, cells=range(2, 31)):
    """Give the chance that each point lies in the upper of two regions, and its standard error.

    It is the default prior given a split of `U`, written from docs/method/model.md with none of the
    package's code. Cells are drawn from their prior, and their labels are summed out: those that
    hold a point must be pure, and each empty one joins the region that encloses its centre.
    """
    (n, d), weights, chances = U.shape, [], []
    for k in cells:
        count = int(samples * 8 * stats.nbinom.pmf(k, 3, 3 / 13))
        off, noise = rng.random((count, d)) < 0.35, rng.normal(size=(count, d))
        scales = np.exp(np.where(off, 2 * noise - 4, 0.5 * noise))
        centres, sizes = rng.random((count, k, d)), rng.normal(size=(count, k)) * min(1, 2 / d)
        owner = np.column_stack(
            [
                (np.einsum("skd,sd->sk", (centres - u) ** 2, scales) / np.exp(sizes)).argmin(axis=1)
                for u in np.vstack([U, points])
            ]
        )
        high, low = np.zeros((2, count, k), bool)
        for held, rows in (high, upper), (low, ~upper):
            np.put_along_axis(held, owner[:, :n][:, rows], True, axis=1)
        pure = ~(high & low).any(axis=1)
        high, low, owner = high[pure], low[pure], owner[pure, n:]
        centres, scales, sizes = centres[pure], scales[pure], sizes[pure]
        a, b = high.sum(axis=1), low.sum(axis=1)
        weights.append(np.exp(gammaln(a) + gammaln(b) - gammaln(a + b + 0.05)))
        squares = np.einsum("sjkd,sd->sjk", (centres[:, :, None] - centres[:, None]) ** 2, scales)
        to_held = np.where((high | low)[:, None], squares / np.exp(sizes)[:, None], np.inf)
        by_cell = np.take_along_axis(high, to_held.argmin(axis=2), axis=1)
        chances.append(np.take_along_axis(by_cell, owner, axis=1))
    weights, chances = np.concatenate(weights), np.concatenate(chances)
    weights /= weights.sum()
    mean = weights @ chances
    return mean, np.sqrt(weights**2 @ (chances - mean) ** 2)


@pytest.fixture(scope="session")
def chance_of_upper():
    return _chance_of_upper
