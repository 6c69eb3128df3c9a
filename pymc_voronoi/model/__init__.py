"""The distributions and their step methods: the only layer that builds PyMC graphs."""

from pymc_voronoi.model.arguments import PerRegion
from pymc_voronoi.model.calibration import Calibration
from pymc_voronoi.model.distribution import PAPER, VoronoiGP
from pymc_voronoi.model.emulated import Emulated
from pymc_voronoi.model.restart import initvals_from
from pymc_voronoi.model.step import ReversibleJump

__all__ = [
    "PAPER",
    "Calibration",
    "Emulated",
    "PerRegion",
    "ReversibleJump",
    "VoronoiGP",
    "initvals_from",
]
