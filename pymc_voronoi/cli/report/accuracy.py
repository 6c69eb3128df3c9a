"""How well can this be predicted?"""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.cli.fitting import Fitter
from pymc_voronoi.cli.messages import reword
from pymc_voronoi.cli.report import canvas
from pymc_voronoi.cli.report.parts import Answer, Gallery, Picture, counted, figures, series
from pymc_voronoi.plots import style
from pymc_voronoi.plots.checks import draw_held_out
from pymc_voronoi.quick.scores import REGIONS, STATIONARY, STATISTICS

_PROB = 0.9
_WEAK = 0.5  # of the variance explained
_CLASS_INCHES = 0.35
_MODELS = {REGIONS: "with regions", STATIONARY: "stationary"}
_SCORES = (
    "The stationary model is a single Gaussian process, with no regions and so no jumps. Like the "
    "other, it may stretch an input's scale where that fits better. The typical error is the root "
    "mean square. The interval score is an interval's width plus a penalty if it misses, so lower "
    "is better."
)


def how_well(fitter: Fitter) -> Answer:
    """Cross-validate, beside a stationary Gaussian process."""
    runs = fitter.runs
    try:
        check = fitter.cross_validate(_PROB)
    except ValueError as error:
        return Answer([f"This could not be checked. {reword(error)}"])
    scores = _by_output(check.scores, runs.numeric)
    if isinstance(check.predictions, xr.Dataset):
        found, point = {runs.numeric[0]: check.predictions}, "one value of a run"
    else:
        rows = _by_output(check.predictions.astype(float), runs.numeric)
        found, point = {name: own.to_xarray() for name, own in rows.items()}, "a run"
    galleries, notes = [], []
    if found:
        folds = next(iter(found.values()))["fold"].to_series()
        caption = (
            f"Each point is {point} that the fit had not seen. The nearer the diagonal, the "
            f"better. The lines are {style.percent(_PROB)} intervals."
        )
        galleries.append(Gallery([_draw(name, own) for name, own in found.items()], caption))
        notes.append(_SCORES)
    if check.classes is not None:
        [name], folds = set(runs.y) - set(runs.numeric), check.classes["fold"]
        caption = (
            "Each square counts runs that the fit had not seen. On the diagonal, it was right."
        )
        galleries.append(Gallery([_draw_classes(name, check.classes)], caption))
    method = (
        f"{folds.count():,} of the {len(folds):,} runs were predicted by fits that left them out, "
        f"in {counted(folds.nunique(), 'round')}."
    )
    lead = conclude(check.conclusion, scores, alone=len(runs.y.columns) == 1)
    return Answer(lead, [_table(scores)] if scores else [], galleries, [" ".join([method, *notes])])


def _by_output(table: pd.DataFrame, names: list[str]) -> dict[str, pd.DataFrame]:
    return {name: table.loc[name] if table.index.nlevels > 1 else table for name in names}


def conclude(conclusion: str, scores: dict[str, pd.DataFrame], alone: bool) -> list[str]:
    """Give a paragraph for each output, and a caution about those that are predicted badly."""
    lines = conclusion.replace("one stationary region", "a stationary model").splitlines()
    lines = [" ".join(lines)] if alone else lines
    if weak := [name for name, own in scores.items() if own.loc[REGIONS, "r2"] < _WEAK]:
        lines.append(f"Much of {series(weak)} is unexplained, so read the answers below with care.")
    return lines


def _table(scores: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Output": name,
            "Model": _MODELS[model],
            "Typical error": figures(row["rmse"]),
            "Variance explained": "–" if pd.isna(row["r2"]) else f"{min(row['r2'], 0.999):.1%}",
            "Interval score": figures(row["interval_score"]),
            f"Inside the {style.percent(_PROB)} interval": f"{row['coverage']:.0%}",
        }
        for name, own in scores.items()
        for model, row in own.iterrows()
    )


def _draw(name: str, found: xr.Dataset) -> Picture:
    tested = (found["observed"].notnull() & found["mean"].notnull()).to_numpy()
    values = {key: ("value", found[key].to_numpy()[tested]) for key in ("observed", *STATISTICS)}
    ax = canvas.panel(3.6, 3.6)
    draw_held_out(ax, xr.Dataset(values), name, _PROB)
    ax.set_ylabel(f"predicted {name}", **style.AS_TYPED)
    canvas.legend_below(ax)
    return canvas.finish(ax, f"Predicted against observed {name}")


def _draw_classes(name: str, classes: pd.DataFrame) -> Picture:
    counts = classes.groupby(["predicted", "observed"], observed=False).size().unstack()
    side = max(3.0, _CLASS_INCHES * len(counts))
    ax, labels = canvas.panel(side, side), [canvas.in_lines(str(own)) for own in counts.index]
    ax.pcolormesh(counts, cmap="Blues", vmin=0, vmax=2 * counts.max(axis=None))
    for row, column in np.argwhere(counts.to_numpy()):
        ax.text(column + 0.5, row + 0.5, str(counts.iat[row, column]), ha="center", va="center")
    middles = np.arange(len(counts)) + 0.5
    ax.set_xticks(middles, labels, rotation=90, **style.AS_TYPED)
    ax.set_yticks(middles, labels, **style.AS_TYPED)
    ax.set_xlabel(f"observed {name}", **style.AS_TYPED)
    ax.set_ylabel(f"predicted {name}", **style.AS_TYPED)
    return canvas.finish(ax, f"Predicted against observed {name}")
