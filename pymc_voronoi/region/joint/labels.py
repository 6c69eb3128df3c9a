"""Class labels within a region: categorical, with Dirichlet chances that are integrated out.

A region's one parameter is the log of the Dirichlet's concentration. A low one makes it pure.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import jit
from pymc_voronoi.compiled.random import log_normal

MIXING_MU, MIXING_SIGMA = -3.0, 2.0
_FARTHEST = 50.0


@jit
def log_prior(log_mixing: float) -> float:
    """Give the log prior density of a region's parameter."""
    return log_normal(log_mixing, MIXING_MU, MIXING_SIGMA)


@jit
def _concentration(log_mixing: float) -> float:
    return math.exp(min(max(log_mixing, -_FARTHEST), _FARTHEST / 3))


def _concentrations(log_mixing: Floats) -> Floats:
    return np.array([_concentration(value) for value in log_mixing])


@jit
def log_evidence(counts: Floats, log_mixing: float) -> float:
    """Give the log chance of one sequence of labels that has these counts of each class."""
    alpha, size, total = _concentration(log_mixing), 0.0, 0.0
    for count in counts:
        if count:
            size, total = size + count, total + math.lgamma(alpha + count) - math.lgamma(alpha)
    return total + math.lgamma(len(counts) * alpha) - math.lgamma(len(counts) * alpha + size)


class Labels(NamedTuple):
    """A class for each training point, or -1 where it is unknown."""

    codes: Ints
    classes: int

    def counts(self, assigned: Ints, regions: int) -> Floats:
        """Count each class (regions, classes), given the region of each point."""
        known, counts = self.codes >= 0, np.zeros((regions, self.classes))
        np.add.at(counts, (assigned[known], self.codes[known]), 1)
        return counts

    def weights(self, assigned: Ints, log_mixing: Floats) -> Floats:
        """Give the parameters (regions, classes) of each region's Dirichlet posterior."""
        return self.counts(assigned, len(log_mixing)) + _concentrations(log_mixing)[:, None]

    def chances_without(
        self, assigned: Ints, log_mixing: Floats, regions: Ints, codes: Ints, counted: Bools
    ) -> Floats:
        """Give the chance of each code in its region, after taking out those that are counted."""
        counts, alpha = self.counts(assigned, len(log_mixing)), _concentrations(log_mixing)[regions]
        others = counts.sum(axis=1)[regions] - counted
        return np.asarray(
            (counts[regions, codes] - counted + alpha) / (others + self.classes * alpha)
        )

    def chances(self, assigned: Ints, log_mixing: Floats) -> Floats:
        """Give the chance (regions, classes) that a new point in each region has each class."""
        weights = self.weights(assigned, log_mixing)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
