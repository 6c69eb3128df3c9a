"""Metropolis moves for a density with jumps and several modes, aimed by a cloud of particles.

The particles only shape the proposals, so the chain is exact however poor they are.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Bools, Floats

MOVES = ("jump", "difference", "single")
_STAGES, _KEPT = 40, 0.6  # of tempering, and the share of effective particles that each keeps
_WIDE_CHANCE, _WIDE, _LOYAL = 0.1, 3.0, 0.85


class Cloud:
    """Proposals from some particles (count, size). ``spare`` covers the prior."""

    def __init__(self, particles: Floats, discrete: Bools, spare: Floats) -> None:
        self.particles, self._discrete, self._spare = particles, discrete, spare
        points = particles[:, ~discrete]
        (count, size), self._scales = (
            points.shape,
            particles.std(axis=0) + 1e-3 * spare.std(axis=0) + 1e-12,
        )
        scaled, near = particles / self._scales, min(count, max(4 * size, count // 12))
        around = points[KDTree(scaled).query(scaled, np.arange(near) + 1)[1]]
        around -= around.mean(axis=1, keepdims=True)
        ridge = np.diag((0.01 * self._scales[~discrete]) ** 2)
        self._roots = np.linalg.cholesky(around.mT @ around / near + ridge)
        self._inverses = np.linalg.inv(self._roots)
        self._log_peaks = np.log(np.diagonal(self._inverses, axis1=1, axis2=2)).sum(axis=1)

    def _log_density(self, x: Floats) -> float:
        """Give that of a jump, up to a constant."""
        discrete, size = self._discrete, self._roots.shape[1]
        gaps = x[~discrete] - self.particles[:, ~discrete]
        squares = np.square(np.einsum("ijk,ik->ij", self._inverses, gaps)).sum(axis=1)
        wide = math.log(_WIDE_CHANCE) - size * math.log(_WIDE) - squares / _WIDE**2 / 2
        terms = self._log_peaks + np.logaddexp(math.log1p(-_WIDE_CHANCE) - squares / 2, wide)
        if discrete.any():
            shares = (self._spare[:, discrete] == x[discrete]).mean(axis=0)
            chances = _LOYAL * (self.particles[:, discrete] == x[discrete]) + (1 - _LOYAL) * shares
            terms += special.xlogy(1, chances).sum(axis=1)
        return float(np.logaddexp.reduce(terms))

    def propose(self, rng: np.random.Generator, move: str, x: Floats) -> tuple[Floats, float]:
        """Give a new point, and the log of the ratio of the proposal's densities."""
        discrete, (first, second) = self._discrete, rng.integers(len(self.particles), size=2)
        if move == "jump":
            new, root = self.particles[first].copy(), self._roots[first]
            width = _WIDE if rng.random() < _WIDE_CHANCE else 1.0
            new[~discrete] += width * root @ rng.standard_normal(len(root))
            for j in np.flatnonzero(discrete & (rng.random(len(x)) > _LOYAL)):
                new[j] = rng.choice(self._spare[:, j])
            return new, self._log_density(x) - self._log_density(new)
        size = math.exp(rng.uniform(-3.5, 0.5))
        if move == "difference":  # A whole one leads from a mode to the same place in another.
            step = (self.particles[first] - self.particles[second]) * min(size, 1.0)
            return x + np.where(discrete, np.round(step), step), 0.0
        new, j = x.copy(), rng.integers(len(x))
        step = 2 * size * self._scales[j] * rng.standard_normal()
        new[j] += np.sign(step) * math.ceil(abs(step)) if discrete[j] else step
        return new, 0.0


def sweep_of(size: int) -> list[str]:
    """List the moves of one draw, for so many numbers."""
    return ["jump", "difference", "jump", *["single"] * (1 + size // 2)]


def temper(
    rng: np.random.Generator, terms: Callable[[Floats], Floats], starts: Floats, discrete: Bools
) -> Floats:
    """Carry draws from the prior to the posterior. ``terms`` gives a log prior and likelihood."""
    particles, power, count = starts.copy(), 0.0, len(starts)
    values = np.array([terms(x) for x in particles])
    for _ in range(_STAGES if np.isfinite(values).all(axis=1).any() else 0):
        likelihoods = np.where(np.isfinite(values).all(axis=1), values[:, 1], -np.inf)
        rise = _rise(likelihoods, 1 - power)
        ends = np.cumsum(special.softmax(rise * likelihoods))
        kept = np.searchsorted(ends, (rng.random() + np.arange(count)) / count).clip(0, count - 1)
        particles, values, power = particles[kept], values[kept], power + rise
        cloud = Cloud(particles.copy(), discrete, starts)
        for i in range(count):
            for move in MOVES:
                new, ratio = cloud.propose(rng, move, particles[i])
                trial = terms(new)
                if -rng.exponential() < ratio + (trial - values[i]) @ [1, power]:
                    particles[i], values[i] = new, trial
        if power >= 1 - 1e-12:
            break
    return particles


def _rise(likelihoods: Floats, most: float) -> float:
    """Find how far the likelihood's power can rise, and leave enough effective particles."""
    wanted = _KEPT * np.isfinite(likelihoods).sum()

    def surplus(log_rise: float) -> float:
        return float(
            1 / np.square(special.softmax(math.exp(log_rise) * likelihoods)).sum() - wanted
        )

    if surplus(math.log(most)) >= 0:
        return most
    return math.exp(optimize.brentq(surplus, -60, math.log(most)) if surplus(-60) > 0 else -60)
