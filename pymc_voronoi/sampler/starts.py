"""Starting states that follow the data and differ from one call to the next."""

import numpy as np
from scipy import sparse, stats
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs.axes import embed
from pymc_voronoi.sampler.prototypes import fit_cells
from pymc_voronoi.sampler.segments import segments
from pymc_voronoi.spec import Conditions, Draw, Spec
from pymc_voronoi.tessellation.geometry import Tessellation

_DIRECTIONS, _ATTEMPTS, _FEW_CELLS = 40, 10, 10
_COLD = 0.2  # the share of rivals that take nothing from the chain
_CUT_POINTS, _SEGMENT_POINTS = 10_000, 200_000  # the most that those starts look at


def _neighbours(U: Floats, count: int) -> Ints:
    return np.asarray(KDTree(U).query(U, [*range(1, min(count, len(U)) + 1)])[1])


def _is_tiny(spec: Spec) -> bool:
    return min(len(spec.z), spec.tessellation.max_cells) < _FEW_CELLS


def _by_level(rng: np.random.Generator, z: Floats, groups: int) -> Ints:
    """Cluster the responses by k-means from scattered random levels."""
    levels = rng.choice(z, 1)
    for _ in range(groups - 1):
        gaps = np.abs(z[:, None] - levels).min(axis=1) ** 2 + 1e-12
        levels = np.append(levels, rng.choice(z, p=gaps / gaps.sum()))
    for _ in range(5):
        labels = np.unique(np.abs(z[:, None] - levels).argmin(axis=1), return_inverse=True)[1]
        levels = np.bincount(labels, z) / np.bincount(labels)
    return labels


def _by_continuity(rng: np.random.Generator, U: Floats, z: Floats, groups: int) -> Ints:
    """Join neighbours with the smallest differences first, until a few groups are left."""
    n, d = U.shape
    count = min(n, 2 * d + 3)
    near = _neighbours(U, count).ravel()
    points = np.repeat(np.arange(n), count)
    jumps = np.abs(z[points] - z[near]) * rng.uniform(0.8, 1.25, len(near)) + 1e-9
    tree = sparse.csgraph.minimum_spanning_tree(sparse.csr_matrix((jumps, (points, near)), (n, n)))
    tree.data[np.argsort(-tree.data)[: groups - 1]] = 0
    tree.eliminate_zeros()
    return np.asarray(sparse.csgraph.connected_components(tree, directed=False)[1])


def _cells_for(rng: np.random.Generator, spec: Spec, wanted: Ints, most: int) -> Tessellation:
    """Put cells on wrongly placed points, one at a time, until none is left or the cap is met."""
    U, embedded, prior = spec.U, spec.embedded, spec.tessellation
    chosen: list[int] = []
    nearest, given = np.full(len(U), np.inf), np.full(len(U), -1)
    while len(chosen) < most and len(wrong := np.flatnonzero((given != wanted) & (nearest > 0))):
        chosen.append(point := int(rng.choice(wrong)))
        distances = ((embedded - embedded[point]) ** 2).sum(axis=1)
        given[distances < nearest] = wanted[point]
        nearest = np.minimum(nearest, distances)
    centres = (U[chosen] + rng.normal(0, 1e-6, U[chosen].shape)).clip(0, 1)
    zeros = np.zeros(len(chosen)), np.zeros(U.shape[1])
    return Tessellation(prior.kind, centres, zeros[0], wanted[chosen], zeros[1], prior.axes)


def _made_separate(spec: Spec, conditions: Conditions, cells: Tessellation) -> Tessellation:
    """Make each cell a region, and drop the emptiest until the prior allows that."""
    while True:
        k = len(cells.labels)
        sizes = np.bincount(cells.cell_of(spec.U), minlength=k)
        allowed = sizes.min() >= spec.tessellation.min_points
        if k == 1 or (allowed and conditions.log_counts[k, k] > -np.inf):
            return cells._replace(labels=np.arange(k))
        cells = cells.keeping(np.delete(np.arange(k), sizes.argmin()), np.arange(k - 1))


def _made_possible(spec: Spec, conditions: Conditions, cells: Tessellation) -> Tessellation:
    """Merge the smallest region into the largest until the prior allows the partition."""
    if spec.tessellation.separate:
        return _made_separate(spec, conditions, cells)
    prior, owner, labels = spec.tessellation, cells.cell_of(spec.U), cells.labels
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        sizes = np.bincount(labels[owner], minlength=labels.max() + 1)
        allowed = len(sizes) <= prior.max_regions and sizes.min() >= prior.min_points
        if len(sizes) == 1 or (
            allowed and conditions.log_counts[len(labels), len(sizes)] > -np.inf
        ):
            return cells._replace(labels=labels)
        order = np.argsort(sizes)
        labels = np.where(labels == order[0], order[-1], labels)


def _cut(rng: np.random.Generator, spec: Spec, z: Floats) -> Tessellation:
    """Give the two cells whose flat face best parts low values from high, among some directions."""
    few = slice(None, None, -(-len(z) // _CUT_POINTS))
    U, z, (n, d) = spec.U[few], z[few], spec.U[few].shape
    slope = np.linalg.lstsq(U - U.mean(axis=0), z - z.mean(), rcond=None)[0]
    directions = rng.standard_normal((_DIRECTIONS, d)) * rng.random((_DIRECTIONS, 1))
    directions = np.vstack([np.eye(d), directions + slope / (np.linalg.norm(slope) or 1.0)])
    order, below = np.argsort(U @ directions.T, axis=0), np.arange(1, n)[:, None]
    explained = np.cumsum((z - z.mean())[order], axis=0)[:-1] ** 2 / (below * (n - below))
    rank, best = np.unravel_index(explained.argmax(), explained.shape)
    normal = directions[best] / np.linalg.norm(directions[best])
    # Both centres must lie in the cube, so stay near its middle.
    middle = 0.5 + normal * ((U[order[rank : rank + 2, best]].mean(axis=0) - 0.5) @ normal)
    reach = np.clip(0.5 - np.abs(middle - 0.5).max(), 0.01, 0.2)
    centres = (middle + reach * np.outer([-1, 1], normal)).clip(0, 1)
    prior = spec.tessellation
    return Tessellation(prior.kind, centres, np.zeros(2), np.arange(2), np.zeros(d), prior.axes)


def _with_params(
    rng: np.random.Generator,
    spec: Spec,
    conditions: Conditions,
    cells: Tessellation,
    latent: Floats,
) -> Draw:
    cells = _made_possible(spec, conditions, cells)
    model = spec.region.given(conditions.hyperparameters)
    params = [model.start_params(rng) for _ in range(cells.labels.max() + 1)]
    return Draw(cells, np.array(params), np.nan, latent)


def random_start(rng: np.random.Generator, spec: Spec, conditions: Conditions, groups: int) -> Draw:
    """Group the training points, by level or by continuity, and lay cells over the groups."""
    z, latent = spec.region.given(conditions.hyperparameters).start_target(rng)
    if groups == 1:
        wanted = np.zeros(len(z), int)
    elif rng.random() < 0.5:
        wanted = _by_level(rng, z, groups)
    else:
        wanted = _by_continuity(rng, spec.embedded, z, 2 * groups - 2)
    most = max(1, int(0.8 * spec.tessellation.max_cells))
    return _with_params(rng, spec, conditions, _cells_for(rng, spec, wanted, most), latent)


def rough_start(rng: np.random.Generator, spec: Spec, conditions: Conditions, cut: bool) -> Draw:
    """Part noisy data in two with few cells: by a flat ``cut``, or by their smoothed values.

    The values are the responses, their ranks, or how far they stray from their neighbours.
    """
    if _is_tiny(spec):
        return random_start(rng, spec, conditions, 2)
    z, latent = spec.region.given(conditions.hyperparameters).start_target(rng)
    near, choice = _neighbours(spec.embedded, int(rng.integers(4, 10))), rng.random()
    if choice < 0.6:
        z = stats.rankdata(z if choice < 0.3 else np.abs(z - z[near].mean(axis=1)))
    if cut:
        return _with_params(rng, spec, conditions, _cut(rng, spec, z), latent)
    wanted = _by_level(rng, z[near].mean(axis=1), 2)
    attempts = (_cells_for(rng, spec, wanted, _FEW_CELLS) for _ in range(_ATTEMPTS))
    cells = min(attempts, key=lambda cells: int((cells.region_of(spec.U) != wanted).sum()))
    return _with_params(rng, spec, conditions, cells, latent)


def _halved_start(rng: np.random.Generator, spec: Spec, conditions: Conditions) -> Draw:
    """Cut flat at a random quantile: of the values, or of a random direction in a few inputs."""
    z, latent = spec.region.given(conditions.hyperparameters).start_target(rng)
    if rng.random() < 0.4:
        z = spec.U @ (rng.standard_normal(d := spec.U.shape[1]) * rng.random(d) ** 3)
    high = z > np.quantile(z, rng.uniform(0.2, 0.8))
    return _with_params(rng, spec, conditions, _cut(rng, spec, high.astype(float)), latent)


def rival_start(rng: np.random.Generator, spec: Spec, conditions: Conditions, held: Draw) -> Draw:
    """Give a new partition, most often with the latent vector and parameters found for ``held``."""
    choice = rng.random()
    if choice < 0.35 and not _is_tiny(spec):
        start = _halved_start(rng, spec, conditions)
    elif choice < 0.8:
        start = rough_start(rng, spec, conditions, choice < 0.55)
    else:
        start = random_start(rng, spec, conditions, int(rng.integers(2, 4)))
    if rng.random() < _COLD:
        return start
    largest = np.bincount(held.tessellation.region_of(spec.U)).argmax()
    return start._replace(params=held.params[[largest] * len(start.params)], latent=held.latent)


def revised_start(rng: np.random.Generator, spec: Spec, conditions: Conditions, held: Draw) -> Draw:
    """Keep the cells of ``held``. Merge two regions, or give one region new parameters.

    Either needs many steps of the parameters before it can pay, so no single move achieves it.
    """
    cells, params = held.tessellation, held.params.copy()
    sizes = np.bincount(cells.region_of(spec.U))
    if len(params) == 1 or spec.tessellation.separate or rng.random() < 0.6:
        model = spec.region.given(conditions.hyperparameters)
        params[rng.choice(len(sizes), p=sizes / sizes.sum())] = model.start_params(rng)
        return Draw(cells, params, np.nan, held.latent)
    lost, kept = sorted(rng.choice(len(params), 2, replace=False), key=sizes.__getitem__)
    left, labels = np.unique(
        np.where(cells.labels == lost, kept, cells.labels), return_inverse=True
    )
    return Draw(cells._replace(labels=labels), params[left], np.nan, held.latent)


def segmented_start(
    rng: np.random.Generator, spec: Spec, conditions: Conditions, factor: float, smooth: bool
) -> Draw:
    """Part many points where neighbours differ by ``factor`` times the usual, and fit cells."""
    z, latent = spec.region.given(conditions.hyperparameters).start_target(rng)
    prior, d, rows = spec.tessellation, spec.U.shape[1], rng.permutation(len(z))[:_SEGMENT_POINTS]
    U, z, axes = spec.U[rows], z[rows], prior.axes if len(prior.axes) else np.zeros(d, int)
    straight = axes == 0
    points = np.hstack([U[:, straight], embed(axes[~straight], U[:, ~straight])])
    near = _neighbours(points, min(2 * d + 5, 13))
    z = np.median(z[near], axis=1) if smooth else z
    wanted = segments(z, near[:, 1:], factor, max(1, int(0.8 * prior.max_regions)))
    most = max(wanted.max() + 1, int(0.8 * prior.max_cells))
    moved, seeds = fit_cells(rng, points, wanted, near, straight.sum(), most)
    centres = (U[seeds] + rng.normal(0, 1e-6, (len(seeds), d))).clip(0, 1)
    centres[:, straight] = moved[:, : straight.sum()]
    zeros = np.zeros(len(seeds)), np.zeros(d)
    cells = Tessellation(prior.kind, centres, zeros[0], wanted[seeds], zeros[1], prior.axes)
    return _with_params(rng, spec, conditions, cells, latent)
