"""Estimates with intervals: leave-one-out predictions and Sobol indices."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_voronoi.analysis.loo import loo_predictions
from pymc_voronoi.analysis.sensitivity import ORDERS, sobol_indices
from pymc_voronoi.inputs import check_probability
from pymc_voronoi.plots import style
from pymc_voronoi.posterior.fit import read_fit


def plot_loo(idata: Any, *, prob: float = 0.9, var_name: str | None = None, ax: Any = None) -> Any:
    """Draw each observation's prediction from all the others, against the observation.

    Left out, a point beside a jump may fall on either side, so its interval spans the jump.

    Parameters
    ----------
    idata, var_name
        As in `plot_surface`.
    prob : float
        The probability of the intervals. About this share of them should cross the diagonal.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    prob, fit = check_probability("prob", prob), read_fit(idata, var_name)
    ax = style.one_axes(ax, (4.6, 4.8))
    found = loo_predictions(fit, prob=prob)
    y, mean, lower, upper = (
        found[key].to_numpy() for key in ("observed", "mean", "lower", "upper")
    )
    covered = (lower <= y) & (y <= upper)
    for rows, colour, marker, label in (
        (covered, style.BLUE, "o", f"inside {style.percent(prob)} interval"),
        (~covered, style.ORANGE, "D", "outside"),
    ):
        ax.vlines(y[rows], lower[rows], upper[rows], color=colour, linewidth=0.8, alpha=0.5)
        look = {"s": 14, "color": colour, "marker": marker, "zorder": 3}
        ax.scatter(y[rows], mean[rows], label=f"{label} ({rows.sum()})", **look)
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(limits, limits, color="0.45", linewidth=0.8, zorder=0)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set_xlabel(f"observed {fit.name}", **style.AS_TYPED)
    ax.set_ylabel(f"leave-one-out prediction of {fit.name}", **style.AS_TYPED)
    style.legend_above(ax)
    return ax


def plot_sensitivity(idata: Any, *, ax: Any = None, **options: Any) -> Any:
    """Draw first-order and total Sobol indices, with their posterior intervals.

    Parameters
    ----------
    idata : InferenceData, DataTree or pandas.DataFrame
        The result of ``pm.sample``, or a table from `sobol_indices`, perhaps sorted or cut.
    ax : matplotlib.axes.Axes, optional
    **options
        Keywords of `sobol_indices`, such as ``regime`` and ``var_name``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = idata if isinstance(idata, pd.DataFrame) else sobol_indices(idata, **options)
    if table is idata and options:
        raise ValueError(
            f"The table is already computed. Pass {', '.join(options)} to sobol_indices."
        )
    if not {order + end for order in ORDERS for end in ("", "_lower", "_upper")} <= set(table):
        raise ValueError("The table lacks columns. Pass the result of sobol_indices or pm.sample.")
    ax = style.one_axes(ax, (5.4, 1.3 + 0.42 * len(table)))
    rows = np.arange(len(table))
    for order, shift, colour, label in zip(
        ORDERS, (-0.19, 0.19), ("#56B4E9", "#E69F00"), ("first order", "total")
    ):
        ax.barh(rows + shift, table[order], 0.36, color=colour, label=label)
    ends = (pd.concat([table[order + end] for order in ORDERS]) for end in ("_lower", "_upper"))
    label = f"{style.percent(table.attrs['prob'])} interval" if table.attrs else "interval"
    ax.hlines(np.r_[rows - 0.19, rows + 0.19], *ends, color=style.INK, linewidth=1, label=label)
    ax.set_yticks(rows, list(map(str, table.index)), **style.AS_TYPED)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.4, -0.6))
    of = f" for {table.attrs['of']}" if table.attrs else ""
    ax.set_xlabel(f"Sobol index{of}", **style.AS_TYPED)
    if table.attrs.get("n_draws") == 0:
        ax.text(0.5, 0.5, "no variance to apportion", ha="center", transform=ax.transAxes)
    style.legend_above(ax)
    return ax
