"""Reads the arguments of `Emulated`, any part of which may be a PyMC variable.

Whatever is not symbolic goes through the readers that `VoronoiGP` and `predict` use.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors

from pymc_voronoi.aliases import Table
from pymc_voronoi.calibration.discrepancy import (
    check_shape,
    column_order,
    covariance_root,
    read_matrix,
)
from pymc_voronoi.calibration.emulator import MAX_ROWS
from pymc_voronoi.inputs import Domain
from pymc_voronoi.inputs.arrays import Encoder, floats, listing, row_order, split_columns
from pymc_voronoi.model.aliases import Model, Tensor
from pymc_voronoi.posterior.draws import OutputFit
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.observations import (
    ByOutput,
    observed_outputs,
    parts_for,
    read_part,
    split_outputs,
)
from pymc_voronoi.posterior.observed_curves import read_curve, read_observed_curve
from pymc_voronoi.posterior.outputs import own_names
from pymc_voronoi.response.curves import Curves

_MOST_BIASED_PLACES = 2000


class Field(NamedTuple):
    """The checked arguments, with their rows paired."""

    outputs: list[OutputFit]
    X: Tensor  # (rows, d)
    sigma: Tensor  # (rows, outputs)
    discrepancy: Tensor | None  # (outputs, rows, rows)
    observed: Tensor | None  # less the axes that are not kept
    kept: str  # an "r" if the user gave an axis of rows, and an "o" for one of outputs


class _Vector(NamedTuple):
    """One value, or one for each row."""

    argument: str
    values: Tensor
    rows: pd.Index | None = None
    from_coords: bool = False  # Such labels order the rows only if they are those of the others.


class _Matrix(NamedTuple):
    """The discrepancy of one output."""

    values: Tensor
    positions: _Vector  # of its rows and columns, which are paired as any other rows are


def read_field(
    model: Model,
    fit: Fit,
    inputs: Table | Tensor,
    sigma: Table | Tensor,
    discrepancy: Table | Tensor | None,
    observed: Table | Tensor | None,
    dims: Sequence[str] | None,
) -> Field:
    """Check the arguments against the fit and each other."""
    errors = _split(model, fit, "sigma", sigma)
    seen = None if observed is None else _split(model, fit, "observed", observed)
    outputs = observed_outputs(fit, errors if seen is None else seen)
    vectors = _read_inputs(model, fit.inputs.domain, inputs)
    for argument, given in ("observed", seen), ("sigma", errors):
        if given is not None:
            parts = parts_for(fit, argument, given, list(outputs))
            vectors += [_vector(model, argument, argument, part) for part in parts]
    count = _count_rows(vectors)
    matrices = _read_discrepancy(model, fit, discrepancy, list(outputs), count)
    vectors += [matrix.positions for matrix in matrices.values()]
    vectors = _paired(vectors, _coords(model, dims[0]) if dims and count is not None else None)

    def of(argument: str) -> list[Tensor]:
        return [vector.values for vector in vectors if vector.argument == argument]

    kept = ("" if count is None else "r") + "".join(dim[0] for dim in fit.record.outputs.dims)
    values = None if seen is None else _table(of("observed"), count).eval(mode="FAST_COMPILE")
    _check_errors(of("sigma"), values)
    value = None
    if isinstance(observed, Variable) and pt.as_tensor(observed).ndim == len(kept):
        value = cast(Tensor, observed)
        _check_as_given(_table(of("observed"), count), value)
    elif values is not None:
        value = pt.constant(values[tuple(slice(None) if axis in kept else 0 for axis in "ro")])
    ordered = {name: _in_order(own, *of(own.positions.argument)) for name, own in matrices.items()}
    tables = _table(of("inputs"), count), _table(of("sigma"), count)
    return Field(list(outputs.values()), *tables, _stacked(ordered, list(outputs)), value, kept)


def read_curve_field(
    model: Model,
    fit: Fit,
    curves: Curves,
    inputs: Table | Tensor,
    sigma: Table | Tensor,
    discrepancy: Table | Tensor | None,
    observed: Table | Tensor | None,
) -> Field:
    """Do as `read_field` for one curve, in whose shape ``sigma`` and ``observed`` then are."""
    vectors, shape = _read_inputs(model, fit.inputs.domain, inputs), curves.axes.shape
    if any(_shape(vector.values) not in ((), (1,)) for vector in vectors):
        raise ValueError(
            f"inputs has several rows, but an Emulated takes one curve or map of {fit.name!r}. "
            "Give each its own Emulated; their errors are then taken to be independent."
        )
    value = values = None
    if isinstance(observed, Variable):
        value = pt.as_tensor(observed)
        values = read_observed_curve(curves, value.eval(mode="FAST_COMPILE"))
    elif observed is not None:
        value = pt.constant(values := read_observed_curve(curves, observed))
    if _is_symbolic(sigma):
        errors = _one_tensor("sigma", sigma).astype("float64")
        if (own := _shape(errors)) not in ((), shape):
            raise ValueError(
                f"sigma has shape {own}. Give one value, or the curve's shape {shape}."
            )
        errors = pt.specify_shape(pt.broadcast_to(errors, shape), shape)
    else:
        errors = pt.constant(fixed := read_curve(curves, "sigma", sigma, broadcast=True))
        seen = np.where(curves.known, 0.0, np.nan) if values is None else values
        _check_errors([pt.constant(fixed.ravel())], seen.reshape(-1, 1))
    matrix = None if discrepancy is None else _curve_matrix(model, curves, discrepancy)
    X = _table([vector.values for vector in vectors], None)
    return Field(list(fit.outputs.values()), X, errors, matrix, value, "")


def _curve_matrix(model: Model, curves: Curves, given: object) -> Tensor:
    """Read a discrepancy over all places of a curve, which its labels may list in any order."""
    if (size := curves.axes.size) > _MOST_BIASED_PLACES:
        raise ValueError(
            f"discrepancy is a matrix over all {size:,} places, above the limit of "
            f"{_MOST_BIASED_PLACES:,}. Fit coarser curves or maps, or let sigma be unknown."
        )
    matrix, blank = _matrix(model, "discrepancy", given, size), curves.axes.blank()
    labels = blank.indexes.get(blank.dims[0]) if blank.ndim == 1 else None
    if labels is None:
        return matrix.values
    return _in_order(matrix, _reordered(matrix.positions, labels, "the fit's curves").values)


def _is_symbolic(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(_is_symbolic, value.flat))
    if isinstance(value, list | tuple):  # A `_Vector` is one, with a tensor in it.
        return any(map(_is_symbolic, value))
    return isinstance(value, Variable)


def _shape(tensor: Tensor) -> tuple[int, ...]:
    return tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())


def _coords(model: Model, dim: str | None) -> pd.Index | None:
    labels = model.coords.get(dim)
    return None if labels is None else pd.Index(list(labels))


def _labels(model: Model, tensor: Tensor, axis: int) -> pd.Index | None:
    """Give the coords along an axis of a named variable."""
    dims = model.named_vars_to_dims.get(tensor.name, ())
    return _coords(model, dims[axis]) if dims else None


def _columns(
    model: Model, argument: str, table: object, names: Sequence[object]
) -> tuple[list[object], tuple[object, ...] | None]:
    """Split something symbolic along its last axis. Give that axis's labels if they are names."""
    if not isinstance(table, Variable):
        rows = list(cast(Sequence[object], table))
        if not any(isinstance(row, list | tuple) or getattr(row, "ndim", 0) for row in rows):
            return rows, None
        cells = [_columns(model, argument, row, ())[0] for row in rows]
        if len(set(map(len, cells))) > 1:
            raise ValueError(f"The rows of {argument} differ in length.")
        return [list(column) for column in zip(*cells)], None
    tensor = pt.as_tensor(table)
    if tensor.ndim not in (1, 2):
        raise ValueError(f"{argument} has shape {_shape(tensor)}. Give it one or two axes.")
    rows_labels = _labels(model, tensor, 0) if tensor.ndim == 2 else None
    columns: list[object] = [
        _Vector(argument, tensor[..., j], rows_labels, True) for j in range(_shape(tensor)[-1])
    ]
    labels = _labels(model, tensor, -1)
    named = labels is not None and all(label in names for label in labels)
    return columns, tuple(labels) if named and labels is not None else None


def _axes(value: object) -> int:
    """Count the axes of a tensor, or of nested lists that hold some."""
    if isinstance(value, list | tuple):
        return 1 + max(map(_axes, value), default=0)
    return int(getattr(value, "ndim", 0))


def _split(model: Model, fit: Fit, argument: str, values: object) -> ByOutput:
    """Do as `split_outputs`, for what may be symbolic."""
    if not _is_symbolic(values):
        return split_outputs(fit, argument, values)
    outputs = fit.record.outputs
    if _axes(values) == 0 or (_axes(values) == 1 and _axes(values) > len(outputs.shape)):
        return ByOutput([values], single=_axes(values) == 0)
    return ByOutput(*_columns(model, argument, values, outputs.names))


def _vector(
    model: Model, argument: str, place: str, part: object, encode: Encoder = floats
) -> _Vector:
    """Read one value or one column. ``encode`` turns whatever is not symbolic into numbers."""
    if isinstance(part, _Vector):
        return part._replace(values=part.values.astype("float64"))
    if isinstance(part, Variable):
        tensor = pt.as_tensor(part)
        return _Vector(argument, tensor.astype("float64"), _labels(model, tensor, 0), True)
    if _is_symbolic(part):
        entries = cast(Sequence[object], part)
        each = [_vector(model, argument, place, entry, encode).values for entry in entries]
        return _Vector(argument, pt.stack(each))
    values, rows = read_part(place, part, encode)
    return _Vector(argument, pt.constant(values), rows)


def _read_inputs(model: Model, domain: Domain, inputs: Table | Tensor) -> list[_Vector]:
    names = list(domain.columns or domain.labels)
    if isinstance(inputs, xr.Dataset):  # An input may be a coordinate.
        inputs = {name: inputs[name] for name in inputs.variables}
    if isinstance(inputs, pd.Series) and any(map(_is_symbolic, inputs)):
        inputs = dict(inputs.items())
    if isinstance(inputs, Mapping):
        given = dict(inputs)
    elif not _is_symbolic(inputs):
        X, rows = domain.read(inputs, "inputs"), domain.row_labels(inputs, "inputs")
        one_point = len(X) == 1 and split_columns(inputs, "inputs").flat
        return [_Vector("inputs", pt.constant(x[0] if one_point else x), rows) for x in X.T]
    elif domain.d == 1 and _axes(inputs) < 2:
        given = {names[0]: _only_entry(inputs)}
    else:
        parts, labels = _columns(model, "inputs", inputs, names)
        if len(parts) != domain.d:
            raise ValueError(
                f"inputs has {len(parts)} column(s), but the fit has {domain.d} input(s). Pass "
                f"shape ({domain.d},) or (rows, {domain.d}), or a mapping by name."
            )
        given = dict(zip(labels or names, parts))
    unused = [name for name, part in given.items() if name not in names and _is_symbolic(part)]
    if unused or not set(names) <= set(given):
        raise ValueError(
            f"inputs has {listing('column', given, 50)}, but the fit has "
            f"{listing('column', names, 50)}. Give each of those a value or a variable."
        )
    vectors = []
    for name, label, kind in zip(names, domain.labels, domain.types):
        place = f"Column {label!r} of inputs"
        vectors.append(vector := _vector(model, "inputs", place, given[name], kind.encode))
        if isinstance(vector.values, Constant) and np.isnan(vector.values.data).any():
            raise ValueError(f"{place} must be one finite value, or one for each row.")
    return vectors


def _only_entry(values: object) -> object:
    """Take a vector of one entry for a single point, and any other for a column."""
    if isinstance(values, Variable):
        tensor = pt.as_tensor(values)
        return tensor[0] if _shape(tensor) == (1,) else tensor
    entries = cast(Sequence[object], values)
    return entries[0] if len(entries) == 1 else entries


def _read_discrepancy(
    model: Model, fit: Fit, given: object, outputs: list[Hashable], count: Tensor | None
) -> dict[Hashable, _Matrix]:
    """Give the matrix of each observed output that has one."""
    if given is None:
        return {}
    rows = 1 if count is None else int(count.eval(mode="FAST_COMPILE"))
    if isinstance(given, Mapping):
        return {
            name: _matrix(model, f"discrepancy[{key!r}]", matrix, rows)
            for name, (key, matrix) in zip(own_names(fit, list(given)), given.items())
            if name in outputs and matrix is not None
        }
    if len(outputs) > 1:
        raise ValueError(
            f"discrepancy must be a mapping by name, as there are the {listing('output', outputs)}."
            " Give a matrix over the rows for each that has one. They are taken to be independent."
        )
    return {outputs[0]: _matrix(model, "discrepancy", given, rows)}


def _matrix(model: Model, place: str, given: object, rows: int) -> _Matrix:
    positions = pt.constant(np.arange(rows))
    if not _is_symbolic(given):
        values, labels = read_matrix(place, given, rows)
        covariance_root(values, place)
        return _Matrix(pt.constant(values), _Vector(place, positions, labels))
    tensor = _one_tensor(place, given)
    values = _at_the_start(model, tensor)
    check_shape(place, values.shape, rows)
    down, across = _labels(model, tensor, 0), _labels(model, tensor, 1)
    if down is not None and across is not None and _same_labels(down, across):
        order = column_order(place, down, across)
        tensor, values = tensor[:, order], values[:, order]
    covariance_root(values, f"{place}, at the model's initial point,")
    return _Matrix(tensor.astype("float64"), _Vector(place, positions, down, True))


def _one_tensor(place: str, given: object) -> Tensor:
    """Join nested lists, some of whose entries are symbolic."""
    if not isinstance(given, list | tuple | np.ndarray) or not _is_symbolic(given):
        return pt.as_tensor(cast(Tensor, given))
    parts = [_one_tensor(place, part) for part in given]
    if len(set(map(_shape, parts))) > 1:
        raise ValueError(f"The rows of {place} differ in length.")
    return pt.stack(parts)


def _at_the_start(model: Model, tensor: Tensor) -> np.ndarray:
    """Evaluate an expression at the model's initial point."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        [graph] = model.replace_rvs_by_values([tensor])
        needed = set(ancestors([graph])).intersection(model.value_vars)
        start = model.initial_point(0) if needed else {}
        return np.asarray(graph.eval({value: start[value.name] for value in needed}))


def _in_order(matrix: _Matrix, positions: Tensor) -> Tensor:
    """Reorder a matrix only if need be, so that its size may still follow ``pm.set_data``."""
    order = cast(Constant, positions).data
    return matrix.values if (np.diff(order) > 0).all() else matrix.values[order][:, order]


def _stacked(matrices: dict[Hashable, Tensor], outputs: list[Hashable]) -> Tensor | None:
    if not matrices:
        return None
    none = pt.zeros_like(next(iter(matrices.values())))
    return pt.stack([matrices.get(name, none) for name in outputs])


def _count_rows(vectors: list[_Vector]) -> Tensor | None:
    """Give the symbolic number of rows, or None if nothing has an axis of rows."""
    shapes = [(vector, _shape(vector.values)) for vector in vectors if vector.values.ndim]
    longest = max((shape[0] for _, shape in shapes), default=1)
    for vector, shape in shapes:
        if shape not in ((1,), (longest,)):
            raise ValueError(
                f"{vector.argument} has a part of shape {shape}, but there are {longest} rows. "
                "Give each part of inputs, sigma and observed one value, or one for each row."
            )
    if longest > MAX_ROWS:
        raise ValueError(
            f"Emulated has {longest:,} rows, above the limit of {MAX_ROWS}: their errors are "
            "correlated, so the time grows with the cube. Average or thin the observations."
        )
    return next((own.values.shape[0] for own, shape in shapes if shape == (longest,)), None)


def _paired(vectors: list[_Vector], coords: pd.Index | None) -> list[_Vector]:
    """Put labelled rows in one order: that of ``coords`` if those are the same labels."""
    labelled = [own for own in vectors if own.rows is not None and len(own.rows) > 1]
    if not labelled:
        return vectors
    first = next((own for own in labelled if not own.from_coords), labelled[0])
    wanted = cast(pd.Index, first.rows)
    # The model's own orders win, since the user may later give its variables new values.
    for rows in (*(own.rows for own in labelled if own.from_coords), coords):
        if rows is not None and _same_labels(rows, wanted):
            wanted = rows
    for own in vectors:
        by_position = own.rows is None and own.values.ndim and _shape(own.values)[0] > 1
        if by_position and not wanted.equals(first.rows):
            raise ValueError(
                f"The model's coords hold the row labels of {first.argument} in another order, "
                f"and {own.argument} has none. Put the data and the coords in one order, with .loc."
            )
    return [_reordered(own, wanted, first.argument) for own in vectors]


def _reordered(vector: _Vector, wanted: pd.Index, whose: str) -> _Vector:
    argument, values, rows, from_coords = vector
    if rows is None or len(rows) == 1 or (from_coords and not _same_labels(rows, wanted)):
        return vector
    order = row_order(rows, wanted, argument, whose)
    if isinstance(values, Constant):
        return vector._replace(values=pt.constant(values.data[order]))
    return vector if isinstance(order, slice) else vector._replace(values=values[order])


def _same_labels(one: pd.Index, other: pd.Index) -> bool:
    return len(one) == len(other) and set(one) == set(other)


def _table(parts: list[Tensor], rows: Tensor | None) -> Tensor:
    shape = (1 if rows is None else rows,)
    lone = (part[0] if part.type.shape == (1,) else part for part in parts)
    return pt.stack([pt.broadcast_to(part, shape) for part in lone], axis=1)


def _check_errors(errors: list[Tensor], observed: np.ndarray | None) -> None:
    """Refuse a fixed sigma that is not positive, but where there is no observation."""
    for j, part in enumerate(errors):
        if isinstance(part, Constant):
            gaps = np.zeros(1, bool) if observed is None else np.isnan(observed[:, j])
            sigma, gaps = np.broadcast_arrays(part.data, gaps)
            if (bad := ~((sigma > 0) | (gaps & ~(sigma < 0)))).any():
                raise ValueError(f"sigma must be positive, not {sigma[bad][0]}.")


def _check_as_given(paired: Tensor, observed: Tensor) -> None:
    """Refuse a variable whose rows or outputs would need reordering, as PyMC holds it whole."""
    needed, given = (np.ravel(own.eval(mode="FAST_COMPILE")) for own in (paired, observed))
    if needed.size == given.size and not np.array_equal(needed, given, equal_nan=True):
        raise ValueError(
            "The coords of observed hold its rows or outputs in another order than the inputs, "
            "dims or the fit. Put them in one order."
        )
