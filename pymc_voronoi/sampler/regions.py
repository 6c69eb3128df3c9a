"""Each region's parameters and likelihood, in the current state and in a trial one."""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import copy, inner
from pymc_voronoi.region.interface import Evaluator, RegionModel


class Regions(NamedTuple):
    """Arrays by region number. The trial parameters equal the current ones when a move begins."""

    model: Evaluator
    params: Floats
    trial_params: Floats
    loglik: Floats
    trial_loglik: Floats
    staged: Ints  # whether a region has a trial version
    failures: Ints  # (1,): how many likelihoods have been zero

    @classmethod
    def of(cls, model: RegionModel, count: int) -> "Regions":
        """Allocate for at most ``count`` regions."""
        params, loglik = np.zeros((2, count, len(model.fields))), np.zeros((2, count))
        flags = np.zeros(count, np.int16), np.zeros(1, np.int64)
        return cls(model.evaluator(count), params[0], params[1], loglik[0], loglik[1], *flags)


@inner
def stage(
    regions: Regions, region: int, before: Ints, after: Ints, moved: Ints, power: float
) -> float:
    """Evaluate a region's trial version, and give the change in its tempered log likelihood.

    A move that changes only the members of regions flags those in ``staged`` beforehand.
    """
    old = regions.loglik[region]
    fresh = regions.staged[region] == 0 or old == -math.inf
    new = regions.model.stage(region, regions.trial_params[region], before, after, moved, fresh)
    regions.staged[region], regions.trial_loglik[region] = 1, new
    regions.failures[0] += new == -math.inf
    return -math.inf if new == -math.inf else float(power * (new - old))


@inner
def settle(regions: Regions, accepted: bool) -> None:
    """Keep or discard everything staged."""
    regions.model.settle(regions.staged, accepted)
    for region in range(len(regions.staged)):
        if regions.staged[region] and accepted:
            copy(regions.trial_params[region], regions.params[region])
            regions.loglik[region] = regions.trial_loglik[region]
        elif regions.staged[region]:
            copy(regions.params[region], regions.trial_params[region])
        regions.staged[region] = 0
