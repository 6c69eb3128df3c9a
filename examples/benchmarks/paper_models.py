"""The three models that `paper.py` compares, behind one interface. Inputs are in the unit cube."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import pymc_voronoi as pmv

PAPER, DEFAULTS, STATIONARY = MODELS = ("PAPER", "defaults", "stationary")
_RESTARTS, _PREDICTED_DRAWS = 5, 100


class Voronoi:
    """One chain of the paper's model and moves, or of the defaults."""

    strategies = ("boundary", "sobol", "variance", "variance_reduction")

    def __init__(self, model: str, draws: int, seed: int) -> None:
        self.keywords, self.moves = (pmv.PAPER, "paper") if model == PAPER else ({}, "all")
        self.draws, self.seed = draws, seed

    def fit(self, X: np.ndarray, y: np.ndarray) -> Any:
        """Sample from a fresh start: an earlier state can trap new points on the wrong side."""
        # The step method does not run the graph, so compiling it would only cost time.
        with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
            pmv.VoronoiGP("y", X, observed=y, bounds=[(0, 1)] * X.shape[1], **self.keywords)
            return pm.sample(
                self.draws,
                tune=2 * self.draws // 5,
                chains=1,
                reversible_jump={"moves": self.moves},
                random_seed=self.seed,
                progressbar=False,
                compute_convergence_checks=False,
            )

    def predict(self, idata: Any, X: np.ndarray) -> np.ndarray:
        """Give the integrated surface of the thinned draws."""
        thinned = idata.isel(draw=slice(None, None, max(self.draws // _PREDICTED_DRAWS, 1)))
        return pmv.mean_surfaces(thinned, X, progressbar=False).mean(("chain", "draw")).to_numpy()

    def suggest(self, idata: Any, n: int, strategy: str, candidates: int) -> np.ndarray:
        """Choose runs. The boundary is that of the MAP region with the lowest responses."""
        options: dict[str, Any] = {"strategy": strategy}
        if strategy == "boundary":
            levels = pmv.map_tessellation(idata).regions["level"]
            options["regime"] = int(levels.idxmin())
            if len(levels) == 1:
                warnings.warn("One region has no boundary: using Sobol points.", stacklevel=1)
                options = {"strategy": "sobol"}
        return pmv.suggest(idata, n, candidates=candidates, random_seed=self.seed, **options)


class Stationary:
    """scikit-learn's GP, with a Gaussian correlation and fitted roughnesses and nugget."""

    strategies = ("sobol", "variance")

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray) -> Any:
        """Maximise the likelihood from several starts."""
        signal = ConstantKernel(1.0, (1e-2, 1e3)) * RBF(np.full(X.shape[1], 0.2), (0.02, 50))
        gp = GaussianProcessRegressor(
            signal + WhiteKernel(1e-2, (1e-8, 2)),
            n_restarts_optimizer=_RESTARTS,
            normalize_y=True,
            random_state=self.seed,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # an optimum at a bound is fine
            return gp.fit(X, y)

    def predict(self, gp: Any, X: np.ndarray) -> np.ndarray:
        """Give the posterior mean."""
        return gp.predict(X)

    def suggest(self, gp: Any, n: int, strategy: str, candidates: int) -> np.ndarray:
        """Choose Sobol points, or in turn the point of largest variance given those before it."""
        X = gp.X_train_
        sobol = qmc.Sobol(X.shape[1], rng=self.seed).random_base2(candidates.bit_length())
        if strategy == "sobol":
            return sobol[:n]
        frozen, points = clone(gp).set_params(kernel=gp.kernel_, optimizer=None), sobol[:candidates]
        for _ in range(n):
            sd = frozen.fit(X, np.zeros(len(X))).predict(points, return_std=True)[1]
            X = np.vstack([X, points[sd.argmax()]])
        return X[-n:]


def make_model(name: str, draws: int, seed: int) -> Voronoi | Stationary:
    """Make one of `MODELS`."""
    return Stationary(seed) if name == STATIONARY else Voronoi(name, draws, seed)
