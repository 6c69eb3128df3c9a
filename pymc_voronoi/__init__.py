"""Gaussian processes on joined Voronoi cells, for functions that jump or change character."""

from pymc_voronoi.model import PAPER, PerRegion, ReversibleJump, VoronoiGP

__all__ = ["PAPER", "PerRegion", "ReversibleJump", "VoronoiGP"]
