"""Outputs for which a usual answer would mislead."""

import numpy as np
import pymc as pm

import pymc_voronoi as pmv

X = np.random.default_rng(0).random((20, 2))


def fit(observed, **keywords):
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=observed, max_regions=1, **keywords)
        return pm.sample(5, tune=5, chains=1, random_seed=0, progressbar=False)


def test_no_input_matters_to_a_constant_output():
    idata = fit({"flat": np.full(20, 3.0), "slope": X[:, 0]})
    table = pmv.sobol_indices(idata, n=256, random_seed=0)
    assert (table.loc["flat"] == 0).all(axis=None)
    np.testing.assert_allclose(table.loc["slope", "total_order"], [1, 0], atol=0.05)
