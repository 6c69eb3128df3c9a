"""Leave-one-out densities and predictions, summed over the left-out point's region."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.analysis.crossings import crossing_odds
from pymc_voronoi.posterior.fit import Fit, read_fits
from pymc_voronoi.posterior.jobs import job
from pymc_voronoi.posterior.marginals import marginals
from pymc_voronoi.posterior.mixture import Mixture
from pymc_voronoi.posterior.predict import labelled, to_dataset
from pymc_voronoi.posterior.surfaces import Surfaces
from pymc_voronoi.region.gp import StudentT
from pymc_voronoi.region.warp import warped

# Draws that share a region's members and parameters have equal terms. On such ties ArviZ's
# Pareto fit raises an error, or reports an infinite k.
_TIE_BREAK = 1e-9


class _Prediction(NamedTuple):
    """One region's distribution of some left-out points, in the draws that have that region."""

    rows: Ints
    points: Ints
    part: StudentT
    odds: Floats | None  # (rows, points): against each point's own region; None if this is it


def compute_log_likelihood(
    idata: Any,
    *,
    var_name: str | None = None,
    extend_inferencedata: bool = True,
    progressbar: bool = True,
) -> Any:
    """Compute the pointwise terms that ``az.loo`` and ``az.compare`` need.

    The response is one joint observation, so ``pm.compute_log_likelihood`` gives a single term.
    Here the term of point ``i`` is the log density of ``y[i]``, in the units of ``y``, given the
    other points, their regions and the regions' parameters. It is a mixture of Student-t densities
    over the regions that the point could then lie in. Its reciprocal is the importance weight that
    leaves the point out.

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
    The chances of the regions are simulated, with a fixed seed, so a fit always gives equal terms.
    """
    terms = xr.Dataset()
    for fit in read_fits(idata, var_name):
        surfaces = Surfaces(fit)
        _warn_of_lone_points(fit, surfaces)
        values = _terms(fit, surfaces, _leave_one_out(fit, surfaces, progressbar))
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
    surfaces = Surfaces(fit)
    predictions, readout = list(_leave_one_out(fit, surfaces, progressbar)), surfaces.readout
    weights = special.softmax(-_terms(fit, surfaces, predictions), axis=0).clip(0, len(fit) ** -0.5)
    mixture = _mixture(weights / weights.sum(axis=0), predictions)
    readout = readout._replace(warps=np.tile(readout.warps, (2, 1)))
    summary = marginals(mixture._replace(readout=readout), prob)
    training = fit.training
    coords = labelled("point", pd.Index(fit.observation_dim.coords))
    return to_dataset(training, summary, coords).assign(observed=("point", training.y))


def _warn_of_lone_points(fit: Fit, surfaces: Surfaces) -> None:
    """Name the points whose region a refit would not have. Their Pareto k can be low."""
    alone = np.mean([np.bincount(row)[row] == 1 for row in surfaces.labels(fit.spec.U)], axis=0)
    if rows := fit.observation_dim.coords[alone > 0.5].tolist():
        warnings.warn(
            f"In most draws of {fit.name!r}, each of the rows {rows} is a region by itself. "
            "Leave-one-out overrates such a point. To score it, refit without it.",
            stacklevel=3,
        )


class _Scorer:
    """Scores the observations in the user's units, under predictions of the process.

    A rounded value scores its chance over the resolution, and a saturated one its chance.
    """

    def __init__(self, fit: Fit, surfaces: Surfaces) -> None:
        link, warps = fit.link, surfaces.readout.warps
        self._z, slopes = warped(warps[: None if link.learned else 1], link.v)
        slopes[:, link.loose] = np.exp(-link.log_unit)
        self._log_slopes = np.log(slopes / fit.training.scale)
        self._ends = link.intervals(warps[: len(self._z)])
        self._loose = np.full(len(link.v), -1)
        self._loose[link.loose] = np.arange(len(link.loose))

    def __call__(self, rows: Ints, points: Ints, part: StudentT) -> Floats:
        """Score ``points`` in the draws ``rows``. The result broadcasts to (rows, points)."""
        rows = rows[:, None] if len(self._z) > 1 else np.zeros((1, 1), int)
        scores = _log_t((self._z[rows, points] - part.location) / part.scale, part.df)
        scores -= np.log(part.scale)
        if (loose := self._loose[points] >= 0).any():
            place = rows, self._loose[points[loose]]
            low, high = (
                (end[place] - part.location[loose]) / part.scale[loose] for end in self._ends
            )
            low, high = np.where(low > -high, [-high, -low], [low, high])  # use the lower tail
            mass = special.stdtr(part.df, high) - special.stdtr(part.df, low)
            scores[:, loose] = np.log(np.maximum(mass, np.finfo(float).tiny))
        return scores + self._log_slopes[rows, points]


def _log_t(x: Floats, df: float) -> Floats:
    """Give the standard t's log density. SciPy's checks would cost more than a small region."""
    constant = special.betaln(0.5, df / 2) + np.log(df) / 2
    return -(df + 1) / 2 * np.log1p(x**2 / df) - constant


def _leave_one_out(fit: Fit, surfaces: Surfaces, progressbar: bool) -> Iterator[_Prediction]:
    """Predict, in each region of each draw, its members and the points that could cross into it."""
    model = fit.region
    with job(fit, "Freeing points beside boundaries", 1.0, progressbar) as advance:
        near, odds = crossing_odds(fit.spec, surfaces, np.random.default_rng(0), advance)
    with job(fit, "Leaving points out", len(fit) * len(model.z), progressbar) as advance:
        for region, rows, labels in surfaces.regions():
            yield _Prediction(rows, region.members, region.leave_one_out(), None)
            into = odds[rows, labels].astype(float)
            if (wanted := into.any(axis=0)).any():
                points = near[wanted]
                part = region.marginal(model.U[points], model.H[points], noise=True)
                yield _Prediction(rows, points, part, into[:, wanted])
            advance(len(rows) * len(region.members))


def _terms(fit: Fit, surfaces: Surfaces, predictions: Iterable[_Prediction]) -> Floats:
    """Average each point's score over the regions, and give its log (draws, points)."""
    shape, log_score = (len(fit), len(fit.spec.z)), _Scorer(fit, surfaces)
    scores, total = np.full(shape, -np.inf), np.ones(shape)
    for rows, points, part, odds in predictions:
        place, score = (rows[:, None], points), log_score(rows, points, part)
        if odds is not None:
            total[place] += odds
            score = score + special.xlogy(1, odds)
        scores[place] = np.logaddexp(scores[place], score)
    return scores - np.log(total)


def _mixture(by_draw: Floats, predictions: Iterable[_Prediction]) -> Mixture:
    """Mix two components a draw: the point's own region, and one other, picked by its odds."""
    draws, n = by_draw.shape
    location, scale = np.zeros((2 * draws, n)), np.ones((2 * draws, n))
    df_index, dfs = np.zeros((2 * draws, n), np.int16), dict[float, int]()
    elsewhere, rng = np.zeros((draws, n)), np.random.default_rng(0)
    for rows, points, part, odds in predictions:
        place, picked = (rows[:, None], points), np.ones(1, bool)
        if odds is not None:
            elsewhere[place] += odds
            picked = rng.random(odds.shape) * elsewhere[place] < odds
            place = draws + rows[:, None], points
        location[place] = np.where(picked, part.location, location[place])
        scale[place] = np.where(picked, part.scale, scale[place])
        df_index[place] = np.where(picked, dfs.setdefault(part.df, len(dfs)), df_index[place])
    # An unused component must not bring in a df whose variance is infinite.
    np.copyto(df_index[draws:], df_index[:draws], where=elsewhere == 0)
    own = by_draw / (1 + elsewhere)
    weights = np.vstack([own, own * elsewhere])
    return Mixture(location, scale, df_index, np.array(list(dfs)), weights)
