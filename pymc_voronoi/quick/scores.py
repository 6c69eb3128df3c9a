"""`CrossValidation`: held-out predictions, their scores, and what those say."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pymc_voronoi.aliases import Floats

MODELS = REGIONS, STATIONARY = "regions", "stationary"
STATISTICS = "mean", "lower", "upper"
_CLEAR = 0.05  # the p-value below which a difference is reported

HeldOut: TypeAlias = pd.DataFrame | Mapping[str, Floats]
"""The columns of one output's predictions. For curves, each is an array (runs, places)."""


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The result of `cross_validate`. Printed or displayed, it shows its scores and conclusion.

    Attributes
    ----------
    predictions : pandas.DataFrame or xarray.Dataset
        Each row's ``fold`` and ``observed`` value, its held-out ``mean``, ``lower`` and ``upper``,
        and those of one region as ``stationary_mean`` and so on. With several outputs, ``output``
        is a first level of the index. For curves or maps, it is a dataset over ``point`` and a
        run's dimensions, and the scores pool all places.
    scores : pandas.DataFrame
        The root mean squared error ``rmse``, the share of the variance explained ``r2``, the mean
        ``interval_score`` and the ``coverage``, for ``"regions"`` and ``"stationary"``.
    conclusion : str
    classes : pandas.DataFrame or None
        For a class label, each row's ``observed`` class, its ``fold``, and the likeliest class as
        ``predicted`` and ``stationary_predicted``. With no numeric output, the two tables above
        are empty.
    """

    predictions: pd.DataFrame | xr.Dataset
    scores: pd.DataFrame
    conclusion: str
    classes: pd.DataFrame | None = None

    def __repr__(self) -> str:
        lines = (textwrap.fill(line, 88) for line in self.conclusion.splitlines())
        table = self.scores.to_string(float_format="{:.4g}".format)
        return "\n".join(lines if self.scores.empty else [table, "", *lines])

    def _repr_html_(self) -> str:
        lines = (f"<p>{html.escape(line)}</p>" for line in self.conclusion.splitlines())
        table = "" if self.scores.empty else self.scores.to_html(float_format="{:.4g}".format)
        return table + "".join(lines)


def column(model: str, statistic: str) -> str:
    """Name a column of the predictions."""
    return statistic if model == REGIONS else f"{model}_{statistic}"


def _losses(rows: HeldOut, model: str, prob: float) -> pd.DataFrame:
    """Give the squared error, the interval score and whether the interval holds, by scored row.

    Those of a curve are summed over its places.
    """
    y, mean, lower, upper = (
        np.asarray(rows[name], float).reshape(len(rows["observed"]), -1)
        for name in ("observed", *(column(model, statistic) for statistic in STATISTICS))
    )
    counted = ~np.isnan(y) & ~np.isnan(mean)
    y = np.where(counted, y, np.nan)
    miss, shifted = np.abs(y - y.clip(lower, upper)), y - np.fmin.reduce(y, initial=np.inf)
    losses = {
        "spread": (shifted - np.nansum(shifted, axis=0) / counted.sum(axis=0).clip(1)) ** 2,
        "error": (y - mean) ** 2,
        "interval": upper - lower + 2 / (1 - prob) * miss,
        "held": miss == 0,
        "count": counted,
    }
    table = pd.DataFrame({name: np.nansum(own, axis=1) for name, own in losses.items()})
    return table[counted.any(axis=1)]


def score(rows: HeldOut, prob: float) -> pd.DataFrame:
    """Score one output's predictions."""
    table = {}
    for model in MODELS:
        own = _losses(rows, model, prob)
        mean = own.sum() / own["count"].sum()
        table[model] = {
            "rmse": np.sqrt(mean["error"]),
            "r2": 1 - mean["error"] / mean["spread"] if mean["spread"] > 0 else np.nan,
            "interval_score": mean["interval"],
            "coverage": mean["held"],
        }
    return pd.DataFrame(table).T.rename_axis("model")


def conclude(rows: HeldOut, prob: float) -> list[str]:
    """Say how well one output is predicted, whether regions help, and whether intervals hold."""
    own, other = (_losses(rows, model, prob) for model in MODELS)
    if len(own) < 2 or not own["spread"].any():
        return ["The held-out values do not vary, so there is nothing to predict."]
    if (r2 := score(rows, prob).loc[REGIONS, "r2"]) > 0:
        skill = f"Held-out predictions explain {min(r2, 0.999):.1%} of the variance."
    else:
        skill = "Held-out predictions are no better than the mean of the data."
    comparisons = [
        _compare(name, own[key] - other[key])
        for name, key in (("errors", "error"), ("interval scores", "interval"))
    ]
    held, count = int(own["held"].sum()), int(own["count"].sum())
    coverage = f"The {100 * prob:g}% intervals hold {held} of {count} values"
    if _chance_of_coverage(own, prob) >= _CLEAR:
        coverage += ", as they should."
    else:
        coverage += f", so they are too {'narrow' if held < prob * count else 'wide'}."
    return [skill, f"Beside one stationary region, {' and '.join(comparisons)}.", coverage]


def _chance_of_coverage(losses: pd.DataFrame, prob: float) -> float:
    """Test the coverage. The values of one run are not independent, so they count as one."""
    excess = losses["held"] - prob * losses["count"]
    if (losses["count"] > 1).any() and np.ptp(losses["held"] / losses["count"]) > 0:
        return float(stats.ttest_1samp(excess, 0).pvalue)
    held = round((losses["held"] / losses["count"]).sum())
    return float(stats.binomtest(held, len(losses), prob).pvalue)


def _compare(name: str, excess: pd.Series) -> str:
    if not excess.std() > 0 or stats.ttest_1samp(excess, 0).pvalue >= _CLEAR:
        return f"the {name} do not differ clearly"
    return f"the {name} are clearly {'better' if excess.mean() < 0 else 'worse'}"
