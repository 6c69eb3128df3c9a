"""History matching: how far inputs are from explaining an observation."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from pymc_voronoi.aliases import Floats, InferenceData, Table
from pymc_voronoi.posterior.fit import Fit, read_fit
from pymc_voronoi.posterior.grids import on_grids
from pymc_voronoi.posterior.observations import numbers, observed_outputs, split_outputs
from pymc_voronoi.posterior.outputs import join_arrays
from pymc_voronoi.posterior.predict import read_points, summarise
from pymc_voronoi.posterior.surfaces import Surfaces


@on_grids
def implausibility(
    idata: InferenceData,
    X_new: Table,
    observed: Any,
    sigma: Any,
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
    fit: Fit, U: Floats, H: Floats, observed: Any, sigma: Any, draws: int | None, progressbar: bool
) -> dict[Hashable, Floats]:
    """Give the implausibility of each observed output, from at most so many draws."""
    outputs, found = observed_outputs(fit, observed, sigma), {}
    values, errors = (
        [numbers(name, part) for part in split_outputs(fit, name, given, list(outputs))]
        for name, given in (("observed", observed), ("sigma", sigma))
    )
    if any(part.size != 1 for part in values + errors) or not all(e >= 0 for e in errors):
        raise ValueError("Give one observed value and one sigma, not negative, for each output.")
    for (name, own), value, error in zip(outputs.items(), values, errors):
        summary = summarise(own, Surfaces(own, draws), U, H, 0.5, False, progressbar)
        miss = np.abs(value - own.response.in_units(summary.mean))
        with np.errstate(divide="ignore", invalid="ignore"):
            found[name] = np.where(
                miss == 0, 0, miss / np.hypot(own.response.scale * summary.sd, error)
            )
    return found
