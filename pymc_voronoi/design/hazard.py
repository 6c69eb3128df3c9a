"""Where a simulator fails, as against where it was merely unlucky.

Runs always fail where a latent Gaussian process is positive, and elsewhere at a constant rate.
Expectation propagation gives that process's posterior under each of a few hypotheses. These, and
the hypothesis that there is no such zone, are averaged by their evidence.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from pymc_voronoi.aliases import Bools, Floats

_LENGTHS = 0.15, 0.3, 0.6, 1.2  # length scales, to multiply by the root of the number of inputs
_LUCKS = 0.005, 0.08, 0.3
_NO_ZONE_PRIOR = 1, 3  # the beta distribution of the rate of failure, if there is no zone
_MEAN, _LEVEL_VARIANCE, _BLUR_VARIANCE = -0.7, 0.5, 1e-3
_SWEEPS, _DAMPING, _SETTLED = 40, 0.6, 0.01
_MOST_RUNS, _LEAST_WEIGHT = 256, 0.02


class Zone(NamedTuple):
    """A hypothesis: each input's inverse length scale, and the rate of failure outside the zone."""

    scales: Floats
    luck: float

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """Give the prior covariance of the latent process."""
        squared = cdist(first * self.scales, second * self.scales, "sqeuclidean")
        return _LEVEL_VARIANCE + np.exp(-squared / 2)


class ZonePosterior:
    """The latent process under one hypothesis, given which of the runs at ``U`` failed.

    Attributes
    ----------
    log_evidence : float
    """

    def __init__(self, zone: Zone, U: Floats, failed: Bools) -> None:
        self.zone, self._U = zone, U
        K, sign = zone.covariance(U, U), np.where(failed, 1.0, -1.0)
        precision, shift, previous = np.zeros(len(U)), np.zeros(len(U)), np.inf
        for _ in range(_SWEEPS):
            root = np.sqrt(precision)
            lower = np.linalg.cholesky(np.eye(len(U)) + root[:, None] * K * root)
            self._whiten = linalg.solve_triangular(lower, np.diag(root), lower=True)
            seen = self._whiten @ K
            self._weights = shift - self._whiten.T @ (seen @ shift)
            mean, variance = K @ self._weights, K.diagonal() - np.square(seen).sum(axis=0)
            # The process at each run, were that run's own outcome unknown.
            v = 1 / (1 / variance - precision)
            m, sd = v * (mean / variance - shift), np.sqrt(v + _BLUR_VARIANCE)
            z = sign * (m + _MEAN) / sd
            log_chance = math.log1p(-zone.luck) + special.log_ndtr(z)
            log_chance[failed] = np.logaddexp(log_chance[failed], math.log(zone.luck))
            stretch = 1 + precision * v
            sites = np.log(stretch) + (precision * m**2 - 2 * m * shift - shift**2 * v) / stretch
            self.log_evidence = float(
                (log_chance + sites / 2 - np.log(lower.diagonal())).sum() + shift @ mean / 2
            )
            if np.abs(z - previous).max() < _SETTLED:
                break
            pull = (1 - zone.luck) * np.exp(-(z**2) / 2 - log_chance) / math.sqrt(2 * math.pi)
            # A failure that may be bad luck can widen the posterior. That would need a negative
            # precision, so such a run adds none.
            shrink = np.maximum(v * pull * (z + pull) / sd**2, 0)
            target = shrink / (1 - shrink) / v
            shift += _DAMPING * ((m + sign * v * pull / sd) * (target + 1 / v) - m / v - shift)
            precision += _DAMPING * (target - precision)
            previous = z

    def risk(self, U: Floats) -> Floats:
        """Give the probability that each point lies in the zone."""
        cross = self.zone.covariance(self._U, U)
        variance = 1 + _LEVEL_VARIANCE - np.square(self._whiten @ cross).sum(axis=0)
        return special.ndtr((_MEAN + self._weights @ cross) / np.sqrt(variance + _BLUR_VARIANCE))


class Hazard:
    """What runs in the unit cube, some of which failed, say about a zone where all fail."""

    def __init__(self, succeeded: Floats, failed: Floats) -> None:
        U = np.vstack([succeeded, failed])
        rows = np.linspace(0, len(U) - 1, min(len(U), _MOST_RUNS)).round().astype(int)
        U, outcome = U[rows], rows >= len(succeeded)

        def fit(used: Bools, length: float, luck: float) -> ZonePosterior:
            scales = np.where(used, 1 / (length * math.sqrt(np.count_nonzero(used))), 0.0)
            return ZonePosterior(Zone(scales, luck), U, outcome)

        used, grid = np.ptp(U, axis=0) > 0, list(product(_LENGTHS, _LUCKS))
        if not used.any():
            used = np.ones(len(used), bool)
        parts = [fit(used, *settings) for settings in grid]
        # Failure often depends on few inputs. Leave out each that the evidence does without.
        best = max(parts, key=lambda part: part.log_evidence)
        settings, whole = grid[parts.index(best)], used
        for axis in np.flatnonzero(used):
            if (fewer := used & (np.arange(len(used)) != axis)).any():
                trial = fit(fewer, *settings)
                if trial.log_evidence > best.log_evidence:
                    best, used = trial, fewer
        if used is not whole:
            parts += [fit(used, *settings) for settings in grid]

        a, b = _NO_ZONE_PRIOR
        no_zone = special.betaln(a + outcome.sum(), b + (~outcome).sum()) - special.betaln(a, b)
        evidence = [part.log_evidence - math.log(len(parts)) for part in parts]
        weights = special.softmax([*evidence, no_zone])
        weights[weights < _LEAST_WEIGHT * weights.max()] = 0
        self._parts = [(w, part) for w, part in zip(weights / weights.sum(), parts) if w > 0]

    def risk(self, U: Floats) -> Floats:
        """Give the probability that each point lies where runs always fail."""
        return sum((weight * part.risk(U) for weight, part in self._parts), np.zeros(len(U)))
