"""The checked outputs of a VoronoiGP that has more than one complete numeric column."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.inputs.levels import Levels
from pymc_voronoi.inputs.training import Training


@dataclass(frozen=True, eq=False)
class Outputs:
    """Several outputs, a class label, or rows that failed.

    Attributes
    ----------
    names : tuple
        The columns of ``observed``.
    table : ndarray of shape (n, columns)
        NaN where a value is missing. A label is its position among its levels.
    numeric : dict of Training
        Each numeric output, on the rows that have it.
    levels : dict of Levels
        The classes of the output that is a label, if there is one.
    failures : bool
        Whether a row with no output is a failure of the simulator.
    """

    names: tuple[Hashable, ...]
    table: Floats
    numeric: dict[Hashable, Training]
    levels: dict[Hashable, Levels]
    failures: bool

    def column(self, name: Hashable) -> Floats:
        """Give one output in every row."""
        return self.table[:, self.names.index(name)]

    def rows(self, name: Hashable) -> Ints:
        """Find the rows that have an output."""
        return np.flatnonzero(~np.isnan(self.column(name)))

    @cached_property
    def failed(self) -> Bools:
        """Which rows have no output."""
        return np.asarray(np.isnan(self.table).all(axis=1))

    def to_json(self) -> dict[str, Any]:
        """Give everything but the table as plain JSON."""
        columns = [
            {"name": name}
            | (self.levels[name].details if name in self.levels else self.numeric[name].y_to_json())
            for name in self.names
        ]
        return {"columns": columns, "failures": self.failures}

    @classmethod
    def from_json(cls, stored: dict[str, Any], inputs: Training, table: Floats) -> "Outputs":
        """Undo `to_json`, given the inputs of all rows."""
        columns, table = stored["columns"], np.array(table, float).reshape(len(inputs.X), -1)
        names = tuple(tuple(n) if isinstance(n := own["name"], list) else n for own in columns)
        numeric, levels = {}, {}
        for name, own, column in zip(names, columns, table.T, strict=True):
            seen = ~np.isnan(column)
            if "levels" in own:
                levels[name] = Levels.from_json(0, 0, own)
                valid = all(np.isin(column[seen], range(len(levels[name].levels))))
            else:
                numeric[name] = replace(inputs, X=inputs.X[seen], y=column[seen]).y_from_json(own)
                valid = True
            if not (valid and seen.any() and len(levels) < 2 and len(set(names)) == len(names)):
                raise ValueError(f"invalid output {name!r}")
        return cls(names, table, numeric, levels, bool(stored["failures"]))
