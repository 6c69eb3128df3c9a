"""The Gaussian process as a `RegionModel`, which joins the kernel, priors, likelihood and kriging.

Each region has an independent process ``z = H beta + f + noise``, where ``f`` has the covariance
``sigma2 * correlation`` and the noise has the variance ``sigma2 * nugget``. The coefficients
``beta`` and the variance ``sigma2`` are integrated out. What remains to sample, or to estimate as
the paper does, is the vector of the kernel's parameters and the nugget.

This is also the one place that chooses between the exact solver and Vecchia's approximation.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.axes import ALL_STRAIGHT, STRAIGHT, code_count, in_full
from pymc_voronoi.core.gp import fitting, gradient, likelihood, prior_predictive, priors, proposals
from pymc_voronoi.core.gp.density import densities
from pymc_voronoi.core.gp.evaluator import ProcessEvaluator, Solver
from pymc_voronoi.core.gp.exact.cache import (
    ARENA_FACTORS,
    FactorCache,
    SharedFactors,
    build_cost,
    fit_evaluations,
)
from pymc_voronoi.core.gp.exact.mle import fitted_params
from pymc_voronoi.core.gp.fidelity_priors import with_codes
from pymc_voronoi.core.gp.initial import initial_params
from pymc_voronoi.core.gp.kriging import Kriging, Noise, StudentT
from pymc_voronoi.core.gp.kriging_batch import KrigingBatch, LocalKrigingBatch
from pymc_voronoi.core.gp.likelihood import CONJUGATE, Conjugate, Likelihood, Solved, region_prior
from pymc_voronoi.core.gp.parameters import CONTINUOUS, KERNEL, width_of
from pymc_voronoi.core.gp.priors import SAMPLED, SHARED, ParameterPrior, is_fitted
from pymc_voronoi.core.gp.probes import Probes
from pymc_voronoi.core.gp.response_updates import update_censored, update_warp
from pymc_voronoi.core.gp.vecchia import likelihood as vecchia_likelihood
from pymc_voronoi.core.gp.vecchia.cache import TermCache, term_cost
from pymc_voronoi.core.gp.vecchia.graph import Vecchia
from pymc_voronoi.core.gp.vecchia.kriging import LocalKriging
from pymc_voronoi.core.gp.workspace import Workspace
from pymc_voronoi.core.maps import Axes
from pymc_voronoi.core.region_model import Differentiable, Evaluator, ParameterMove, RegionModel
from pymc_voronoi.core.response.link import Link
from pymc_voronoi.core.response.observation_model import ObservationModel
from pymc_voronoi.core.traits import EXACT, VECCHIA, Traits

# All of these were chosen by judgement.
MAX_EXACT = 10_000
"""The most points that the exact solver takes."""
_DENSE_POINTS = 600  # in a Vecchia fit, the most points at which prediction and draws are exact
_SCALED_DENSE_POINTS = 2500  # the same for prediction in many inputs, where neighbours tell less
_EXACT_LOGLIK_SLACK = 1  # how far the exact log likelihood may then be below the approximate one
_LATENT_UPDATE_POINTS = 5000  # with more points, only some draws update the latent vector
_CENSORED_UPDATES = 2  # the updates of the latent vector in a draw, for exact fits of censored data
_BYTES_PER_NEIGHBOUR = 60  # the memory for each point's candidates and dependants, in a Vecchia fit
MINIATURE_POINTS = 8  # the size of a model that only serves to compile the sampler


@dataclass(frozen=True, eq=False)
class GaussianProcess(RegionModel):
    """The training data of one output, and the Gaussian process that each region has for them.

    `RegionModel` describes the methods that the sampler calls. The others evaluate, condition or
    draw from the process of one region, given its ``members`` and its parameter vector ``params``.

    Attributes
    ----------
    U : ndarray of shape (n, d)
        The inputs, in the unit cube.
    H : ndarray of shape (n, q)
        The basis of the mean.
    z : ndarray of shape (n,)
        The standardised responses.
    conjugate : Conjugate
        The prior of the mean's coefficients and the variance, which are integrated out.
    hyperparameters : ParameterPrior, optional
        The prior of a plain parameter vector. Sampling needs it, and prediction does not.
    axes : ndarray
        The kind of each input: straight, periodic or categorical. Two may be a map.
    link : Link, optional
        The response warp and the censoring. With it, the values of the process depend on a latent
        vector, and `at` gives the process for one such vector.
    noise : ndarray of shape (n,), optional
        Each point's noise variance, if that is known.
    approximation : Vecchia, optional
        Selects Vecchia's solver. Without it, the likelihood is exact.
    noise_unit : float, optional
        If the noise is known, the nugget is this variance over the region's. By default it is the
        mean of ``noise``.
    structured : bool
        Whether kernels have input warps, an oblique direction and an additive part.
    """

    U: Floats
    H: Floats
    z: Floats
    conjugate: Conjugate
    hyperparameters: ParameterPrior | None = None
    axes: Axes = field(default_factory=ALL_STRAIGHT.copy)
    link: Link | None = None
    noise: Floats | None = None
    approximation: Vecchia | None = None
    noise_unit: float | None = None
    structured: bool = False

    def __post_init__(self) -> None:
        if self.approximation is not None and self.approximation.U is not self.U:
            object.__setattr__(self, "approximation", replace(self.approximation, U=self.U))

    @property
    def traits(self) -> Traits:
        return EXACT if self.approximation is None else VECCHIA

    @cached_property
    def prior(self) -> ParameterPrior:
        """The prior of a region's parameters, with that of the kernel's optional components."""
        if self.hyperparameters is None:
            raise ValueError("This GaussianProcess has no prior on its parameters. Call given().")
        plain = self.hyperparameters.on_map(self.axes)
        if not self.structured:
            return plain
        straight = in_full(self.axes, self.U.shape[1])["kind"] == STRAIGHT
        # An additive part or an oblique direction correlates points that lie far apart. Vecchia's
        # neighbours are near in every input, so that approximation would miss it.
        warps_only = self.approximation is not None
        return with_codes(plain.with_structure(straight, warps_only), self.axes, self.U)

    @property
    def fields(self) -> tuple[str, ...]:
        width = width_of(self.U.shape[1], self.structured, code_count(self.axes))
        return tuple(map(str, range(width)))

    @property
    def moves(self) -> tuple[ParameterMove, ...]:
        return proposals.moves_for(self.prior)

    def given(self, hyperparameters: object) -> "GaussianProcess":
        return replace(self, hyperparameters=cast(ParameterPrior, hyperparameters))

    def workspace(self) -> Workspace:
        """Give a copy of the data, with scratch space."""
        return Workspace.of(self.U, self.H, self.z, self.axes, self.noise, self.noise_unit)

    def workspace_at(self, latent: Floats) -> Workspace:
        """Give the data under a latent vector, with scratch space that other calls share."""
        return self._work.with_response(self.values(latent)[0])

    def evaluator(self, max_regions: int) -> ProcessEvaluator:
        work, conjugate, prior = self.workspace(), self.conjugate, self.prior
        if self.approximation is None:
            factors = FactorCache.of(work, conjugate, max_regions, is_fitted(prior))
            return ProcessEvaluator(factors, prior)
        output = [(np.arange(len(self.z)), work, self.approximation)]
        return ProcessEvaluator(TermCache.of(self.U, self.H, output, conjugate, max_regions), prior)

    def adopt(self, evaluator: Evaluator) -> ProcessEvaluator:
        return cast(ProcessEvaluator, evaluator)._replace(prior=self.prior)

    def cost(self, size: int) -> float:
        if self.approximation is not None:
            return size * term_cost(self.approximation.neighbours, self.U.shape[1])
        evaluations = fit_evaluations(self.prior) if is_fitted(self.prior) else 1
        return build_cost(size, self.U.shape[1], self.structured) * evaluations

    def footprint(self, n: int) -> int:
        """Estimate the bytes that a chain holds for this output, in a model of ``n`` rows."""
        if self.approximation is not None:
            return n * _BYTES_PER_NEIGHBOUR * self.approximation.neighbours
        factors = ARENA_FACTORS + 1  # those in the cache, and one that Python code makes
        return factors * n * n * np.dtype(float).itemsize

    def start_params(self, rng: np.random.Generator) -> Floats:
        return initial_params(rng, self.prior, self.U, self.z)

    def optimise(
        self,
        rng: np.random.Generator,
        latent: Floats,
        assigned: Ints,
        params: Floats,
        *,
        from_scratch: bool,
    ) -> Floats:
        return fitting.optimise(self, rng, latent, assigned, params, from_scratch)

    @property
    def has_gradient(self) -> bool:
        exact = self.approximation is None and not is_fitted(self.prior)
        return exact and SAMPLED in self.prior.roles

    def differentiables(
        self, latent: Floats, assigned: Ints, params: Floats
    ) -> list[Differentiable]:
        return densities(self, latent, assigned, params) if self.has_gradient else []

    def probed_means(
        self, region_of: Callable[[Floats], Ints], params: Floats, latent: Floats
    ) -> Floats | None:
        if not self.has_gradient:  # Without one, the solver is approximate or the data are sites.
            return None
        return self._probes.means(self, region_of, self.with_shared(params), latent)

    @cached_property
    def _probes(self) -> Probes:
        return Probes(self)

    @property
    def latent_updates(self) -> int:
        if self.link is None or not self.link.size:
            return 0
        return _CENSORED_UPDATES if self.link.sampled and self.approximation is None else 1

    def start_latent(self) -> Floats:
        return np.empty(0) if self.link is None else self.link.start()

    def set_latent(self, evaluator: Evaluator, latent: Floats) -> float:
        z, log_jacobian = self.values(latent)
        cast(ProcessEvaluator, evaluator).solver.values_of(0)[:] = z
        return log_jacobian

    def update_latent(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        if (link := self.link) is None or not link.size:
            return latent
        # Many points determine the warp well, and make an update costly. So a draw then makes one
        # only with probability sqrt(_LATENT_UPDATE_POINTS / n).
        n = len(self.z)
        if n > _LATENT_UPDATE_POINTS and rng.random() ** 2 * n > _LATENT_UPDATE_POINTS:
            return latent
        z, _ = self.values(latent)
        work, regions = self._work.with_response(z), []
        for region in np.bincount(assigned).nonzero()[0]:
            members = link.censored_last[assigned[link.censored_last] == region]
            regions.append((members, self._solve(work, members, self.with_shared(params[region]))))
        if any(solved.loglik == -math.inf for _, solved in regions):
            return latent
        if link.sampled:
            latent = update_censored(rng, link, latent, z, regions)
        return update_warp(rng, link, latent, regions) if link.learned else latent

    def at(self, latent: Floats) -> "GaussianProcess":
        """Give a process with no link, whose ``z`` are the values that a latent vector implies."""
        return self if self.link is None else replace(self, z=self.values(latent)[0], link=None)

    def values(self, latent: Floats) -> tuple[Floats, float]:
        """Give the process's values under a latent vector, and the log Jacobian of the link."""
        if self.link is None:
            return self.z, 0.0
        z, log_jacobians = self.link.values(latent[None])
        return z[0], float(log_jacobians[0])

    def miniature(self) -> "GaussianProcess":
        few, link = slice(MINIATURE_POINTS), self.link
        if link is not None:  # The responses do not matter, but the kind of link does.
            observation_model = ObservationModel(
                resolution=1.0 if link.sampled else 0.0, warp=link.observation_model.warp
            )
            link = Link(
                np.arange(1.0, MINIATURE_POINTS + 1)[: len(self.z)], 0.0, 1.0, observation_model
            )
        return replace(self, U=self.U[few], H=self.H[few], z=self.z[few], link=link, noise=None)

    def with_shared(self, params: Floats) -> Floats:
        """Copy a region's parameters, or rows of them, with the values that all regions share."""
        filled = params.copy()
        np.copyto(filled[..., CONTINUOUS], self.prior.mu, where=self.prior.roles == SHARED)
        return filled

    def allows(self, params: Floats) -> bool:
        """Say whether rows of parameters have one of the prior's kernels, and finite values."""
        sampled = params[..., CONTINUOUS][..., self.prior.roles == SAMPLED]
        return bool(
            np.isin(params[..., KERNEL], self.prior.kernels).all() & np.isfinite(sampled).all()
        )

    def draw_params(self, rng: np.random.Generator) -> Floats:
        """Draw one region's parameters from their prior."""
        params = np.empty(len(self.fields))
        priors.draw_params(rng, self.prior, params)
        return params

    def log_prior(self, params: Floats) -> float:
        """Give the log density of the sampled fields of one region's parameters."""
        return priors.log_prior(self.prior, params)

    def log_structure_prior(self, structure: Floats) -> float:
        """Give the log prior density of the fields of the kernel's optional components alone."""
        numbered = enumerate(structure.tolist(), self.prior.d)
        sampled = [(i, value) for i, value in numbered if self.prior.roles[i] == SAMPLED]
        return sum(priors.log_field_prior(self.prior, i, value, 0.0) for i, value in sampled)

    def solve(self, members: Ints, params: Floats) -> Solved:
        """Compute the likelihood of some training points, and keep the factors behind it."""
        return self._solve(self._work, members, params)

    def _solve(self, work: Workspace, members: Ints, params: Floats) -> Solved:
        if self.approximation is None:
            return likelihood.solve(work, self.conjugate, members, params)
        return vecchia_likelihood.solve(work, self.approximation, self.conjugate, members, params)

    def loglik(self, members: Ints, params: Floats) -> float:
        """Give the log marginal likelihood of some training points."""
        return self.solve(members, params).loglik

    def as_likelihood(self) -> Likelihood:
        """Give `loglik` for a loop of many calls, which is compiled if the solver is exact."""
        if self.approximation is None:
            return likelihood.ExactLikelihood.of(self._work, self.conjugate)
        return likelihood.PythonLikelihood(self.loglik)

    def loglik_and_gradient(self, members: Ints, params: Floats) -> tuple[float, Floats]:
        """Give `loglik`, and its derivatives by the roughnesses and the nugget (not logs)."""
        if self.approximation is not None:
            return gradient.by_differences(partial(self.loglik, members), params, self.U.shape[1])
        return gradient.loglik_and_gradient(self._work, self.conjugate, members, params)

    def fitted_params(self, members: Ints) -> Floats:
        """Give the maximum-likelihood parameters of some training points."""
        return fitted_params(self._work, self.conjugate, self.prior, members)

    def predictor(self, members: Ints, params: Floats) -> Kriging:
        """Condition a region on some training points, to predict.

        Even in a Vecchia fit, a small region predicts exactly. The exception is when its parameters
        are much likelier under the approximation, as when the kernel suits the data locally but is
        too smooth for the region as a whole.
        """
        if self.approximation is None:
            return Kriging(self.workspace(), self.conjugate, members, params)
        solved = self.solve(members, params)
        if len(members) <= (_SCALED_DENSE_POINTS if self.approximation.scales else _DENSE_POINTS):
            with suppress(np.linalg.LinAlgError):
                work = self._work.subset(members)
                exact = Kriging(work, self.conjugate, np.arange(len(members)), params)
                if exact.loglik > solved.loglik - _EXACT_LOGLIK_SLACK:
                    exact.members = members
                    return exact
        return LocalKriging(self._work, solved, members, params, self.approximation.graph.ranks)

    def batch_predictor(self, regions: Sequence[Kriging]) -> KrigingBatch | LocalKrigingBatch:
        """Combine many results of `predictor`, to evaluate them all at a few points at once."""
        if self.approximation is None:
            return KrigingBatch.of(self.axes, regions)
        return LocalKrigingBatch(regions)

    def noise_at(self, rows: Ints) -> Noise:
        """Give the noise variances of some training points, as multiples of the nugget."""
        return True if self.noise is None else self._work.noise[rows]

    @property
    def usual_noise(self) -> float:
        """The noise variance of a new point, as a multiple of the nugget."""
        return 1.0 if self.noise_unit is None else float(self._work.noise.mean())

    def prior_marginal(self, rows: Ints, params: Floats) -> StudentT:
        """Give the prior predictive distribution of each of some training points."""
        conjugate = region_prior(self._work, self.conjugate, params)
        U, H, noise = self.U[rows], self.H[rows], self.noise_at(rows)
        return prior_predictive.marginal(conjugate, self.axes, U, H, params, noise)

    def draw_responses(
        self, rng: np.random.Generator, U: Floats, H: Floats, params: Floats, noise: Noise = True
    ) -> Floats:
        """Draw one region's responses at new points from the prior, which must be proper."""
        conjugate = region_prior(self._work, self.conjugate, params)
        exact = self.approximation is None or len(U) <= _DENSE_POINTS
        return prior_predictive.draw(rng, conjugate, self.axes, U, H, params, noise, exact=exact)

    @cached_property
    def _work(self) -> Workspace:
        return self.workspace()


def solver_for(
    U: Floats, H: Floats, axes: Axes, outputs: Sequence[tuple[Ints, GaussianProcess]], regions: int
) -> Solver:
    """Allocate one solver for several outputs, each of which is observed on some rows of ``U``."""
    data = [(rows, model.workspace(), model.approximation) for rows, model in outputs]
    if approximate := [
        (rows, work, vecchia) for rows, work, vecchia in data if vecchia is not None
    ]:
        return TermCache.of(U, H, approximate, CONJUGATE, regions)
    all_points = Workspace.of(U, H, np.zeros(len(U)), axes)
    return SharedFactors.of(all_points, [(rows, work) for rows, work, _ in data], regions)
