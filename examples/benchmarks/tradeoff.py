"""Plot the squared error against the CPU time, for this package and its peers, on real tables.

Errors are over the stationary GP's, and both axes are geometric means over the tables with two or
more inputs. Needs what accuracy.py does. Run with OMP_NUM_THREADS=1.
"""

import argparse
import logging
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import peers
from functions import Data
from tables import TABLES

import pymc_voronoi as pmv


def emulate(data: Data, seed: int) -> np.ndarray:
    """This package's quick fit."""
    bounds = [(0, 1)] * data.X.shape[1]
    fit = pmv.emulate(data.X, data.y, bounds=bounds, cores=1, random_seed=seed, progressbar=False)
    return peers.interval(fit, data)


METHODS = {
    "stationary GP": peers.stationary,
    "emulate": emulate,
    "two chains of 100 + 200": peers.voronoi,
    "tgp": peers.tgp,
    "BART": peers.bart,
}


def cpu_seconds() -> float:
    """Count child processes too, as tgp runs in one."""
    return sum(os.times()[:4])


def measure(splits: int) -> pd.DataFrame:
    """Give each method's mean error and seconds on each table."""
    tables, rows = {name: own for name, own in TABLES.items() if len(own.inputs) > 1}, []
    for method, predict in METHODS.items():
        predict(TABLES["ethanol"].data(0), 0)  # Compiling does not count.
        for name, table in tables.items():
            for seed in range(100, 100 + splits):
                data, began = table.data(seed), cpu_seconds()
                error = np.mean((predict(data, seed)[0] - data.y_test) ** 2)
                rows.append((method, name, error, cpu_seconds() - began))
    found = pd.DataFrame(rows, columns=["method", "table", "error", "seconds"])
    return found.groupby(["method", "table"], sort=False).mean()


def draw(means: pd.DataFrame, picture: Path) -> None:
    """Plot a labelled point for each method."""
    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    axes.scatter(means["seconds"], means["error"])
    for method, (error, seconds) in means.iterrows():
        axes.annotate(method, (seconds, error), (0, 6), textcoords="offset points", ha="center")
    axes.set(xlabel="CPU seconds", ylabel="squared error, over the GP's")
    axes.margins(0.25, 0.15)
    axes.set_xlim(left=-0.3)
    figure.savefig(picture, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=2)
    parser.add_argument("--picture", type=Path, default="tradeoff.png")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    found = measure(options.splits)
    found["error"] = found["error"].div(found.loc["stationary GP", "error"], level="table")
    means = np.exp(np.log(found).groupby("method", sort=False).mean())
    print(means.round(2))
    draw(means, options.picture)


if __name__ == "__main__":
    main()
