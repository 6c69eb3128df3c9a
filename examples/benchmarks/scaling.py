"""Plot the time and the peak memory of a fit and 2,000 predictions against n, beside GPBoost.

Each measurement is a process of its own, on one thread. Needs ``pip install gpboost``.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

TESTS, DRAWS, NOISE = 2000, 200, 0.05


def field(X, jumps=True):
    """Give a smooth field, perhaps with a fault and a raised disc."""
    a, b = X.T
    steps = 1.5 * (a + 0.3 * np.sin(4 * b) > 0.7) + 2 * (np.hypot(a - 0.25, b - 0.4) < 0.15)
    return np.sin(7 * a + 2 * np.cos(5 * b)) * np.cos(4 * b) + jumps * steps


def data(n, jumps):
    """Give noisy points of the field, to fit and to test."""
    rng = np.random.default_rng(n)
    X = rng.random((n + TESTS, 2))
    y = field(X, jumps) + rng.normal(0, NOISE, len(X))
    return X[:n], y[:n], X[n:], y[n:]


def ours(X, y, X_test, solver="auto", draws=DRAWS, seed=0):
    from fitting import fit

    import pymc_voronoi as pmv

    idata = fit(X, y, draws, seed, bounds=[(0, 1)] * 2, solver=solver)
    thinned = idata.isel(draw=slice(None, None, 5))
    return pmv.predict(thinned, X_test, progressbar=False)["mean"].to_numpy()


def gpboost(X, y, X_test):
    from gpboost import GPModel

    kernel = {"cov_function": "matern_ard", "cov_fct_shape": 1.5}
    model = GPModel(gp_coords=X, gp_approx="vecchia", num_neighbors=20, **kernel)
    model.fit(y - y.mean())
    return model.predict(gp_coords_pred=X_test)["mu"] + y.mean()


METHODS = {
    "pymc_voronoi": ours,
    "GPBoost": gpboost,
    "exact": lambda *given: ours(*given, solver="exact"),
}


def measure(method, n, jumps):
    """Run in this process. A first small fit leaves imports and compilation out of the time."""
    if method != "GPBoost":
        ours(*data(30, jumps)[:3], "exact" if method == "exact" or n <= 1000 else "vecchia", 1)
    *given, y_test = data(n, jumps)
    began = time.process_time()
    error = float(np.mean((METHODS[method](*given) - y_test) ** 2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        30 if sys.platform == "darwin" else 20
    )
    return {"seconds": time.process_time() - began, "GiB": peak, "mse": error}


def plot(rows, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(9.5, 3), layout="constrained")
    titles = {"seconds": "CPU seconds", "GiB": "peak memory (GiB)", "mse": "squared error"}
    for ax, (key, title) in zip(axes, titles.items()):
        for method in dict.fromkeys(row["method"] for row in rows):
            own = [(row["n"], row[key]) for row in rows if row["method"] == method]
            ax.plot(*zip(*own), "o-", label=method)
        ax.set(
            xscale="log", yscale="linear" if key == "GiB" else "log", xlabel="points", ylabel=title
        )
    axes[1].set_ylim(0)
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 1000, 10_000, 100_000])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS)[:2])
    parser.add_argument("--smooth", action="store_true", help="leave out the jumps")
    parser.add_argument("--output", default="scaling.png")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options, rows = parser.parse_args(), []
    if options.here:
        print(json.dumps(measure(options.methods[0], options.sizes[0], not options.smooth)))
        return
    for n in options.sizes:
        for method in options.methods:
            command = [sys.executable, __file__, str(n), "--here", "--methods", method]
            command += ["--smooth"] * options.smooth
            printed = subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"})
            rows.append({"method": method, "n": n} | json.loads(printed.splitlines()[-1]))
            print(rows[-1], file=sys.stderr)
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))
    plot(rows, options.output)


if __name__ == "__main__":
    main()
