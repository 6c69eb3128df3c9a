"""What all pictures share: axes, colours, legends and text that is drawn as typed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pymc_voronoi.plots.aliases import AxesArray, GivenAxes, Look

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.legend import Legend

AS_TYPED: Look = {"parse_math": False, "usetex": False}
BLUE, ORANGE, INK = "#0072B2", "#D55E00", "#222222"
PROBABILITY: Look = {"cmap": "cividis", "vmin": 0, "vmax": 1}
DATA: Look = {"s": 13, "color": "white", "edgecolors": INK, "linewidths": 0.6}

# Okabe and Ito's palette. Markers differ too, and the two cycles together tell 56 regions apart.
_COLOURS = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", ORANGE, "#999999")
_MARKERS = "o^sDvP<h"


CROWD = 2000  # More data points than this would hide the picture beneath them.


def dots(count: int) -> Look:
    """Give the look of ``count`` data points. The more there are, the smaller each is."""
    if count <= CROWD // 4:
        return DATA
    return {"s": max(2000 / count, 0.2), "color": INK, "linewidths": 0, "rasterized": True}


def colour_of(region: int) -> str:
    """Give a region's colour."""
    return _COLOURS[region % len(_COLOURS)]


def marker_of(region: int) -> str:
    """Give a region's marker."""
    return _MARKERS[region % len(_MARKERS)]


def new_axes(rows: int, columns: int, size: tuple[float, float], **options: Any) -> AxesArray:
    """Make a figure of ``size`` inches, and give its axes with shape (rows, columns)."""
    import matplotlib.pyplot as plt  # Importing it is slow, and not every user draws.

    options |= {"figsize": size, "layout": "constrained", "squeeze": False}
    return plt.subplots(rows, columns, **options)[1]


def given_axes(ax: GivenAxes, count: int) -> AxesArray:
    """Check that the user's ``ax`` holds ``count`` axes, and give them as a vector."""
    axes = np.ravel(np.array(ax, dtype=object))
    if not all(hasattr(each, "pcolormesh") for each in axes):
        raise TypeError(f"ax must hold matplotlib Axes, not {type(ax).__name__}.")
    if len(axes) != count:
        raise ValueError(
            f"ax holds {len(axes)} axes, but this picture needs {count}. Pass that many, or none."
        )
    return axes


def one_axes(ax: GivenAxes | None, size: tuple[float, float]) -> Axes:
    """Give the user's axes, or those of a new figure."""
    return new_axes(1, 1, size)[0, 0] if ax is None else given_axes(ax, 1)[0]


def colour_bar(image: QuadMesh, axes: Axes | AxesArray, label: str, **options: Any) -> None:
    """Put a labelled colour bar beside ``axes``."""
    panel = cast("Axes", image.axes)
    panel.figure.colorbar(image, ax=axes, **options).set_label(label, **AS_TYPED)


def legend_beside(ax: Axes) -> Legend:
    """Put the legend to the right of the axes, where it hides nothing."""
    columns = 1 + len(ax.get_legend_handles_labels()[1]) // 17
    options: Look = {"frameon": False, "fontsize": "small", "borderaxespad": 0, "ncols": columns}
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), **options)
    for text in legend.get_texts():
        text.set(**AS_TYPED)
    return legend


def legend_above(ax: Axes) -> None:
    """Put the legend in one row above the axes."""
    options: Look = {"frameon": False, "fontsize": "small", "borderaxespad": 0.2, "ncols": 3}
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), **options)


def percent(prob: float) -> str:
    """Write a probability for a label."""
    return f"{100 * prob:g}%"
