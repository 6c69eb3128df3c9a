"""Plots of an output's distribution for uncertain inputs, with the emulator's uncertainty."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from pymc_voronoi.aliases import Floats, InferenceData, Seed
from pymc_voronoi.plots import style
from pymc_voronoi.plots.style import AxesArray, GivenAxes
from pymc_voronoi.posterior.prediction.functions import CurveQuantity, NumberQuantity, quantities_of
from pymc_voronoi.posterior.prediction.predict import check_noise
from pymc_voronoi.posterior.risk.averaging import Averager, interval
from pymc_voronoi.posterior.risk.estimates import estimate
from pymc_voronoi.posterior.risk.exceedance import (
    exceedance_by_function,
    proposal_for_levels,
    read_levels,
    read_side,
)
from pymc_voronoi.posterior.titles import title_of
from pymc_voronoi.preprocessing.inputs import check_probability
from pymc_voronoi.preprocessing.inputs.dists import Dists

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# All of these were chosen by judgement.
_BINS, _LEVELS = 40, 60  # of the histogram, and along the exceedance curve
_TAIL = 0.002  # Both plots span the output's range but for about this probability at each end,
_MARGIN = 0.04  # and then this share of that range more.
_LOWEST_SHOWN = 1e-4  # The axis of probability ends here, or a decade below the marked level's.
_SIZE = (5.4, 3.6)  # of a panel, in inches


def plot_distribution(
    idata: InferenceData,
    dists: Dists = None,
    *,
    output: Hashable | None = None,
    prob: float = 0.9,
    noise: bool = False,
    max_draws: int | None = None,
    random_seed: Seed = None,
    var_name: str | None = None,
    progressbar: bool = True,
    ax: GivenAxes | None = None,
) -> Axes | AxesArray:
    """Draw a histogram of the output for uncertain inputs, with the emulator's interval.

    Parameters
    ----------
    idata, dists, output, prob, noise, max_draws, random_seed, var_name, progressbar
        As in `propagate`.
    ax : matplotlib.axes.Axes or sequence of them, optional

    Returns
    -------
    matplotlib.axes.Axes or ndarray of them
        One per numeric output.
    """
    prob, axes = check_probability("prob", prob), []
    averager = Averager.read(idata, dists, max_draws, random_seed, var_name, progressbar)
    for panel, quantity in _panels(averager, output, noise, ax):
        edges = np.linspace(*_span(averager, quantity), _BINS + 1)
        above = exceedance_by_function(averager, quantity, edges, 1.0, None)[0][..., 0]
        densities = -np.diff(above, axis=1) / np.diff(edges)
        lower, upper = interval(densities, prob)
        panel.stairs(densities.mean(axis=0), edges, color=style.BLUE, linewidth=1.5, label="mean")
        panel.stairs(upper, edges, baseline=lower, fill=True, **_band(prob))
        panel.set(ylabel="probability density", xlim=edges[[0, -1]], ylim=(0, None))
        style.legend_above(panel)
        axes.append(panel)
    return np.array(axes, object) if len(axes) > 1 else axes[0]


def plot_exceedance(
    idata: InferenceData,
    dists: Dists = None,
    *,
    level: float | None = None,
    below: bool = False,
    output: Hashable | None = None,
    prob: float = 0.9,
    noise: bool = False,
    max_draws: int | None = None,
    random_seed: Seed = None,
    var_name: str | None = None,
    progressbar: bool = True,
    ax: GivenAxes | None = None,
) -> Axes | AxesArray:
    """Draw the probability of passing each level, on a log scale, with the emulator's interval.

    Parameters
    ----------
    idata, dists, below, output, prob, noise, max_draws, random_seed, var_name, progressbar
        As in `exceedance`.
    level : float, optional
        A level to mark. The curve is extended to it, however rarely it is passed.
    ax : matplotlib.axes.Axes or sequence of them, optional

    Returns
    -------
    matplotlib.axes.Axes or ndarray of them
        One per numeric output.
    """
    prob, sign, axes = check_probability("prob", prob), read_side(below), []
    marked = np.empty(0) if level is None else read_levels(level)
    averager = Averager.read(idata, dists, max_draws, random_seed, var_name, progressbar)
    for panel, quantity in _panels(averager, output, noise, ax):
        levels = np.union1d(np.linspace(*_span(averager, quantity, marked), _LEVELS), marked)
        rarest = levels[[np.argmax(sign * levels)]]
        proposal = proposal_for_levels(averager, quantity, np.union1d(rarest, marked), sign)
        found = exceedance_by_function(averager, quantity, levels, sign, proposal)[0][..., 0]
        means = estimate(found)
        panel.plot(levels, means, color=style.BLUE, label="mean")
        panel.fill_between(levels, *interval(found, prob), **_band(prob))
        for each in marked:
            panel.axvline(each, color=style.ORANGE, linewidth=1, linestyle="--")
        at_marks = means[np.isin(levels, marked) & (means > 0)]
        lowest = min([max(means.min() / 2, _LOWEST_SHOWN), *at_marks / 10])
        panel.set(yscale="log", xlim=levels[[0, -1]], ylim=(lowest, 1.2))
        panel.set_ylabel(f"probability of a {'lower' if below else 'higher'} value")
        style.legend_above(panel)
        axes.append(panel)
    return np.array(axes, object) if len(axes) > 1 else axes[0]


def _band(prob: float) -> style.Look:
    label = f"{style.percent(prob)} interval of the emulator"
    return {"color": style.BLUE, "alpha": 0.25, "linewidth": 0, "label": label}


def _panels(
    averager: Averager, output: Hashable | None, noise: bool, ax: GivenAxes | None
) -> Iterator[tuple[Axes, NumberQuantity]]:
    """Yield each chosen output, with axes whose horizontal axis is labelled for it."""
    fit = averager.fit
    quantities = quantities_of(fit, output, averager.count, check_noise(fit, noise))
    if isinstance(quantities, CurveQuantity):
        raise ValueError(
            f"{fit.name!r} has curves or maps, which have a distribution at each place. Select "
            "from the result of propagate or exceedance, and draw it with its .plot()."
        )
    for panel, quantity in zip(style.panels(ax, len(quantities), _SIZE), quantities.values()):
        title = title_of(fit, quantity.output.title)
        if fit.record.outputs.failures:
            title += ", in runs that do not fail"
        panel.set_xlabel(title, **style.AS_TYPED)
        yield panel, quantity


def _span(
    averager: Averager, quantity: NumberQuantity, marked: Floats | None = None
) -> tuple[float, float]:
    """Give the ends of the output's axis, which holds any ``marked`` levels."""
    values = averager.pilot_values(averager.pilots(quantity), quantity.size)
    shown = np.append(np.quantile(values, [_TAIL, 1 - _TAIL]), [] if marked is None else marked)
    margin = _MARGIN * (np.ptp(shown) or quantity.output.response.scale)
    return float(shown.min() - margin), float(shown.max() + margin)
