"""Measure speed and memory, beside R's tgp where it does the same job.

Run with OMP_NUM_THREADS=1 on an idle machine. Times are CPU seconds unless said otherwise. The
part that reports peak memory uses a process of its own, and needs Linux.
"""

import argparse
import logging
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
from functions import CASES, Data
from peers import QUIET, run_tgp, voronoi_model

import pymc_voronoi as pmv

FIRST_DRAW = """
import time
start = time.perf_counter()
import numpy as np, pymc as pm, pymc_voronoi as pmv
X, imported = np.random.default_rng(0).random((80, 2)), time.perf_counter()
with pm.Model():
    pmv.VoronoiGP("y", X, observed=X[:, 0] + (X[:, 1] > 0.5))
    pm.sample(1, tune=0, chains=1, progressbar=False, compute_convergence_checks=False)
print(f"{time.perf_counter() - imported:.1f} s after {imported - start:.1f} s of imports")
"""


def fit(data: Data, chains: int = 1, draws: int = 1000) -> tuple[Any, float]:
    """Sample at the defaults, after a short run that compiles. Give the seconds per chain too."""
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with voronoi_model(data._replace(X=data.X[:10], y=data.y[:10])):
        pm.sample(2, tune=2, chains=1, **QUIET)
    with voronoi_model(data):
        start = time.process_time()
        idata = pm.sample(draws, tune=draws, chains=chains, random_seed=0, **QUIET)
    return idata, (time.process_time() - start) / chains


def effective_draws(surfaces: np.ndarray) -> float:
    """Say how many independent draws would have an average as steady as one chain's."""
    return surfaces.var(axis=(0, 1)).sum() / surfaces.mean(axis=1).var(axis=0, ddof=1).sum()


def mixing() -> None:
    """Effective draws of the mean surface per second, from the spread of six chains."""
    for name in "diamond", "curved", "steps", "ball":
        data = CASES[name].data(100, tests=64)
        idata, seconds = fit(data, chains=6)
        ours = effective_draws(pmv.mean_surfaces(idata, data.X_test).values)
        theirs = effective_draws(np.array([run_tgp(data, s, "surfaces")[0] for s in range(6)]))
        tgp_seconds = run_tgp(data, 0, "fit")[1]
        print(
            f"{name}: {ours:.0f} in {seconds:.1f} s; tgp {theirs:.1f} in {tgp_seconds:.2f} s;"
            f" ratio {ours / seconds / (theirs / tgp_seconds):.0f}"
        )


def prediction() -> None:
    """Microseconds per draw and point on a 100 x 100 grid, intervals included."""
    grid = np.mgrid[0:1:100j, 0:1:100j].reshape(2, -1).T
    data = CASES["diamond"].data(100)._replace(X_test=grid)
    idata, _ = fit(data)
    pmv.predict(idata, grid[:5])
    start = time.process_time()
    pmv.predict(idata, grid, progressbar=False)
    ours = (time.process_time() - start) / 1000
    _, seconds, draws = run_tgp(data, 0, "predict")
    theirs = (seconds - run_tgp(data, 0, "fit")[1]) / draws
    print(f"{1e6 * ours / len(grid):.2f} us; tgp {1e6 * theirs / len(grid):.2f} us")


def _million_points() -> str:
    idata, _ = fit(CASES["diamond"].data(100), draws=200)
    start = time.process_time()
    pmv.predict(idata, np.random.default_rng(0).random((10**6, 2)), progressbar=False)
    text = f"a million points, 200 draws: {time.process_time() - start:.0f} s"
    # Unlike ru_maxrss, this does not start at the parent's peak.
    [kilobytes] = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return f"{text}, peak {int(kilobytes) / 1024:.0f} MB"


def memory() -> None:
    """Prediction at very many points."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(_million_points).result())


def startup() -> None:
    """Wall-clock time to the first draw, with empty caches and then with full ones."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        for label in "cold", "warm":
            options = {"env": os.environ | caches, "text": True, "stderr": subprocess.DEVNULL}
            output = subprocess.check_output([sys.executable, "-c", FIRST_DRAW], **options)
            print(f"PyMC {pm.__version__}, {label}: {output.strip()}")


def main() -> None:
    parts = {part.__name__: part for part in (mixing, prediction, memory, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    sys.stdout.reconfigure(line_buffering=True)
    for name in parser.parse_args().parts:
        print(f"\n{parts[name].__doc__}")
        parts[name]()


if __name__ == "__main__":
    main()
