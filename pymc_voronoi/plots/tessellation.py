"""The MAP tessellation, with its cells, its regions and the data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, InferenceData, Ints, Table
from pymc_voronoi.plots import style
from pymc_voronoi.plots.aliases import InputNames, Look, Point
from pymc_voronoi.plots.regimes import one_regime
from pymc_voronoi.plots.slices import Slice, slice_through
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.tessellation.distances import fill_distances
from pymc_voronoi.tessellation.geometry import Tessellation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_POINTS, _MAP_POINTS = 4000, 300
_TINT, _TRACED_CELLS, _LISTED_REGIONS = 0.25, 150, 16
_EDGE, _BOUNDARY = ("0.6", 0.5), (style.INK, 1.3)  # Each is a colour and a line width.


def plot_tessellation(
    idata: InferenceData,
    *,
    suggested: Table | None = None,
    inputs: InputNames | None = None,
    at: Point | None = None,
    var_name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cells and regions of `map_tessellation`, with the data.

    Beyond two inputs the cells are a slice. Points are then projected onto it, and keep the colour
    of the region that they lie in.

    Parameters
    ----------
    idata, var_name
        As in `plot_surface`.
    suggested : array_like, data frame or mapping of columns, optional
        Further points to mark, such as the result of `suggest`.
    inputs, at
        As in `plot_regime_probability`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = read_fit(idata, var_name)
    regimes = one_regime(fit)
    cells, view = regimes.map, slice_through(fit, regimes, inputs, at)
    suggestions = None
    if suggested is not None:
        suggestions = view.project(fit.inputs.domain.read(suggested, "suggested"))
    is_line = len(view.shown) == 1
    ax = style.one_axes(ax, (6.4, 3.4) if is_line else (6.0, 4.4))
    traced = len(cells.labels) <= _TRACED_CELLS
    if is_line:
        _draw_strips(ax, cells, view)
    elif traced:
        _draw_cells(ax, cells, view)
    else:
        _draw_regions(ax, cells, view)

    points, labels = view.project(fit.inputs.X), cells.region_of(fit.inputs.U)
    if is_line:
        # The data are drawn at the first numeric output's values, or at zero if there is none.
        heights, title = np.zeros(len(points)), fit.name
        if first := next(iter(fit.outputs.values()), None):
            heights, title = np.full(len(points), np.nan), first.title
            heights[first.response.rows] = first.response.y
        points = np.column_stack([points, heights])
        ax.set_ylabel(title, **style.AS_TYPED)
        ax.margins(y=0.12)
    if is_line or len(points) <= style.CROWD:
        _draw_data(ax, points, labels)

    def mark(places: Floats, **look: object) -> None:
        """Mark places that have no response. With one input, they go along the bottom edge."""
        if is_line:
            places = np.column_stack([places, np.full(len(places), 0.04)])
            look["transform"] = ax.get_xaxis_transform()
        ax.scatter(*places.T, **_on_top(look))

    if traced and not view.held:
        centres = view.project(fit.inputs.domain.from_unit(cells.centres))
        mark(centres, label="cell centre", marker="+", s=24, color="0.35", linewidths=0.8)
    if suggestions is not None and len(suggestions):
        mark(suggestions, label="suggested", **style.DATA | {"marker": "*", "s": 130})
    for label, (colour, width), needed in (
        ("cell edge", _EDGE, traced and len(cells.labels) > labels.max() + 1),
        ("region boundary", _BOUNDARY, labels.any()),
    ):
        if needed:
            ax.plot([], [], color=colour, linewidth=width, label=label)
    view.frame(ax)
    view.caption(ax)
    legend = style.legend_beside(ax)
    if view.held:
        from matplotlib.font_manager import FontProperties

        legend.set_title("points are projected", FontProperties(size="small", style="italic"))
    return ax


def _on_top(look: Look) -> Look:
    return look | {"zorder": 3, "clip_on": False}


def _draw_data(ax: Axes, points: Floats, labels: Ints) -> None:
    """Draw the training points, each with the colour and the marker of its region."""
    dots = style.dots(len(points))
    for region in range(labels.max() + 1):
        look = dots | {
            "color": style.colour_of(region),
            "marker": style.marker_of(region),
            "s": 1.7 * dots["s"],
        }
        label = f"data in region {region}" if region < _LISTED_REGIONS else None
        ax.scatter(*points[labels == region].T, label=label, **_on_top(look))


def _draw_strips(ax: Axes, cells: Tessellation, line: Slice) -> None:
    [x], X = line.grid(_LINE_POINTS)
    owner = cells.cell_of(line.domain.to_unit(X))
    last = np.flatnonzero(np.diff(owner))
    edges = np.r_[x[0], (x[last] + x[last + 1]) / 2, x[-1]]
    regions = cells.labels[np.r_[owner[last], owner[-1]]]
    for low, high, region in zip(edges, edges[1:], regions):
        ax.axvspan(low, high, color=style.colour_of(region), alpha=_TINT, linewidth=0)
    for edge, step in zip(edges[1:], np.diff(regions)):
        colour, width = _BOUNDARY if step else _EDGE
        ax.axvline(edge, color=colour, linewidth=width)


def _draw_regions(ax: Axes, cells: Tessellation, plane: Slice) -> None:
    """Draw the regions alone, for cells so many that their edges would hide the regions."""
    ticks, X = plane.grid(2 * _MAP_POINTS)
    labels = cells.region_of(plane.domain.to_unit(X)).reshape(len(ticks[1]), -1)
    for region in np.unique(labels):
        inside = (labels == region).astype(float)
        ax.contourf(*ticks, inside, [0.5, 2], colors=style.colour_of(region), alpha=2 * _TINT)
        if not inside.all():
            ax.contour(*ticks, inside, [0.5], colors=_BOUNDARY[0], linewidths=_EDGE[1])


def _draw_cells(ax: Axes, cells: Tessellation, plane: Slice) -> None:
    """Draw cells and regions. An edge is the contour of equal distance, which keeps it smooth."""
    ticks, X = plane.grid(_MAP_POINTS)
    points, metric = np.array(plane.domain.to_unit(X).T, order="C"), cells.metric
    distances: Floats = np.empty((len(cells.labels), len(X)))
    for centre, weight, out in zip(cells.centres, cells.weights, distances):
        fill_distances(
            cells.kind, cells.axes, np.array(centre), float(weight), metric, points, 0, out
        )
    seen = np.unique(distances.argmin(axis=0))
    distances, labels = distances[seen].reshape(len(seen), len(ticks[1]), -1), cells.labels[seen]

    def outline(inside: Bools, colour: str, width: float) -> Floats:
        """Draw the edge of a union of cells. Give how far within it each point lies."""
        if inside.all():
            return np.ones(distances.shape[1:])
        depth = distances[~inside].min(axis=0) - distances[inside].min(axis=0)
        ax.contour(*ticks, depth, [0], colors=colour, linewidths=width)
        return depth

    for cell in seen:
        outline(seen == cell, *_EDGE)
    for region in np.unique(labels):
        depth = outline(labels == region, *_BOUNDARY)
        ax.contourf(*ticks, depth, [0, np.inf], colors=style.colour_of(region), alpha=_TINT)
