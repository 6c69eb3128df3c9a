"""Compare one fit of several outputs with a fit of each, by squared error.

Without a file, the function has one large jump and two that are near their noise, on one boundary.
With a file, a stationary GP on one-hot columns and extra trees join in.
"""

import argparse

import numpy as np
import pandas as pd
from fitting import fit, stationary
from scipy.stats import qmc
from sklearn.ensemble import ExtraTreesRegressor

import pymc_voronoi as pmv

RUNS, NOISE = 80, 0.2


def three_outputs(X):
    a, b = X.T
    beyond = b > 0.3 + 0.5 * a**2
    columns = {
        "strong": np.sin(3 * a) + 5 * beyond,
        "weak 1": a * b + 2 * NOISE * beyond,
        "weak 2": 0.5 * np.cos(2 * a + b) - 2.5 * NOISE * beyond,
    }
    return pd.DataFrame(columns)


def ours(X, Y, X_test, draws, seed, bounds):
    """Predict from a shared fit, and from a fit of each output."""

    def mean(y):
        idata = fit(X, y, draws, seed, bounds=bounds).isel(draw=slice(None, None, 3))
        return pmv.predict(idata, X_test, progressbar=False)["mean"].to_numpy()

    return {"shared": mean(Y), "separate": np.column_stack([mean(Y[name]) for name in Y])}


def synthetic(options):
    for seed in range(options.splits or 10):
        rng = np.random.default_rng(seed)
        X, X_test = qmc.LatinHypercube(2, rng=rng).random(RUNS), qmc.Sobol(2, rng=rng).random(512)
        Y = three_outputs(X) + rng.normal(0, NOISE, (RUNS, 3))
        yield three_outputs(X_test), ours(X, Y, X_test, options.draws, seed, [(0, 1)] * 2)


def from_file(options):
    table = pd.read_csv(options.csv)
    X, Y, splits = table.drop(columns=options.outputs), table[options.outputs], options.splits or 5
    U = pd.get_dummies(X).astype(float)
    U = ((U - U.min()) / (U.max() - U.min())).to_numpy()
    bounds = {name: (x.min(), x.max()) for name, x in X.select_dtypes("number").items()}
    for split in range(splits):
        held = np.random.default_rng(0).permutation(len(X)) % splits == split
        train = held if options.train_on_fold else ~held
        found = ours(X[train], Y[train], X[~train], options.draws, split, bounds)
        trees = ExtraTreesRegressor(300, random_state=0)
        for label, learn in ("stationary GP", stationary), ("extra trees", trees.fit):
            each = [learn(U[train], Y[name][train]).predict(U[~train]) for name in Y]
            found[label] = np.column_stack(each)
        yield Y[~train], found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="a table of runs")
    parser.add_argument("--outputs", nargs="+", help="its output columns")
    parser.add_argument("--splits", type=int, help="designs (10), or folds of the table (5)")
    parser.add_argument("--train-on-fold", action="store_true", help="and test on the others")
    parser.add_argument("--draws", type=int, default=300)
    options, errors = parser.parse_args(), []
    for truth, found in (from_file if options.csv else synthetic)(options):
        errors.append(pd.concat({label: (truth - guess) ** 2 for label, guess in found.items()}))
    table = pd.concat(errors).groupby(level=0, sort=False).mean()
    table.loc["shared / separate"] = table.loc["shared"] / table.loc["separate"]
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
