"""Small fits that any test may read. Copy one before changing it."""

import signal

import numpy as np
import pandas as pd
import pytest

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _fit(X, y):
    import pymc as pm
    import pytensor

    import pymc_voronoi as pmv

    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        pmv.VoronoiGP("y", X, observed=y)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(50, tune=100, chains=2, cores=1, random_seed=1, **options)


@pytest.fixture(scope="session")
def line_idata():
    """Two chains of 50 draws, for 30 noisy points of ``x + 5 * (x > 0.5)``."""
    x = np.linspace(0, 1, 30)
    return _fit(x, x + 5 * (x > 0.5) + np.random.default_rng(0).normal(0, 0.05, 30))


@pytest.fixture(scope="session")
def plane_idata():
    """Two chains of 50 draws, for 40 exact points of ``sin(3 * speed) + 10 * (depth > 15)``."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"depth": rng.uniform(10, 20, 40), "speed": rng.random(40)})
    return _fit(X, np.sin(3 * X["speed"]) + 10 * (X["depth"] > 15))
