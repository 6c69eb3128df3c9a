"""Fill large gaps in real terrain, beside GPBoost. Needs ``pip install gpboost``.

Both grids are Matplotlib's sample data. Nine discs are cut from each, some of the other points
train, and the discs are predicted.
"""

import argparse
import time
from functools import partial

import numpy as np
from matplotlib import cbook
from scaling import gpboost, ours

GRIDS = {
    "fault": ("jacksboro_fault_dem.npz", "elevation"),
    "coast": ("topobathy.npz", "topo"),
}
TRAIN, TESTS, DISCS = 9000, 4000, 9


def data(name, seed):
    """Give training points in the unit square and their heights, then the same from the gaps."""
    file, key = GRIDS[name]
    grid, rng = cbook.get_sample_data(file)[key].astype(float), np.random.default_rng(seed)
    U, y = np.argwhere(np.isfinite(grid)) / grid.shape, grid[np.isfinite(grid)]
    distances = np.linalg.norm(U[:, None] - rng.random((DISCS, 2)), axis=2)
    hidden = (distances < rng.uniform(0.04, 0.12, DISCS)).any(axis=1)
    train = rng.permutation(np.flatnonzero(~hidden))[:TRAIN]
    test = rng.permutation(np.flatnonzero(hidden))[:TESTS]
    return U[train], y[train], U[test], y[test]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=list(GRIDS))
    parser.add_argument("--seeds", type=int, default=2, help="sets of gaps in each grid")
    parser.add_argument("--chain", type=int, default=0, help="the seed of our chain")
    options = parser.parse_args()
    X, y, X_test, _ = data(options.grids[0], 0)
    ours(X[:30], y[:30], X_test[:30], "vecchia", 1)  # leaves compilation out of the time
    methods = {"ours": partial(ours, seed=options.chain), "gpboost": gpboost}
    for name in options.grids:
        for seed in range(options.seeds):
            *given, truth = data(name, seed)
            for label, method in methods.items():
                began = time.process_time()
                error = np.sqrt(np.mean((method(*given) - truth) ** 2))
                seconds = time.process_time() - began
                print(f"{name} {seed}, {label}: RMSE {error:.0f} m, {seconds:.0f} s")


if __name__ == "__main__":
    main()
