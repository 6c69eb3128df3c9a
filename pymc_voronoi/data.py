"""The input helpers under the path from which scripts for version 0.1 import them."""

from functools import partial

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
from pymc_voronoi.tables import reader

# Those scripts expect every row and column, and may drop a saved index or the totals themselves.
read_table = partial(reader.read_table, verbatim=True)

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
