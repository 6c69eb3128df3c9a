"""The compiled part of the Gaussian process."""

from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.region.gp import priors, proposals
from pymc_voronoi.region.gp.priors import ParameterPrior
from pymc_voronoi.region.gp.solver import Solver


class ProcessEvaluator(NamedTuple):
    """The `Evaluator` of one response."""

    solver: Solver
    prior: ParameterPrior

    def log_prior(self, params: Floats) -> float:
        return priors.log_prior(self.prior, params)

    def draw_params(self, rng: np.random.Generator, out: Floats) -> None:
        priors.draw_params(rng, self.prior, out)

    def draw_offspring(self, rng: np.random.Generator, parent: Floats, child: Floats) -> None:
        priors.draw_params(rng, self.prior, child)
        if rng.random() < proposals.INHERIT:
            proposals.inherit(rng, self.prior, parent, child)

    def log_offspring_odds(self, parent: Floats, child: Floats) -> float:
        return proposals.or_from_prior(proposals.log_inheritance_odds(self.prior, parent, child))

    def propose(
        self, rng: np.random.Generator, move: int, params: Floats, step: float, size: int
    ) -> bool:
        return proposals.propose(rng, self.prior, move, params, step, size)

    def stage(
        self, region: int, params: Floats, before: Ints, after: Ints, moved: Ints, fresh: bool
    ) -> float:
        priors.fill_shared(self.prior, params)
        return self.solver.solve(0, region, self.prior, params, before, after, moved, fresh)

    def settle(self, staged: Ints, accepted: bool) -> None:
        self.solver.keep(staged, accepted)

    def forget(self) -> None:
        self.solver.clear()

    def spent(self) -> int:
        return self.solver.work_done()
