"""Everything that compiled moves read and write."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.region.gp.priors import ParameterPrior
from pymc_voronoi.sampler.layout import Layout, Pool
from pymc_voronoi.spec import Spec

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
    "roughness",
    "nugget",
    "kernel",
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
    ROUGHNESS,
    NUGGET,
    KERNEL,
) = range(len(MOVES))

PAIRS = ((BIRTH, DEATH), (INFORMED_BIRTH, INFORMED_DEATH), (SPLIT, MERGE))
"""Moves that undo each other. Their ratios assume equal chances and equal gates."""


class Scene(NamedTuple):
    """What a move on the tessellation works with."""

    pool: Pool
    trial: Layout  # equal to the current layout when a move begins
    params: Floats  # (regions, d + 2): the trial parameters
    prior: ParameterPrior
    z: Floats
    interest: Floats  # by point: the chance that an informed birth is near it
    cumulative_interest: Floats
    scratch: Floats  # (n,)
    order: Ints  # (max_cells,), scratch


def interest_of(spec: Spec) -> Floats:
    """Weigh each training point by how much it differs from its nearest neighbours."""
    n, d = spec.U.shape
    _, near = KDTree(spec.U).query(spec.U, [*range(1, min(n, d + 3) + 1)])
    contrast = np.abs(spec.z[near] - spec.z[:, None]).max(axis=1)
    weights = contrast + 0.1 * contrast.mean() + 1e-9
    return np.asarray(weights / weights.sum())
