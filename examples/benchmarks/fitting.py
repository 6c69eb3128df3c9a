"""What the benchmarks share: one quiet chain, and a stationary GP."""

import logging
import warnings

import numpy as np
import pymc as pm
import pytensor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

import pymc_voronoi as pmv

QUIET = {"progressbar": False, "compute_convergence_checks": False, "cores": 1}
logging.getLogger("pymc").setLevel(logging.ERROR)


def fit(X, y, draws, seed, chains=1, **options):
    """Tune for as long as the chain then runs."""
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        pmv.VoronoiGP("y", X, observed=y, **options)
        return pm.sample(draws, tune=draws, chains=chains, random_seed=seed, **QUIET)


def stationary(U, y):
    """Fit a GP with a nugget in the unit cube: the likelier of a Gaussian and a Matérn kernel."""
    scales, fits = (np.full(U.shape[1], 0.5), (0.02, 100)), []
    for kernel in RBF(*scales), Matern(*scales, nu=2.5):
        whole = ConstantKernel(1.0, (1e-2, 1e3)) * kernel + WhiteKernel(1e-2, (1e-8, 2))
        gp = GaussianProcessRegressor(
            whole, n_restarts_optimizer=2, normalize_y=True, random_state=0
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # an optimum at a bound is fine
            fits.append(gp.fit(U, y))
    return max(fits, key=lambda gp: gp.log_marginal_likelihood_value_)
