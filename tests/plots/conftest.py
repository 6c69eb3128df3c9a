import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_voronoi as pmv


@pytest.fixture(autouse=True)
def no_figures_left():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def awkward():
    """Names that are not valid mathtext, and a constant column.

    ``$y^$`` jumps where ``$c^$`` passes 0.7, and ``flat`` has a single region.
    """
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((50, 4)), columns=["$a_b", "fixed", "$b_$", "$c^$"]).assign(fixed=2)
    y = X["$a_b"] + 5 * (X["$c^$"] > 0.7)
    with pm.Model():
        pmv.VoronoiGP("$y^$", X, observed=y)
        pmv.VoronoiGP("flat", X, observed=y, max_regions=1)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(20, tune=80, chains=1, random_seed=0, **options)
