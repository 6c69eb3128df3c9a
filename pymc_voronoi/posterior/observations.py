"""Reads field observations, and their errors, against the outputs of a fit."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_voronoi.inputs.arrays import listing
from pymc_voronoi.posterior.draws import OutputFit
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.outputs import choose_output, chosen_outputs, has_output_dim


def by_name(fit: Fit, values: Any) -> Mapping[Any, Any] | None:
    """Give values as a mapping, if they name outputs."""
    if isinstance(values, pd.DataFrame) or (isinstance(values, pd.Series) and has_output_dim(fit)):
        return dict(values.items())
    return values if isinstance(values, Mapping) else None


def observed_outputs(fit: Fit, observed: Any, sigma: Any) -> dict[Hashable, OutputFit]:
    """Give the outputs that ``observed`` is about, or else ``sigma``, in the fit's order."""
    outputs = chosen_outputs(fit, None)
    named = by_name(fit, sigma if observed is None else observed)
    if named is None:
        return outputs
    if not named:
        raise ValueError("observed or sigma is an empty mapping. Name at least one output.")
    if not has_output_dim(fit):
        if len(named) > 1:
            raise ValueError(f"{fit.name!r} has one output, not {listing('output', named)}.")
        return dict(zip(named, outputs.values()))
    chosen = {name: choose_output(fit, name) for name in named}
    return {name: chosen[name] for name in outputs if name in chosen}


def split_outputs(fit: Fit, argument: str, values: Any, names: list[Hashable]) -> list[Any]:
    """Give one value, or one vector over the rows, for each named output. It may be symbolic."""
    if (named := by_name(fit, values)) is not None:
        if absent := [name for name in names if name not in named]:
            raise ValueError(f"{argument} lacks {listing('output', absent)}. Give one for each.")
        for name in named if has_output_dim(fit) else ():
            choose_output(fit, name)
        return [named[name] for name in names]
    if not hasattr(values, "ndim"):
        values = np.array(values, dtype=object) if np.isscalar(values) else nested(values)
    if values.ndim == 0 and argument == "sigma":
        return [values] * len(names)
    if not has_output_dim(fit) and values.ndim < 2:
        return [values]
    every = list(chosen_outputs(fit, None))
    shape = values.shape.eval() if hasattr(values.shape, "eval") else values.shape
    size = shape[-1] if values.ndim else 1
    if values.ndim > 2 or size not in (len(names), len(every)):
        raise ValueError(
            f"{argument} has shape {tuple(map(int, shape))}, but its last axis must run over the "
            f"{listing('output', names, 50)}. A mapping by name may leave some out."
        )
    order = names if size == len(names) else every
    return [values[..., order.index(name)] if values.ndim else values for name in names]


def nested(values: Any) -> np.ndarray:
    """Give lists as an array of objects, without looking inside a symbolic entry."""
    rows = [row if isinstance(row, list | tuple | np.ndarray) else None for row in values]
    flat = all(row is None for row in rows)
    out = np.empty(len(values) if flat else (len(values), len(values[0])), object)
    for index in np.ndindex(out.shape):
        out[index] = values[index[0]] if flat else values[index[0]][index[1]]
    return out


def numbers(argument: str, value: Any, *, least: float | None = None) -> np.ndarray:
    """Check a number or a vector. Without a ``least`` value to exceed, NaN marks a gap."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{argument} must hold numbers, not {value!r}.") from None
    valid = ~np.isinf(array) if least is None else (array > least) & (array < np.inf)
    if array.ndim > 1 or not valid.all():
        kind = "finite" if least is None else "positive"
        raise ValueError(f"{argument} must be {kind}: one number, or one per row, not {value!r}.")
    return array
