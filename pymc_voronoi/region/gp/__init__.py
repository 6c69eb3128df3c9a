"""The Gaussian process as a region model. Layers above import only what this file exports.

Inputs are in the unit cube and the response is standardised.
"""

from pymc_voronoi.region.gp.kernels import KERNELS
from pymc_voronoi.region.gp.kriging import Kriging, StudentT, pivoted_root
from pymc_voronoi.region.gp.likelihood import CONJUGATE, REFERENCE, Conjugate
from pymc_voronoi.region.gp.model import GaussianProcess
from pymc_voronoi.region.gp.parameters import CONTINUOUS, KERNEL, NUGGET, ROUGHNESS, field_names
from pymc_voronoi.region.gp.priors import (
    FITTED,
    SAMPLED,
    SHARED,
    FieldPrior,
    ParameterPrior,
    default_nugget,
    default_roughness,
)

__all__ = [
    "CONJUGATE",
    "CONTINUOUS",
    "FITTED",
    "KERNEL",
    "KERNELS",
    "NUGGET",
    "REFERENCE",
    "ROUGHNESS",
    "SAMPLED",
    "SHARED",
    "Conjugate",
    "FieldPrior",
    "GaussianProcess",
    "Kriging",
    "ParameterPrior",
    "StudentT",
    "default_nugget",
    "default_roughness",
    "field_names",
    "pivoted_root",
]
