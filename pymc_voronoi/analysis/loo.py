"""Leave-one-out densities and predictions, in closed form given each draw."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from pymc_voronoi._jit import Floats
from pymc_voronoi.posterior.fit import Fit, read_fits
from pymc_voronoi.posterior.jobs import job
from pymc_voronoi.posterior.mixture import Mixture, marginals
from pymc_voronoi.posterior.predict import labelled, to_dataset
from pymc_voronoi.posterior.surfaces import Surfaces

# Draws that share a region's members and parameters have equal terms. On such ties ArviZ's
# Pareto fit raises an error, or reports an infinite k.
_TIE_BREAK = 1e-9


def compute_log_likelihood(
    idata: Any,
    *,
    var_name: str | None = None,
    extend_inferencedata: bool = True,
    progressbar: bool = True,
) -> Any:
    """Compute the pointwise terms that ``az.loo`` and ``az.compare`` need.

    The response is one joint observation, so ``pm.compute_log_likelihood`` gives a single term.
    Here the term of point ``i`` is ``log p(y[i] | the other y, draw)``, a Student-t density in
    the units of ``y``. Its reciprocal is the importance weight that leaves the point out.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``. The model is not needed.
    var_name : str, optional
        The ``VoronoiGP`` to compute the terms of. By default, each one in the model.
    extend_inferencedata : bool
        Put the terms in the ``log_likelihood`` group of `idata`, beside those of other variables.
    progressbar : bool
        Show progress once the job has taken a few seconds.

    Returns
    -------
    InferenceData, DataTree or xarray.Dataset
        `idata` itself, or only the terms if `extend_inferencedata` is false.

    Notes
    -----
    The terms do not sum to the joint likelihood, so use them for nothing but leave-one-out.
    """
    terms = xr.Dataset()
    for fit in read_fits(idata, var_name):
        values = _leave_one_out(fit, progressbar)[1] - np.log(fit.training.scale)
        values += _TIE_BREAK * np.linspace(-1, 1, len(fit))[:, None]
        dim, rows = fit.observation_dim
        coords = {**fit.coords, dim: rows}
        terms[fit.name] = xr.DataArray(values.reshape(*fit.shape, -1), coords, tuple(coords))
    if not extend_inferencedata:
        return terms
    if "log_likelihood" in idata:
        others = xr.Dataset(dict(idata["log_likelihood"].data_vars))
        terms = terms.merge(others.drop_vars(list(terms), errors="ignore"), join="exact")
        del idata["log_likelihood"]
    idata["log_likelihood"] = terms
    return idata


def loo_predictions(fit: Fit, *, prob: float = 0.9, progressbar: bool = True) -> xr.Dataset:
    """Predict each observation from the others: the variables of `predict`, and ``observed``.

    The importance weights are truncated at the square root of the number of draws times their
    mean, which keeps their variance finite.
    """
    mixture, log_density = _leave_one_out(fit, progressbar)
    weights = np.minimum(special.softmax(-log_density, axis=0), len(fit) ** -0.5)
    summary = marginals(mixture._replace(weights=weights / weights.sum(axis=0)), prob)
    training = fit.training
    coords = labelled("point", pd.Index(fit.observation_dim.coords))
    return to_dataset(training, summary, coords).assign(observed=("point", training.y))


def _leave_one_out(fit: Fit, progressbar: bool) -> tuple[Mixture, Floats]:
    """Give each draw's distribution of each left-out point, and its standardised log density."""
    z = fit.spec.z
    with job(fit, "Leaving points out", len(fit) * len(z), progressbar) as advance:
        mixture = Surfaces(fit).leave_one_out(advance)
    log_density = np.empty_like(mixture.location)
    for index, df in enumerate(mixture.dfs):
        place = np.nonzero(mixture.df_index == index)
        log_density[place] = stats.t.logpdf(
            z[place[1]], df, mixture.location[place], mixture.scale[place]
        )
    return mixture, log_density
