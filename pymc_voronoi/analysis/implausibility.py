"""History matching: how far inputs are from explaining an observation."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from pymc_voronoi.aliases import Floats, InferenceData, Table
from pymc_voronoi.posterior.fit import Fit, read_fit
from pymc_voronoi.posterior.grids import on_grids
from pymc_voronoi.posterior.observations import (
    observed_outputs,
    parts_for,
    read_part,
    split_outputs,
)
from pymc_voronoi.posterior.outputs import join_arrays
from pymc_voronoi.posterior.predict import read_points, summarise
from pymc_voronoi.posterior.surfaces import Surfaces


@on_grids
def implausibility(
    idata: InferenceData,
    X_new: Table,
    observed: Table,
    sigma: Table,
    *,
    var_name: str | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Give ``|observed - mean| / sqrt(sd**2 + sigma**2)``, with the moments of `predict`.

    Inputs are usually ruled out where this exceeds 3 for some output. Beside a jump the prediction
    has two modes and a large ``sd``, so little is ruled out there.

    Parameters
    ----------
    idata, X_new, var_name, progressbar
        As in `predict`.
    observed : float, sequence or mapping
        One value for each output, in order, or for some by name.
    sigma : float, sequence or mapping
        The standard deviation of the observation's error, with that of any model discrepancy.

    Returns
    -------
    xarray.DataArray
        Over ``point``, and ``output`` if the fit has several.
    """
    fit = read_fit(idata, var_name).summarised()
    U, H, coords = read_points(fit.inputs, X_new)
    found = distances(fit, U, H, observed, sigma, None, progressbar)
    parts = {name: xr.DataArray(values, coords, "point") for name, values in found.items()}
    return join_arrays(fit, parts).rename("implausibility")


def distances(
    fit: Fit,
    U: Floats,
    H: Floats,
    observed: Table,
    sigma: Table,
    draws: int | None,
    progressbar: bool,
) -> dict[Hashable, Floats]:
    """Give the implausibility of each observed output, from at most so many draws."""
    seen, errors = split_outputs(fit, "observed", observed), split_outputs(fit, "sigma", sigma)
    outputs, found = observed_outputs(fit, seen), {}
    values = [
        _one_number("observed", part) for part in parts_for(fit, "observed", seen, list(outputs))
    ]
    sigmas = [_one_number("sigma", part) for part in parts_for(fit, "sigma", errors, list(outputs))]
    if not all(error >= 0 or math.isnan(value) for value, error in zip(values, sigmas)):
        raise ValueError("sigma must be zero or positive for each output that is observed.")
    for (name, own), value, error in zip(outputs.items(), values, sigmas):
        summary = summarise(own, Surfaces(own, draws), U, H, 0.5, False, progressbar)
        miss = np.abs(value - own.response.in_units(summary.mean))
        with np.errstate(divide="ignore", invalid="ignore"):
            found[name] = np.where(
                miss == 0, 0, miss / np.hypot(own.response.scale * summary.sd, error)
            )
    return found


def _one_number(argument: str, part: object) -> float:
    values = read_part(argument, part)[0]
    if values.size != 1:
        raise ValueError("Give one observed value and one sigma, not negative, for each output.")
    return float(values.item())
