"""The Gaussian process within a region. Other layers import only what this file exports.

Inputs ``U`` are scaled to the unit cube, and the response ``z`` is standardised. ``H`` is the basis
of the mean, as in the paper. Throughout, there are ``n`` training points, ``m`` *members* of a
region, ``d`` inputs, ``q`` basis functions and ``p`` new points.

==================  ================================================================================
`model`             `GaussianProcess`, which puts the rest together. Start here.
`parameters`        The layout of a region's parameter vector.
`kernels`           The correlation functions, built on the `families`.
`input_warps`       The transformations of their inputs.
`anisotropy`        Their term for the two coordinates of a map.
`fidelity`          The covariance of several codes, from a cheap one to the best.
`priors`            The prior on the parameters. `fidelity_priors` extends it to several codes.
`likelihood`        The integrated likelihood.
`gradient`          Its derivatives, which `kernel_derivatives` and `fidelity_derivatives` add to
                    `pair_sums`.
`mode`              The search for a posterior mode. `fitting` has its uses.
`density`           The posterior density as the Hamiltonian move sees it.
`probes`            The mean surface at fixed points, whose mixing sets the work in a draw.
`kriging`           The predictive Student-t process. `kriging_batch` evaluates many at once.
`prior_predictive`  The responses of a region before any data are seen.
`proposals`         Metropolis proposals for the parameters. `initial` has their starting values.
`response_updates`  Updates of the response warp and of censored values.
`site_model`        The process of a latent surface, whose data are Gaussian sites.
`smoothing`         The posterior of a latent surface given those sites.
`evaluator`         What the compiled sampler calls, and what that needs of a solver.
`workspace`         The training data and scratch arrays for compiled code.
`exact`             The solver that updates a Cholesky factor for each region.
`vecchia`           The solver for large data, by Vecchia's approximation.
==================  ================================================================================
"""

from pymc_voronoi.core.gp.families import DIFFERENCE_KERNEL, KERNELS, correlate
from pymc_voronoi.core.gp.fidelity import CONSTANT, DIFFERENCE, MAIN
from pymc_voronoi.core.gp.fitting import neighbour_scales, posterior_mode
from pymc_voronoi.core.gp.input_warps import warp_values
from pymc_voronoi.core.gp.kernels import JITTER, Kernel, correlation, kernel_and_warped_points
from pymc_voronoi.core.gp.kriging import Kriging, StudentT, pivoted_root
from pymc_voronoi.core.gp.kriging_batch import KrigingBatch
from pymc_voronoi.core.gp.likelihood import CONJUGATE, REFERENCE, Conjugate
from pymc_voronoi.core.gp.model import MAX_EXACT, GaussianProcess
from pymc_voronoi.core.gp.parameters import (
    CONTINUOUS,
    KERNEL,
    NUGGET,
    field_names,
    plain_fields,
    resized,
    structure_names,
)
from pymc_voronoi.core.gp.priors import (
    FITTED,
    SAMPLED,
    SHARED,
    FieldPrior,
    ParameterPrior,
    default_nugget,
    default_roughness,
    known_nugget,
)
from pymc_voronoi.core.gp.site_model import GaussianSiteData, GaussianSiteProcess, smoother_for
from pymc_voronoi.core.gp.smoothing import Smoother
from pymc_voronoi.core.gp.vecchia.graph import Vecchia
from pymc_voronoi.core.gp.vecchia.kriging import LocalKriging

__all__ = [
    "CONJUGATE",
    "CONSTANT",
    "CONTINUOUS",
    "DIFFERENCE",
    "DIFFERENCE_KERNEL",
    "FITTED",
    "JITTER",
    "KERNEL",
    "KERNELS",
    "MAIN",
    "MAX_EXACT",
    "NUGGET",
    "REFERENCE",
    "SAMPLED",
    "SHARED",
    "Conjugate",
    "FieldPrior",
    "GaussianProcess",
    "GaussianSiteData",
    "GaussianSiteProcess",
    "Kernel",
    "Kriging",
    "KrigingBatch",
    "LocalKriging",
    "ParameterPrior",
    "Smoother",
    "StudentT",
    "Vecchia",
    "correlate",
    "correlation",
    "default_nugget",
    "default_roughness",
    "field_names",
    "kernel_and_warped_points",
    "known_nugget",
    "neighbour_scales",
    "pivoted_root",
    "plain_fields",
    "posterior_mode",
    "resized",
    "smoother_for",
    "structure_names",
    "warp_values",
]
