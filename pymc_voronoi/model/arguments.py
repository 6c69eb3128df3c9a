"""Reads the arguments of `VoronoiGP` that may be numbers or PyMC variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.basic import Variable

from pymc_voronoi.inputs import Training, check_option
from pymc_voronoi.inputs.observed import Observed
from pymc_voronoi.region.gp import (
    FITTED,
    KERNELS,
    SAMPLED,
    SHARED,
    FieldPrior,
    default_nugget,
    default_roughness,
    known_nugget,
)
from pymc_voronoi.storage.record import IN_REGIONS, IN_VARIABLE, Source

_VALID: dict[str, Callable[[Any], Any]] = {
    "finite": np.isfinite,
    "positive": lambda values: np.isfinite(values) & (values > 0),
    "zero or positive": lambda values: np.isfinite(values) & (values >= 0),
}


@dataclass(frozen=True, eq=False)
class PerRegion:
    """A prior under which each region draws its own log value from ``Normal(mu, sigma)``.

    Parameters
    ----------
    mu, sigma : float, array_like or PyMC variable
        The mean and the standard deviation of the *log* roughness or nugget. For the roughness,
        each may have one entry per input, in the order of the columns.
    """

    mu: Any
    sigma: Any


class Parameter(NamedTuple):
    """How the regions get their roughnesses, or their nugget. The tensors are vectors."""

    prior: FieldPrior  # of its mu and sigma, only those that are fixed mean anything
    source: Source
    mu: Any
    sigma: Any
    shared: Any  # not logs; one where the regions have their own
    normal: bool = False  # whether it is a PerRegion


def read_numbers(argument: str, value: Any, size: int, valid: str) -> Any:
    """Give ``size`` checked numbers as an array, or as a tensor if ``value`` is symbolic."""
    wanted = "a single number" + f", or one for each of the {size} inputs" * (size > 1)
    if isinstance(value, Variable):
        tensor: Any = pt.as_tensor(value)
        if tensor.ndim > 1 or tensor.type.shape not in ((), (1,), (size,), (None,)):
            raise ValueError(f"{argument} has shape {tensor.type.shape}. It must be {wanted}.")
        if tensor.type.shape == (None,):
            length = int(tensor.shape[0].eval(mode="FAST_COMPILE"))
            if length not in (1, size):
                raise ValueError(f"{argument} has shape ({length},). It must be {wanted}.")
            tensor = pt.specify_shape(tensor, length)
        tensor = tensor.astype("float64")
        return tensor if tensor.type.shape == (size,) else tensor * np.ones(size)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            f"{argument} must be {wanted}, or a PyMC variable, not {value!r}."
        ) from None
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(f"{argument} has shape {array.shape}. It must be {wanted}.")
    if not _VALID[valid](array).all():
        raise ValueError(f"{argument} must be {valid}, not {value!r}.")
    return np.full(size, array, float)


def _read_parameter(argument: str, value: Any, size: int, default: FieldPrior) -> Parameter:
    ones = np.ones(size)
    if value is None:
        mu, sigma = np.full(size, default.mu, float), np.full(size, default.sigma, float)
        return Parameter(default, IN_REGIONS, mu, sigma, ones)
    if isinstance(value, str):
        if value != "mle":
            raise ValueError(
                f"Unknown {argument}={value!r}. Valid options: None, 'mle', PerRegion(mu, sigma), "
                "a number or a PyMC variable."
            )
        return Parameter(FieldPrior(FITTED), IN_REGIONS, 0 * ones, ones, ones)
    if isinstance(value, PerRegion):
        mu = read_numbers(f"The mu of {argument}", value.mu, size, "finite")
        sigma = read_numbers(f"The sigma of {argument}", value.sigma, size, "positive")
        return Parameter(FieldPrior(SAMPLED), IN_REGIONS, mu, sigma, ones, normal=True)
    valid = "zero or positive" if argument == "nugget" else "positive"
    shared = read_numbers(argument, value, size, valid)
    source = IN_VARIABLE if isinstance(shared, Variable) else shared.tolist()
    return Parameter(FieldPrior(SHARED), source, 0 * ones, ones, shared)


def is_mle(*arguments: object) -> bool:
    """Say whether any of some arguments asks for maximum likelihood."""
    return any(isinstance(value, str) and value == "mle" for value in arguments)


def read_parameters(roughness: Any, nugget: Any, training: Training) -> tuple[Parameter, Parameter]:
    """Check ``roughness`` and ``nugget``, each alone and as a pair."""
    d = training.domain.d
    if fitted := is_mle(roughness, nugget):
        roughness, nugget = ("mle" if value is None else value for value in (roughness, nugget))
    step, noise = training.reading.resolution / training.scale, training.noise
    usual = default_nugget(training.U, training.z, step) if noise is None else known_nugget(noise)
    pair = (
        _read_parameter("roughness", roughness, d, default_roughness(d)),
        _read_parameter("nugget", nugget, 1, usual),
    )
    for argument, parameter in zip(("roughness", "nugget"), pair, strict=True):
        if fitted and (parameter.normal or parameter.source == IN_VARIABLE):
            raise ValueError(
                f"{argument} cannot have a prior or be a PyMC variable beside 'mle', since a "
                "region's fit must depend on its points alone. Make it 'mle' or a fixed number."
            )
    return pair


def fixed_prior(argument: str, parameter: Parameter) -> FieldPrior:
    """Give a prior that holds its own numbers, as each of several outputs needs."""
    values = parameter.mu, parameter.sigma, parameter.shared
    if parameter.prior.role == FITTED or any(isinstance(value, Variable) for value in values):
        raise ValueError(
            f"With several outputs or missing='failed', {argument} cannot be 'mle' or involve a "
            "PyMC variable, since the sampler moves each output between its regions' parameters "
            "and a set of its own. Give numbers, or give each output its own VoronoiGP."
        )
    with np.errstate(divide="ignore"):
        mu = np.log(parameter.shared) if parameter.prior.role == SHARED else parameter.mu
    return parameter.prior._replace(mu=mu, sigma=parameter.sigma)


def no_laws(d: int) -> tuple[Parameter, Parameter]:
    """Give a roughness and a nugget that add nothing to the graph, beside `fixed_prior`."""
    prior = FieldPrior(SAMPLED)
    return _read_parameter("roughness", None, d, prior), _read_parameter("nugget", None, 1, prior)


def read_kernels(kernel: Any) -> list[int]:
    """Give the indices in ``KERNELS`` of one name, several, or all for None."""
    if kernel is None:
        kernel = KERNELS
    names = list(kernel) if isinstance(kernel, list | tuple | set | np.ndarray) else [kernel]
    if not names:
        raise ValueError(f"kernel is empty. Name at least one of {', '.join(map(repr, KERNELS))}.")
    return sorted({KERNELS.index(check_option("kernel", name, KERNELS)) for name in names})


def read_rows(
    dims: Any, model: Any, X: Any, observed: Any, data: Observed
) -> tuple[list[str], Sequence[Any]]:
    """Give the user's dimensions of the observed variable, and the labels of its rows."""
    n, outputs = len(data.kept), len(data.names)
    names = _read_dims(dims, model, (n, outputs)[: 1 + (outputs > 1)])
    dim = names[0] if names else None
    _check_row_labels(model, dim, X, observed, data.rows)
    rows = model.coords.get(dim) or range(n)
    if data.kept.all():
        return names, rows
    return [], list(compress(rows, data.kept))  # The user's dimension is too long now.


def _read_dims(dims: Any, model: Any, shape: tuple[int, ...]) -> list[str]:
    """Check the names of the observed variable's dimensions. That of the outputs is optional."""
    names = [] if dims is None else list(dims) if isinstance(dims, list | tuple) else [dims]
    if dims is not None and not (0 < len(names) <= len(shape) and set(map(type, names)) == {str}):
        also = ", or that and the one of the outputs" * (len(shape) > 1)
        raise ValueError(
            f"dims must name one dimension, that of the observations{also}, not {dims!r}."
        )
    for name, size, (whose, part) in zip(names, shape, (("X", "row"), ("observed", "column"))):
        if name in model.dim_lengths:
            length = int(model.dim_lengths[name].eval(mode="FAST_COMPILE"))
            if length != size:
                raise ValueError(
                    f"dims={dims!r} has length {length}, but {whose} has {size} {part}s. Give it "
                    f"one coordinate per {part}."
                )
    return names


def _check_row_labels(
    model: Any, dim: str | None, X: Any, observed: Any, index: pd.Index | None
) -> None:
    """Refuse coords along the rows that hold the data's own labels in another order."""
    held = [data.name for data in (X, observed) if isinstance(data, Variable)]
    dims = [dim, *(own[0] for name in held if (own := model.named_vars_to_dims.get(name)))]
    orders = [] if index is None else [index]
    for name in dims:
        if (coords := model.coords.get(name)) is None:
            continue
        labels = pd.Index(list(coords))
        if any(set(labels) == set(other) and list(labels) != list(other) for other in orders):
            raise ValueError(
                f"The coords of {name!r} hold the row labels of X or observed in another order. "
                "Put the data and the coords in one order, with .loc, or use .to_numpy() to "
                "pair the rows by position."
            )
        orders.append(labels)


def current_value(argument: str, data: Any, model: Any) -> Any:
    """Give the numbers that a ``pm.Data`` holds, with its column names. Other data pass through."""
    if not isinstance(data, Variable):
        return data
    if rvs_in_graph(data):
        raise ValueError(f"{argument} depends on a random variable. It must be data.")
    values = pytensor.function([], data, mode="FAST_COMPILE")()
    dims = model.named_vars_to_dims.get(data.name, ())
    if len(dims) == 2 and (columns := model.coords.get(dims[1])) is not None:
        return xr.DataArray(values, dims=("row", "column"), coords={"column": list(columns)})
    return values
