"""The quick selection, and small fits that any test may read. Copy a fit before changing it."""

import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# What `python -m pytest -m quick` runs: these folders and files, less their slow tests.
QUICK = """
    analysis formulas inputs posterior region/gp storage tables tessellation
    design/test_log.py model/test_guards.py model/test_precision.py sampler/test_chain.py
    test_layers.py
"""


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    places = [Path(__file__).parent / name for name in QUICK.split()]
    for item in items:
        if any(map(item.path.is_relative_to, places)) and not item.get_closest_marker("slow"):
            item.add_marker("quick")


@pytest.fixture(scope="session", autouse=True)
def python_graphs():
    """Run PyTensor's graphs in Python, as compiling one takes longer than a test uses it.

    Even in that mode PyTensor would call a C++ compiler to fold constants, so it is given none.
    The fixture's value is the settings that it replaces.
    """
    import pytensor

    defaults = {"mode": pytensor.config.mode, "cxx": pytensor.config.cxx}
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield defaults


@pytest.fixture
def default_backend(python_graphs):
    """Compile graphs as a user's session does, for a test of the backend."""
    import pytensor

    with pytensor.config.change_flags(**python_graphs):
        yield


def _fit(X, y, **keywords):
    import pymc as pm

    import pymc_voronoi as pmv

    with pm.Model():
        pmv.VoronoiGP("y", X, observed=y, **keywords)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(50, tune=100, chains=2, cores=1, random_seed=1, **options)


@pytest.fixture(scope="session")
def line_idata():
    """Two chains of 50 draws, for 30 noisy points of ``x + 5 * (x > 0.5)``."""
    x = np.linspace(0, 1, 30)
    return _fit(x, x + 5 * (x > 0.5) + np.random.default_rng(0).normal(0, 0.05, 30))


def _fit_plane(**keywords):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"depth": rng.uniform(10, 20, 40), "speed": rng.random(40)})
    return _fit(X, np.sin(3 * X["speed"]) + 10 * (X["depth"] > 15), **keywords)


@pytest.fixture(scope="session")
def plane_idata():
    """Two chains of 50 draws, for 40 exact points of ``sin(3 * speed) + 10 * (depth > 15)``."""
    return _fit_plane()


@pytest.fixture(scope="session")
def two_cell_idata():
    """The same data, with no cell to spare for an unseen island."""
    return _fit_plane(max_cells=2)


@pytest.fixture(scope="session")
def typed():
    """Two chains of 50 draws on an input of each type, the inputs, and the exact function.

    It is 6 for the scheme ``"$bin^$"``, which is listed between two that behave alike.
    """
    import pymc_voronoi as pmv

    def function(X):
        smooth = np.cos(np.radians(X["lon"])) + 0.2 * X["layers"] + 0.5 * X["ice"]
        return smooth.where(X["scheme"] != "$bin^$", 6.0)

    rng, n = np.random.default_rng(0), 70
    columns = {
        "scheme": rng.choice(["bulk", "$bin^$", "=none"], n),
        "lon": rng.uniform(0, 360, n),
        "layers": rng.integers(1, 5, n),
        "ice": rng.random(n) < 0.5,
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 365, n), "D"),
    }
    X, schemes = pd.DataFrame(columns), pmv.Levels(["bulk", "$bin^$", "=none"])
    bounds = {"scheme": schemes, "lon": pmv.Periodic(-180, 180), "layers": pmv.Integer(1, 4)}
    return _fit(X, function(X), bounds=bounds), X, function


@pytest.fixture(scope="session")
def three_gps():
    """Three models of one exact step in one fit, and the data.

    `step` has no nugget, `plain` has one region and nothing to learn, and `paper` is the paper's.
    """
    import pymc as pm

    import pymc_voronoi as pmv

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
