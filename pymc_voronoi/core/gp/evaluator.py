"""The Gaussian process as the compiled sampler calls it, and what that needs of a solver."""

from typing import NamedTuple, Protocol

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.compiled.reference import compile_methods
from pymc_voronoi.core.gp import priors, proposals
from pymc_voronoi.core.gp.priors import ParameterPrior

CURRENT, TRIAL = 0, 1
"""The first index of a cached array that is kept for both the current and the proposed state."""
_ONLY_OUTPUT = 0


@compile_methods
class Solver(Protocol):
    """Computes likelihoods, exactly or approximately, and caches what makes the next one cheap.

    The cache has a *slot* for each output in each region, numbered ``output * regions + region``.
    """

    def solve(
        self,
        output: int,
        region: int,
        prior: ParameterPrior,
        params: Floats,
        before: Ints,
        after: Ints,
        moved: Ints,
        fresh: bool,
    ) -> float:
        """Give one output's log likelihood in a region. `Evaluator` describes the arguments."""

    def keep(self, slots: Ints, accepted: bool) -> None:
        """Keep or discard the results of `solve` in the flagged slots."""

    def clear(self) -> None:
        """Drop all cached results."""

    def work_done(self) -> int:
        """Give the cost of all evaluations so far, in nominal nanoseconds."""

    def values_of(self, output: int) -> Floats:
        """Give a view of an output's responses, for Python to write to. Missing ones are NaN."""

    def noise_of(self, output: int) -> Floats:
        """Give a view of an output's noise variances, as multiples of the nugget."""


class ProcessEvaluator(NamedTuple):
    """The `Evaluator` of a single output. That protocol describes the methods."""

    solver: Solver
    prior: ParameterPrior

    def log_prior(self, params: Floats) -> float:
        return priors.log_prior(self.prior, params)

    def draw_params(self, rng: np.random.Generator, out: Floats) -> None:
        priors.draw_params(rng, self.prior, out)

    def draw_split_params(self, rng: np.random.Generator, parent: Floats, child: Floats) -> None:
        proposals.draw_child(rng, self.prior, parent, child)

    def log_split_ratio(self, parent: Floats, child: Floats) -> float:
        return proposals.log_child_ratio(self.prior, parent, child)

    def propose(
        self, rng: np.random.Generator, move: int, params: Floats, step: float, size: int
    ) -> bool:
        return proposals.propose(rng, self.prior, move, params, step, size)

    def evaluate_trial(
        self, region: int, params: Floats, before: Ints, after: Ints, moved: Ints, fresh: bool
    ) -> float:
        priors.fill_shared(self.prior, params)
        return self.solver.solve(
            _ONLY_OUTPUT, region, self.prior, params, before, after, moved, fresh
        )

    def finish_trial(self, changed: Ints, accepted: bool) -> None:
        self.solver.keep(changed, accepted)

    def clear_cache(self) -> None:
        self.solver.clear()

    def cost_so_far(self) -> int:
        return self.solver.work_done()
