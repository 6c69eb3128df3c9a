"""The exact solver for several outputs, which take turns in one cache of factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import copy
from pymc_voronoi.region.gp import cache
from pymc_voronoi.region.gp.cache import FactorCache
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.likelihood import CONJUGATE
from pymc_voronoi.region.gp.priors import ParameterPrior


class SharedFactors(NamedTuple):
    """A `Solver`. To its cache, each slot is a region, and a point without a value is in none."""

    factors: FactorCache
    values: Floats  # (parts, n)
    noise: Floats  # (parts, n)
    tied: Floats  # (parts,)
    members: Ints  # scratch (2, n): a slot's points before and after

    @classmethod
    def of(
        cls, work: Workspace, parts: Sequence[tuple[Ints, Workspace]], regions: int
    ) -> "SharedFactors":
        """Allocate for all points, given each part's rows and its data on those."""
        shape = count, n = len(parts), len(work.U)
        noise, tied = np.ones(shape), np.array([own.tied[0] for _, own in parts], float)
        for weights, (rows, own) in zip(noise, parts):
            weights[rows] = own.noise
        factors = FactorCache.of(work, CONJUGATE, count * regions, False, count)
        return cls(factors, np.full(shape, np.nan), noise, tied, np.zeros((2, n), np.int32))

    def solve(
        self,
        part: int,
        region: int,
        prior: ParameterPrior,
        params: Floats,
        before: Ints,
        after: Ints,
        moved: Ints,
        fresh: bool,
    ) -> float:
        factors, values = self.factors, self.values[part]
        slot = part * (factors.places.shape[1] // len(self.values)) + region
        old, new = self.members[0], self.members[1]
        for point in range(len(after)):
            seen = not np.isnan(values[point])
            old[point] = slot if seen and before[point] == region else -1
            new[point] = slot if seen and after[point] == region else -1
        copy(values, factors.work.columns[-1])
        copy(self.noise[part], factors.work.noise)
        factors.work.tied[0] = self.tied[part]
        return cache.stage(factors, prior, slot, params, old, new, fresh)

    def keep(self, slots: Ints, accepted: bool) -> None:
        self.factors.keep(slots, accepted)

    def clear(self) -> None:
        self.factors.clear()

    def work_done(self) -> int:
        return self.factors.work_done()

    def values_of(self, part: int) -> Floats:
        return np.asarray(self.values[part])

    def noise_of(self, part: int) -> Floats:
        return np.asarray(self.noise[part])
