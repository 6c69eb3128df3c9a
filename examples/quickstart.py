"""Fit a function of two inputs that jumps, and save a picture of it beside a plain GP."""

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
    fits = []
    for options in {}, {"max_regions": 1}:  # One region is a plain Gaussian process.
        with pm.Model():
            pmv.VoronoiGP("y", X, observed=simulator(X), bounds=[(0, 1), (0, 1)], **options)
            fits.append(pm.sample(args.draws, tune=args.draws, chains=2, cores=1, random_seed=0))
    idata = fits[0]

    print(pmv.n_regions_table(idata).to_frame())
    print(pmv.predict(idata, [[0.6, 0.45], [0.1, 0.9]]).to_dataframe())

    figure, axes = plt.subplots(2, 2, figsize=(8.4, 6.4), layout="constrained")
    for fit, column, title in zip(fits, axes.T, ("pymc_voronoi", "a plain Gaussian process")):
        pmv.plot_surface(fit, ax=column)
        column[0].set_title(title)
    for left, right in axes:
        right.collections[0].set_clim(left.collections[0].get_clim())
    figure.savefig(args.output, dpi=100)
    print(f"Saved {args.output}")


if __name__ == "__main__":
    main()
