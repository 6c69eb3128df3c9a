"""The inputs that an observation does not rule out."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import binned_statistic_2d, qmc

from pymc_voronoi.aliases import Floats, InferenceData, Table
from pymc_voronoi.analysis.implausibility import distances
from pymc_voronoi.inputs import check_count
from pymc_voronoi.inputs.types import FoundLog
from pymc_voronoi.plots import style
from pymc_voronoi.plots.axes import bin_edges, positions
from pymc_voronoi.plots.pairs import draw_pairs, pair_axes
from pymc_voronoi.plots.slices import Slice, read_inputs
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.observations import read_part

_LINE_BINS = 200


def plot_implausibility(
    idata: InferenceData,
    observed: Table,
    sigma: Table,
    *,
    threshold: float = 3.0,
    inputs: Any = None,
    n_points: int = 2**14,
    bins: int = 16,
    max_draws: int = 100,
    var_name: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw, for each pair of inputs, the share of the other inputs' range that is not ruled out.

    A point is ruled out if its `implausibility` exceeds `threshold` for any output.

    Parameters
    ----------
    idata, observed, sigma, var_name
        As in `implausibility`.
    threshold : float
    inputs : sequence of names, optional
        The inputs to draw. By default, all that vary. A single one gives a curve.
    n_points : int
        How many Sobol points fill the bounds, on the model's scale, rounded up to a power of two.
    bins, ax
        As in `plot_projections`.
    max_draws : int
        How many evenly spaced draws to use.

    Returns
    -------
    matplotlib.axes.Axes or ndarray of them
        As in `plot_projections`, or one for a curve.
    """
    limit, bins = read_part("threshold", threshold)[0], check_count("bins", bins)
    if not (limit.ndim == 0 and limit > 0):
        raise ValueError(f"threshold must be a positive number, not {threshold!r}.")
    n_points, max_draws = check_count("n_points", n_points), check_count("max_draws", max_draws)
    fit = read_fit(idata, var_name)
    domain = fit.inputs.domain
    shown, V = (
        read_inputs(domain, inputs),
        qmc.Sobol(domain.d, rng=0).random_base2((n_points - 1).bit_length()),
    )
    found = [isinstance(kind, FoundLog) for kind in domain.types]
    X = np.where(found, domain.from_unit(V), domain.from_uniform(V))
    each = distances(fit, domain.to_unit(X), fit.inputs.basis(X), observed, sigma, max_draws, True)
    kept = np.where((np.array(list(each.values())) > limit).any(axis=0), 0.0, 1.0)
    places = [positions(domain.types[j], X[:, j]) for j in shown]
    label = f"share not ruled out ({style.percent(round(kept.mean(), 3))} in all)"
    if len(shown) == 1:
        ax, ends = style.one_axes(ax, (6.4, 3.0)), bin_edges(domain.types[shown[0]], _LINE_BINS)
        counts, hits = (np.histogram(places[0], ends, weights=w)[0] for w in (None, kept))
        ax.stairs(hits / counts.clip(1), ends, fill=True, color=style.BLUE)
        ax.set(ylim=(0, 1.04), ylabel=label)
        Slice(domain, shown, X[0]).frame(ax)
        return ax
    axes, edges = pair_axes(ax, len(shown)), [bin_edges(domain.types[j], bins) for j in shown]
    shares: dict[tuple[int, int], Floats] = {
        (a, b): binned_statistic_2d(places[b], places[a], kept, bins=[edges[b], edges[a]])[0]
        for a, b in combinations(range(len(shown)), 2)
    }
    draw_pairs(axes, domain, shown, edges, shares, label)
    return axes
