"""Does the behaviour change, where, and is it a jump?"""

import sys
from itertools import islice

import pandas as pd

import pymc_voronoi as pmv
from pymc_voronoi.aliases import InferenceData
from pymc_voronoi.analysis.contrasts import JUMP, NONE
from pymc_voronoi.analysis.map import map_draw
from pymc_voronoi.cli.report import canvas, curves, surfaces
from pymc_voronoi.cli.report.parts import Answer, Gallery, figures, series
from pymc_voronoi.plots.labels import labels_of
from pymc_voronoi.posterior.fit import read_fit

_MOST_SAID, _MOST_LISTED = 3, 12
_FEW = 0.25  # of the chains


def what_changes(idata: InferenceData, leading: list[str]) -> Answer:
    """Describe the boundaries at which some output changes, and how many chains find each."""
    fit, found = read_fit(idata), pmv.boundaries(idata, progressbar=sys.stderr.isatty())
    labels, chains = [own.title for own in labels_of(fit)], fit.shape[0]
    found["output"] = [
        f"{'the probability of ' if name in labels else ''}{surfaces.title_of(idata, name)}"
        for name in found["output"]
    ]
    changes = ranked(found)
    method = (
        f"The fit is made of {chains} short searches that start apart. A change counts as found "
        "if most of them put a boundary there. That is a guide, and not a probability."
    )
    notes = [method, curves.COMPONENTS] if fit.record.curves else [method]
    if len(changes) > _MOST_LISTED:
        notes.append(f"The table has the {_MOST_LISTED} clearest of {len(changes)} changes.")
    tables = [_table(changes.head(_MOST_LISTED), chains)] if len(changes) else []
    lead = conclude(changes)
    if changes.empty and len(found):
        lead.append("The fit does use regions, but they may only patch a smooth function.")
    return Answer(lead, tables, _galleries(idata, leading), notes)


def ranked(boundaries: pd.DataFrame) -> pd.DataFrame:
    """Keep the clear changes. Those that most chains find come first, and among them the jumps."""
    changes = boundaries[(boundaries["kind"] != NONE) & (boundaries["agreement"] > 0)]
    changes = changes.assign(found=changes["agreement"] > 0.5, jumps=changes["kind"] == JUMP)
    return changes.sort_values(["found", "jumps", "agreement"], ascending=False)


def conclude(changes: pd.DataFrame) -> list[str]:
    """Answer in a few sentences, from the result of `ranked`."""
    if changes.empty:
        return ["No. These runs show no jump, and no other clear change of behaviour."]
    found = changes[changes["found"]]
    if changes["agreement"].max() <= _FEW:
        return ["Probably not. Only a few of the searches find a change."]
    if found.empty:
        return ["Perhaps. Some searches find a change, but no majority. More runs may settle it."]
    lines = ["Yes, and it jumps." if found["jumps"].any() else "Yes, but no clear jump was found."]
    for _, rows in islice(found.groupby(level=0, sort=False), _MOST_SAID):
        where = rows["where"].iloc[0]
        if where.startswith("parting "):
            where = where.replace("parting", "parts", 1)
        else:
            where = f"lies {where}"
        what = series([_phrase(row) for _, row in rows.head(_MOST_SAID).iterrows()])
        lines.append(f"{'One' if len(lines) == 1 else 'Another'} boundary {where}. There, {what}.")
    return lines


def _phrase(change: pd.Series) -> str:
    if change["jumps"]:
        return f"{change['output']} jumps by about {figures(change['jump'], 2)}"
    return f"the {change['kind']} of {change['output']} changes"


def _table(changes: pd.DataFrame, chains: int) -> pd.DataFrame:
    rows = []
    for _, row in changes.iterrows():
        size, lower, upper = (figures(row[key]) for key in ("jump", "lower", "upper"))
        rows.append(
            {
                "Output": row["output"],
                "Change": row["kind"],
                "Size (90% interval)": f"{size} ({lower} to {upper})" if row["jumps"] else "–",
                "Searches": f"{round(row['agreement'] * chains)} of {chains}",
                "Where": row["where"],
            }
        )
    return pd.DataFrame(rows)


def _galleries(idata: InferenceData, leading: list[str]) -> list[Gallery]:
    fit = read_fit(idata)
    inputs, targets = surfaces.varying_inputs(idata), surfaces.targets(idata)
    ax = canvas.panel(4.6, 2.8 if len(inputs) == 1 else 3.8)
    is_divided = len(map_draw(fit).params) > 1
    pmv.plot_tessellation(idata, inputs=None if is_divided else leading[:2], ax=ax)
    if len(inputs) == 1:
        surfaces.rename_output(idata, ax, ax.get_ylabel())
    canvas.legend_below(ax)
    caption = "The best division into regions that any search found."
    if not is_divided:
        caption += " It has just one region."
    elif len(inputs) > 2:
        caption += " It is a slice, so a run may seem to lie in a region other than its own."
    galleries = [Gallery([canvas.finish(ax, "The regions and the runs")], caption)]
    if fit.record.curves:
        galleries += curves.typical_outputs(idata, fit.record.curves)
    if targets and len(inputs) <= 2:
        pictures = [own for name in targets for own in surfaces.draw_surface(idata, name, inputs)]
        galleries.append(
            Gallery(pictures, "The prediction from all searches, and its uncertainty.")
        )
    return galleries
