"""The quick selection, PyTensor's mode, and small fits that any test may read.

Copy a fit before changing it.
"""

import gc
import os
import pickle
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# PyMC and Numba keep millions of objects alive, so each full garbage collection takes a second.
gc.set_threshold(10_000)

# What `python -m pytest -m quick` runs: these folders and files, less their slow tests.
QUICK = """
    core/gp core/tessellation core/sampler/test_chain.py posterior preprocessing
    design/test_log.py model/test_guards.py model/test_precision.py test_layers.py
"""
QUIET = {"progressbar": False, "compute_convergence_checks": False}


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    places = [Path(__file__).parent / name for name in QUICK.split()]
    for item in items:
        if any(map(item.path.is_relative_to, places)) and not item.get_closest_marker("slow"):
            item.add_marker("quick")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Keep the linear algebra of each worker to one core. The workers inherit the environment."""
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ.setdefault(name, "1")


@pytest.fixture(scope="session", autouse=True)
def python_graphs():
    """Run PyTensor's graphs in Python, as compiling one takes longer than a test uses it.

    Even in that mode PyTensor would call a C++ compiler to fold constants, so it is given none.
    Nor does it record where each variable was made. The fixture's value is the settings that it
    replaces.
    """
    import pytensor

    flags = {"mode": "FAST_COMPILE", "cxx": "", "traceback__limit": 0}
    defaults = {name: getattr(pytensor.config, name) for name in flags}
    with pytensor.config.change_flags(**flags):
        yield defaults


@pytest.fixture
def default_backend(python_graphs):
    """Compile graphs as a user's session does, for a test of the backend."""
    import pytensor

    with pytensor.config.change_flags(**python_graphs):
        yield


@pytest.fixture(scope="session")
def once(request, tmp_path_factory):
    """Give a function that makes a named value in one of pytest-xdist's workers, for them all."""

    def once(name, make):
        if not hasattr(request.config, "workerinput"):
            return make()
        path = tmp_path_factory.getbasetemp().parent / f"{name}.pickle"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                path.write_bytes(pickle.dumps(make()))
            return pickle.loads(path.read_bytes())

    return once


@pytest.fixture(scope="session", autouse=True)
def compiled_sampler(request, python_graphs, once):
    """Have one worker fill Numba's disk cache while the others wait.

    The kinds of sampler share most of their code, which is compiled anew in each process that
    compiles any of them.
    """
    if hasattr(request.config, "workerinput"):
        once("compiled_sampler", _compile_each_kind_of_sampler)


def _compile_each_kind_of_sampler():
    import pymc as pm

    import pymc_voronoi as pmv

    x = np.linspace(0, 1, 12)
    y = x + 5 * (x > 0.5)
    for keywords in (
        {"observed": y},
        {"observed": y, **pmv.PAPER},
        {"observed": y, "solver": "vecchia"},
        {"observed": {"first": y, "second": -y}},
    ):
        with pm.Model():
            pmv.VoronoiGP("y", x, **keywords)
            pm.sample(2, tune=2, chains=1, reversible_jump={"effort": 0.05}, **QUIET)


@pytest.fixture
def two_chains(monkeypatch):
    """Cut every quick fit down to two very short chains."""
    from pymc_voronoi.model.quick import emulation

    for name, value in ("_CHAINS", 2), ("_TUNE", 3), ("_DRAWS", 3), ("_EFFORT", 0.1):
        monkeypatch.setattr(emulation, name, value)


def _fit(X, y, **keywords):
    import pymc as pm

    import pymc_voronoi as pmv

    with pm.Model():
        pmv.VoronoiGP("y", X, observed=y, **keywords)
        return pm.sample(50, tune=100, chains=2, cores=1, random_seed=1, **QUIET)


@pytest.fixture(scope="session")
def line_idata(once):
    """Two chains of 50 draws, for 30 noisy points of ``x + 5 * (x > 0.5)``."""
    x = np.linspace(0, 1, 30)
    y = x + 5 * (x > 0.5) + np.random.default_rng(0).normal(0, 0.05, 30)
    return once("line_idata", lambda: _fit(x, y))


def _fit_plane(**keywords):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"depth": rng.uniform(10, 20, 40), "speed": rng.random(40)})
    return _fit(X, np.sin(3 * X["speed"]) + 10 * (X["depth"] > 15), **keywords)


@pytest.fixture(scope="session")
def plane_idata(once):
    """Two chains of 50 draws, for 40 exact points of ``sin(3 * speed) + 10 * (depth > 15)``."""
    return once("plane_idata", _fit_plane)


@pytest.fixture(scope="session")
def two_cell_idata(once):
    """The same data, with no cell to spare for an unseen island."""
    return once("two_cell_idata", lambda: _fit_plane(max_cells=2))


@pytest.fixture(scope="session")
def typed(once):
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
    return once("typed", lambda: _fit(X, function(X), bounds=bounds)), X, function


@pytest.fixture(scope="session")
def three_gps(once):
    """Three models of one exact step in one fit, and the data.

    `step` has no nugget, `plain` has one region and nothing to learn, and `paper` is the paper's.
    """
    return once("three_gps", _fit_three_gps)


def _fit_three_gps():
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
        idata = pm.sample(60, tune=40, chains=2, cores=1, random_seed=0, **QUIET)
    return idata, X, y
