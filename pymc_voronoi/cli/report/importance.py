"""Which inputs matter?"""

import sys

import pandas as pd

import pymc_voronoi as pmv
from pymc_voronoi.aliases import InferenceData
from pymc_voronoi.analysis.map import map_draw
from pymc_voronoi.cli.report import canvas, surfaces
from pymc_voronoi.cli.report.parts import Answer, Gallery, Picture, counted, series
from pymc_voronoi.posterior.fit import read_fit

_POINTS, _DRAWS = 512, 24
_NEGLIGIBLE = 0.01
_MOST_SAID, _MOST_DRAWN, _CURVES = 3, 15, 3
_TICK_CHARACTERS = 24
_REGIME = "the main region"


def apportion(idata: InferenceData, seed: int) -> dict[str, pd.DataFrame]:
    """Give each numeric output's Sobol indices, largest first. Failing those, give a region's."""
    tables, inputs = {}, surfaces.varying_inputs(idata)
    outputs = {own.title: name for name, own in read_fit(idata).outputs.items()}
    for title, name in (outputs or {_REGIME: None}).items():
        table = pmv.sobol_indices(
            idata,
            output=name,
            regime=None if outputs else 0,
            n=_POINTS,
            max_draws=_DRAWS,
            random_seed=seed,
            progressbar=sys.stderr.isatty(),
        )
        tables[title] = table.loc[inputs].sort_values("total_order", ascending=False)
    return tables


def leading_inputs(indices: dict[str, pd.DataFrame]) -> list[str]:
    """Rank the inputs by their effects on all outputs."""
    totals = pd.concat([table["total_order"] for table in indices.values()], axis=1)
    return list(totals.sum(axis=1).sort_values(ascending=False).index)


def what_matters(idata: InferenceData, indices: dict[str, pd.DataFrame]) -> Answer:
    """Rank the inputs, and show what the leading ones do."""
    titled = {surfaces.title_of(idata, name): table for name, table in indices.items()}
    leading = leading_inputs(indices)
    caption = (
        "The share of the variance that an input explains alone (first order), and together with "
        "others (total), if each is spread evenly over its range. Totals can add up to more than 1."
    )
    if len(leading) > _MOST_DRAWN:
        caption += f" These are the leading {_MOST_DRAWN} of {len(leading)} inputs."
    galleries = [Gallery([_draw(title, table) for title, table in titled.items()], caption)]
    if len(leading) > 2:
        at = _in_main_region(idata)
        for target in surfaces.targets(idata):
            inputs = list(indices[target].index) if target in indices else leading
            caption = (
                f"How {surfaces.title_of(idata, target)} varies with its leading inputs. The rest "
                "stay at values typical of the region with most runs."
            )
            if target in indices:
                caption += " The bands are 90% intervals, and each picture has its own scale."
            pictures = surfaces.draw_surface(idata, target, inputs[:_CURVES], at)
            galleries.append(Gallery(pictures, caption))
    return Answer([conclude(title, table) for title, table in titled.items()], (), galleries)


def _in_main_region(idata: InferenceData) -> pd.DataFrame:
    """Give a point to slice through. The middle of all runs may lie on a boundary."""
    fit = read_fit(idata)
    domain, main = fit.inputs.domain, map_draw(fit).tessellation.region_of(fit.inputs.U) == 0
    return domain.frame(domain.typical(fit.inputs.X[main])[None])


def conclude(title: str, table: pd.DataFrame) -> str:
    """Say which inputs matter to one output, given its indices from the largest down."""
    totals = table["total_order"]
    if not totals.any():
        return f"No input changes {title}."
    if len(totals) == 1:
        return f"{totals.index[0]} is the only input, so it explains all that is known of {title}."
    idle = list(totals.index[1:][totals.iloc[1:] < _NEGLIGIBLE])
    first, *others = totals.drop(idle).head(_MOST_SAID).items()
    text = f"For {title}, {first[0]} matters most: it has a part in {first[1]:.0%} of the variance."
    if others:
        shares = series([f"{name} ({share:.0%})" for name, share in others])
        text += f" Next {'comes' if len(others) == 1 else 'come'} {shares}."
    if idle:
        names = series(idle) if len(idle) <= _MOST_SAID else counted(len(idle), "input")
        text += f" The part of {names} is under {_NEGLIGIBLE:.0%}{' each' if idle[1:] else ''}."
    return text


def _draw(title: str, table: pd.DataFrame) -> Picture:
    shown = table.head(_MOST_DRAWN).rename(lambda name: canvas.in_lines(name, _TICK_CHARACTERS))
    shown.attrs = {**table.attrs, "of": title}
    lines = max(name.count("\n") + 1 for name in shown.index)
    ax = canvas.panel(3.6, 0.5 + len(shown) * max(0.36, 0.17 * lines))
    pmv.plot_sensitivity(shown, ax=ax)
    return canvas.finish(ax, f"The share of each input in the variance of {title}")
