"""The compiled part of the Gaussian process, with exact dense factors."""

from typing import NamedTuple

import numpy as np

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.region.gp import cache, priors, proposals
from pymc_voronoi.region.gp.cache import SPENT, FactorCache
from pymc_voronoi.region.gp.priors import SHARED, ParameterPrior


class DenseEvaluator(NamedTuple):
    """An `Evaluator` that keeps a Cholesky factor for each region."""

    factors: FactorCache
    prior: ParameterPrior

    def log_prior(self, params: Floats) -> float:
        return priors.log_prior(self.prior, params)

    def draw_params(self, rng: np.random.Generator, out: Floats) -> None:
        priors.draw_params(rng, self.prior, out)

    def draw_offspring(self, rng: np.random.Generator, parent: Floats, child: Floats) -> None:
        proposals.draw_offspring(rng, self.prior, parent, child)

    def log_offspring_odds(self, parent: Floats, child: Floats) -> float:
        return proposals.log_offspring_odds(self.prior, parent, child)

    def propose(
        self, rng: np.random.Generator, move: int, params: Floats, step: float, size: int
    ) -> None:
        proposals.propose(rng, self.prior, move, params, step, size)

    def stage(self, region: int, params: Floats, before: Ints, after: Ints, fresh: bool) -> float:
        for i in range(len(self.prior.roles)):
            if self.prior.roles[i] == SHARED:
                params[i] = self.prior.mu[i]
        return cache.stage(self.factors, self.prior, region, params, before, after, fresh)

    def settle(self, staged: Ints, accepted: bool) -> None:
        cache.settle(self.factors, staged, accepted)

    def forget(self) -> None:
        cache.forget(self.factors)

    def spent(self) -> int:
        return int(self.factors.ledger[SPENT])
