"""`GaussianProcess`: the region model behind `VoronoiGP`."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.inputs.axes import ALL_STRAIGHT
from pymc_voronoi.inputs.reading import Reading
from pymc_voronoi.region.gp import priors, proposals
from pymc_voronoi.region.gp.cache import FactorCache, build_cost, fit_evaluations
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.evaluator import DenseEvaluator
from pymc_voronoi.region.gp.gradient import loglik_and_gradient
from pymc_voronoi.region.gp.kernels import correlation, nugget_of
from pymc_voronoi.region.gp.kriging import Kriging
from pymc_voronoi.region.gp.latent import update_positions, update_warp
from pymc_voronoi.region.gp.likelihood import Conjugate, solve
from pymc_voronoi.region.gp.mle import fitted_params
from pymc_voronoi.region.gp.parameters import CONTINUOUS, NUGGET, field_names
from pymc_voronoi.region.gp.priors import SAMPLED, SHARED, ParameterPrior, is_fitted
from pymc_voronoi.region.interface import Evaluator, ParameterMove, RegionModel
from pymc_voronoi.region.link import Link


@dataclass(frozen=True, eq=False)
class GaussianProcess(RegionModel):
    """A Gaussian process with the basis ``H`` (n, q), its mean and variance integrated out.

    Its hyperparameters are a `ParameterPrior`, which sampling needs and prediction does not.
    With a `Link`, the values that it models depend on a latent vector: see `at`.
    """

    U: Floats
    H: Floats
    z: Floats
    conjugate: Conjugate
    hyperparameters: ParameterPrior | None = None
    axes: Ints = field(default_factory=ALL_STRAIGHT.copy)
    link: Link | None = None

    @property
    def prior(self) -> ParameterPrior:
        """The prior of a region's parameters."""
        if self.hyperparameters is None:
            raise ValueError("This GaussianProcess has no prior on its parameters. Call given().")
        return self.hyperparameters

    @property
    def fields(self) -> tuple[str, ...]:
        return field_names(map(str, range(self.U.shape[1])))

    @property
    def moves(self) -> tuple[ParameterMove, ...]:
        return proposals.moves_for(self.prior)

    def given(self, hyperparameters: object) -> "GaussianProcess":
        return replace(self, hyperparameters=cast(ParameterPrior, hyperparameters))

    def evaluator(self, max_regions: int) -> DenseEvaluator:
        work, fitted = Workspace.of(self.U, self.H, self.z, self.axes), is_fitted(self.prior)
        return DenseEvaluator(FactorCache.of(work, self.conjugate, max_regions, fitted), self.prior)

    def adopt(self, evaluator: Evaluator) -> DenseEvaluator:
        return cast(DenseEvaluator, evaluator)._replace(prior=self.prior)

    def cost(self, size: int) -> float:
        evaluations = fit_evaluations(self.prior) if is_fitted(self.prior) else 1
        return build_cost(size, self.U.shape[1]) * evaluations

    def start_params(self, rng: np.random.Generator) -> Floats:
        prior, params = self.prior, self.draw_params(rng)
        middle = prior.mu + np.minimum(prior.sigma, 1.0) * rng.standard_normal(len(prior.roles))
        sampled = prior.roles == SAMPLED
        params[CONTINUOUS][sampled] = np.maximum(middle, prior.floor)[sampled]
        return params

    @property
    def latent_updates(self) -> int:
        return 0 if self.link is None else bool(self.link.size) + bool(len(self.link.loose))

    def start_latent(self) -> Floats:
        return np.empty(0) if self.link is None else self.link.start()

    def set_latent(self, evaluator: Evaluator, latent: Floats) -> float:
        z, log_jacobian = self._values(latent)
        cast(DenseEvaluator, evaluator).factors.work.columns[-1] = z
        return log_jacobian

    def update_latent(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        if (link := self.link) is None or not link.size:
            return latent
        model, prior, regions = self.at(latent), self.prior, []
        order = np.argsort(link.reading.inexact(link.y), kind="stable")
        for region in np.flatnonzero(np.bincount(assigned)):
            own, members = params[region].copy(), order[assigned[order] == region]
            own[CONTINUOUS] = np.where(prior.roles == SHARED, prior.mu, own[CONTINUOUS])
            regions.append((members, solve(model._work, self.conjugate, members, own)))
        if any(solved.loglik == -math.inf for _, solved in regions):
            return latent
        if len(link.loose):
            latent = update_positions(rng, link, latent, model.z, regions)
        return update_warp(rng, link, self.conjugate, latent, regions) if link.learned else latent

    def at(self, latent: Floats) -> "GaussianProcess":
        """Give the plain process whose ``z`` are the values that a latent vector implies."""
        return self if self.link is None else replace(self, z=self._values(latent)[0], link=None)

    def miniature(self) -> "GaussianProcess":
        """Give a model of a few points that runs the same compiled code."""
        few, link = slice(8), self.link
        if link is not None:  # any responses will do
            reading = Reading(resolution=1.0 * bool(len(link.loose)), warp=link.reading.warp)
            link = Link(np.arange(1.0, 9.0)[: len(self.z)], 0.0, 1.0, reading)
        return replace(self, U=self.U[few], H=self.H[few], z=self.z[few], link=link)

    def _values(self, latent: Floats) -> tuple[Floats, float]:
        if self.link is None:
            return self.z, 0.0
        z, log_jacobian = self.link.values(latent[None])
        return z[0], float(log_jacobian[0])

    def draw_params(self, rng: np.random.Generator) -> Floats:
        """Draw one region's parameters from their prior."""
        params = np.empty(len(self.fields))
        priors.draw_params(rng, self.prior, params)
        return params

    def log_prior(self, params: Floats) -> float:
        """Give the log density of whatever in one region's parameters is sampled."""
        return priors.log_prior(self.prior, params)

    def loglik(self, members: Ints, params: Floats) -> float:
        """Give the log marginal likelihood of some training points."""
        return solve(self._work, self.conjugate, members, params).loglik

    def loglik_and_gradient(self, members: Ints, params: Floats) -> tuple[float, Floats]:
        """Give `loglik`, and its derivatives by the roughnesses and the nugget (not logs)."""
        return loglik_and_gradient(self._work, self.conjugate, members, params)

    def fitted_params(self, members: Ints) -> Floats:
        """Give the maximum-likelihood parameters of some training points."""
        return fitted_params(self._work, self.conjugate, self.prior, members)

    def predictor(self, members: Ints, params: Floats) -> Kriging:
        """Condition a region on some training points."""
        work = Workspace.of(self.U, self.H, self.z, self.axes)
        return Kriging(work, self.conjugate, members, params)

    def draw_responses(
        self, rng: np.random.Generator, U: Floats, H: Floats, params: Floats
    ) -> Floats:
        """Draw one region's responses at new points from the prior, which must be proper."""
        shape, rate, precision = self.conjugate
        A = correlation(U, U, params, self.axes) + nugget_of(params[NUGGET]) * np.eye(len(U))
        level = H @ rng.standard_normal(H.shape[1]) / math.sqrt(precision)
        unit = level + np.linalg.cholesky(A) @ rng.standard_normal(len(U))
        return math.sqrt(rate / rng.gamma(shape)) * unit

    @cached_property
    def _work(self) -> Workspace:
        return Workspace.of(self.U, self.H, self.z, self.axes)
