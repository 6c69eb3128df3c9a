"""Starting states that follow the data and differ from one call to the next."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.spec import Conditions, Draw, Spec
from pymc_voronoi.tessellation.geometry import Tessellation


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


def _by_continuity(rng: np.random.Generator, spec: Spec, groups: int) -> Ints:
    """Join neighbours with the smallest differences first, until a few groups are left."""
    n, d = spec.U.shape
    count = min(n, 2 * d + 3)
    near = KDTree(spec.embedded).query(spec.embedded, [*range(1, count + 1)])[1].ravel()
    points = np.repeat(np.arange(n), count)
    jumps = np.abs(spec.z[points] - spec.z[near]) * rng.uniform(0.8, 1.25, len(near)) + 1e-9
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


def _made_possible(spec: Spec, conditions: Conditions, cells: Tessellation) -> Tessellation:
    """Merge the smallest region into the largest until the prior allows the partition."""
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


def random_start(rng: np.random.Generator, spec: Spec, conditions: Conditions, groups: int) -> Draw:
    """Group the training points, by level or by continuity, and lay cells over the groups."""
    if groups == 1:
        wanted = np.zeros(len(spec.z), int)
    elif rng.random() < 0.5:
        wanted = _by_level(rng, spec.z, groups)
    else:
        wanted = _by_continuity(rng, spec, 2 * groups - 2)
    most = max(1, int(0.8 * spec.tessellation.max_cells))
    cells = _made_possible(spec, conditions, _cells_for(rng, spec, wanted, most))
    model = spec.region.given(conditions.hyperparameters)
    params = [model.start_params(rng) for _ in range(cells.labels.max() + 1)]
    return Draw(cells, np.array(params), np.nan)
