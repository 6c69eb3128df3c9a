"""The input space: its bounds, its column names and its map to the unit cube."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi._jit import Floats
from pymc_voronoi.inputs.arrays import (
    Columns,
    is_constant,
    listing,
    name_rows,
    split_columns,
)
from pymc_voronoi.inputs.bounds import Names, check_length, read_bounds
from pymc_voronoi.inputs.scales import suits_log_scale
from pymc_voronoi.inputs.types import TYPES, FoundLog, Input


@dataclass(frozen=True, eq=False)
class Domain:
    """A box of inputs in the user's units.

    Attributes
    ----------
    bounds : ndarray of shape (d, 2)
        The low and high end of each input. They are equal for an input that is held constant.
    columns : tuple or None
        The names of the inputs, if they have any.
    types : tuple of Input
        The type of each input. By default, all are plain.
    """

    bounds: np.ndarray
    columns: Names = None
    types: tuple[Input, ...] = ()

    def __post_init__(self) -> None:
        if not self.types:
            object.__setattr__(self, "types", tuple(Input(*pair) for pair in self.bounds))

    @classmethod
    def of(cls, types: Sequence[Input], columns: Names = None) -> "Domain":
        """Build a domain from the types of its inputs."""
        return cls(np.array([(kind.low, kind.high) for kind in types]), columns, tuple(types))

    @classmethod
    def from_bounds(cls, bounds: Any, columns: Names = None) -> "Domain":
        """Build a domain from shape (d, 2), or a mapping from column name to ``(low, high)``.

        An entry may also be a type, such as `Log`.
        `columns` names the inputs if `bounds` does not, and must then match it in number.
        """
        types, names = read_bounds(bounds)
        if columns := names or columns:
            check_length(types, len(columns))
        domain = cls.of(types, columns)
        array = domain.bounds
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
    def around(cls, X: np.ndarray, columns: Names, bounds: Any) -> "Domain":
        """Build the domain of `X`: `bounds` where they are given, and its range elsewhere."""
        box = np.column_stack([X.min(axis=0), np.where(is_constant(X), X.min(0), X.max(0))])
        if bounds is None:
            return cls(box, columns)
        given = cls.from_bounds(bounds, columns)
        if given.columns is None:
            check_length(given.types, len(box))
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
        stated = dict(zip(given.columns, given.types))
        return cls.of([stated.get(name, Input(*pair)) for name, pair in zip(columns, box)], columns)

    def with_bounds(self, bounds: Floats) -> "Domain":
        """Give the same inputs other ends."""
        types = [replace(kind, low=a, high=b) for kind, (a, b) in zip(self.types, bounds)]
        return self.of(types, self.columns)

    def with_log_scales(self, X: Floats) -> "Domain":
        """Put on a log scale each plain input whose values in `X` ask for it."""
        types = [
            FoundLog(kind.low, kind.high)
            if type(kind) is Input and suits_log_scale(x, kind, label)
            else kind
            for kind, x, label in zip(self.types, X.T, self.labels)
        ]
        return self.of(types, self.columns)

    def to_json(self) -> dict[str, Any]:
        """Return the domain as plain JSON."""
        return {
            "bounds": self.bounds.tolist(),
            "columns": _nested(list, self.columns),
            "types": [kind.tag for kind in self.types],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Domain":
        """Undo `to_json`. Format version 1 has no types."""
        tags = stored.get("types", [Input.tag] * len(stored["bounds"]))
        types = [TYPES[tag](*pair) for tag, pair in zip(tags, stored["bounds"], strict=True)]
        return cls.of(types, _nested(tuple, stored["columns"]))

    @property
    def declared(self) -> Any:
        """The bounds as they were declared, in a form that `from_bounds` takes."""
        entries = [kind.declared for kind in self.types]
        if self.columns is not None:
            return dict(zip(self.columns, entries))
        return entries if any(isinstance(e, Input) for e in entries) else self.bounds.copy()

    @property
    def log_scaled(self) -> np.ndarray:
        """Whether the model works with each input's logarithm."""
        return np.array([kind.log_scaled for kind in self.types])

    @property
    def widths(self) -> Floats:
        """What one side of the unit cube stands for: each input's range, or that of its log."""
        return np.array([kind.width for kind in self.types])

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

    def choices(self) -> list[str]:
        """Say in short sentences what was chosen for the user."""
        found = [isinstance(kind, FoundLog) for kind in self.types]
        if not any(found):
            return []
        names = ", ".join(label for label, chosen in zip(self.labels, found) if chosen)
        return [f"Inputs put on a log scale: {names}. Linear(low, high) in bounds prevents that."]

    def to_unit(self, X: Floats) -> Floats:
        """Map points to the unit cube, on the model's scale. A constant input goes to 0.5."""
        return _by_column([kind.to_unit for kind in self.types], X)

    def from_unit(self, U: Floats) -> Floats:
        """Map points back to the user's units. Those in the cube land inside the bounds."""
        return _by_column([kind.from_unit for kind in self.types], U)

    def from_uniform(self, V: Floats) -> Floats:
        """Map uniform points of the cube to points that fill the bounds, in the user's units.

        This is the measure of designs, volumes and Sobol indices. It is uniform in the user's
        units, whatever scale we chose, and log-uniform for a `Log`.
        """
        return _by_column([kind.from_uniform for kind in self.types], V)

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
        X = table.numbers(argument)
        for j, kind in enumerate(self.types):
            bad, need = kind.refusal(X[:, j])
            if bad.any():
                raise ValueError(
                    f"In {argument}, {self.name_columns(np.arange(self.d) == j)} {need}, but is "
                    f"{X[bad, j][0]:g} in {name_rows(bad, table.rows)}."
                )
        return X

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


def _by_column(maps: Sequence[Callable[[Floats], Floats]], points: Floats) -> Floats:
    points = np.asarray(points, dtype=np.float64)
    out = np.empty(np.broadcast_shapes(points.shape, (len(maps),)))
    points = np.broadcast_to(points, out.shape)
    for j, function in enumerate(maps):
        out[..., j] = function(points[..., j])
    return out


def _nested(container: type, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return container(_nested(container, item) for item in value)
    return value
