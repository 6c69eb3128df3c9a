"""The posterior mean surface at fixed points, by which tuning sees how fast predictions mix."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.axes import embed
from pymc_voronoi.core.gp.kriging import Kriging
from pymc_voronoi.seeds import fixed_rng

if TYPE_CHECKING:
    from pymc_voronoi.core.gp.model import GaussianProcess

# Both were chosen by judgement.
_POINTS = 128
_NEIGHBOURS = 6  # Each lies between a training point and one of so many nearest to that.


class Probes:
    """Points between neighbouring training points, where a boundary may or may not pass."""

    def __init__(self, process: GaussianProcess) -> None:
        rng, points = fixed_rng(), embed(process.axes, process.U)
        first, count = rng.integers(len(points), size=_POINTS), min(_NEIGHBOURS + 1, len(points))
        near = KDTree(points).query(points[first], list(range(1, count + 1)))[1]
        second = near[np.arange(_POINTS), rng.integers(min(1, count - 1), count, size=_POINTS)]
        share = rng.random((_POINTS, 1))
        self._U = share * process.U[first] + (1 - share) * process.U[second]
        self._H = share * process.H[first] + (1 - share) * process.H[second]

    def means(
        self,
        process: GaussianProcess,
        region_of: Callable[[Floats], Ints],
        params: Floats,
        latent: Floats,
    ) -> Floats:
        """Give one draw's means, as standardised responses. They are NaN if kriging fails."""
        assigned, probed = region_of(process.U), region_of(self._U)
        work, means = process.workspace_at(latent), np.full(_POINTS, np.nan)
        for region in np.intersect1d(assigned, probed):
            members, rows = np.flatnonzero(assigned == region), probed == region
            try:
                kriging = Kriging(work, process.conjugate, members, params[region])
            except np.linalg.LinAlgError:
                continue
            means[rows] = kriging.mean(self._U[rows], self._H[rows])
        # Interpolation between the training points undoes any response warp, closely enough.
        return np.interp(means, np.sort(process.values(latent)[0]), np.sort(process.z))
