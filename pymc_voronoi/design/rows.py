"""The labels of a user's rows."""

from collections.abc import Hashable

import pandas as pd
import xarray as xr

from pymc_voronoi.aliases import Table
from pymc_voronoi.inputs import Domain
from pymc_voronoi.inputs.arrays import split_columns


def row_labels(domain: Domain, points: Table, argument: str) -> pd.Index | None:
    """Give the labels of the rows that `Domain.read` gives, if they have any."""
    table = split_columns(points, argument)
    if isinstance(points, xr.DataArray) and points.ndim == 2:
        if _are_inputs(domain, table.rows) and not _are_inputs(domain, table.names):
            return points.indexes.get(points.dims[1])
    elif table.flat and (domain.d > 1 or _are_inputs(domain, table.rows)):
        return None  # It is a single point, whose labels name the inputs.
    return table.rows


def _are_inputs(domain: Domain, labels: pd.Index | tuple[Hashable, ...] | None) -> bool:
    if labels is None or domain.columns is None:
        return False
    return all(isinstance(name, str) and name in labels for name in domain.columns)
