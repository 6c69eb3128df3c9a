"""Compare the two solvers where either could serve, by squared error on 4,000 new points.

Each fit is one short chain. Errors are means over the data sets, and include the noise.
"""

import argparse
import time

import numpy as np
import pandas as pd
from fitting import fit
from scaling import NOISE, field

import pymc_voronoi as pmv

TESTS = 4000


def eight_inputs(X):
    """Give a smooth function of six inputs, with a jump on a curved boundary in three."""
    a, b, c, d, e, f = X.T[:6]
    smooth = np.sin(np.pi * a * b) + 2 * (c - 0.5) ** 2 + d + 0.5 * e + 0.2 * np.sin(4 * f)
    return smooth + 1.5 * (a + 0.4 * np.sin(3 * c) + 0.3 * d > 0.9)


FUNCTIONS = {2: field, 8: eight_inputs}


def measure(d, n, solver, draws, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((n + TESTS, d))
    y = FUNCTIONS[d](X) + rng.normal(0, NOISE, len(X))
    began = time.process_time()
    idata = fit(X[:n], y[:n], draws, seed, bounds=[(0, 1)] * d, solver=solver)
    seconds = time.process_time() - began
    surfaces = pmv.mean_surfaces(idata.isel(draw=slice(None, None, 3)), X[n:])
    error = np.mean((surfaces.mean(["chain", "draw"]).to_numpy() - y[n:]) ** 2)
    return {"inputs": d, "rows": n, "solver": solver, "error": error, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[400, 800, 1500])
    parser.add_argument("--inputs", nargs="+", type=int, choices=FUNCTIONS, default=list(FUNCTIONS))
    parser.add_argument("--seeds", type=int, default=2, help="data sets of each size")
    parser.add_argument("--draws", type=int, default=100)
    options, rows = parser.parse_args(), []
    for solver in "exact", "vecchia":
        measure(2, 30, solver, 1, 0)  # leaves compilation out of the time
        for d in options.inputs:
            for n in options.sizes:
                rows += [measure(d, n, solver, options.draws, s) for s in range(options.seeds)]
    table = pd.DataFrame(rows).groupby(["inputs", "rows", "solver"]).mean().unstack()
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
