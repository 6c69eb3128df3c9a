"""Lays the result of `predict` out as a table."""

import pandas as pd
import xarray as xr

from pymc_voronoi.aliases import InferenceData
from pymc_voronoi.cli.fitting import column_of
from pymc_voronoi.posterior.fit import read_fit

_STATISTICS = "mean", "sd", "lower", "median", "upper"
_FAILURE = "failure_probability"


def tabulate(idata: InferenceData, points: pd.DataFrame, found: xr.Dataset) -> pd.DataFrame:
    """Give a row for each point: its inputs, then what is predicted of each output."""
    record, columns = read_fit(idata).record, {}
    if record.curves is not None:
        return _by_place(column_of(idata, record.name), points, found)
    outputs = record.outputs
    for name in outputs.names:
        title = column_of(idata, name)
        if name in outputs.levels:
            for level in found["level"].to_numpy():
                columns[f"{title}_probability_{level}"] = found["probability"].sel(level=level)
        else:
            own = found.sel(output=name) if "output" in found.dims else found
            columns |= {f"{title}_{statistic}": own[statistic] for statistic in _STATISTICS}
    if outputs.failures:
        columns[_FAILURE] = found["failure"]
    values = pd.DataFrame({name: own.to_numpy() for name, own in columns.items()}, points.index)
    return pd.concat([points, values], axis=1)


def _by_place(title: str, points: pd.DataFrame, found: xr.Dataset) -> pd.DataFrame:
    """Give each point a row for each place on its curve or map, with the place's coordinates."""
    names = {statistic: f"{title}_{statistic}" for statistic in _STATISTICS}
    names |= {"failure": _FAILURE} if "failure" in found else {}
    table = found.to_dataframe(found["mean"].dims).reset_index()
    places = [name for name in table if name not in (*names, "point")]
    inputs = points.loc[table["point"]].reset_index(drop=True)
    return pd.concat([inputs, table[[*places, *names]].rename(columns=names)], axis=1)
