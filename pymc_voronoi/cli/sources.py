"""Reads a text or netCDF file as a table, whose rows are numbered from 1."""

from collections import Counter
from collections.abc import Collection, Hashable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import pymc_voronoi as pmv
from pymc_voronoi.aliases import Floats
from pymc_voronoi.cli.csv_cells import unguard
from pymc_voronoi.cli.messages import about
from pymc_voronoi.inputs import Domain
from pymc_voronoi.inputs.arrays import listing
from pymc_voronoi.inputs.dates import ISO_DATE
from pymc_voronoi.inputs.types import Boolean
from pymc_voronoi.tables.reader import read_with_cells

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4"}
_RUN = "run"
_SWITCHES = {"true": True, "false": False}


class Source(NamedTuple):
    """What a file holds for each run."""

    table: pd.DataFrame  # A curve or a map has a column too, which is empty where it is.
    units: dict[str, str]
    curves: dict[str, xr.DataArray]  # with the runs first


def netcdf_engine(path: Path) -> str | None:
    """Name the engine of xarray that reads a file, if it is netCDF. A pipe is taken for text."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return _ENGINES.get(file.read(4))


def read_source(path: Path, verbatim: bool, labels: Collection[Hashable] = ()) -> Source:
    """Read a file, whatever its format. The columns in ``labels`` are text, as it was typed."""
    if engine := netcdf_engine(path):
        table, units, curves = _read_netcdf(path, engine)
    else:
        table, cells = read_with_cells(path, verbatim)
        for name in [name for name in table if unguard(name) in labels]:
            table[name] = pd.Series(cells[name], table.index, object).mask(table[name].isna())
        table = table.rename(columns=unguard)
        units, curves = {unguard(name): unit for name, unit in table.attrs["units"].items()}, {}
    table = table.set_axis(pd.RangeIndex(1, len(table) + 1))
    for name, column in table.items():
        if column.dtype.kind in "OS":
            table[name] = _read_text(column)
        if name in labels and name not in curves:
            table[name] = _as_labels(table[name])
    return Source(table, units, curves)


def _read_text(column: pd.Series) -> pd.Series:
    """Give a column of text as it was meant: as dates, if it has those in their one clear form."""
    column = column.map(lambda cell: cell.decode().strip() if isinstance(cell, bytes) else cell)
    if all(ISO_DATE.fullmatch(str(cell)) for cell in column.dropna()):
        with suppress(ValueError):
            return pd.to_datetime(column, format="ISO8601")
    return column.map(unguard)


def _load(path: Path, engine: str) -> xr.Dataset:
    if engine not in xr.backends.list_engines():
        raise ValueError(f"{path} is in the format CDF-5. Convert it with nccopy -k nc4.")
    # Dates in a calendar that xarray cannot decode stay the numbers that the file has.
    with suppress(OSError, ValueError, IndexError):
        return xr.load_dataset(path, engine=engine, decode_timedelta=False)
    try:
        return xr.load_dataset(path, engine=engine, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, IndexError) as error:
        raise ValueError(f"{path} cannot be read as netCDF: {error}") from error


def _read_netcdf(path: Path, engine: str) -> Source:
    data = _load(path, engine)
    dim = _run_dimension(data, path)
    names = [str(own) for own in [*data.coords, *data] if own != dim and dim in data[own].dims]
    if len(names) == 1 and dim in data.coords:  # It is a sweep along its one input.
        names.insert(0, str(dim))
    along = [name for name, own in data.coords.items() if dim in own.dims]
    curves = {
        name: data[name].transpose(dim, ...).drop_vars(along)
        for name in names
        if data[name].ndim > 1
    }
    table = pd.DataFrame(
        {
            name: stand_in(curves[name]) if name in curves else data[name].to_numpy()
            for name in names
        }
    )
    table = table.astype(dict.fromkeys(table.select_dtypes(bool), str))  # as a text file has them
    return Source(table, {name: str(data[name].attrs.get("units", "")) for name in names}, curves)


def stand_in(curves: xr.DataArray) -> Floats:
    """Give a column that is zero for a run that has any value, and NaN for one that has none."""
    return np.where(curves.notnull().any(curves.dims[1:]), 0.0, np.nan)


def _run_dimension(data: xr.Dataset, path: Path) -> Hashable:
    """Find the dimension called ``run``, or else the one along which most variables lie."""
    along = [
        own.dims[0]
        for name, own in data.variables.items()
        if own.ndim == 1 and name not in own.dims
    ]
    if _RUN in data.dims:
        return _RUN
    if not along:
        raise ValueError(
            f"{path} has no variable with one value for each run. If it is a saved fit, pass it to "
            "predict as FIT."
        )
    (first, most), *others = Counter(along).most_common()
    if tied := [dim for dim, count in others if count == most]:
        raise ValueError(
            f"{path}: the runs could lie along any of the {listing('dimension', [first, *tied])}. "
            f"Call theirs {_RUN!r}."
        )
    return first


def _as_labels(column: pd.Series) -> pd.Series:
    """Turn numbers into text, with no decimals for a whole one."""
    return column.map(
        lambda cell: str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell),
        na_action="ignore",
    )


def _spelt_as(column: pd.Series, levels: pd.Series) -> pd.Series:
    """Take a cell that is no level for the one level that is the same number, if there is one.

    A program that writes the points may well turn 007 into 7, or 2 into 2.0.
    """
    numbers = pd.to_numeric(levels, errors="coerce").dropna().drop_duplicates(keep=False)
    same = pd.to_numeric(column, errors="coerce").map(dict(zip(numbers, levels[numbers.index])))
    return column.where(column.isin(levels) | same.isna(), same)


def read_points(path: Path, domain: Domain, verbatim: bool) -> pd.DataFrame:
    """Read and check the columns of a file that are the inputs of a fit."""
    kinds = dict(zip(domain.columns or (), domain.types))
    labels = {
        name: kind.levels
        for name, kind in kinds.items()
        if isinstance(kind, pmv.Levels) and all(isinstance(own, str) for own in kind.levels)
    }
    table, _, curves = read_source(path, verbatim, labels)
    table = table.drop(columns=list(curves))
    for name, kind in kinds.items():
        if name in labels and name in table:
            table[name] = _spelt_as(table[name], pd.Series(labels[name]))
        elif isinstance(kind, Boolean) and name in table:
            table[name] = table[name].map(lambda cell: _SWITCHES.get(str(cell).lower(), cell))
    with about(path):
        domain.read(table)
    return table if domain.columns is None else table[list(domain.columns)]
