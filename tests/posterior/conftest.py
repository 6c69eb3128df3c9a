import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_voronoi as pmv


@pytest.fixture(scope="session")
def three_gps():
    """Three models of one exact step in one fit, and the data.

    `step` has no nugget, `plain` has one region and nothing to learn, and `paper` is the paper's.
    """
    x = np.linspace(10, 30, 16)
    X = pd.DataFrame({"depth": x})
    y = 500 + 3 * np.sin(x / 4) + 40 * (x > 20)
    with pm.Model(coords={"run": [f"r{i}" for i in range(len(x))]}):
        pmv.VoronoiGP("step", X, observed=y, nugget=0, lam=pm.Gamma("lam", 4, 1), dims="run")
        fixed = {"roughness": 9.0, "nugget": 0.1, "kernel": "gaussian"}
        pmv.VoronoiGP("plain", X, observed=y, max_regions=1, **fixed)
        pmv.VoronoiGP("paper", X, observed=y, **pmv.PAPER)
        idata = pm.sample(
            60,
            tune=40,
            chains=2,
            cores=1,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    return idata, X, y
