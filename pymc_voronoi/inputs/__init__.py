"""Input checks and scaling, shared by fitting, predicting and suggesting."""

from pymc_voronoi.inputs.basis import Basis
from pymc_voronoi.inputs.domain import Domain
from pymc_voronoi.inputs.levels import Levels
from pymc_voronoi.inputs.options import check_count, check_option, check_probability
from pymc_voronoi.inputs.training import MAX_POINTS, TrainingInputs
from pymc_voronoi.inputs.types import Integer, Linear, Log, Periodic

__all__ = [
    "MAX_POINTS",
    "Basis",
    "Domain",
    "Integer",
    "Levels",
    "Linear",
    "Log",
    "Periodic",
    "TrainingInputs",
    "check_count",
    "check_option",
    "check_probability",
]
