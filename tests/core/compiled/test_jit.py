"""Compiled code fails with an error, runs as Python, and is never cached in a stale place."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from pymc_voronoi.core.compiled import jit
from pymc_voronoi.core.gp import (
    CONJUGATE,
    GaussianProcess,
    ParameterPrior,
    default_roughness,
    families,
)
from pymc_voronoi.core.sampler.reversible_jump import Plan
from pymc_voronoi.core.sampler.starts import random_start
from pymc_voronoi.core.sampler.state import ChainState
from pymc_voronoi.core.spec import Conditions, Spec
from pymc_voronoi.core.tessellation.distances import CELLS
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.core.tessellation.priors import TessellationPrior

WALK = """
import numpy as np, pymc as pm, pymc_voronoi as pmv
X = np.random.default_rng(0).random((9, 2))
for options in {}, pmv.PAPER:
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=X[:, 1] + 3 * (X[:, 0] > 0.5), max_cells=8, **options)
        idata = pm.sample(3, tune=3, chains=1, random_seed=0, progressbar=False,
                          compute_convergence_checks=False, reversible_jump={"effort": 0.05})
    recorded = idata.posterior["y_loglik"].to_numpy()
    assert np.isfinite(recorded).all()
    print(*pmv.predict(idata, X)["mean"].to_numpy() - X[:, 1] - 3 * (X[:, 0] > 0.5))
"""
NOISY_FIT = """
import numpy as np, pymc_voronoi as pmv
rng = np.random.default_rng(0)
X = rng.random((80, 2))
y = rng.normal(np.sin(3 * X[:, 1]) + 3 * (X[:, 0] + X[:, 1] ** 2 > 0.8), 0.05)
fit = pmv.emulate(X, y, random_seed=0, cores=1, progressbar=False)
print(*pmv.predict(fit, X)["mean"].to_numpy())
"""


def test_an_inner_function_refuses_a_call_from_python():
    with pytest.raises(TypeError, match="Only compiled code can call copy"):
        jit.copy(np.zeros(2), np.zeros(2))


@pytest.mark.parametrize("code", [-1, len(families.KERNELS)])
def test_an_unknown_kernel_is_an_error(code):
    with pytest.raises(ValueError, match="Unknown kernel"):
        families.correlate(code, np.ones(3))


def test_an_unknown_cell_is_an_error():
    cells = Tessellation(len(CELLS), np.zeros((1, 1)), np.zeros(1), np.zeros(1, int), np.zeros(1))
    with pytest.raises(ValueError, match="Unknown cell"):
        cells.cell_of(np.zeros((2, 1)))


def test_an_unknown_move_is_an_error():
    rng, U = np.random.default_rng(0), np.linspace(0, 1, 5)[:, None]
    region = GaussianProcess(U, U**0, U[:, 0], CONJUGATE)
    spec = Spec(region, TessellationPrior(0, False, "crp", 1.0, 4, 4, 1))
    prior = ParameterPrior.of(1, default_roughness(1), default_roughness(1), [0])
    conditions = Conditions(np.zeros((5, 5)), prior)
    state = ChainState(spec, conditions)
    state.load(random_start(rng, spec, conditions, 1))
    with pytest.raises(ValueError, match="Unknown code"):
        state.walk(rng, Plan(np.eye(40)[-1], np.ones(40), np.ones((40, 7)), 1.0), 1)


@pytest.mark.slow
def test_the_sampler_runs_as_python():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", WALK], env=environment, text=True)
    errors = np.array(printed.split(), float)
    assert len(errors) == 18 and np.median(np.abs(errors)) < 0.5


@pytest.mark.slow
def test_the_session_that_compiles_gives_the_draws_of_later_ones(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", NOISY_FIT]
    first, second = (subprocess.check_output(command, env=environment) for _ in range(2))
    assert len(first.split()) == 80 and first == second


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_is_cached_by_its_sources_or_not_at_all(
    tmp_path, monkeypatch, has_home
):
    (blocked := tmp_path / "a file").touch()  # No folder can be made in it, even by root.
    monkeypatch.setattr(jit, "_PACKAGE", blocked)
    monkeypatch.setattr(jit, "_cache_folder", jit._cache_folder.__wrapped__)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path if has_home else blocked))

    @jit.jit
    def double(x):
        return 2 * x

    assert double(3) == 6
    entries = list(tmp_path.rglob("*.nbc"))
    assert len(entries) == has_home
    assert all(jit._fingerprint()[:12] in str(entry) for entry in entries)
    assert (double.stats.cache_path is not None) == has_home
