"""Adds a VoronoiGP's variables to a model, and finds them in it again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_voronoi.model.arguments import Parameter
from pymc_voronoi.model.guards import check_counts
from pymc_voronoi.model.process import Process
from pymc_voronoi.model.variables import (
    CellCountRV,
    CellsRV,
    LatentRV,
    LoglikRV,
    LogScalesRV,
    ObservedRV,
    Part,
    RegionsRV,
)
from pymc_voronoi.storage.dimensions import coordinates
from pymc_voronoi.storage.record import IN_VARIABLE, Record


def _add_dims(model: Any, record: Record, rows: Sequence[Any]) -> dict[str, str]:
    """Add the dimensions of the saved variables, and give their full names by their short ones."""
    coords = {
        "row": rows,
        "character": range(len(record.encode())),
        **coordinates(record),
    }
    for short, values in coords.items():
        model.add_coord(f"{record.name}_{short}", values)
    return {short: f"{record.name}_{short}" for short in coords}


def _join(roughness: Any, nugget: Any) -> Any:
    symbolic = isinstance(roughness, Variable) or isinstance(nugget, Variable)
    return (pt if symbolic else np).concatenate([roughness, nugget])


def _add_count(model: Any, name: str, count: Any) -> Any:
    """Do as ``pm.Deterministic``, but without its Op, whose gradient raises for integers."""
    count.name = name
    model.deterministics.append(count)
    model.add_named_variable(count)
    return count


@pytensor.config.change_flags(floatX="float64")  # Or PyMC may round the responses.
def add_variables(
    model: Any,
    process: Process,
    X: Any,
    observed: Any,
    lam: Any,
    parameters: tuple[Parameter, Parameter],
    own_dims: Sequence[str],
    rows: Sequence[Any],
) -> Any:
    """Add the data, the state and the observed variable, and return the last.

    ``own_dims`` are the user's dimensions of that variable, and ``rows`` its row labels.
    """
    record, (roughness, nugget) = process.record, parameters
    names, training = record.names, record.training
    if taken := [name for name in (record.name, *names) if name in model.named_vars]:
        raise ValueError(
            f"The model already has a variable called {taken[0]!r}, a name that the VoronoiGP "
            f"{record.name!r} needs. Rename one of them."
        )
    dims = _add_dims(model, record, rows)
    table = record.observed.shape[1:]
    # As constants these are saved with every fit, and pm.set_data cannot reach them.
    for name, value, axes in (
        (names.train_X, training.X, ("row", "input")),
        (names.train_y, record.observed, ("row", "output")[: 1 + len(table)]),
        (names.voronoi_settings, record.encode(), ("character",)),
    ):
        model.register_data_var(pt.constant(value, name=name), [dims[axis] for axis in axes])

    def add(part: type[Part], shape: tuple[int, ...], axes: list[str], *params: Any) -> Any:
        variable, name = part.of(process, shape, *params), getattr(names, part.part)
        return model.register_rv(variable, name, dims=[dims[axis] for axis in axes] or None)

    # PyMC's convergence check is silenced by a NaN in the first variable, so this one leads.
    loglik = add(LoglikRV, (), [])
    cell_count = add(CellCountRV, (2,), ["count_slot"], *[lam] * isinstance(lam, Variable))
    n_cells = _add_count(model, names.n_cells, CellCountRV.count(cell_count))
    log_scales = np.zeros(record.d)
    if record.tessellation.learn_metric:
        log_scales = add(LogScalesRV, (2, record.d), ["scale_slot", "input"], n_cells)
    cells = add(CellsRV, record.cells_shape, ["cell_slot", "cell_field"], n_cells, log_scales)
    law = _join(roughness.mu, nugget.mu), _join(roughness.sigma, nugget.sigma)
    regions = add(RegionsRV, record.regions_shape, ["region_slot", "region_field"], cells, *law)
    # Floats, because PyTensor 2 fails to fuse a sum of flags.
    in_use = pt.switch(pt.isnan(regions[:, -1]), 0.0, 1.0)
    _add_count(model, names.n_regions, in_use.sum().astype("int64"))
    latent = np.zeros((2, 0))
    if size := record.latent_size:
        latent = add(LatentRV, (2, size), ["latent_slot", "latent_field"])
    if roughness.source == IN_VARIABLE:
        pm.Deterministic(names.shared_roughness, roughness.shared, dims=dims["input"])
    if nugget.source == IN_VARIABLE:
        pm.Deterministic(names.shared_nugget, nugget.shared[0])

    if not isinstance(X, Variable):
        X = pt.as_tensor(training.X)
    if not isinstance(observed, Variable):
        observed = record.observed
        if np.isnan(observed).any():  # PyMC would impute the gaps of an array.
            observed = pt.constant(observed)
    elif pt.as_tensor(observed).ndim > record.observed.ndim:
        observed = pt.as_tensor(observed)[:, 0]
    if table:
        own_dims = [*own_dims, *[record.dim, dims["output"]][len(own_dims) :]]
    for dim, length in zip(own_dims, (X.shape[0], *table)):
        if dim not in model.dim_lengths:
            model.add_coord(dim, length=length)
    state = loglik, latent, log_scales, cells, regions, _join(roughness.shared, nugget.shared)
    y = ObservedRV.of(process, (X.type.shape[0], *table), X, *state)
    return model.register_rv(y, record.name, observed=observed, dims=tuple(own_dims) or None)


class Site(NamedTuple):
    """One VoronoiGP as it stands in a model, which may be a copy of the one it was added to."""

    process: Process
    state: list[Any]  # the free variables
    y: Any
    X: Any
    hyperparameters: list[Any]  # mu, sigma, shared, and lam if it is a variable


def is_state(variable: Any) -> bool:
    """Say whether a variable is part of the state of a VoronoiGP."""
    op = variable.owner and variable.owner.op
    return isinstance(op, Part) and not isinstance(op, ObservedRV)


def find_sites(model: Any) -> dict[str, Site]:
    """Find the VoronoiGPs of a model, by name."""
    groups: dict[str, dict[type, Any]] = {}
    for variable in model.basic_RVs:
        if isinstance(op := variable.owner.op, Part):
            groups.setdefault(op.process.record.name, {})[type(op)] = variable
    return {name: _site(model, name, parts) for name, parts in groups.items()}


def _site(model: Any, name: str, parts: dict[type, Any]) -> Site:
    process = next(iter(parts.values())).owner.op.process
    state = [variable for variable in parts.values() if variable in model.free_RVs]
    record = process.record
    whole = len(state) == 4 + record.tessellation.learn_metric + bool(record.latent_size)
    if not (whole and parts.get(ObservedRV) in model.observed_RVs):
        raise ValueError(
            f"A variable of the VoronoiGP {name!r} was fixed or removed, but they can only be "
            "sampled together. To constrain the tessellation, use a pm.Potential."
        )
    check_counts(model, process.record)
    _, X, *_, shared = parts[ObservedRV].owner.inputs
    hyperparameters = [
        *parts[RegionsRV].owner.inputs[2:],
        shared,
        *parts[CellCountRV].owner.inputs[1:],
    ]
    return Site(process, state, parts[ObservedRV], X, hyperparameters)
