"""The moves on the tessellation by name, and everything that they read and write."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.sampler.layout import Layout, Pool
from pymc_voronoi.sampler.regions import Regions
from pymc_voronoi.spec import Spec
from pymc_voronoi.tessellation.repulsion import Repulsion

MOVES = (
    "birth",
    "death",
    "move",
    "change",
    "informed_birth",
    "informed_death",
    "reweight",
    "rescale",
    "transfer",
    "split",
    "merge",
)
(
    BIRTH,
    DEATH,
    MOVE,
    CHANGE,
    INFORMED_BIRTH,
    INFORMED_DEATH,
    REWEIGHT,
    RESCALE,
    TRANSFER,
    SPLIT,
    MERGE,
) = range(len(MOVES))
FIRST_PARAMETER_MOVE = len(MOVES)
"""The codes of the region model's own moves follow those above."""

PAIRS = ((BIRTH, DEATH), (INFORMED_BIRTH, INFORMED_DEATH), (SPLIT, MERGE))
"""Moves that undo each other. Their ratios assume equal chances and equal screening."""


class MoveContext(NamedTuple):
    """What a move on the tessellation works with."""

    pool: Pool
    trial: Layout  # equal to the current layout when a move begins
    repulsion: Repulsion
    separate: bool  # whether every cell is a region of its own
    regions: Regions
    z: Floats
    interest: Floats  # by point: the chance that an informed birth is near it
    cumulative_interest: Floats
    scratch: Floats  # (d,)
    order: Ints  # (max_cells,), scratch


def interest_of(spec: Spec) -> Floats:
    """Weigh each training point by how much it differs from its nearest neighbours."""
    n, d = spec.U.shape
    _, near = KDTree(spec.embedded).query(spec.embedded, [*range(1, min(n, d + 3) + 1)])
    contrast = np.abs(spec.z[near] - spec.z[:, None]).max(axis=1)
    weights = contrast + 0.1 * contrast.mean() + 1e-9
    return np.asarray(weights / weights.sum())
