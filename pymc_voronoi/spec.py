"""What the sampler, the model and the readers of a fit agree on: the settings and one draw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Bools, Floats
from pymc_voronoi.inputs.axes import embed
from pymc_voronoi.region.interface import RegionModel
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.priors import TessellationPrior


@dataclass(frozen=True)
class Spec:
    """The training data and the settings that stay fixed while sampling."""

    region: RegionModel
    tessellation: TessellationPrior

    @property
    def U(self) -> Floats:
        """The inputs (n, d), in the unit cube."""
        return self.region.U

    @property
    def embedded(self) -> Floats:
        """The inputs in coordinates where their distances are Euclidean, to find neighbours."""
        return embed(self.tessellation.axes, self.U)

    @property
    def z(self) -> Floats:
        """The standardised responses (n,)."""
        return self.region.z


class Conditions(NamedTuple):
    """What the rest of the model decides. It may change between draws."""

    log_counts: Floats  # [k, r]: log p(k), plus any other term in the two counts
    hyperparameters: object = None  # for `RegionModel.given`


class Draw(NamedTuple):
    """One state of the chain, without padding."""

    tessellation: Tessellation
    params: Floats  # a row per region, shared and fitted values included
    loglik: float  # of the standardised response
    latent: Floats = np.empty(0)  # see `RegionModel.start_latent`; empty stands for that start
    occupied: Bools | None = None  # by cell, if it is known: whether it holds a training point
