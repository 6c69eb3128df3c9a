"""The checked training data, in the user's units and standardised."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from pymc_voronoi.inputs.arrays import (
    Columns,
    is_constant,
    name_rows,
    root_mean_square,
    rounding,
    row_order,
    split_columns,
    warn_of_codes,
)
from pymc_voronoi.inputs.basis import Basis
from pymc_voronoi.inputs.domain import Domain
from pymc_voronoi.inputs.reading import LOG, PLAIN, Reading, choose_reading
from pymc_voronoi.inputs.survey import survey
from pymc_voronoi.inputs.trend import build_basis

MAX_POINTS = 1_000_000
# A step this high, in standard deviations, cannot be placed in a gap this narrow, in the unit cube.
_STEP, _GAP = 1e-3, 1e-7


@dataclass(frozen=True, eq=False)
class Training:
    """Training data, with all that is needed to treat new data alike.

    Attributes
    ----------
    X : ndarray of shape (n, d)
    y : ndarray of shape (n,)
        The inputs and the response, in the user's units.
    domain : Domain
    basis : Basis
    location, scale : float
        What standardises `y`: its mean and standard deviation, unless the user fixed them.
    index : pandas.Index or None
        The row labels, if the data had any.
    reading : Reading
        The limits, the resolution and the warp of `y`.
    noise_sd : ndarray of shape (n,) or None
        The known noise of `y`.
    """

    X: np.ndarray
    y: np.ndarray
    domain: Domain
    basis: Basis
    location: float
    scale: float
    index: pd.Index | None = None
    reading: Reading = PLAIN
    noise_sd: np.ndarray | None = None

    @cached_property
    def U(self) -> np.ndarray:
        """The inputs in the unit cube."""
        return self.domain.to_unit(self.X)

    @cached_property
    def z(self) -> np.ndarray:
        """The standardised response."""
        return (self.y - self.location) / self.scale

    @cached_property
    def H(self) -> np.ndarray:
        """The (n, q) basis matrix."""
        return self.basis(self.X)

    @property
    def noise(self) -> np.ndarray | None:
        """The known noise variance of the standardised response."""
        return None if self.noise_sd is None else (self.noise_sd / self.scale) ** 2

    def observing(
        self, column: np.ndarray, place: str, y_scale: Any = None, deterministic: bool = False
    ) -> "Training":
        """Take a response, and keep the rows in which it is not NaN."""
        seen, index = ~np.isnan(column), self.index
        if not seen.all():
            index = (pd.RangeIndex(len(seen)) if index is None else index)[seen]
        warn_of_codes(y := column[seen], place, index)
        location, scale = _standardisation(y) if y_scale is None else _read_y_scale(y_scale)
        training = replace(self, X=self.X[seen], y=y, location=location, scale=scale, index=index)
        if deterministic:
            _check_repeats(training)
        return training

    def read_as(self, y_bounds: object, resolution: object, warp: object) -> "Training":
        """Settle how the response is read, from the options of `VoronoiGP`."""
        points = self.domain.embed(self.U)
        reading = choose_reading(points, self.y, self.index, y_bounds, resolution, warp)
        # Centring would round away the smallest of values that span many decades.
        location = 0.0 if reading.warp == LOG else self.location
        return replace(self, reading=reading, location=location)

    def in_units(self, values: np.ndarray) -> np.ndarray:
        """Turn standardised responses into the user's units, in place."""
        values *= self.scale
        values += self.location
        for part in np.array_split(values, 1 + min(values.size >> 20, len(values))):
            self.reading.as_recorded(part, self.y, abs(self.location))
        return values

    def choices(self) -> list[str]:
        """Say in short sentences what was chosen for the user."""
        return self.domain.choices() + self.reading.choices(self.y)

    def to_json(self) -> dict[str, Any]:
        """Return everything but `X`, `y` and `index` as plain JSON."""
        return self.domain.to_json() | {"basis": self.basis.to_json()} | self.y_to_json()

    def y_to_json(self) -> dict[str, Any]:
        """Return the part of `to_json` that is about the response."""
        stored = {"location": self.location, "scale": self.scale, "reading": self.reading.to_json()}
        if (sd := self.noise_sd) is None:
            return stored
        return stored | {"noise_sd": (sd if np.ptp(sd) else sd[0]).tolist()}

    def y_from_json(self, stored: dict[str, Any]) -> "Training":
        """Undo `y_to_json`."""
        sd = stored.get("noise_sd")
        return replace(
            self,
            location=stored["location"],
            scale=stored["scale"],
            reading=Reading(**stored.get("reading", {})),
            noise_sd=None if sd is None else np.full(len(self.y), sd, float),
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any], X: Any, y: Any) -> "Training":
        """Rebuild the training data from the result of `to_json` and the two arrays."""
        data = np.array(X, dtype=np.float64, order="C"), np.array(y, dtype=np.float64)
        known = Domain.from_json(stored), Basis.from_json(stored["basis"])
        return cls(*data, *known, 0.0, 1.0).y_from_json(stored)


def read_training(
    X: Any,
    observed: Any,
    *,
    bounds: Any = None,
    mean: str | Callable = "constant",
    y_scale: tuple[float, float] | None = None,
    deterministic: bool = False,
    find_log_scales: bool = False,
) -> Training:
    """Check the training data and bring them into one form.

    Parameters
    ----------
    X : array_like, data frame or mapping of columns
        The inputs, with shape (n, d) or (n,).
    observed : array_like
        The response, with shape (n,) or (n, 1). If both have row labels, it is aligned with `X`.
    bounds : array_like of shape (d, 2) or mapping, optional
        ``(low, high)`` per input. An input without bounds gets the range of its column.
    mean : "constant", "linear" or callable
        The basis of the mean. A function gets a float array of shape (n, d) in the user's units
        and returns shape (n, q) or (n,). A constant column is added if its span lacks one.
    y_scale : (location, scale), optional
        Standardise the response with these, instead of its mean and standard deviation.
    deterministic : bool
        Refuse different responses at the same input.
    find_log_scales : bool
        Put on a log scale each input of no stated type that is clearly more even there.

    Returns
    -------
    Training
    """
    inputs, response, index = pair(X, observed)
    if len(response.values) != 1:
        raise ValueError(f"observed has {len(response.values)} columns. Pass a single response.")
    y = response._replace(flat=True).numbers("observed")[:, 0]
    training = read_inputs(inputs, index, bounds, mean, find_log_scales)
    return training.observing(y, "observed", y_scale, deterministic)


def read_inputs(
    inputs: Columns,
    index: pd.Index | None,
    bounds: Any,
    mean: str | Callable,
    find_log_scales: bool,
) -> Training:
    """Do as `read_training` for the inputs alone. The response is zero."""
    domain, X = survey(inputs, bounds)
    if bounds is not None:
        domain = _enclose(domain, X, index)
    if find_log_scales:
        domain = domain.with_log_scales(X)
    return Training(X, np.zeros(len(X)), domain, build_basis(mean, X, domain), 0.0, 1.0, index)


def pair(X: Any, observed: Any) -> tuple[Columns, Columns, pd.Index | None]:
    """Return the columns of X and of the responses with their rows paired, and the row labels."""
    labelled = isinstance(X, xr.DataArray) and isinstance(observed, xr.DataArray)
    if labelled and X.ndim == 2 and X.dims[1:] == observed.dims[:1]:
        X = X.T
    inputs, response = split_columns(X, "X"), split_columns(observed, "observed")
    if not inputs.values or not len(inputs.values[0]):
        raise ValueError("X is empty. Pass one row per point and one column per input.")
    n, d = len(inputs.values[0]), len(inputs.values)
    if n > MAX_POINTS:
        raise ValueError(f"X has {n:,} rows, above the limit of {MAX_POINTS:,}. Fit a subsample.")
    if not response.values:
        raise ValueError("observed has no columns. Pass one for each output.")
    if (m := len(response.values[0])) != n:
        transposed = "X" if d == m else "observed" if len(response.values) == n else None
        remedy = f"Transpose {transposed} to" if transposed else "Give both"
        raise ValueError(f"X has {n} rows, but observed has {m}. {remedy} one row per point.")
    if inputs.names is not None and not inputs.flat:
        inputs = inputs.select(inputs.names, "X")
    order = row_order(response.rows, inputs.rows, "observed", "X")
    index = response.rows if inputs.rows is None else inputs.rows
    return inputs, response.take(order, index), index


def _enclose(domain: Domain, X: np.ndarray, index: pd.Index | None) -> Domain:
    """Refuse points outside the bounds, but widen those that only rounding has overstepped."""
    low, high = domain.bounds.T
    nearest = np.clip(X, low, high)
    with np.errstate(over="ignore"):
        single = (X.astype(np.float32) == X).all(axis=0) & (nearest.astype(np.float32) == X)
    outside = (np.abs(X - nearest) > rounding(domain.bounds.T)) & ~single
    if outside.any():
        i, j = np.argwhere(outside)[0]
        value, *ends = domain.types[j].decode(np.array([X[i, j], low[j], high[j]]))
        raise ValueError(
            f"X lies outside bounds in {name_rows(outside.any(axis=1), index)}, "
            f"{domain.name_columns(outside.any(axis=0))}: {value} is not between {ends[0]} and "
            f"{ends[1]}. Widen bounds, or drop those rows."
        )
    wider = np.column_stack([np.minimum(low, X.min(axis=0)), np.maximum(high, X.max(axis=0))])
    return domain.with_bounds(np.where((high > low)[:, None], wider, domain.bounds))


def _standardisation(y: np.ndarray) -> tuple[float, float]:
    if is_constant(y):  # Its size is then the only scale that changes with the units.
        return float(y[0]), abs(float(y[0])) or 1.0
    location = float(y.mean())
    return location, root_mean_square(y - location)


def _read_y_scale(y_scale: Any) -> tuple[float, float]:
    message = f"y_scale must be (location, scale), both finite and scale > 0, not {y_scale!r}."
    try:
        location, scale = map(float, y_scale)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if not (np.isfinite(location) and 0 < scale < np.inf):
        raise ValueError(message)
    return location, scale


def _check_repeats(training: Training) -> None:
    _, first, group = np.unique(training.U, axis=0, return_index=True, return_inverse=True)
    group, y = group.ravel(), training.y
    differs = np.abs(y - y[first[group]]) > rounding(y)
    if differs.any():
        rows = name_rows(np.isin(group, group[differs]), training.index)
        raise ValueError(
            f"nugget=0 means that an input always gives the same response, but observed differs "
            f"between repeats of an input in {rows}. Leave nugget at its default to model noise, "
            "or keep one row per input."
        )
    U, z = training.domain.embed(training.U[first]), training.z[first]
    gap, nearest = (found[:, 1] for found in KDTree(U).query(U, 2, distance_upper_bound=_GAP))
    close = np.flatnonzero(gap < _GAP)
    if len(steep := close[np.abs(z[close] - z[nearest[close]]) > _STEP]):
        warnings.warn(
            "With nugget=0, observed differs between inputs that all but coincide, in "
            f"{name_rows(np.isin(group, steep), training.index)}. A boundary is unlikely to pass "
            "between them, so predictions nearby may be wild. Leave nugget at its default, or "
            "keep one of those rows.",
            stacklevel=5,
        )
