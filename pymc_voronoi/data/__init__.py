"""Input checks and scaling, shared by fitting, predicting and suggesting."""

from pymc_voronoi.data.basis import Basis
from pymc_voronoi.data.domain import Domain
from pymc_voronoi.data.options import check_count, check_option, check_probability
from pymc_voronoi.data.tables import read_table
from pymc_voronoi.data.training import MAX_POINTS, Training, read_training

__all__ = [
    "MAX_POINTS",
    "Basis",
    "Domain",
    "Training",
    "check_count",
    "check_option",
    "check_probability",
    "read_table",
    "read_training",
]
