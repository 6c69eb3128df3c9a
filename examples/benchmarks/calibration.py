"""Calibrate against synthetic observations of a two-regime simulator with two outputs.

The posteriors are computed on a grid, under a uniform prior: with `Emulated`'s density, with a
stationary GP's, and with the simulator itself. Last, ``pm.sample`` is timed on three unknowns.
"""

import argparse
import time

import numpy as np
import pandas as pd
import pymc as pm
from fitting import fit, stationary
from scipy import special, stats
from scipy.stats import qmc

import pymc_voronoi as pmv

RUNS, SIDE, SIGMA = 60, 40, 0.1
TICKS = (np.arange(SIDE) + 0.5) / SIDE
GRID = np.stack(np.meshgrid(TICKS, TICKS, indexing="ij"), axis=-1).reshape(-1, 2)


def simulate(X):
    a, b = X.T[:2]
    tipped = a + 0.5 * b**2 > 0.65
    first, second = np.where(tipped, 3 - a + b, np.sin(2 * a + b)), np.cos(3 * b) + a - 1.5 * tipped
    return np.column_stack([first, second + X[:, 2:].sum(axis=1)])


def emulated_logp(idata):
    with pm.Model() as model:
        pmv.Emulated("field", idata, pm.Flat("x", shape=2), sigma=SIGMA)
    return model.compile_logp()


def scores(log_density, exact, truth):
    """Give the 90% intervals' coverage, and the total variation distance to the exact posterior."""
    weights = special.softmax(log_density)
    edges, grid = np.linspace(0, 1, SIDE + 1), weights.reshape(SIDE, SIDE)
    ranks = [
        np.interp(x, edges, np.r_[0, grid.sum(axis=1 - j).cumsum()]) for j, x in enumerate(truth)
    ]
    return np.mean(np.abs(np.array(ranks) - 0.5) < 0.45), np.abs(
        weights - special.softmax(exact)
    ).sum() / 2


def compare(observations, designs):
    rows = []
    for seed in range(designs):
        rng = np.random.default_rng(seed)
        Y = simulate(X := qmc.LatinHypercube(2, rng=rng).random(RUNS))
        logp = emulated_logp(
            fit(X, Y, 400, seed, bounds=[(0, 1)] * 2).isel(draw=slice(None, None, 3))
        )
        mean, sd = np.transpose(
            [stationary(X, y).predict(GRID, return_std=True) for y in Y.T], (1, 2, 0)
        )
        for truth in rng.random((observations // designs, 2)):
            y = simulate(truth[None])[0] + rng.normal(0, SIGMA, 2)
            exact = stats.norm.logpdf(y, simulate(GRID), SIGMA).sum(axis=1)
            densities = {
                "Emulated": [logp({"x": x, "field": y}) for x in GRID],
                "stationary GP": stats.norm.logpdf(y, mean, np.hypot(sd, SIGMA)).sum(axis=1),
                "simulator": exact,
            }
            rows += [(name, *scores(own, exact, truth)) for name, own in densities.items()]
    table = pd.DataFrame(rows, columns=["model", "coverage", "distance"])
    print(table.groupby("model", sort=False).mean().round(3), flush=True)


def time_one():
    X = qmc.LatinHypercube(3, rng=0).random(RUNS)
    idata = fit(X, simulate(X), 400, 0, bounds=[(0, 1)] * 3)
    began = time.perf_counter()
    with pm.Model():
        pmv.Emulated("field", idata, pm.Uniform("x", shape=3), sigma=SIGMA, observed=[0.8, 1.0])
        posterior = pm.sample(chains=2, cores=1, random_seed=0, progressbar=False)
    seconds, table = time.perf_counter() - began, pm.stats.summary(posterior, round_to="none")
    print(f"Two chains of three unknowns: {seconds:.0f} s, least ESS {table['ess_bulk'].min():.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=200)
    parser.add_argument("--designs", type=int, default=5, help="among which they are shared")
    options = parser.parse_args()
    if options.observations:
        compare(options.observations, options.designs)
    time_one()
