"""`Emulated`: field observations of a fitted function, at inputs that may be PyMC variables."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.printing import str_for_dist
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_voronoi.aliases import InferenceData
from pymc_voronoi.calibration.emulator import MAX_ROWS, Emulator
from pymc_voronoi.inputs import Domain
from pymc_voronoi.inputs.arrays import listing
from pymc_voronoi.model.call import Call
from pymc_voronoi.model.compat import draw_seed
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.observations import nested, numbers, observed_outputs, split_outputs


class FieldValues(SymbolicRandomVariable):
    """Observations given ``X`` (rows, d) and ``sigma`` (rows, outputs), less any unused axis."""

    _print_name = ("Emulated", r"\operatorname{Emulated}")
    emulator: Emulator

    @classmethod
    def of(cls, emulator: Emulator, X: Any, sigma: Any, axes: tuple[bool, bool]) -> Any:
        """Make the variable, with or without an axis of rows and one of outputs."""
        inputs = [normalize_rng_param(None), X, sigma]
        rng, *inner = (variable.type() for variable in inputs)
        next_rng, seed = draw_seed(rng)
        table = Call(emulator, "draw", sigma.type.shape).of(seed, *inner)
        value = pt.specify_shape(table, inner[1].shape)[
            tuple(slice(None) if a else 0 for a in axes)
        ]
        core = ",".join(name for name, kept in zip("ro", axes) if kept)
        signature = f"[rng],(r,d),(r,o)->[rng],({core})"
        op = cls(inputs=[rng, *inner], outputs=[next_rng, value], extended_signature=signature)
        op.emulator = emulator
        return op(*inputs)


@_logprob.register(FieldValues)
def _logp(op: FieldValues, values: Any, rng: Any, X: Any, sigma: Any, **kwargs: Any) -> Any:
    return Call(op.emulator, "log_density", ()).of(values[0].reshape(sigma.shape), X, sigma)


@_support_point.register(FieldValues)
def _start(op: FieldValues, rv: Any, rng: Any, X: Any, sigma: Any) -> Any:
    table = Call(op.emulator, "draw", sigma.type.shape).of(0, X, sigma)
    return table.reshape(rv.shape)


class Emulated(Distribution):
    """Noisy observations of the function that a `VoronoiGP` has learned, to calibrate its inputs.

    The density is the mixture over the fit's draws, so it carries the doubt about which side of a
    boundary the inputs are on. All rows and outputs share a draw, and within it the emulator's
    errors at the rows are correlated. ``pm.sample`` gives the variables behind `inputs` and
    `sigma` to `Calibration`, which jumps between modes.

    Parameters
    ----------
    name : str
    idata : InferenceData or DataTree
        The fit, perhaps reloaded. Observations do not change it.
    inputs : mapping, data frame or array_like
        Every input by column name, or in order with shape (d,) or (rows, d), for up to 200 rows.
        Any part may be a PyMC variable. For an input with levels, a variable gives the level's
        position, as ``pm.Categorical`` does; for a date, its seconds since 1970.
    sigma : float, array_like, mapping or PyMC variable
        The standard deviation of an observation about the function: its error and the model's
        discrepancy. The fit's own nugget is not added. It has the forms of `observed`.
    observed : array_like or mapping, optional
        A value for each row and numeric output, in the outputs' order or by name. A mapping may
        leave outputs out, and NaN leaves out one value.
    var_name : str, optional
        The name of the ``VoronoiGP``, if the fit has several.
    dims : str or sequence of str, optional

    Examples
    --------
    >>> with pm.Model():
    ...     aerosol = pm.LogNormal("aerosol", 5, 1)
    ...     inputs = {"aerosol": aerosol, "depth": 800.0}
    ...     pmv.Emulated("field", fit, inputs, sigma=0.1, observed=0.4)
    ...     calibrated = pm.sample()
    """

    rv_type = FieldValues

    @pytensor.config.change_flags(floatX="float64")
    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        idata: InferenceData,
        inputs: Any,
        *,
        sigma: Any,
        observed: Any = None,
        var_name: str | None = None,
        dims: str | Sequence[str] | None = None,
    ) -> pt.TensorVariable:
        model, fit = pm.modelcontext(None), read_fit(idata, var_name)
        outputs = observed_outputs(fit, observed, sigma)
        columns = _read_inputs(fit.inputs.domain, inputs)
        errors = split_outputs(fit, "sigma", sigma, list(outputs))
        errors = [_tensor(part, partial(numbers, "sigma", least=0.0)) for part in errors]
        values = [] if observed is None else split_outputs(fit, "observed", observed, list(outputs))
        values = [_tensor(part, partial(numbers, "observed")) for part in values]
        rows = _rows({"inputs": columns, "sigma": errors, "observed": values})
        X, errors = (_table(parts, rows) for parts in (columns, errors))
        axes = rows is not None, bool(fit.record.outputs.dims)
        rv = FieldValues.of(Emulator(fit, list(outputs.values())), X, errors, axes)
        if observed is not None and not (
            isinstance(observed, Variable) and len(_shape(observed)) == rv.ndim
        ):
            table = _table(values, rows).eval(mode="FAST_COMPILE")
            observed = pt.constant(table[tuple(slice(None) if kept else 0 for kept in axes)])
        for parent in ancestors([X, errors], blockers=model.basic_RVs):
            parent.tag.calibrated = parent in model.free_RVs
        dims = (dims,) if isinstance(dims, str) else dims
        rv = model.register_rv(rv, name, observed=observed, dims=dims)
        rv.str_repr = partial(str_for_dist, rv)
        rv._repr_latex_ = partial(str_for_dist, rv, formatting="latex")
        return rv

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> Any:
        """Raise: `Emulated` tells the model which variables to calibrate."""
        raise NotImplementedError("Emulated has no .dist(). Create it inside `with pm.Model():`.")


def _tensor(value: Any, read: Any) -> Any:
    """Give a scalar or a vector as a tensor. ``read`` checks whatever is not symbolic."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        if value.ndim == 0:
            return _tensor(value[()], read)
        if any(isinstance(entry, Variable) for entry in value):
            return pt.stack([_tensor(entry, read) for entry in value])
    elif isinstance(value, list | tuple):
        return _tensor(nested(value), read)
    return pt.as_tensor(value if isinstance(value, Variable) else read(value)).astype("float64")


def _read_inputs(domain: Domain, inputs: Any) -> list[Any]:
    names = list(domain.columns or domain.labels)
    if isinstance(inputs, pd.DataFrame):
        return list(map(pt.as_tensor, domain.read(inputs, "inputs").T))
    if isinstance(inputs, Mapping | pd.Series):
        given = dict(inputs.items())
        if set(given) != set(names):
            raise ValueError(
                f"inputs has {listing('column', given, 50)}, but the fit has "
                f"{listing('column', names, 50)}. Give each of those a value or a variable."
            )
        parts = [given[name] for name in names]
    else:
        table = inputs
        if not hasattr(inputs, "ndim"):
            table = nested(inputs if isinstance(inputs, list | tuple) else [inputs])
        shape = _shape(table)
        if domain.d == 1 and shape != (1,) and table.ndim < 2:
            parts = [table]
        elif table.ndim in (1, 2) and shape[-1] == domain.d:
            parts = [table[..., j] for j in range(domain.d)]
        else:
            raise ValueError(
                f"inputs has shape {shape}, but the fit has {domain.d} input(s). Pass shape "
                f"({domain.d},) or (rows, {domain.d}), or a mapping by name."
            )
    return [_tensor(part, partial(_encode, domain, j)) for j, part in enumerate(parts)]


def _encode(domain: Domain, j: int, value: Any) -> np.ndarray:
    place, column = (
        f"Column {domain.labels[j]!r} of inputs",
        pd.Series(np.ravel(value)).infer_objects(),
    )
    x = domain.types[j].encode(column, place, None)
    if np.ndim(value) > 1 or not np.isfinite(x).all():
        raise ValueError(f"{place} must be one finite value, or one for each row.")
    return x.reshape(np.shape(value))


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, Variable):
        return tuple(pt.as_tensor(value).shape.eval(mode="FAST_COMPILE").tolist())
    return tuple(value.shape)


def _rows(groups: dict[str, list[Any]]) -> Any:
    """Give the symbolic number of rows, or None if nothing has an axis of rows."""
    vectors = [(name, part, _shape(part)) for name in groups for part in groups[name] if part.ndim]
    longest = max((shape[0] for *_, shape in vectors), default=1)
    for name, _, shape in vectors:
        if shape not in ((1,), (longest,)):
            raise ValueError(
                f"{name} has a part of shape {shape}, but there are {longest} rows. Give each part "
                "of inputs, sigma and observed one value, or one for each row."
            )
    if longest > MAX_ROWS:
        raise ValueError(
            f"Emulated has {longest:,} rows, above the limit of {MAX_ROWS}: their errors are "
            "correlated, so the time grows with the cube. Average or thin the observations."
        )
    return next((part.shape[0] for _, part, shape in vectors if shape == (longest,)), None)


def _table(parts: list[Any], rows: Any) -> Any:
    shape = (1 if rows is None else rows,)
    lone = (part[0] if part.type.shape == (1,) else part for part in parts)
    return pt.stack([pt.broadcast_to(part, shape) for part in lone], axis=1)
