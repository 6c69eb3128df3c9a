"""`CrossValidation`: held-out predictions, their scores, and what those say."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

MODELS = REGIONS, STATIONARY = "regions", "stationary"
_CLEAR = 0.05  # the p-value below which a difference is reported


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The result of `cross_validate`. Printed or displayed, it shows its scores and conclusion.

    Attributes
    ----------
    predictions : pandas.DataFrame
        Each row's ``fold`` and ``observed`` value, its held-out ``mean``, ``lower`` and ``upper``,
        and those of one region as ``stationary_mean`` and so on. With several outputs, ``output``
        is a first level of the index.
    scores : pandas.DataFrame
        The root mean squared error ``rmse``, the share of the variance explained ``r2``, the mean
        ``interval_score`` and the ``coverage``, for ``"regions"`` and ``"stationary"``.
    conclusion : str
    """

    predictions: pd.DataFrame
    scores: pd.DataFrame
    conclusion: str

    def __repr__(self) -> str:
        lines = (textwrap.fill(line, 88) for line in self.conclusion.splitlines())
        return "\n".join([self.scores.to_string(float_format="{:.4g}".format), "", *lines])

    def _repr_html_(self) -> str:
        lines = (f"<p>{html.escape(line)}</p>" for line in self.conclusion.splitlines())
        return self.scores.to_html(float_format="{:.4g}".format) + "".join(lines)


def column(model: str, statistic: str) -> str:
    """Name a column of the predictions."""
    return statistic if model == REGIONS else f"{model}_{statistic}"


def _losses(rows: pd.DataFrame, model: str, prob: float) -> pd.DataFrame:
    """Give the squared error, the interval score and whether the interval holds, by scored row."""
    rows = rows.dropna(subset=["observed", "fold"])
    y, (mean, lower, upper) = (
        rows["observed"].to_numpy(),
        (rows[column(model, name)].to_numpy() for name in ("mean", "lower", "upper")),
    )
    miss = np.abs(y - y.clip(lower, upper))
    interval = upper - lower + 2 / (1 - prob) * miss
    return pd.DataFrame({"y": y, "error": (y - mean) ** 2, "interval": interval, "held": miss == 0})


def score(rows: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Score one output's predictions."""
    table = {}
    for model in MODELS:
        losses = _losses(rows, model, prob)
        mean, variance = losses.mean(), losses["y"].var(ddof=0)
        table[model] = {
            "rmse": np.sqrt(mean["error"]),
            "r2": 1 - mean["error"] / variance if variance > 0 else np.nan,
            "interval_score": mean["interval"],
            "coverage": mean["held"],
        }
    return pd.DataFrame(table).T.rename_axis("model")


def conclude(rows: pd.DataFrame, prob: float) -> list[str]:
    """Say how well one output is predicted, whether regions help, and whether intervals hold."""
    own, other = (_losses(rows, model, prob) for model in MODELS)
    if len(own) < 2 or not np.ptp(own["y"]):
        return ["The held-out values do not vary, so there is nothing to predict."]
    if (r2 := score(rows, prob).loc[REGIONS, "r2"]) > 0:
        skill = f"Held-out predictions explain {min(r2, 0.999):.1%} of the variance."
    else:
        skill = "Held-out predictions are no better than the mean of the data."
    comparisons = [
        _compare(name, own[key] - other[key])
        for name, key in (("errors", "error"), ("interval scores", "interval"))
    ]
    held = int(own["held"].sum())
    coverage = f"The {100 * prob:g}% intervals hold {held} of {len(own)} values"
    if stats.binomtest(held, len(own), prob).pvalue >= _CLEAR:
        coverage += ", as they should."
    else:
        coverage += f", so they are too {'narrow' if held < prob * len(own) else 'wide'}."
    return [skill, f"Beside one stationary region, {' and '.join(comparisons)}.", coverage]


def _compare(name: str, excess: pd.Series) -> str:
    if not excess.std() > 0 or stats.ttest_1samp(excess, 0).pvalue >= _CLEAR:
        return f"the {name} do not differ clearly"
    return f"the {name} are clearly {'better' if excess.mean() < 0 else 'worse'}"
