"""Fit a latent surface to many Poisson counts, beside GPBoost's stationary one.

The score is the deviance from the true mean at 2,000 other points. Needs ``pip install gpboost``.
"""

import argparse
import time
from functools import partial

import numpy as np
import pymc as pm
from fitting import QUIET
from gpboost import GPModel
from scaling import TESTS, field

import pymc_voronoi as pmv


def ours(X, counts, X_test, draws, seed):
    with pm.Model():
        f = pmv.VoronoiGP("f", X, bounds=[(0, 1)] * 2)
        pm.Poisson("counts", pm.math.exp(f), observed=counts)
        idata = pm.sample(draws, tune=draws, chains=1, random_seed=seed, **QUIET)
    thinned = idata.isel(draw=slice(None, None, 2))
    return pmv.predict(thinned, X_test, progressbar=False)["median"].to_numpy()


def gpboost(X, counts, X_test):
    kernel = {"cov_function": "matern_ard", "cov_fct_shape": 1.5}
    model = GPModel(gp_coords=X, likelihood="poisson", gp_approx="vecchia", **kernel)
    model.fit(counts, X=np.ones((len(X), 1)))
    new = {"gp_coords_pred": X_test, "X_pred": np.ones((len(X_test), 1))}
    return model.predict(**new, predict_response=False)["mu"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("n", nargs="?", type=int, default=20_000)
    parser.add_argument("--draws", type=int, default=60, help="and as many for tuning")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    X, X_test = rng.random((options.n, 2)), rng.random((TESTS, 2))
    counts, truth = rng.poisson(np.exp(field(X))), field(X_test)
    chains = {f"ours, seed {s}": partial(ours, draws=options.draws, seed=s) for s in range(2)}
    for label, method in (chains | {"gpboost": gpboost}).items():
        began = time.process_time()
        error = method(X, counts, X_test) - truth
        deviance = 2 * np.mean(np.exp(truth) * (np.expm1(error) - error))
        seconds = time.process_time() - began
        print(f"{label}: deviance {deviance:.4f}, {seconds:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main()
