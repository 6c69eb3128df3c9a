"""Starting states for a chain, which follow the data but differ from one call to the next.

Each start groups the training points by some heuristic, places cells so that the groups become
regions, and merges regions until the prior allows the result. `multistart` chooses among them.

Nothing here changes the posterior. All the constants were chosen by judgement.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.axes import STRAIGHT, embed, in_full
from pymc_voronoi.core.sampler.segmentation import segments
from pymc_voronoi.core.sampler.vector_quantisation import fit_centres
from pymc_voronoi.core.spec import Conditions, Draw, Spec
from pymc_voronoi.core.tessellation.geometry import Tessellation

_CAP_SHARE = 0.8  # of max_cells and max_regions that a start may use, which leaves room for births
_CENTRE_JITTER = 1e-6  # the sd of the noise on a centre that is put on a point, to break ties

# For `random_start`.
_K_MEANS_ITERATIONS = 5  # of updating the clusters' means

# For `two_region_start`.
_FEW_CELLS = 10  # the most cells that it uses; with fewer points or max_cells it is a random start
_MIN_SMOOTHING, _MAX_SMOOTHING = 4, 9  # the range of the number of points in a local mean
_PLACEMENT_ATTEMPTS = 10  # at placing the few cells, of which the best is kept

# For a flat boundary.
_RANDOM_DIRECTIONS = 40  # that are tried for its normal, beside the axes
_MAX_CUT_POINTS = 10_000  # more points than this are thinned
_MIN_CENTRE_OFFSET, _MAX_CENTRE_OFFSET = 0.01, 0.2  # the distance of the two centres from it

# `repartitioned_start` draws a uniform number, and takes the first kind whose bound lies above it,
# or else a few cells. In quick fits, the squared error on 15 real and 6 artificial cases rose by 1%
# and 2% without the quantile cut, and by 1% and 5% with nothing else.
_QUANTILE_CUT_BOUND = 0.44
_FLAT_BOUNDARY_BOUND = 0.69
_CUT_QUANTILES = 0.2, 0.8  # the range of a quantile cut

_NEW_PARAMETERS_CHANCE = 0.6  # that `perturbed_start` redraws parameters, rather than merging

# For `segmented_start`.
_MAX_SEGMENTED_POINTS = 200_000  # of more points than this, it uses a random subset
_SEGMENT_EXTRA_NEIGHBOURS = 4  # it joins each point to 2 d plus this many neighbours,
_MAX_SEGMENT_NEIGHBOURS = 12  # but to no more than this


def random_start(
    rng: np.random.Generator, spec: Spec, conditions: Conditions, clusters: int
) -> Draw:
    """Cluster the training points by their responses, and make each cluster a region."""
    z, latent = _start_target(rng, spec, conditions)
    groups = np.zeros(len(z), int) if clusters == 1 else _k_means(rng, z, clusters)
    max_cells = max(1, int(_CAP_SHARE * spec.tessellation.max_cells))
    return _finish(rng, spec, conditions, _condensed_cells(rng, spec, groups, max_cells), latent)


def two_region_start(
    rng: np.random.Generator, spec: Spec, conditions: Conditions, *, flat: bool
) -> Draw:
    """Divide the points in two by a simple boundary, which suits noisy data.

    The boundary separates high responses from low ones. A ``flat`` boundary is the best of several
    planes. Otherwise a few cells follow two clusters of the smoothed responses.
    """
    if _is_tiny(spec):
        return random_start(rng, spec, conditions, 2)
    z, latent = _start_target(rng, spec, conditions)
    if flat:
        return _finish(rng, spec, conditions, _flat_boundary(rng, spec, z), latent)
    neighbours = _neighbours(spec.embedded, int(rng.integers(_MIN_SMOOTHING, _MAX_SMOOTHING + 1)))
    groups = _k_means(rng, z[neighbours].mean(axis=1), 2)
    attempts = (_condensed_cells(rng, spec, groups, _FEW_CELLS) for _ in range(_PLACEMENT_ATTEMPTS))
    best = min(attempts, key=lambda cells: int((cells.region_of(spec.U) != groups).sum()))
    return _finish(rng, spec, conditions, best, latent)


def segmented_start(
    rng: np.random.Generator, spec: Spec, conditions: Conditions, threshold: float, *, smooth: bool
) -> Draw:
    """Divide many points where the response jumps, and fit few cells to the pieces.

    A jump is a difference between neighbours of over ``threshold`` times the typical one. With
    ``smooth``, each response is first replaced by a local median.
    """
    z, latent = _start_target(rng, spec, conditions)
    prior, d = spec.tessellation, spec.U.shape[1]
    rows = rng.permutation(len(z))[:_MAX_SEGMENTED_POINTS]
    U, z = spec.U[rows], z[rows]
    # Centres move only along inputs that are neither periodic nor categorical, so those go first.
    axes = in_full(prior.axes, d)
    straight, longest = axes["kind"] == STRAIGHT, axes["extent"].max()
    sides = axes["extent"][straight] / longest  # which give a map its shape, within the cube
    points = np.hstack([U[:, straight] * sides, embed(axes[~straight], U[:, ~straight]) / longest])
    count = min(2 * d + _SEGMENT_EXTRA_NEIGHBOURS, _MAX_SEGMENT_NEIGHBOURS)
    neighbours = _neighbours(points, 1 + count)
    if smooth:
        z = np.median(z[neighbours], axis=1)
    max_regions = max(1, int(_CAP_SHARE * prior.max_regions))
    groups = segments(z, neighbours[:, 1:], threshold, max_regions)
    max_cells = max(groups.max() + 1, int(_CAP_SHARE * prior.max_cells))
    fitted, seeds = fit_centres(rng, points, groups, neighbours, straight.sum(), max_cells)
    centres = _jittered(rng, U[seeds])
    centres[:, straight] = (fitted[:, : straight.sum()] / sides).clip(0, 1)
    return _finish(rng, spec, conditions, _unweighted(spec, centres, groups[seeds]), latent)


def repartitioned_start(
    rng: np.random.Generator, spec: Spec, conditions: Conditions, current: Draw
) -> Draw:
    """Give a new tessellation, with what else has been fitted for the ``current`` state.

    That is the latent vector and, for every new region, the parameters of the largest current one.
    """
    choice = rng.random()
    if choice < _QUANTILE_CUT_BOUND and not _is_tiny(spec):
        start = _quantile_cut_start(rng, spec, conditions)
    else:
        start = two_region_start(rng, spec, conditions, flat=choice < _FLAT_BOUNDARY_BOUND)
    largest = np.bincount(current.tessellation.region_of(spec.U)).argmax()
    params = current.params[[largest] * len(start.params)]
    return start._replace(params=params, latent=current.latent)


def perturbed_start(
    rng: np.random.Generator, spec: Spec, conditions: Conditions, current: Draw
) -> Draw:
    """Keep the ``current`` cells, and give one region new parameters or merge two regions.

    Either pays off only after many updates of the parameters, so no single move achieves it.
    """
    cells, params = current.tessellation, current.params.copy()
    sizes = np.bincount(cells.region_of(spec.U))
    if len(params) == 1 or spec.tessellation.separate or rng.random() < _NEW_PARAMETERS_CHANCE:
        model = spec.region.given(conditions.hyperparameters)
        params[rng.choice(len(sizes), p=sizes / sizes.sum())] = model.start_params(rng)
        return Draw(cells, params, np.nan, current.latent)
    smaller, larger = sorted(rng.choice(len(params), 2, replace=False), key=sizes.__getitem__)
    merged = np.where(cells.labels == smaller, larger, cells.labels)
    remaining, labels = np.unique(merged, return_inverse=True)
    return Draw(cells._replace(labels=labels), params[remaining], np.nan, current.latent)


def _quantile_cut_start(rng: np.random.Generator, spec: Spec, conditions: Conditions) -> Draw:
    """Put a flat boundary at a random quantile of the responses."""
    z, latent = _start_target(rng, spec, conditions)
    is_high = z > np.quantile(z, rng.uniform(*_CUT_QUANTILES))
    return _finish(rng, spec, conditions, _flat_boundary(rng, spec, is_high.astype(float)), latent)


def _start_target(
    rng: np.random.Generator, spec: Spec, conditions: Conditions
) -> tuple[Floats, Floats]:
    """Give the responses (n,) by which a start groups the points, and its latent vector."""
    return spec.region.given(conditions.hyperparameters).start_target(rng)


def _is_tiny(spec: Spec) -> bool:
    return min(len(spec.z), spec.tessellation.max_cells) < _FEW_CELLS


def _neighbours(U: Floats, count: int) -> Ints:
    """Give the rows of the ``count`` points nearest to each point, starting with itself."""
    return np.asarray(KDTree(U).query(U, [*range(1, min(count, len(U)) + 1)])[1])


def _k_means(rng: np.random.Generator, z: Floats, clusters: int) -> Ints:
    """Cluster values by a few iterations of k-means, seeded as in k-means++.

    References
    ----------
    Arthur, D. and Vassilvitskii, S. (2007). k-means++: the advantages of careful seeding.
    Proceedings of the 18th ACM-SIAM Symposium on Discrete Algorithms, 1027-1035.
    """
    means = rng.choice(z, 1)
    for _ in range(clusters - 1):
        squares = np.abs(z[:, None] - means).min(axis=1) ** 2 + 1e-12  # Not all may be zero.
        means = np.append(means, rng.choice(z, p=squares / squares.sum()))
    for _ in range(_K_MEANS_ITERATIONS):
        _, labels = np.unique(np.abs(z[:, None] - means).argmin(axis=1), return_inverse=True)
        means = np.bincount(labels, z) / np.bincount(labels)
    return labels


def _condensed_cells(
    rng: np.random.Generator, spec: Spec, groups: Ints, max_cells: int
) -> Tessellation:
    """Place cells so that the points' regions are their ``groups``, by Hart's condensed rule.

    It puts a centre on a random point that is in the wrong region, and so on until there is no such
    point or there are ``max_cells``.

    References
    ----------
    Hart, P. E. (1968). The condensed nearest neighbor rule. IEEE Transactions on Information Theory
    14(3), 515-516.
    """
    points, chosen = spec.embedded, list[int]()
    to_nearest, assigned = np.full(len(points), np.inf), np.full(len(points), -1)
    while len(chosen) < max_cells:
        # A repeat of a chosen point cannot be given another region.
        wrong = np.flatnonzero((assigned != groups) & (to_nearest > 0))
        if not len(wrong):
            break
        chosen.append(point := int(rng.choice(wrong)))
        distances = ((points - points[point]) ** 2).sum(axis=1)
        assigned[distances < to_nearest] = groups[point]
        to_nearest = np.minimum(to_nearest, distances)
    return _unweighted(spec, _jittered(rng, spec.U[chosen]), groups[chosen])


def _flat_boundary(rng: np.random.Generator, spec: Spec, z: Floats) -> Tessellation:
    """Give two cells, whose common face best separates the low values of ``z`` from the high.

    The normals that are tried are the axes, and random directions around the least-squares slope.
    The face is the cut along any of them that has the largest between-group sum of squares, as in a
    regression tree.
    """
    thinned = slice(None, None, math.ceil(len(z) / _MAX_CUT_POINTS))
    U, z = spec.U[thinned], z[thinned]
    n, d = U.shape
    slope = np.linalg.lstsq(U - U.mean(axis=0), z - z.mean(), rcond=None)[0]
    noise = rng.standard_normal((_RANDOM_DIRECTIONS, d)) * rng.random((_RANDOM_DIRECTIONS, 1))
    directions = np.vstack([np.eye(d), noise + slope / (np.linalg.norm(slope) or 1.0)])
    axes = in_full(spec.tessellation.axes, d)
    directions[:, axes["fidelity"] > 0] = 0  # All codes start with the same boundary.
    directions = directions[directions.any(axis=1)]
    order, below = np.argsort(U @ directions.T, axis=0), np.arange(1, n)[:, None]
    between_groups = np.cumsum((z - z.mean())[order], axis=0)[:-1] ** 2 / (below * (n - below))
    rank, best = np.unravel_index(between_groups.argmax(), between_groups.shape)
    normal = directions[best] / np.linalg.norm(directions[best])
    on_face = U[order[rank : rank + 2, best]].mean(axis=0)
    # Both centres must lie in the cube, so they flank the face where it is nearest to the middle.
    midpoint = 0.5 + normal * ((on_face - 0.5) @ normal)
    offset = np.clip(0.5 - np.abs(midpoint - 0.5).max(), _MIN_CENTRE_OFFSET, _MAX_CENTRE_OFFSET)
    # On a map, the line between the centres is at right angles to the face on the ground.
    apart = normal / axes["extent"] ** 2
    centres = (midpoint + offset * np.outer([-1, 1], apart / np.linalg.norm(apart))).clip(0, 1)
    return _unweighted(spec, centres, np.arange(2))


def _jittered(rng: np.random.Generator, points: Floats) -> Floats:
    return (points + rng.normal(0, _CENTRE_JITTER, points.shape)).clip(0, 1)


def _unweighted(spec: Spec, centres: Floats, labels: Ints) -> Tessellation:
    """Give the ordinary Voronoi tessellation of some centres: no weights, and equal scales."""
    prior, (k, d) = spec.tessellation, centres.shape
    return Tessellation(prior.kind, centres, np.zeros(k), labels, np.zeros(d), prior.axes)


def _finish(
    rng: np.random.Generator,
    spec: Spec,
    conditions: Conditions,
    cells: Tessellation,
    latent: Floats,
) -> Draw:
    """Simplify a tessellation until the prior allows it, and draw parameters for its regions."""
    simplify = _drop_until_allowed if spec.tessellation.separate else _merge_until_allowed
    cells = simplify(spec, conditions, cells)
    model = spec.region.given(conditions.hyperparameters)
    params = [model.start_params(rng) for _ in range(cells.labels.max() + 1)]
    return Draw(cells, np.array(params), np.nan, latent)


def _drop_until_allowed(spec: Spec, conditions: Conditions, cells: Tessellation) -> Tessellation:
    """Make each cell a region, and drop the one with fewest points until the prior allows that."""
    while True:
        k = len(cells.labels)
        sizes = np.bincount(cells.cell_of(spec.U), minlength=k)
        large_enough = sizes.min() >= spec.tessellation.min_points
        if k == 1 or (large_enough and conditions.log_counts[k, k] > -np.inf):
            return cells._replace(labels=np.arange(k))
        cells = cells.keeping(np.delete(np.arange(k), sizes.argmin()), np.arange(k - 1))


def _merge_until_allowed(spec: Spec, conditions: Conditions, cells: Tessellation) -> Tessellation:
    """Merge the smallest region into the largest until the prior allows the partition."""
    prior, owner, labels = spec.tessellation, cells.cell_of(spec.U), cells.labels
    while True:
        _, labels = np.unique(labels, return_inverse=True)
        k, r = len(labels), labels.max() + 1
        sizes = np.bincount(labels[owner], minlength=r)
        within_limits = r <= prior.max_regions and sizes.min() >= prior.min_points
        if r == 1 or (within_limits and conditions.log_counts[k, r] > -np.inf):
            return cells._replace(labels=labels)
        by_size = np.argsort(sizes)
        labels = np.where(labels == by_size[0], by_size[-1], labels)
