"""The methods that the benchmarks compare. Each gives a mean and a 90% interval for new runs."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from functions import Data
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

import pymc_voronoi as pmv

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def voronoi_model(data: Data, **options: Any) -> pm.Model:
    """Build the model on the unit cube."""
    with pm.Model() as model:
        bounds = [(0, 1)] * data.X.shape[1]
        pmv.VoronoiGP("y", data.X, observed=data.y, bounds=bounds, **options)
    return model


def voronoi(data: Data, seed: int, **options: Any) -> np.ndarray:
    """This package: two short chains."""
    # The step method does not run the graph, so compiling it would only cost time.
    with voronoi_model(data, **options), pytensor.config.change_flags(mode="FAST_COMPILE"):
        idata = pm.sample(200, tune=100, chains=2, random_seed=seed, **QUIET)
    return interval(idata, data)


def interval(idata: Any, data: Data) -> np.ndarray:
    """Give a fit's mean and interval for the new runs."""
    surface = pmv.predict(idata, data.X_test, noise=True, progressbar=False)
    return surface[["mean", "lower", "upper"]].to_dataarray().values


def stationary(data: Data, seed: int) -> np.ndarray:
    """The likelier of a Gaussian and a Matern 5/2 GP, with a scale per input and fitted noise."""
    scales = np.full(data.X.shape[1], 0.3 * np.sqrt(data.X.shape[1])), (1e-2, 1e3)
    fits = []
    for shape in RBF(*scales), Matern(*scales, nu=2.5):
        kernel = ConstantKernel() * shape + WhiteKernel(1e-2, (1e-9, 1))
        options = {"normalize_y": True, "n_restarts_optimizer": 2, "random_state": seed}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits.append(GaussianProcessRegressor(kernel, **options).fit(data.X, data.y))
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    mean, sd = best.predict(data.X_test, return_std=True)
    return np.array([mean, *stats.norm.interval(0.9, mean, sd)])


def run_tgp(data: Data, seed: int, mode: str) -> tuple[np.ndarray, float, int]:
    """Run btgp.R. Give its output, its CPU seconds and the number of its draws."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "train.csv", np.column_stack([data.X, data.y]), delimiter=",")
        np.savetxt(folder / "new.csv", data.X_test, delimiter=",")
        command = ["Rscript", Path(__file__).with_name("btgp.R"), folder, str(seed), mode]
        seconds, draws = subprocess.check_output(command, text=True).split()[-2:]
        output = np.empty(0) if mode == "fit" else np.loadtxt(folder / "out.csv", delimiter=",")
    return output, float(seconds), int(draws)


def tgp(data: Data, seed: int) -> np.ndarray:
    """R's treed GP, btgp."""
    return run_tgp(data, seed, "predict")[0].T


def bart(data: Data, seed: int) -> np.ndarray:
    """pymc-bart with 50 trees and normal noise: one chain."""
    import pymc_bart as pmb

    location, scale = data.y.mean(), data.y.std()
    z = (data.y - location) / scale
    with pm.Model():
        X = pm.Data("X", data.X)
        mu = pmb.BART("mu", X, z, m=50)
        pm.Normal("z", mu, pm.HalfNormal("sigma"), observed=z, shape=mu.shape)
        idata = pm.sample(500, tune=500, chains=1, random_seed=seed, **QUIET)
        pm.set_data({"X": data.X_test})
        options = {"sample_vars": ["mu", "z"], "random_seed": seed, "progressbar": False}
        draws = pm.sample_posterior_predictive(idata, **options).posterior_predictive
    mean, limits = draws["mu"].values[0].mean(axis=0), np.quantile(draws["z"][0], [0.05, 0.95], 0)
    return location + scale * np.array([mean, *limits])
