"""The input helpers under the path from which scripts for version 0.1 import them."""

from pymc_voronoi.inputs import (
    MAX_POINTS,
    Basis,
    Domain,
    Training,
    check_count,
    check_option,
    check_probability,
    read_training,
)
from pymc_voronoi.tables import read_table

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
