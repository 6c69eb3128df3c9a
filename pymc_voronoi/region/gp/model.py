"""`GaussianProcess`: the region model behind `VoronoiGP`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs.axes import ALL_STRAIGHT, STRAIGHT
from pymc_voronoi.region.gp import gradient, likelihood, priors, proposals, vecchia
from pymc_voronoi.region.gp.bank import Bank, LocalBank
from pymc_voronoi.region.gp.cache import ARENA_FACTORS, FactorCache, build_cost, fit_evaluations
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.evaluator import ProcessEvaluator
from pymc_voronoi.region.gp.first_guess import first_guess
from pymc_voronoi.region.gp.graph import Vecchia
from pymc_voronoi.region.gp.kernels import JITTER, correlation, nugget_of
from pymc_voronoi.region.gp.kriging import Kriging, Noise, StudentT
from pymc_voronoi.region.gp.latent import update_positions, update_warp
from pymc_voronoi.region.gp.likelihood import CONJUGATE, Conjugate, Solved, own_prior
from pymc_voronoi.region.gp.local import LocalKriging, draw_sequentially
from pymc_voronoi.region.gp.mle import fitted_params
from pymc_voronoi.region.gp.parameters import CONTINUOUS, KERNEL, NUGGET, width_of
from pymc_voronoi.region.gp.priors import SAMPLED, SHARED, ParameterPrior, is_fitted
from pymc_voronoi.region.gp.shared_factors import SharedFactors
from pymc_voronoi.region.gp.smoothing import DenseFactors, Factors, Smoother, SparseFactors
from pymc_voronoi.region.gp.solver import Solver
from pymc_voronoi.region.gp.terms import TermCache, term_cost
from pymc_voronoi.region.interface import Evaluator, ParameterMove, RegionModel
from pymc_voronoi.region.traits import EXACT, VECCHIA, Traits
from pymc_voronoi.response.link import Link
from pymc_voronoi.response.reading import Reading

MAX_EXACT = 10_000
"""The most points that the exact solver takes."""
_DENSE_POINTS = 600  # in a region that predicts exactly, although it was fitted approximately
_WARP_POINTS = 5000  # with more, the warp is well known, and not updated in every draw


@dataclass(frozen=True, eq=False)
class GaussianProcess(RegionModel):
    """A Gaussian process with the basis ``H`` (n, q), its mean and variance integrated out.

    Its hyperparameters are a `ParameterPrior`, which sampling needs and prediction does not.
    With a `Link`, the values that it models depend on a latent vector: see `at`. ``noise`` holds
    each point's noise variance, if that is known. The nugget is then ``noise_unit``, by default
    their mean, over the region's variance. If it is ``structured``, each region's kernel has
    the parts of `structure`, whose priors it adds to the plain one that it is given.
    """

    U: Floats
    H: Floats
    z: Floats
    conjugate: Conjugate
    hyperparameters: ParameterPrior | None = None
    axes: Ints = field(default_factory=ALL_STRAIGHT.copy)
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
        """The prior of a region's parameters."""
        if self.hyperparameters is None:
            raise ValueError("This GaussianProcess has no prior on its parameters. Call given().")
        if not self.structured:
            return self.hyperparameters
        d = self.U.shape[1]
        straight = self.axes == STRAIGHT if len(self.axes) else np.ones(d, bool)
        # Vecchia's neighbours are near in all inputs, so they miss what the other parts share.
        return self.hyperparameters.with_structure(straight, self.approximation is not None)

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(map(str, range(width_of(self.U.shape[1], self.structured))))

    @property
    def moves(self) -> tuple[ParameterMove, ...]:
        return proposals.moves_for(self.prior)

    def given(self, hyperparameters: object) -> "GaussianProcess":
        return replace(self, hyperparameters=cast(ParameterPrior, hyperparameters))

    def workspace(self) -> Workspace:
        """Give a copy of the data, with scratch space."""
        return Workspace.of(self.U, self.H, self.z, self.axes, self.noise, self.noise_unit)

    def evaluator(self, max_regions: int) -> ProcessEvaluator:
        work, conjugate, prior = self.workspace(), self.conjugate, self.prior
        if self.approximation is None:
            factors = FactorCache.of(work, conjugate, max_regions, is_fitted(prior))
            return ProcessEvaluator(factors, prior)
        parts = [(np.arange(len(self.z)), work, self.approximation)]
        return ProcessEvaluator(TermCache.of(self.U, self.H, parts, conjugate, max_regions), prior)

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
            return n * 60 * self.approximation.neighbours  # the graph, and the way back along it
        return 8 * (ARENA_FACTORS + 1) * n * n  # the cached factors, and one that Python makes

    def start_params(self, rng: np.random.Generator) -> Floats:
        return first_guess(rng, self.prior, self.U, self.z)

    @property
    def latent_updates(self) -> int:
        if self.link is None or not self.link.size:
            return 0
        return 2 if self.link.sampled and self.approximation is None else 1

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
        if len(self.z) > _WARP_POINTS and rng.random() ** 2 * len(self.z) > _WARP_POINTS:
            return latent
        work, regions = self._work.holding(z := self.values(latent)[0]), []
        for region in np.bincount(assigned).nonzero()[0]:
            members = link.loose_last[assigned[link.loose_last] == region]
            regions.append((members, self._solve(work, members, self.with_shared(params[region]))))
        if any(solved.loglik == -math.inf for _, solved in regions):
            return latent
        if link.sampled:
            latent = update_positions(rng, link, latent, z, regions)
        return update_warp(rng, link, latent, regions) if link.learned else latent

    def at(self, latent: Floats) -> "GaussianProcess":
        """Give the plain process whose ``z`` are the values that a latent vector implies."""
        return self if self.link is None else replace(self, z=self.values(latent)[0], link=None)

    def values(self, latent: Floats) -> tuple[Floats, float]:
        """Give the values that a latent vector implies, and the log Jacobian that leads to them."""
        if self.link is None:
            return self.z, 0.0
        z, log_jacobians = self.link.values(latent[None])
        return z[0], float(log_jacobians[0])

    def miniature(self) -> "GaussianProcess":
        few, link = slice(8), self.link
        if link is not None:  # any responses will do
            reading = Reading(resolution=1.0 if link.sampled else 0.0, warp=link.reading.warp)
            link = Link(np.arange(1.0, 9.0)[: len(self.z)], 0.0, 1.0, reading)
        return replace(self, U=self.U[few], H=self.H[few], z=self.z[few], link=link, noise=None)

    def with_shared(self, params: Floats) -> Floats:
        """Copy a region's parameters, or rows of them, with the values that all regions share."""
        own = params.copy()
        np.copyto(own[..., CONTINUOUS], self.prior.mu, where=self.prior.roles == SHARED)
        return own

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
        """Give the log density of whatever in one region's parameters is sampled."""
        return priors.log_prior(self.prior, params)

    def log_structure_prior(self, structure: Floats) -> float:
        """Give the share of that which is due to the fields between roughnesses and nugget."""
        fields = enumerate(structure.tolist(), self.prior.d)
        sampled = [(i, value) for i, value in fields if self.prior.roles[i] == SAMPLED]
        return sum(priors.log_field_prior(self.prior, i, value, 0.0) for i, value in sampled)

    def solve(self, members: Ints, params: Floats) -> Solved:
        """Condition a region on some training points."""
        return self._solve(self._work, members, params)

    def _solve(self, work: Workspace, members: Ints, params: Floats) -> Solved:
        if self.approximation is None:
            return likelihood.solve(work, self.conjugate, members, params)
        return vecchia.solve(work, self.approximation, self.conjugate, members, params)

    def loglik(self, members: Ints, params: Floats) -> float:
        """Give the log marginal likelihood of some training points."""
        return self.solve(members, params).loglik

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

        A small region of an approximate fit does so exactly, unless the parameters suit the
        approximation better, as when a kernel is too smooth for the region as a whole.
        """
        if self.approximation is None:
            return Kriging(self.workspace(), self.conjugate, members, params)
        solved = self.solve(members, params)
        if len(members) <= _DENSE_POINTS:
            with suppress(np.linalg.LinAlgError):
                own = self._work.subset(members), self.conjugate, np.arange(len(members)), params
                if (exact := Kriging(*own)).loglik > solved.loglik - 1:
                    exact.members = members
                    return exact
        return LocalKriging(self._work, solved, members, params, self.approximation.graph.ranks)

    def bank(self, regions: Sequence[Kriging]) -> Bank | LocalBank:
        """Hold many results of `predictor`, to ask them all about a few points at once."""
        return Bank.of(self.axes, regions) if self.approximation is None else LocalBank(regions)

    def noise_at(self, rows: Ints) -> Noise:
        """Give the noise of some training points, as a predictor takes it."""
        return True if self.noise is None else self._work.noise[rows]

    @property
    def usual_noise(self) -> float:
        """The noise of a new point, in nuggets."""
        return 1.0 if self.noise_unit is None else float(self._work.noise.mean())

    def smoother(self, members: Ints, params: Floats, variances: Floats) -> Smoother:
        """Condition a region, whose noise is known, on values with further noise ``variances``."""
        work, variance = self._work, self._work.tied[0] * math.exp(-params[NUGGET])
        basis_scale = math.sqrt(variance / self.conjugate.precision)
        factors: Factors
        if self.approximation is None:
            covariance = variance * correlation(self.U[members], self.U[members], params, self.axes)
            own = variance * JITTER + work.tied[0] * work.noise[members]
            factors = DenseFactors(covariance, own, variances[members])
        else:
            members = members[np.argsort(self.approximation.graph.ranks[members])]
            whitener = self.solve(members, params).whitener
            factors = SparseFactors(whitener, variance, variances[members])
        return Smoother(members, factors, basis_scale * self.H[members], variances[members])

    def prior_marginal(self, rows: Ints, params: Floats) -> StudentT:
        """Give the distribution of some training points' values in a region that has no data."""
        shape, rate, precision = own_prior(self._work, self.conjugate, params)
        spread = 1 + nugget_of(params[NUGGET]) * self.noise_at(rows)
        spread += np.square(self.H[rows]).sum(axis=1) / precision
        return StudentT(np.zeros(len(rows)), np.sqrt(rate / shape * spread), 2 * shape)

    def draw_responses(
        self, rng: np.random.Generator, U: Floats, H: Floats, params: Floats, noise: Noise = True
    ) -> Floats:
        """Draw one region's responses at new points from the prior, which must be proper."""
        shape, rate, precision = own_prior(self._work, self.conjugate, params)
        unit = H @ rng.standard_normal(H.shape[1]) / math.sqrt(precision)
        if self.approximation is not None and len(U) > _DENSE_POINTS:
            unit += draw_sequentially(rng, U, self.axes, noise * np.ones(len(U)), params)
        else:
            A = correlation(U, U, params, self.axes)
            A += np.eye(len(U)) * (JITTER + np.exp(params[NUGGET]) * noise)
            unit += np.linalg.cholesky(A) @ rng.standard_normal(len(U))
        return math.sqrt(rate / rng.gamma(shape)) * unit

    @cached_property
    def _work(self) -> Workspace:
        return self.workspace()


def solver_for(
    U: Floats, H: Floats, axes: Ints, outputs: Sequence[tuple[Ints, GaussianProcess]], regions: int
) -> Solver:
    """Allocate one solver for several processes, each on some rows of ``U``."""
    parts = [(rows, model.workspace(), model.approximation) for rows, model in outputs]
    if approximate := [(rows, work, own) for rows, work, own in parts if own is not None]:
        return TermCache.of(U, H, approximate, CONJUGATE, regions)
    everyone = Workspace.of(U, H, np.zeros(len(U)), axes)
    return SharedFactors.of(everyone, [(rows, work) for rows, work, _ in parts], regions)
