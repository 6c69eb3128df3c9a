"""One draw of the function at more points than an exact joint draw can afford."""

import math

import numpy as np
from scipy import linalg

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs import Training
from pymc_voronoi.posterior.surfaces import Surface
from pymc_voronoi.region.gp import Kriging, LocalKriging, pivoted_root

_ANCHORS, _BLOCK_POINTS, _BATCH_BLOCKS = 256, 96, 12
_NEGLIGIBLE = 1e-4  # as a share of the variance of a region's function


def realise(rng: np.random.Generator, training: Training, surface: Surface, X: Floats) -> Floats:
    """Draw the standardised function at groups of points ``X`` (groups, size, d).

    Each group has its exact joint distribution. A region is drawn at some anchors, which carry the
    dependence between groups. The detail that those miss is drawn for a few groups at a time.
    """
    groups, size, d = X.shape
    points, first, position = np.unique(
        X.reshape(-1, d), axis=0, return_index=True, return_inverse=True
    )
    order = np.argsort(first)
    points, group = points[order], first[order] // size
    U, H, out = training.domain.to_unit(points), training.basis(points), np.empty(len(points))
    for region, rows in surface.split(U):
        out[rows] = _draw_region(rng, region, U[rows], H[rows], group[rows])
    out = surface.respond(out)
    return out[np.argsort(order)[position]].reshape(groups, size)


def _draw_region(
    rng: np.random.Generator, region: Kriging, U: Floats, H: Floats, group: Ints
) -> Floats:
    """Draw a region's function at points that are sorted by ``group``."""
    if isinstance(region, LocalKriging):
        return region.sample(rng, U, H)
    out, starts = region.mean(U, H), np.flatnonzero(np.diff(group, prepend=-1))
    anchors = starts[:_ANCHORS]
    root, pivots = pivoted_root(region.scale_matrix(U[anchors], H[anchors]) / region.scale**2)
    anchors, triangle = anchors[pivots], region.scale * root[pivots]
    stretch = math.sqrt(region.df / rng.chisquare(region.df))
    normals = stretch * rng.standard_normal(len(anchors))

    def loadings(rows: Ints | slice) -> Floats:
        cross = region.cross_scale(U[anchors], H[anchors], U[rows], H[rows])
        return linalg.solve_triangular(triangle, cross, lower=True, check_finite=False)

    trial = rng.integers(len(U), size=_ANCHORS)
    variances = region.marginal(U[trial], H[trial]).scale ** 2
    missed = variances.mean() - np.square(loadings(trial)).sum(axis=0).mean()
    rough = missed > _NEGLIGIBLE * (out.var() + variances.mean())

    edges = np.r_[starts[:: max(1, _BLOCK_POINTS * len(starts) // len(U))], len(U)]
    for index in range(0, len(edges) - 1, _BATCH_BLOCKS):
        cuts = edges[index : index + _BATCH_BLOCKS + 1]
        shared = loadings(slice(cuts[0], cuts[-1]))
        out[cuts[0] : cuts[-1]] += normals @ shared
        if rough:
            for rows, part in zip(
                map(slice, cuts, cuts[1:]), np.hsplit(shared, cuts[1:] - cuts[0])
            ):
                rest = region.scale_matrix(U[rows], H[rows]) - part.T @ part
                own = region.scale * pivoted_root(rest / region.scale**2)[0]
                out[rows] += stretch * own @ rng.standard_normal(own.shape[1])
    return out
