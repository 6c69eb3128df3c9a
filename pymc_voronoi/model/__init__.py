"""The distribution and its step method: the only layer that builds PyMC graphs."""

from pymc_voronoi.model.arguments import PerRegion
from pymc_voronoi.model.distribution import PAPER, VoronoiGP
from pymc_voronoi.model.restart import initvals_from
from pymc_voronoi.model.step import ReversibleJump

__all__ = ["PAPER", "PerRegion", "ReversibleJump", "VoronoiGP", "initvals_from"]
