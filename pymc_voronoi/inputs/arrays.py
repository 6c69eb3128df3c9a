"""Turn the containers that users hold their data in into finite float64 arrays."""

import datetime
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.inputs.doubts import missing_value_codes, warn
from pymc_voronoi.inputs.geography import NOT_POINTS, is_geometry, with_coordinates

Column: TypeAlias = np.ndarray | pd.Series
Encoder = Callable[[Column, str, pd.Index | None], np.ndarray]


class Columns(NamedTuple):
    """Data split into columns that are not converted yet, so that unused ones may hold anything."""

    values: list[Any]
    names: tuple[Hashable, ...] | None
    rows: pd.Index | None
    flat: bool = False  # The data had no second axis: one column, or else one point.
    crs: object = None  # of the GeoPandas points among the columns

    def select(self, names: Sequence[Hashable], argument: str) -> "Columns":
        """Return the columns called `names`, in that order."""
        own = self.names or ()
        if missing := [name for name in names if name not in own]:
            raise ValueError(
                f"{argument} lacks {listing('column', missing)}; it has {listing('column', own)}. "
                "Add or rename them, or pass a plain array with the columns in the training order."
            )
        if repeated := list(dict.fromkeys(name for name in names if own.count(name) > 1)):
            raise ValueError(
                f"{argument} has {listing('column', repeated)} more than once. "
                "Give every column its own name."
            )
        values = [self.values[own.index(name)] for name in names]
        return Columns(values, tuple(names), self.rows, crs=self.crs)

    def take(self, rows: Any, labels: pd.Index | None) -> "Columns":
        """Keep some rows, and give them labels."""
        values = [(v.iloc if isinstance(v, pd.Series) else v)[rows] for v in self.values]
        return self._replace(values=values, rows=labels)

    def places(self, argument: str) -> list[str]:
        """Name each column, to start a message."""
        names = self.names or range(len(self.values))
        return [argument if self.flat else f"Column {name!r} of {argument}" for name in names]

    def numbers(self, argument: str, encoders: Sequence[Encoder] | None = None) -> np.ndarray:
        """Return the finite, C-contiguous float64 matrix of the columns."""
        names = self.names or range(len(self.values))
        parts = zip(encoders or [floats] * len(names), self.values, self.places(argument))
        matrix = np.column_stack([read(column, place, self.rows) for read, column, place in parts])
        bad = ~np.isfinite(matrix)
        if bad.any():
            where = name_rows(bad.any(axis=1), self.rows)
            if not self.flat:
                where += ", " + listing("column", [n for n, b in zip(names, bad.any(axis=0)) if b])
            raise ValueError(
                f"{argument} has missing (NaN) or infinite values in {where}. "
                "Drop those rows or fill in finite values."
            )
        return matrix


def listing(noun: str, items: Iterable[Any], limit: int = 8) -> str:
    """Return a phrase such as "rows 1, 2 and 9 more"."""
    items = list(items)
    if not items:
        return f"no {noun}s"
    text = ", ".join(repr(_plain(item)) for item in items[:limit])
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return f"{noun}{'s' * (len(items) > 1)} {text}{more}"


def name_rows(mask: np.ndarray, rows: pd.Index | None) -> str:
    """Name the rows in `mask` by their labels, or by position if they have none."""
    return listing("row", np.flatnonzero(mask) if rows is None else rows[mask])


def warn_of_codes(values: np.ndarray, place: str, rows: pd.Index | None) -> None:
    """Warn if a column holds what looks like a code for a missing value."""
    if len(codes := missing_value_codes(values)):
        warn(
            f"{place} is {' or '.join(f'{code:.10g}' for code in codes)} in "
            f"{name_rows(np.isin(values, codes), rows)}, far from its other values. That looks "
            "like a code for a missing value, but is fitted as a measurement. If it is a code, "
            "drop those rows."
        )


def rounding(values: np.ndarray) -> np.ndarray:
    """Return, for each column, the difference that rounding error alone can explain."""
    return 8 * np.finfo(float).eps * np.abs(values).max(axis=0)


def is_constant(values: np.ndarray) -> np.ndarray:
    """Tell, for each column, whether it is constant up to rounding."""
    return np.ptp(values, axis=0) <= rounding(values)


def root_mean_square(values: np.ndarray) -> float:
    """Return the root mean square, without overflow or underflow in the squares."""
    peak = np.abs(values).max()
    return float(peak * np.sqrt(np.mean((values / peak) ** 2))) if peak else 0.0


def split_columns(data: Any, argument: str) -> Columns:
    """Split a table, mapping, array or sequence into columns, with its names and row labels."""
    if is_geometry(data):
        data = pd.DataFrame({"geometry": data})
    if isinstance(data, pd.DataFrame):
        data, crs = with_coordinates(data)
        values = [column for _, column in data.items()]
        return Columns(values, plain_names(data.columns), data.index, crs=crs)
    if isinstance(data, pd.Series):
        return Columns(
            [data], None if data.name is None else plain_names([data.name]), data.index, True
        )
    if isinstance(data, xr.DataArray):
        return _split_labelled_array(data, argument)
    if isinstance(data, Mapping):
        return _split_mapping(data, argument)
    if type(data).__module__.partition(".")[0] == "polars":
        return _split_polars(data, argument)
    if type(data).__module__.partition(".")[0] == "pytensor" and hasattr(data, "get_value"):
        return split_columns(data.get_value(), argument)  # pm.Data
    if isinstance(data, list | tuple) and data and isinstance(data[0], Mapping | pd.Series):
        return split_columns(pd.DataFrame(list(data)), argument)._replace(rows=None)
    array = _array(data, argument)
    if array.dtype.names:
        return _split_mapping({name: array[name] for name in array.dtype.names}, argument)
    if array.ndim < 2:
        return Columns([array.reshape(-1)], None, None, True)
    return Columns(list(array.T), None, None)


def row_order(rows: pd.Index | None, wanted: pd.Index | None, place: str, other: str) -> Any:
    """Return the indexer that puts data labelled `rows` in the order of `wanted`."""
    if rows is None or wanted is None or rows.equals(wanted):
        return slice(None)
    if rows.is_unique and wanted.is_unique and rows.nlevels == wanted.nlevels:
        order = rows.get_indexer(wanted)
        if (order >= 0).all():
            if any(labels.equals(pd.RangeIndex(len(labels))) for labels in (rows, wanted)):
                warn(
                    f"The index of {place} is in another order than that of {other}, so their rows "
                    "are paired by label. But one is numbered 0, 1, 2, ..., as if its labels had "
                    "been lost. Use .to_numpy() to pair by position, or give both the same index."
                )
            return order
        cause = f"it lacks {name_rows(order < 0, wanted)}"
    else:
        cause = "the labels differ and cannot be matched one to one"
    raise ValueError(
        f"The index of {place} does not match that of {other}: {cause}. Give both the same "
        "index, or use .to_numpy() to pair the rows by position."
    )


def _plain(item: Any) -> Any:
    return item.item() if isinstance(item, np.generic) else item


def plain_names(labels: Iterable[Any]) -> tuple[Hashable, ...]:
    """Return column names that JSON gives back unchanged, once its lists are made tuples."""
    return tuple(
        plain_names(x)
        if isinstance(x, tuple)
        else x
        if isinstance(x, str | int | float)
        else str(x)
        for x in map(_plain, labels)
    )


def _array(data: Any, argument: str) -> np.ndarray:
    try:
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"The rows of {argument} differ in length. Give every row one number per column."
        ) from error
    scalar = isinstance(data, Real | Decimal | np.ndarray)
    if array.ndim == 0 and array.dtype.kind in "OSU" and not scalar:
        raise ValueError(
            f"{argument} must hold numbers, but is of type {type(data).__name__}. "
            "Pass a list, a dense array or a data frame."
        )
    if array.ndim > 2:
        raise ValueError(
            f"{argument} has shape {array.shape}. Reshape it to one row per point, "
            "with at most two dimensions."
        )
    if array.dtype.kind in "SU" and isinstance(data, list | tuple):
        return np.array(data, dtype=object)  # One string must not turn every column into text.
    return array


def _split_labelled_array(data: xr.DataArray, argument: str) -> Columns:
    columns = split_columns(data.to_numpy(), argument)
    labels = [data.indexes.get(dim) for dim in data.dims]
    if data.ndim == 2:
        names = None if labels[1] is None else plain_names(labels[1])
    else:
        names = None if data.name is None else plain_names([data.name])
    return columns._replace(names=names, rows=labels[0] if labels else None)


def _split_polars(data: Any, argument: str) -> Columns:
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "get_columns"):
        return Columns([c.to_numpy() for c in data.get_columns()], plain_names(data.columns), None)
    return split_columns(data.to_numpy(), argument)._replace(
        names=(data.name,) if data.name else None
    )


def _split_mapping(data: Mapping, argument: str) -> Columns:
    parts = {}
    for name, values in data.items():
        place = f"column {name!r} of {argument}"
        part = parts[name] = split_columns(
            [values] if pd.api.types.is_scalar(values) else values, place
        )
        if len(part.values) != 1:
            raise ValueError(f"The {place} has several dimensions. Flatten it with .ravel().")
    lengths = {name: len(part.values[0]) for name, part in parts.items() if np.ndim(data[name])}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The columns of {argument} differ in length: {lengths}. "
            "Give each one value per point, or a single number for all points."
        )
    rows = next((part.rows for part in parts.values() if part.rows is not None), None)
    columns = []
    for name, part in parts.items():
        column = part.values[0]
        if name not in lengths:
            column = np.repeat(column, max(lengths.values(), default=1))
        order = row_order(part.rows, rows, f"column {name!r} of {argument}", "the other columns")
        columns.append(column.iloc[order] if isinstance(column, pd.Series) else column[order])
    return Columns(columns, plain_names(parts), rows)


def floats(column: Any, place: str, rows: pd.Index | None) -> np.ndarray:
    """Convert one column to float64, with NaN for whatever marks a missing value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(f"{place} is categorical. {_ENCODE}")
    if is_geometry(column):
        raise ValueError(f"{place} holds shapes. {NOT_POINTS}")
    if np.ma.isMaskedArray(column) and column.dtype.kind not in "mM":
        column = np.array(column.tolist(), dtype=object)  # None where it is masked
    values = np.asarray(column)
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    missing = pd.isna(values)
    numeric = [isinstance(v, _NUMBERS) and not isinstance(v, _TIMES) for v in values]
    bad = ~missing & ~np.array(numeric, dtype=bool)
    if not bad.any():
        return np.array([np.nan if gap else float(v) for v, gap in zip(values, missing)])
    example = values[bad][0]
    if isinstance(example, _TIMES):
        raise ValueError(
            f"{place} holds dates or durations. Convert them to numbers, from the same origin "
            "for fitting and predicting: (t - pd.Timestamp('2000-01-01')).dt.total_seconds()."
        )
    kind = "text" if isinstance(example, str | bytes) else "values that are not real numbers"
    raise ValueError(
        f"{place} holds {kind}, such as {_plain(example)!r}, in {name_rows(bad, rows)}. {_ENCODE}"
    )


_NUMBERS = (Real, Decimal, np.bool_)
_TIMES = (
    np.datetime64,
    np.timedelta64,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    pd.Period,
)
_ENCODE = "Convert it to numbers, as with pd.to_numeric, or leave it out."
