"""Gaussian processes on joined Voronoi cells, for functions that jump or change character."""

from pymc_voronoi.design.suggestion import suggest
from pymc_voronoi.model import PAPER, PerRegion, ReversibleJump, VoronoiGP
from pymc_voronoi.posterior.loo import compute_log_likelihood
from pymc_voronoi.posterior.predict import mean_surfaces, predict, sample_surfaces
from pymc_voronoi.posterior.summary import summary, var_names

__all__ = [
    "PAPER",
    "PerRegion",
    "ReversibleJump",
    "VoronoiGP",
    "compute_log_likelihood",
    "mean_surfaces",
    "predict",
    "sample_surfaces",
    "suggest",
    "summary",
    "var_names",
]
