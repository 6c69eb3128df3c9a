"""What the sampler, the model and the readers of a fit agree on: the settings and one draw."""

from dataclasses import dataclass
from typing import NamedTuple

from pymc_voronoi._jit import Floats
from pymc_voronoi.region.gp.likelihood import Conjugate
from pymc_voronoi.region.gp.priors import ParameterPrior
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.priors import TessellationPrior


@dataclass(frozen=True)
class Spec:
    """The training data and the settings that stay fixed while sampling."""

    U: Floats  # (n, d), in the unit cube
    H: Floats  # (n, q)
    z: Floats  # (n,), standardised
    tessellation: TessellationPrior
    conjugate: Conjugate


class Conditions(NamedTuple):
    """What the rest of the model decides. It may change between draws."""

    log_counts: Floats  # [k, r]: log p(k), plus any other term in the two counts
    parameters: ParameterPrior


class Draw(NamedTuple):
    """One state of the chain, without padding."""

    tessellation: Tessellation
    params: Floats  # (r, d + 2), shared and fitted values included
    loglik: float  # of the standardised response
