"""How well can this be predicted?"""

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
_MODELS = {REGIONS: "with regions", STATIONARY: "stationary"}


def how_well(fitter: Fitter) -> Answer:
    """Cross-validate, beside a stationary Gaussian process."""
    runs = fitter.runs
    if not runs.numeric:
        return Answer(["This was not checked, since cross-validation scores only numeric outputs."])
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
    folds = next(iter(found.values()))["fold"].to_series()
    pictures = [_draw(name, own) for name, own in found.items()]
    caption = (
        f"Each point is {point} that the fit had not seen. The nearer the diagonal, the better. "
        f"The lines are {style.percent(_PROB)} intervals."
    )
    method = (
        f"{folds.count():,} of the {len(folds):,} runs were predicted by fits that left them out, "
        f"in {counted(folds.nunique(), 'round')}. The stationary model is a single Gaussian "
        "process, with no regions and so no jumps. The typical error is the root mean square. The "
        "interval score is an interval's width plus a penalty if it misses, so lower is better."
    )
    lead = conclude(check.conclusion, scores)
    return Answer(lead, [_table(scores)], [Gallery(pictures, caption)], [method])


def _by_output(table: pd.DataFrame, names: list[str]) -> dict[str, pd.DataFrame]:
    return {name: table.loc[name] if table.index.nlevels > 1 else table for name in names}


def conclude(conclusion: str, scores: dict[str, pd.DataFrame]) -> list[str]:
    """Give a paragraph for each output, and a caution about those that are predicted badly."""
    lines = conclusion.replace("one stationary region", "a stationary model").splitlines()
    lines = lines if len(scores) > 1 else [" ".join(lines)]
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
