"""Moves of a latent surface with the tessellation held."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.latent.conditional import Conditional

LONGEST_STEP = math.pi / 4
_NO_PRECISION = 1e-7
_MOST_STEPS, _MOST_WIDTHS, _MOST_SHRINKS = 12, 12, 60


class Scored(NamedTuple):
    """A standardised surface, with its true log likelihood and the gradient of that."""

    z: Floats
    loglik: float
    gradient: Floats


class Anchors(NamedTuple):
    """Gaussian observations of the surface, and the part of them that stands in for the likelihood.

    The rest is an auxiliary variable, which is truly part of the target and needs no correction.
    """

    observed: Floats
    variances: Floats
    values: Floats
    precisions: Floats

    @property
    def loose(self) -> Bools:
        """Which of them are mostly auxiliary."""
        return self.precisions * self.variances < 0.5

    def without(self, points: Ints) -> "Anchors":
        """Give anchors with no auxiliary part, and none at all on some points."""
        precisions = np.maximum(self.precisions, _NO_PRECISION)
        precisions[points] = _NO_PRECISION
        return Anchors(self.values, 1 / precisions, self.values, precisions)

    def log_weight(self, surface: Scored) -> float:
        """Give the log of the likelihood over the stand-ins', less a constant."""
        return surface.loglik + float(self.precisions @ (self.values - surface.z) ** 2) / 2

    def force(self, surface: Scored) -> Floats:
        """Give the gradient of `log_weight`."""
        return surface.gradient - self.precisions * (self.values - surface.z)


def orbit(
    rng: np.random.Generator,
    law: Conditional,
    anchors: Anchors,
    score: Callable[[Floats], Scored],
    start: Scored,
    step: float,
) -> tuple[Scored, float]:
    """Propose by Hamiltonian dynamics, which follow the Gaussian ``law`` exactly.

    Only the weight kicks the velocity, so with good stand-ins a quarter turn gives an independent
    draw. Give the proposal, and the log of its acceptance ratio.
    """
    step *= rng.uniform(0.7, 1.0)
    mean, velocity, now = law.smooth(anchors.observed), law.deviation(rng), start
    ratio = -anchors.log_weight(start)
    count = min(math.ceil(math.pi / 2 / step), _MOST_STEPS)
    for turn in range(count + 1):
        if turn:
            offset, cos, sin = now.z - mean, math.cos(step), math.sin(step)
            now = score(mean + cos * offset + sin * velocity)
            velocity = cos * velocity - sin * offset
        force = anchors.force(now)
        if not (math.isfinite(now.loglik) and np.isfinite(force).all()):
            return now, -math.inf
        length = step / 2 if turn in (0, count) else step
        kick = length * law.times_covariance(force)
        ratio -= length * float(force @ (velocity + kick / 2))  # the change in kinetic energy
        velocity = velocity + kick
    ratio += anchors.log_weight(now)
    return now, -math.inf if math.isnan(ratio) else ratio


def slice_shift(
    rng: np.random.Generator, log_density: Callable[[float], float], width: float
) -> float:
    """Slice-sample a shift along a line, from zero, by stepping out and shrinking."""
    level, low = log_density(0.0) - rng.exponential(), -width * rng.random()
    high, left = low + width, int(rng.integers(_MOST_WIDTHS))
    for _ in range(left):
        if not log_density(low) > level:
            break
        low -= width
    for _ in range(_MOST_WIDTHS - 1 - left):
        if not log_density(high) > level:
            break
        high += width
    for _ in range(_MOST_SHRINKS):
        shift = rng.uniform(low, high)
        if log_density(shift) > level:
            return shift
        low, high = (shift, high) if shift < 0 else (low, shift)
    return 0.0
