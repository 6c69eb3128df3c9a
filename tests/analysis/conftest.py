import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy.stats import qmc

import pymc_voronoi as pmv
from pymc_voronoi.inputs import Log


@pytest.fixture(scope="session")
def log_fits():
    """`log10(dose) + 3 x`, with the log scale `found` from the data and `declared` in bounds."""
    power, x = qmc.Halton(2, rng=0).random(40).T
    X, y = pd.DataFrame({"dose": 1000**power, "x": x}), 3 * power + 3 * x
    fixed = {"nugget": 1e-8, "kernel": "gaussian", "max_regions": 1}
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        for name, dose in ("found", (1, 1000)), ("declared", Log(1, 1000)):
            pmv.VoronoiGP(name, X, observed=y, bounds={"dose": dose, "x": (0, 1)}, **fixed)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(12, tune=30, chains=1, random_seed=0, **options)
