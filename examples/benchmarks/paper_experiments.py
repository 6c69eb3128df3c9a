"""The experiments of Pope et al. Each runs one model on one design, and gives plain numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from functions import CASES, Case
from paper_models import Stationary, Voronoi, make_model

import pymc_voronoi as pmv

SIDE = 100
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, SIDE)] * 2), axis=-1).reshape(-1, 2)
LOW_COVER = 0.6
"""Every value of `cloud` in its low regime is below this, and every other is above."""


def cloud(X: np.ndarray) -> np.ndarray:
    """A made-up cloud fraction: about 0.9, but about 0.3 where the last input is small."""
    a, b, c, d, e, f = X.T
    edge = 0.75 * (0.4 * a + 0.35 * (1 - b) + 0.25 * c) ** 2 + 0.05 * (d - e)
    low = 0.3 + 0.07 * np.sin(4 * a + 2 * e) + 0.06 * (d - 0.5)
    high = 0.92 + 0.04 * np.sin(3 * b + 2 * c) * np.cos(2 * d) - 0.05 * (1 - f) ** 2
    return np.where(f < edge, low, high)


class Study(NamedTuple):
    """A model fitted to some runs of a function."""

    model: Voronoi | Stationary
    function: Callable[[np.ndarray], np.ndarray]
    X: np.ndarray
    fit: Any = None

    def plus(self, X_new: np.ndarray) -> "Study":
        """Run the function at more points, and refit."""
        X = np.vstack([self.X, X_new])
        return self._replace(X=X, fit=self.model.fit(X, self.function(X)))

    def plus_suggested(self, n: int, strategy: str, candidates: int = 2000) -> "Study":
        """Let a strategy choose those points."""
        return self.plus(self.model.suggest(self.fit, n, strategy, candidates))

    def error(self, X: np.ndarray) -> float:
        """Give the mean squared error of the surface."""
        return float(np.mean((self.model.predict(self.fit, X) - self.function(X)) ** 2))

    def score(self, X: np.ndarray) -> dict[str, Any]:
        """Give the error, and the posterior of the number of regions, indexed by that number."""
        score: dict[str, Any] = {"runs": len(self.X), "mse": self.error(X)}
        if isinstance(self.model, Voronoi):
            table = pmv.n_regions_table(self.fit)
            score["regions"] = table.reindex(range(table.index[-1] + 1), fill_value=0.0).tolist()
            score["map_cells"] = len(pmv.map_tessellation(self.fit).cells)
        return score


def _begin(case: Case, model: str, draws: int, seed: int) -> Study:
    X = case.data(seed).X
    return Study(make_model(model, draws, seed), case.function, X[:0]).plus(X)


def run_diamond(model: str, draws: int, seed: int) -> tuple[dict[str, Any], Study]:
    """Fit 80 runs; add 5 by each strategy; then add 5 more on the boundary."""
    study = _begin(CASES["diamond"], model, draws, seed)
    stages = {name: study.plus_suggested(5, name) for name in study.model.strategies}
    if "boundary" in stages:
        stages["boundary twice"] = stages["boundary"].plus_suggested(5, "boundary")
    return {name: stage.score(GRID) for name, stage in {"start": study, **stages}.items()}, study


def run_curved(model: str, draws: int, seed: int) -> tuple[dict[str, Any], Study]:
    """Fit 70 runs."""
    study = _begin(CASES["curved"], model, draws, seed)
    return {"start": study.score(GRID)}, study


def run_cloud(model: str, draws: int, seed: int) -> tuple[dict[str, Any], Study]:
    """Fit 105 runs; validate on 35; refit on all 140; add 25 on the boundary, if there is one."""
    study = _begin(Case(cloud, 6, 105), model, draws // 2, seed)
    validation, _, X_test, _ = Case(cloud, 6, 35).data(1000 + seed, tests=4096)
    scores = {"start": study.score(X_test), "validation": {"mse": study.error(validation)}}
    study = study.plus(validation)
    scores["refit"] = study.score(X_test)
    if isinstance(study.model, Voronoi):
        study = study.plus_suggested(25, "boundary", candidates=170_000)
        best = pmv.map_tessellation(study.fit)
        levels = best.regions["level"].to_numpy()[best.region_of(X_test)]
        wrong = (levels < LOW_COVER) != (cloud(X_test) < LOW_COVER)
        scores["boundary"] = study.score(X_test) | {"misplaced": float(wrong.mean())}
    return scores, study


EXPERIMENTS = {"diamond": run_diamond, "curved": run_curved, "cloud": run_cloud}
