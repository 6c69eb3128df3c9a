"""Updates of the warp, and of the values behind rounded and saturated responses."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.region.gp.likelihood import Solved, posterior_rates
from pymc_voronoi.response.link import Link
from pymc_voronoi.response.positions import BEND, BEND_SIGMA, DEAD_ZONE, POWER

_SWEEPS, _CANDIDATES = 2, 8
_FINEST = math.log(2e-3)  # of a grid's spacing, which is at most one unit of the bend

Region = tuple[Ints, Solved]
"""A region's members, the loose ones last, and its factor in that order."""


@inner
def _slice(square: float, product: float, least: float, most: float, uniforms: Floats) -> float:
    """Slice-sample a shift from ``least`` to ``most``, whose cost is a quadratic in it."""
    radius = np.sqrt(product**2 - 2 * square * np.log1p(-uniforms[0]))
    least, most = max(least, (-product - radius) / square), min(most, (radius - product) / square)
    return float(least + uniforms[1] * (most - least)) if least < most else 0.0


@jit
def _slide(
    moves: Floats, whitened: Floats, z: Floats, xi: Floats, ends: Floats, uniforms: Floats
) -> None:
    """Slice-sample a truncated normal along each row of ``moves`` in turn.

    ``xi`` is ``z`` whitened, and likewise ``whitened``. ``ends`` (2, m) bounds ``z``.
    """
    low, high = ends[0], ends[1]
    for j in range(len(z)):
        move, direction = moves[j], whitened[j]
        least, most, square, product = -np.inf, np.inf, 0.0, 0.0
        for i in range(len(z)):
            square += direction[i] ** 2
            product += direction[i] * xi[i]
            if move[i] != 0:
                one, other = (low[i] - z[i]) / move[i], (high[i] - z[i]) / move[i]
                least, most = max(least, min(one, other)), min(most, max(one, other))
        shift = _slice(square, product, least, most, uniforms[j])
        for i in range(len(z)):
            z[i] += shift * move[i]
            xi[i] += shift * direction[i]


@jit
def _slide_singly(
    starts: Ints, rows: Ints, entries: Floats, z: Floats, xi: Floats, ends: Floats, uniforms: Floats
) -> None:
    """Do as `_slide` for one value at a time, given the sparse columns that whiten each."""
    for j in range(len(z)):
        square, product = 0.0, 0.0
        for i in range(starts[j], starts[j + 1]):
            square, product = square + entries[i] ** 2, product + entries[i] * xi[rows[i]]
        shift = _slice(square, product, ends[0, j] - z[j], ends[1, j] - z[j], uniforms[j])
        z[j] += shift
        for i in range(starts[j], starts[j + 1]):
            xi[rows[i]] += shift * entries[i]


def _redraw(rng: np.random.Generator, solved: Solved, z: Floats, ends: Floats) -> None:
    """Update ``z``, a region's last values, given the others and a draw of its mean and variance.

    Steps of one value suit tight intervals. Steps of one innovation suit a smooth surface.
    """
    count, sigma = len(z), math.sqrt(solved.rate / rng.gamma(solved.shape))
    noisy = solved.projection + sigma * rng.standard_normal(len(solved.projection))
    coefficients = blas.dtrsv(solved.gram.T, noisy)
    xi = (solved.response - coefficients @ solved.basis) / sigma
    if solved.whitener is not None:
        columns = solved.whitener[:, -count:].tocsc() / sigma
        for uniforms in rng.random((2 * _SWEEPS, count, 2)):
            _slide_singly(columns.indptr, columns.indices, columns.data, z, xi, ends, uniforms)
        return
    xi = xi[-count:]
    root, single = sigma * np.triu(solved.upper[-count:, -count:]), np.eye(count)
    inverse = np.ascontiguousarray(lapack.dtrtri(root.T, lower=1)[0].T)
    for first, second in rng.random((_SWEEPS, 2, count, 2)):
        _slide(root, single, z, xi, ends, first)
        _slide(single, inverse, z, xi, ends, second)


def update_positions(
    rng: np.random.Generator, link: Link, latent: Floats, z: Floats, regions: list[Region]
) -> Floats:
    """Move the loose values ``z`` within their intervals, and give the new latent vector."""
    ends, z = np.full((2, len(z)), np.nan), z.copy()
    ends[:, link.loose] = intervals = link.ends(latent)
    for members, solved in regions:
        if len(loose := members[~np.isnan(ends[0, members])]):
            own = z[loose]
            _redraw(rng, solved, own, np.ascontiguousarray(ends[:, loose]))
            z[loose] = own
    return link.placing(latent, intervals, z[link.loose])


def update_warp(
    rng: np.random.Generator, link: Link, latent: Floats, regions: list[Region]
) -> Floats:
    """Choose among warps on a random line through the current one, by their posterior.

    The current warp takes a random place on an even grid, which makes the choice reversible.
    No factor depends on the warp, so a candidate costs one triangular solve.
    """
    latent = latent.copy()
    if abs(latent[BEND]) < DEAD_ZONE:  # all of these are the identity
        bend = BEND_SIGMA * rng.standard_normal()
        if abs(bend) < DEAD_ZONE:
            latent[BEND], latent[POWER] = bend, rng.random()
    spacing = math.exp(_FINEST * (1 - rng.random())) if rng.random() < 0.6 else 1.0
    angle = math.pi * rng.random() * (rng.random() < 0.7)
    offsets = spacing * (np.arange(_CANDIDATES) - rng.integers(_CANDIDATES))
    candidates = latent[None].repeat(_CANDIDATES, axis=0)
    candidates[:, BEND] += math.cos(angle) * offsets
    candidates[:, POWER] += math.sin(angle) * offsets / 6
    scores = link.log_prior(candidates)
    candidates, scores = candidates[scores > -np.inf], scores[scores > -np.inf]
    if np.abs(candidates[:, BEND]).max() > DEAD_ZONE:
        z, log_jacobians = link.values(candidates)
        scores += log_jacobians
        for members, solved in regions:
            scores -= solved.shape * np.log(posterior_rates(solved, z[:, members]))
    return np.asarray(candidates[np.argmax(scores + rng.gumbel(size=len(scores)))])
