"""A triangle of panels that shows a share for every pair of inputs."""

from __future__ import annotations

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.inputs import Domain
from pymc_voronoi.plots import style
from pymc_voronoi.plots.aliases import AxesArray, GivenAxes
from pymc_voronoi.plots.axes import label_axis, scale_axis


def pair_axes(ax: GivenAxes | None, inputs: int) -> AxesArray:
    """Give the user's square of axes, or that of a new figure."""
    side = inputs - 1
    if ax is None:
        inches = max(3.6, 1.4 * side + 0.6)
        ax = style.new_axes(side, side, (inches + 1, inches))
    return style.given_axes(ax, side**2).reshape(side, side)


def draw_pairs(
    axes: AxesArray,
    domain: Domain,
    shown: list[int],
    edges: list[Floats],
    shares: dict[tuple[int, int], Floats],
    label: str,
) -> None:
    """Draw each pair's shares, whose key is the positions in ``shown`` that run across and up."""
    side = len(axes)
    for (across, up), share in shares.items():
        panel = axes[up - 1, across]
        image = panel.pcolormesh(
            edges[across], edges[up], share, rasterized=True, **style.PROBABILITY
        )
        scale_axis(panel, "x", domain.types[shown[across]], crowded=side > 1)
        scale_axis(panel, "y", domain.types[shown[up]], crowded=side > 1)
        if side > 1:
            panel.tick_params(labelsize="small", labelleft=across == 0, labelbottom=up == side)
            panel.xaxis.offsetText.set_visible(up == side)
            panel.yaxis.offsetText.set_visible(across == 0)
        if up == side:
            label_axis(panel, "x", domain, shown[across])
        if across == 0:
            label_axis(panel, "y", domain, shown[up])
    for panel in axes[np.triu_indices(side, 1)]:
        panel.set_axis_off()
    axes[0, 0].figure.align_ylabels(axes[:, 0])
    style.colour_bar(image, axes, label, shrink=1 if side < 3 else 0.6, aspect=25, pad=0.02)
