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

from pymc_voronoi.inputs import check_option
from pymc_voronoi.inputs.observed import FAILED, RAISE, read_observed
from pymc_voronoi.inputs.outputs import Outputs
from pymc_voronoi.inputs.reading import AUTO
from pymc_voronoi.inputs.training import read_inputs
from pymc_voronoi.model import arguments, sizes
from pymc_voronoi.model.assembly import add_variables
from pymc_voronoi.model.joint import JointProcess
from pymc_voronoi.model.process import Process
from pymc_voronoi.model.responses import read_responses
from pymc_voronoi.model.variables import ObservedRV
from pymc_voronoi.region.gp import CONJUGATE, REFERENCE, ParameterPrior
from pymc_voronoi.storage.joint import JointRecord
from pymc_voronoi.storage.record import IN_REGIONS, Record
from pymc_voronoi.tessellation.priors import log_cell_counts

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
    observed : array_like, data frame or pm.Data
        The responses, with shape (n,), or a column for each of up to 50 outputs that share the
        tessellation. Text or a pandas categorical is a class label. A NaN leaves the row's other
        outputs in use. With several outputs, `y_bounds`, `resolution`, `warp`, `noise_sd`,
        `roughness`, `nugget` and `y_scale` are one value for all, or a mapping by output name.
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
    noise_sd : float or array_like, optional
        The known standard deviation of each observation, in the units of `observed`.
    missing : {"raise", "drop", "failed"}
        What a row with no output is: an error, left out, or evidence of where the simulator fails,
        whose probability `predict` then gives.
    solver : {"auto", "exact", "vecchia"}
        Vecchia's approximation conditions each point on a few neighbours in its region. It is the
        default above 600 rows, and takes up to a million. The exact solver takes up to 10,000.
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
        "matern12", "ratquad" and "trend". By default, all.
    mean : {"constant", "linear"} or callable
        The basis of each region's mean, or a function from inputs (m, d) to a basis (m, q).
    cells : {"multiplicative", "plain", "additive", "power"}
        How a cell's weight enters its distance. All but plain and power cells can curve.
    metric : {"learned", "euclidean"}
        Whether the distance to a cell has a learned scale for each input.
    partition : {"crp", "uniform", "separate"}
        How cells join into regions: a Chinese restaurant process, or uniformly over the number
        of regions and then over the partitions with that many. ``"separate"`` joins none.
    repulsion : float
        What each pair of close centres takes off the log prior. It needs a number as `lam`.
    variance_prior : {"conjugate", "reference"}
        A proper normal-inverse-gamma prior on each region's mean and variance, or
        ``1 / variance``.
    min_points : int, optional
        The fewest training points in a region. The reference prior needs q + 3.
    max_cells, max_regions : int, optional
        The caps. By default they are 128 cells (more if a fixed `lam` needs it) and 24 regions,
        and grow with the rows to 2,048 and 96.
        ``max_regions=1`` is a stationary Gaussian process.
    y_scale : (float, float), optional
        The location and scale to which the priors refer. By default, the mean and the standard
        deviation of `observed`.
    dims : str or (str, str), optional
        The name of the dimension along the observations, and of that along the outputs.

    Examples
    --------
    >>> with pm.Model():
    ...     pmv.VoronoiGP("y", X, observed=y)
    ...     idata = pm.sample()
    """

    rv_type = ObservedRV

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        X: Any,
        *,
        observed: Any,
        bounds: Any = None,
        y_bounds: Any = AUTO,
        resolution: float | str | Mapping[Any, float | str] = AUTO,
        warp: str | Mapping[Any, str | None] | None = AUTO,
        noise_sd: Any = None,
        missing: str = RAISE,
        solver: str = AUTO,
        lam: Any = None,
        roughness: Any = None,
        nugget: Any = None,
        kernel: str | Sequence[str] | None = None,
        mean: str | Callable[..., Any] = "constant",
        cells: str = "multiplicative",
        metric: str = "learned",
        partition: str = "crp",
        repulsion: float = 0.0,
        variance_prior: str = "conjugate",
        min_points: int | None = None,
        max_cells: int | None = None,
        max_regions: int | None = None,
        y_scale: tuple[float, float] | Mapping[Any, tuple[float, float]] | None = None,
        dims: str | Sequence[str] | None = None,
    ) -> pt.TensorVariable:
        model = pm.modelcontext(None)
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {type(name).__name__}: VoronoiGP('y', X).")
        if observed is None:
            raise ValueError("observed is None. A VoronoiGP needs the responses at X.")
        name = model.name_for(name)
        table = arguments.current_value("X", X, model)
        conjugate = _VARIANCE_PRIORS[
            check_option("variance_prior", variance_prior, _VARIANCE_PRIORS)
        ]
        data = read_observed(table, arguments.current_value("observed", observed, model), missing)
        joint = len(data.names) > 1 or bool(data.levels) or missing == FAILED
        _check_combination(joint, conjugate == CONJUGATE, data.kept.all(), X, observed)
        inputs = read_inputs(data.inputs, data.rows, bounds, mean, roughness is None)
        fitted, d = arguments.is_mle(roughness, nugget), inputs.domain.d
        neighbours = sizes.read_solver(solver, inputs, len(data.numeric), fitted)
        options = {"y_bounds": y_bounds, "resolution": resolution, "warp": warp, "y_scale": y_scale}
        options |= {"noise_sd": noise_sd, "roughness": roughness, "nugget": nugget}
        trend = not (isinstance(mean, str) and mean == "constant")
        responses = read_responses(
            inputs, data, options, conjugate=conjugate == CONJUGATE, trend=trend
        )
        if lam is not None:
            lam = arguments.read_numbers("lam", lam, 1, "positive")[0]
        tessellation = sizes.read_tessellation(
            inputs,
            lam,
            cells=cells,
            metric=metric,
            partition=partition,
            repulsion=repulsion,
            reference=conjugate == REFERENCE,
            min_points=min_points,
            max_cells=max_cells,
            max_regions=max_regions,
        )
        own_dims, rows = arguments.read_rows(dims, model, X, observed, data)
        common: dict[str, Any] = {"name": name, "dim": (*own_dims, f"{name}_dim_0")[0]}
        common |= {"tessellation": tessellation, "conjugate": conjugate, "neighbours": neighbours}
        counts = log_cell_counts(tessellation.max_cells, 1.0 if isinstance(lam, Variable) else lam)
        held = np.asarray(table, float) if isinstance(X, Variable) else None
        kernels = arguments.read_kernels(kernel)
        process: Process
        if joint:
            numeric = {key: response.training for key, response in responses.items()}
            outputs = Outputs(data.names, data.table, numeric, data.levels, missing == FAILED)
            record = JointRecord(
                training=inputs, roughness=IN_REGIONS, nugget=IN_REGIONS, outputs=outputs, **common
            )
            priors = tuple(response.fixed_prior(kernels) for response in responses.values())
            process, laws = JointProcess(record, priors, counts, held), arguments.no_laws(d)
        else:
            [one] = responses.values()
            training, laws = one.training, (one.roughness, one.nugget)
            process = Process(
                Record(
                    training=training, roughness=laws[0].source, nugget=laws[1].source, **common
                ),
                ParameterPrior.of(d, laws[0].prior, laws[1].prior, kernels),
                np.flatnonzero([laws[0].normal] * d + [laws[1].normal]),
                counts,
                held,
            )
        y = add_variables(model, process, X, observed, lam, laws, own_dims, rows)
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


def _check_combination(joint: bool, conjugate: bool, whole: Any, X: Any, observed: Any) -> None:
    if joint and not conjugate:
        raise ValueError(
            "Several outputs, a class label and missing='failed' need variance_prior='conjugate', "
            "since a region may hold few values of an output, or none. Leave it at its default."
        )
    if not whole and (isinstance(X, Variable) or isinstance(observed, Variable)):
        raise ValueError(
            "missing='drop' cannot take rows out of a pm.Data. Drop them before you create it."
        )
