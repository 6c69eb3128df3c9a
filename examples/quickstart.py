"""Fit a function of two inputs that jumps, and save a picture of the result."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy.stats import qmc

import pymc_voronoi as pmv


def simulator(X):
    """Smooth, but for a disc that is raised by 3."""
    return np.sin(3 * X[:, 0]) + X[:, 1] + 3 * (np.hypot(*(X - [0.6, 0.45]).T) < 0.28)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="quickstart.png", help="the picture to write")
    parser.add_argument("--draws", type=int, default=500, help="draws, and tuning steps, per chain")
    args = parser.parse_args()

    X = qmc.Halton(2, rng=0).random(80)
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=simulator(X), bounds=[(0, 1), (0, 1)])
        idata = pm.sample(args.draws, tune=args.draws, chains=2, cores=1, random_seed=0)

    print(pmv.n_regions_table(idata).to_frame())
    print(pmv.predict(idata, [[0.6, 0.45], [0.1, 0.9]]).to_dataframe())

    figure, axes = plt.subplots(1, 3, figsize=(13.5, 3.7), layout="constrained")
    pmv.plot_surface(idata, ax=axes[:2])
    pmv.plot_tessellation(idata, ax=axes[2])
    figure.savefig(args.output, dpi=150)
    print(f"Saved {args.output}")


if __name__ == "__main__":
    main()
