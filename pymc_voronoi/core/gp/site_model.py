"""The Gaussian process of a latent surface, which sees Gaussian sites in place of data."""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, cast

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.gp.evaluator import ProcessEvaluator
from pymc_voronoi.core.gp.kernels import JITTER, correlation
from pymc_voronoi.core.gp.model import GaussianProcess
from pymc_voronoi.core.gp.parameters import NUGGET
from pymc_voronoi.core.gp.priors import ParameterPrior
from pymc_voronoi.core.gp.smoothing import DenseFactors, Factors, Smoother, SparseFactors
from pymc_voronoi.core.region_model import Evaluator


class GaussianSiteData(NamedTuple):
    """The prior and the sites, which are the hyperparameters of a `GaussianSiteProcess`."""

    prior: ParameterPrior
    values: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class GaussianSiteProcess(GaussianProcess):
    """The process of a latent surface, whose data are Gaussian sites.

    A site is a pseudo-observation with known noise, which takes the place of a point's true
    likelihood. Sites adapt while the chain runs, so they are passed in as hyperparameters.
    """

    @classmethod
    def of(cls, model: GaussianProcess, data: GaussianSiteData) -> "GaussianSiteProcess":
        """Give ``model`` with sites as its data. It must have a ``noise_unit``."""
        attributes = {field.name: getattr(model, field.name) for field in fields(model)}
        return replace(cls(**attributes), link=None).given(data)

    def given(self, hyperparameters: object) -> "GaussianSiteProcess":
        prior, values, variances = cast(GaussianSiteData, hyperparameters)
        return replace(self, hyperparameters=prior, z=values, noise=variances)

    def adopt(self, evaluator: Evaluator) -> ProcessEvaluator:
        adopted = super().adopt(evaluator)
        adopted.solver.values_of(0)[:] = self.z
        adopted.solver.noise_of(0)[:] = self.workspace().noise
        return adopted


def smoother_for(
    process: GaussianProcess, members: Ints, params: Floats, variances: Floats
) -> Smoother:
    """Prepare a latent surface's region for Gaussian sites with the given ``variances`` (n,).

    The surface's white noise counts as known noise, so the nugget fixes the region's variance.
    """
    noise_unit, noise = cast(float, process.noise_unit), cast(Floats, process.noise)
    variance = noise_unit * math.exp(-params[NUGGET])
    basis_scale = math.sqrt(variance / process.conjugate.precision)
    factors: Factors
    if process.approximation is None:
        U = process.U[members]
        covariance = variance * correlation(U, U, params, process.axes)
        factors = DenseFactors(covariance, variance * JITTER + noise[members], variances[members])
    else:
        members = members[np.argsort(process.approximation.graph.ranks[members])]
        whitener = process.solve(members, params).whitener
        factors = SparseFactors(whitener, variance, variances[members])
    return Smoother(members, factors, basis_scale * process.H[members], variances[members])
