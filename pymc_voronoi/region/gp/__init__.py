"""The Gaussian process as a region model. Layers above import only what this file exports.

Inputs are in the unit cube and the response is standardised.
"""

from pymc_voronoi.region.gp.bank import Bank
from pymc_voronoi.region.gp.graph import Vecchia
from pymc_voronoi.region.gp.kernels import KERNELS, Kernel, placed
from pymc_voronoi.region.gp.kriging import Kriging, StudentT, pivoted_root
from pymc_voronoi.region.gp.likelihood import CONJUGATE, REFERENCE, Conjugate
from pymc_voronoi.region.gp.local import LocalKriging
from pymc_voronoi.region.gp.model import MAX_EXACT, GaussianProcess
from pymc_voronoi.region.gp.parameters import (
    CONTINUOUS,
    KERNEL,
    NUGGET,
    field_names,
    plain_fields,
    resized,
    structure_names,
)
from pymc_voronoi.region.gp.priors import (
    FITTED,
    SAMPLED,
    SHARED,
    FieldPrior,
    ParameterPrior,
    default_nugget,
    default_roughness,
    known_nugget,
)
from pymc_voronoi.region.gp.smoothing import Smoother
from pymc_voronoi.region.gp.standins import StandInData, StandInProcess

__all__ = [
    "CONJUGATE",
    "CONTINUOUS",
    "FITTED",
    "KERNEL",
    "KERNELS",
    "MAX_EXACT",
    "NUGGET",
    "REFERENCE",
    "SAMPLED",
    "SHARED",
    "Bank",
    "Conjugate",
    "FieldPrior",
    "GaussianProcess",
    "Kernel",
    "Kriging",
    "LocalKriging",
    "ParameterPrior",
    "Smoother",
    "StandInData",
    "StandInProcess",
    "StudentT",
    "Vecchia",
    "default_nugget",
    "default_roughness",
    "field_names",
    "known_nugget",
    "pivoted_root",
    "placed",
    "plain_fields",
    "resized",
    "structure_names",
]
