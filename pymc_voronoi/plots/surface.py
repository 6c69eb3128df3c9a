"""The fitted function and its uncertainty."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_voronoi._jit import Floats
from pymc_voronoi.inputs import check_count, check_probability
from pymc_voronoi.plots import style
from pymc_voronoi.plots.slices import Slice, read_at, read_inputs
from pymc_voronoi.posterior.fit import Fit, read_fit
from pymc_voronoi.posterior.predict import summarise, to_dataset
from pymc_voronoi.posterior.surfaces import Surfaces

_LINE_POINTS, _MAP_POINTS = 400, 120
_HALF_BAR = 0.35


def plot_surface(
    idata: Any,
    *,
    inputs: Any = None,
    at: Any = None,
    prob: float = 0.9,
    max_draws: int = 500,
    var_name: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw the posterior mean of the function, and its uncertainty.

    One input gives a curve with a band. Two give maps of the mean and the standard deviation.
    More give a curve with a band along each, through the point `at`.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``. The model is not needed.
    inputs : name or sequence of names, optional
        The inputs to draw, by name or position. By default, all that are not constant.
    at : point or mapping, optional
        Where the other inputs are held. A mapping may give only some. By default, at their medians,
        or their most frequent levels.
    prob : float
        The probability of the band.
    max_draws : int
        How many evenly spaced draws to use.
    var_name : str, optional
        The name of the ``VoronoiGP``, if the model has several.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One per input drawn.

    Returns
    -------
    matplotlib.axes.Axes or ndarray of them
        One per input drawn.
    """
    prob, max_draws = check_probability("prob", prob), check_count("max_draws", max_draws)
    fit = read_fit(idata, var_name)
    domain = fit.training.domain
    shown = read_inputs(domain, inputs)
    at = read_at(domain, at, domain.typical(fit.training.X))
    axes = _new_axes(len(shown)) if ax is None else style.given_axes(ax, len(shown))
    surfaces = Surfaces(fit, max_draws)
    if len(shown) == 2:
        _draw_maps(axes, fit, surfaces, Slice(domain, shown, at))
        return axes
    for each, j in zip(axes, shown):
        _draw_band(each, fit, surfaces, Slice(domain, [j], at), prob)
        if each is axes[0] or any(label.get_visible() for label in each.get_yticklabels()):
            each.set_ylabel(fit.name, **style.AS_TYPED)
    if len(shown) == 1:
        Slice(domain, shown, at).caption(axes[0])
        style.legend_beside(axes[0])
        return axes[0]
    if ax is None:
        entries = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    return axes


def _new_axes(count: int) -> Any:
    if count == 1:
        return style.new_axes(1, 1, (6.4, 3.4))[0]
    if count == 2:
        return style.new_axes(1, 2, (9.4, 3.7), gridspec_kw={"wspace": 0.08})[0]
    columns = 2 if count == 4 else 3 if count <= 9 else 4
    rows = -(-count // columns)
    size = 0.5 + 2.6 * columns, 0.4 + 2.2 * rows
    axes = style.new_axes(rows, columns, size, sharey=True).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _predict(fit: Fit, surfaces: Surfaces, X: Floats, prob: float) -> xr.Dataset:
    U, H = fit.training.domain.to_unit(X), fit.training.basis(X)
    summary = summarise(fit, surfaces, U, H, prob, False, True)
    return to_dataset(fit.training, summary, xr.Coordinates())


def _draw_band(ax: Any, fit: Fit, surfaces: Surfaces, line: Slice, prob: float) -> None:
    ([x], X), [j] = line.grid(_LINE_POINTS), line.shown
    found = _predict(fit, surfaces, X, prob)
    mean = {"color": style.BLUE, "label": "posterior mean"}
    band = {"color": style.BLUE, "alpha": 0.25, "linewidth": 0}
    band["label"] = f"{style.percent(prob)} interval"
    if line.domain.types[j].named:
        x, found = X[::2, j], found.isel(point=slice(None, None, 2))
        ax.hlines(found["mean"], x - _HALF_BAR, x + _HALF_BAR, **mean)
        bars = ax.bar(x, found["upper"] - found["lower"], 2 * _HALF_BAR, found["lower"], **band)
        for bar in bars:
            bar.sticky_edges.y.clear()
    else:
        ax.plot(x, found["mean"], **mean)
        ax.fill_between(x, found["lower"], found["upper"], **band)
    if line.held:
        held = line.project(line.at[None]).item()
        ax.axvline(held, color="0.45", linewidth=0.8, linestyle=":", label="held value")
    else:
        data = line.project(fit.training.X), fit.training.y
        ax.scatter(*data, label="data", zorder=3, clip_on=False, **style.DATA)
    line.frame(ax)


def _draw_maps(axes: Any, fit: Fit, surfaces: Surfaces, plane: Slice) -> None:
    ticks, X = plane.grid(_MAP_POINTS)
    found = _predict(fit, surfaces, X, 0.5)
    mean, sd = (found[name].to_numpy().reshape(len(ticks[1]), -1) for name in ("mean", "sd"))
    # A region of very few points has tails too heavy for a finite variance.
    finite = np.isfinite(sd)
    top = sd[finite].max(initial=0) or fit.training.scale
    images = (
        axes[0].pcolormesh(*ticks, mean, cmap="viridis", rasterized=True),
        axes[1].pcolormesh(
            *ticks, np.where(finite, sd, 2 * top), cmap="magma", vmin=0, vmax=top, rasterized=True
        ),
    )
    style.colour_bar(images[0], axes[0], f"posterior mean of {fit.name}")
    extend = "neither" if finite.all() else "max"
    style.colour_bar(images[1], axes[1], f"posterior sd of {fit.name}", extend=extend)
    for ax in axes:
        if not plane.held:
            ax.scatter(*plane.project(fit.training.X).T, clip_on=False, zorder=3, **style.DATA)
        plane.frame(ax)
        plane.caption(ax)
