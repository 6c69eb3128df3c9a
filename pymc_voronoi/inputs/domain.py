"""The input space: its bounds, its column names and its map to the unit cube."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.inputs.arrays import Columns, is_constant, listing, plain_names, split_columns


@dataclass(frozen=True, eq=False)
class Domain:
    """A box of inputs in the user's units.

    Attributes
    ----------
    bounds : ndarray of shape (d, 2)
        The low and high end of each input. They are equal for an input that is held constant.
    columns : tuple or None
        The names of the inputs, if they have any.
    """

    bounds: np.ndarray
    columns: tuple[Hashable, ...] | None = None

    @classmethod
    def from_bounds(cls, bounds: Any, columns: tuple[Hashable, ...] | None = None) -> "Domain":
        """Build a domain from shape (d, 2), or a mapping from column name to ``(low, high)``.

        `columns` names the inputs if `bounds` does not, and must then match it in number.
        """
        if isinstance(bounds, pd.DataFrame):
            bounds = _frame_to_bounds(bounds)
        elif isinstance(bounds, pd.Series) and bounds.dtype == object:
            bounds = bounds.to_dict()
        try:
            if isinstance(bounds, Mapping):
                columns = plain_names(bounds)
                bounds = [(low, high) for low, high in bounds.values()]
            array = np.array(bounds, dtype=np.float64, ndmin=2, order="C")
        except (TypeError, ValueError) as error:
            raise ValueError(f"bounds are not all pairs of numbers. {_BOUNDS}") from error
        if array.ndim != 2 or array.shape[1] != 2 or not len(array):
            raise ValueError(f"bounds has shape {np.shape(bounds)}. {_BOUNDS}")
        if columns is not None:
            _check_shape(array, len(columns))
        domain = cls(array, columns)
        if (bad := ~np.isfinite(array).all(axis=1)).any():
            raise ValueError(
                f"bounds are NaN or infinite for {domain.name_columns(bad)}. "
                "Give a finite low and high end."
            )
        if (bad := array[:, 0] > array[:, 1]).any():
            raise ValueError(
                f"bounds are reversed for {domain.name_columns(bad)}. Give each as (low, high)."
            )
        return domain

    @classmethod
    def around(cls, X: np.ndarray, columns: tuple[Hashable, ...] | None, bounds: Any) -> "Domain":
        """Build the domain of `X`: `bounds` where they are given, and its range elsewhere."""
        box = np.column_stack([X.min(axis=0), np.where(is_constant(X), X.min(0), X.max(0))])
        if bounds is None:
            return cls(box, columns)
        given = cls.from_bounds(bounds, columns)
        if given.columns is None:
            _check_shape(given.bounds, len(box))
            return given
        if columns is None:
            raise ValueError(
                "bounds names its columns, but X has no column names. "
                f"Pass X as a data frame, or bounds with shape {box.shape}."
            )
        if unknown := [name for name in given.columns if name not in columns]:
            raise ValueError(
                f"bounds names {listing('column', unknown)}, but X has "
                f"{listing('column', columns)}. Rename or remove those bounds."
            )
        box[[columns.index(name) for name in given.columns]] = given.bounds
        return cls(box, columns)

    @property
    def d(self) -> int:
        """The number of inputs."""
        return len(self.bounds)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the inputs as text: x0, x1, ... if they have none."""
        return tuple(map(str, self.columns or (f"x{j}" for j in range(self.d))))

    def name_columns(self, mask: Any) -> str:
        """Name the inputs in `mask`, for a message."""
        return listing("column", [n for n, m in zip(self.columns or range(self.d), mask) if m])

    def to_unit(self, X: np.ndarray) -> np.ndarray:
        """Map points to the unit cube. A constant input goes to 0.5, whatever its value."""
        low, high = self.bounds.T
        U = (np.asarray(X, dtype=np.float64) - low) / np.where(high > low, high - low, 1.0)
        return np.ascontiguousarray(np.where(high > low, U, 0.5))

    def from_unit(self, U: np.ndarray) -> np.ndarray:
        """Map points back to the user's units. Those in the cube land inside the bounds."""
        U = np.asarray(U, dtype=np.float64)
        low, high = self.bounds.T
        X = np.where(U == 1, high, low + U * (high - low))
        return np.ascontiguousarray(np.where(U <= 1, np.minimum(X, high), X))

    def from_uniform(self, V: np.ndarray) -> np.ndarray:
        """Map uniform points of the cube to points that fill the bounds, in the user's units."""
        return self.from_unit(V)

    def read(self, X_new: Any, argument: str = "X_new") -> np.ndarray:
        """Check new points and return them with shape (m, d), in the training column order.

        Named columns are matched by name, and extra ones are ignored. Data with a single axis
        are m points if there is one input, and otherwise one point.
        """
        if isinstance(X_new, xr.DataArray) and X_new.ndim == 2:
            across, down = (self._named_in(X_new.indexes.get(dim)) for dim in X_new.dims[::-1])
            X_new = X_new.T if down and not across else X_new
        table = split_columns(X_new, argument)
        if table.flat:
            table = self._orient(table)
        if not table.values and (table.rows is None or table.rows.empty):
            return np.empty((0, self.d))
        if self.columns is not None and table.names is not None and not self._numbered(table):
            table = table.select(self.columns, argument)
        if len(table.values) != self.d:
            raise ValueError(
                f"{argument} has {len(table.values)} column(s), but there are {self.d} input(s): "
                f"{', '.join(self.labels)}. Pass one row per point, with shape (m, {self.d})."
            )
        return table.numbers(argument)

    def frame(self, X: np.ndarray) -> Any:
        """Return points as a DataFrame if the inputs have names, and otherwise as they are."""
        return X if self.columns is None else pd.DataFrame(X, columns=pd.Index(self.columns))

    def _named_in(self, labels: pd.Index | None) -> bool:
        """Tell whether `labels` hold every input's name. Integers could be mere row numbers."""
        if labels is None or self.columns is None:
            return False
        return all(isinstance(name, str) and name in labels for name in self.columns)

    def _numbered(self, table: Columns) -> bool:
        """Tell whether the table has only pandas' default column numbers, in place of names."""
        default = table.names == tuple(range(len(table.values)))
        return default and all(isinstance(name, str) for name in self.columns or ())

    def _orient(self, table: Columns) -> Columns:
        """Decide whether data with a single axis are a column or a point."""
        if self.d == 1 and not self._named_in(table.rows):
            return table
        values = table.values[0]
        row = values.to_numpy() if isinstance(values, pd.Series) else values
        if table.rows is None or row.size == 0:
            return split_columns(row[None], "the point")
        frame = pd.DataFrame(row[None], columns=table.rows)
        return split_columns(frame, "the point")


def _check_shape(bounds: np.ndarray, d: int) -> None:
    if len(bounds) != d:
        raise ValueError(
            f"bounds has {len(bounds)} pair(s), but X has {d} column(s) and needs shape "
            f"({d}, 2). {_BOUNDS}"
        )


def _frame_to_bounds(frame: pd.DataFrame) -> Any:
    """Read a table of bounds with the inputs along either axis, by its labels."""
    for table in (frame, frame.T):
        ends = tuple(str(label).lower() for label in table.index)
        if ends in (("min", "max"), ("low", "high"), ("lower", "upper")):
            return dict(table.items()) if _has_names(table.columns) else table.T.to_numpy()
    if _has_names(frame.columns) and _has_names(frame.index):
        raise ValueError(f"bounds is a table with no 'low' and 'high' labels. {_BOUNDS}")
    if _has_names(frame.columns):
        return dict(frame.items())
    return dict(frame.T.items()) if _has_names(frame.index) else frame.to_numpy()


def _has_names(labels: pd.Index) -> bool:
    return not labels.equals(pd.RangeIndex(len(labels)))


_BOUNDS = (
    "Give one (low, high) pair per input: shape (d, 2), or a mapping from column name to pair."
)
