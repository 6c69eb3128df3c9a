"""`VoronoiGP`: checks its arguments and adds its variables to the model."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution
from pymc.printing import str_for_dist
from pytensor.graph.basic import Variable

from pymc_voronoi.inputs import Training, check_count, check_option, read_training
from pymc_voronoi.inputs.reading import AUTO
from pymc_voronoi.model import arguments
from pymc_voronoi.model.assembly import add_variables
from pymc_voronoi.model.process import Process
from pymc_voronoi.model.responses import settle_reading
from pymc_voronoi.model.variables import Response
from pymc_voronoi.region.gp import CONJUGATE, REFERENCE, ParameterPrior
from pymc_voronoi.storage.record import Record
from pymc_voronoi.tessellation.geometry import CELLS
from pymc_voronoi.tessellation.priors import (
    CONCENTRATION,
    PARTITIONS,
    TessellationPrior,
    log_cell_counts,
)

_VARIANCE_PRIORS = {"conjugate": CONJUGATE, "reference": REFERENCE}

PAPER: Mapping[str, Any] = MappingProxyType(
    {
        "lam": 40.0,
        "roughness": "mle",
        "nugget": "mle",
        "kernel": "gaussian",
        "mean": "constant",
        "cells": "plain",
        "metric": "euclidean",
        "partition": "uniform",
        "variance_prior": "reference",
    }
)
"""The keywords that give the model of Pope et al.: ``VoronoiGP("y", X, observed=y, **PAPER)``."""


class VoronoiGP(Distribution):
    """Independent Gaussian processes on regions made of joined Voronoi cells.

    The call returns the observed variable. Its log density is the sum of the regions'
    likelihoods, each with its mean and variance integrated out. The tessellation and the regions'
    parameters join the model as free variables, which ``pm.sample`` gives to `ReversibleJump`.

    Parameters
    ----------
    name : str
        Also the prefix of the added variables, such as ``{name}_n_cells`` and ``{name}_n_regions``.
    X : array_like, data frame or pm.Data
        The inputs, with shape (n, d) or (n,). Columns may hold numbers, text, categories,
        booleans, dates, durations or GeoPandas points.
    observed : array_like or pm.Data
        The responses, with shape (n,).
    bounds : array_like of shape (d, 2) or mapping, optional
        ``(low, high)`` for each input, or for some by column name. By default, the range of `X`.
        An input that spans decades, and is clearly more even in its logarithm, is put on a log
        scale unless `roughness` is given. An entry `Linear` or `Log` settles the scale outright.
        `Integer`, `Periodic` and `Levels` state the other types of input.
    y_bounds : (low, high), None or "auto"
        Physical limits of the response, with None for no limit. A value at a limit is saturated:
        the function may go on past it, but no prediction does. By default, an extreme is a limit
        if several values equal it and others run into it.
    resolution : float or "auto"
        The step of the grid to which responses are rounded, or 0 for none. By default it is found
        from ties, unless those are a few noise-free levels.
    warp : {"auto", "learned", "log"} or None
        A monotone transform of the response, on whose scale the regions are Gaussian. Results are
        always in the units of `observed`. By default it is learned, unless `roughness`, `mean` or
        `y_scale` says something about the response as it stands, or exact ties are common.
    lam : float or PyMC variable, optional
        The mean of the Poisson prior on the number of cells. By default it has a gamma
        prior and is integrated out.
    roughness : PerRegion, float, array_like, PyMC variable or "mle", optional
        What multiplies each squared difference of inputs, scaled to the unit cube, in the kernel.
        By default each region has its own, under a prior that lets an input switch off. Numbers
        and variables are shared by all regions. ``"mle"`` maximises each region's likelihood.
    nugget : PerRegion, float, PyMC variable or "mle", optional
        The noise variance, relative to the region's variance, with the choices of `roughness`.
        Zero means a deterministic simulator. If one of the two is ``"mle"``, the other must be
        fixed or ``"mle"``, which is then its default.
    kernel : str or sequence of str, optional
        The kernels from which each region chooses: any of "gaussian", "matern52", "matern32",
        "matern12" and "ratquad". By default, all.
    mean : {"constant", "linear"} or callable
        The basis of each region's mean, or a function from inputs (m, d) to a basis (m, q).
    cells : {"multiplicative", "plain", "additive", "power"}
        How a cell's weight enters its distance. All but plain and power cells can curve.
    metric : {"learned", "euclidean"}
        Whether the distance to a cell has a learned scale for each input.
    partition : {"crp", "uniform"}
        How cells join into regions: a Chinese restaurant process, or uniformly over the number
        of regions and then over the partitions with that many.
    variance_prior : {"conjugate", "reference"}
        A proper normal-inverse-gamma prior on each region's mean and variance, or
        ``1 / variance``.
    min_points : int, optional
        The fewest training points in a region. The reference prior needs q + 3.
    max_cells, max_regions : int, optional
        The caps, by default 128 cells (more if a fixed `lam` needs it) and 24 regions.
        ``max_regions=1`` is a stationary Gaussian process.
    y_scale : (float, float), optional
        The location and scale to which the priors refer. By default, the mean and the standard
        deviation of `observed`.
    dims : str, optional
        The name of the dimension along the observations.

    Examples
    --------
    >>> with pm.Model():
    ...     pmv.VoronoiGP("y", X, observed=y)
    ...     idata = pm.sample()
    """

    rv_type = Response

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        X: Any,
        *,
        observed: Any,
        bounds: Any = None,
        y_bounds: tuple[float | None, float | None] | str | None = AUTO,
        resolution: float | str = AUTO,
        warp: str | None = AUTO,
        lam: Any = None,
        roughness: Any = None,
        nugget: Any = None,
        kernel: str | Sequence[str] | None = None,
        mean: str | Callable[..., Any] = "constant",
        cells: str = "multiplicative",
        metric: str = "learned",
        partition: str = "crp",
        variance_prior: str = "conjugate",
        min_points: int | None = None,
        max_cells: int | None = None,
        max_regions: int | None = None,
        y_scale: tuple[float, float] | None = None,
        dims: str | Sequence[str] | None = None,
    ) -> pt.TensorVariable:
        model = pm.modelcontext(None)
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {type(name).__name__}: VoronoiGP('y', X).")
        if observed is None:
            raise ValueError("observed is None. A VoronoiGP needs the responses at X.")
        name = model.name_for(name)
        inputs = arguments.current_value("X", X, model)
        check_option("variance_prior", variance_prior, _VARIANCE_PRIORS)
        deterministic = not isinstance(nugget, Variable) and np.array_equal(nugget, 0)
        training = read_training(
            inputs,
            arguments.current_value("observed", observed, model),
            bounds=bounds,
            mean=mean,
            y_scale=y_scale,
            deterministic=deterministic,
            find_log_scales=roughness is None,
        )
        training = settle_reading(
            training,
            {"y_bounds": y_bounds, "resolution": resolution, "warp": warp},
            bayesian=variance_prior == "conjugate" and not arguments.is_mle(roughness, nugget),
            deterministic=deterministic,
            described=roughness is not None or not (isinstance(mean, str) and mean == "constant"),
            scaled=y_scale is not None,
        )
        d = training.domain.d
        roughness, nugget = arguments.read_parameters(roughness, nugget, training)
        if lam is not None:
            lam = arguments.read_numbers("lam", lam, 1, "positive")[0]
        max_cells, max_regions = arguments.read_caps(max_cells, max_regions, lam)
        tessellation = TessellationPrior(
            kind=CELLS.index(check_option("cells", cells, CELLS)),
            learn_metric=check_option("metric", metric, ("learned", "euclidean")) == "learned"
            and d > 1,
            partition=check_option("partition", partition, PARTITIONS),
            concentration=CONCENTRATION,
            max_cells=max_cells,
            max_regions=max_regions,
            min_points=_read_min_points(min_points, variance_prior, training),
            axes=training.domain.axes,
        )
        dim = _read_dim(dims, model, len(training.y))
        arguments.check_row_labels(model, dim, X, observed, training)
        record = Record(
            name=name,
            dim=dim or f"{name}_dim_0",
            training=training,
            tessellation=tessellation,
            conjugate=_VARIANCE_PRIORS[variance_prior],
            roughness=roughness.source,
            nugget=nugget.source,
        )
        process = Process(
            record,
            ParameterPrior.of(d, roughness.prior, nugget.prior, arguments.read_kernels(kernel)),
            normal=np.flatnonzero([roughness.normal] * d + [nugget.normal]),
            counts=log_cell_counts(max_cells, 1.0 if isinstance(lam, Variable) else lam),
            X=np.asarray(inputs, float) if isinstance(X, Variable) else None,
        )
        y = add_variables(model, process, X, observed, lam, (roughness, nugget), dim)
        y.str_repr = partial(str_for_dist, y)
        y._repr_latex_ = partial(str_for_dist, y, formatting="latex")
        return y

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> Any:
        """Raise: a VoronoiGP adds its tessellation to a model, so it cannot stand alone."""
        raise NotImplementedError(
            "A VoronoiGP has no .dist(), because it adds its tessellation to a model. "
            "Create it inside `with pm.Model():`."
        )


def _read_min_points(min_points: Any, variance_prior: str, training: Training) -> int:
    least = training.basis.q + 3 if variance_prior == "reference" else 1
    if least > 1 and training.basis.kind == "linear" and (training.domain.axes > 1).any():
        raise ValueError(
            "mean='linear' gives each level a coefficient, which variance_prior='reference' leaves "
            "undefined in a region that lacks the level. Use the default for one of the two."
        )
    n = len(training.y)
    min_points = least if min_points is None else check_count("min_points", min_points)
    if min_points < least:
        raise ValueError(
            f"min_points={min_points} is too few for variance_prior='reference', which needs "
            f"{least} with this mean. Raise it, or leave it out."
        )
    if n < min_points:
        remedy = "lower min_points" if min_points > least else "use variance_prior='conjugate'"
        raise ValueError(
            f"X has {n} rows, but a region needs min_points={min_points}. Add data, or {remedy}."
        )
    return min_points


def _read_dim(dims: Any, model: Any, n: int) -> str | None:
    if dims is None:
        return None
    names = list(dims) if isinstance(dims, list | tuple) else [dims]
    if len(names) != 1 or not isinstance(names[0], str):
        raise ValueError(f"dims must name one dimension, that of the observations, not {dims!r}.")
    if names[0] in model.dim_lengths:
        length = int(model.dim_lengths[names[0]].eval(mode="FAST_COMPILE"))
        if length != n:
            raise ValueError(
                f"dims={dims!r} has length {length}, but X has {n} rows. Give it one coordinate "
                "per row."
            )
    return names[0]
