"""The density of noisy observations of a function whose process is jointly normal at the rows.

Rows are taken in turn, each given those before it. That is exact without a warp or limits. With
them, the process at a row is split into its parts below, within and above the limits, the warp is
made straight at the mode, and later rows get the mean and the variance of the result.
"""

import math

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.compiled.random import log_add, log_normal
from pymc_voronoi.response.warp import RATE, backward, forward

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_NEWTON_STEPS, _KNOWN = 4, 1e-14


@inner
def _piece(
    log_weight: float, mu: float, sd: float, low: float, high: float
) -> tuple[float, float, float]:
    """Give the log mass, the mean and the second moment of a weighted normal between two ends."""
    a, b = min(max((low - mu) / sd, -37.0), 37.0), min(max((high - mu) / sd, -37.0), 37.0)
    near, far = (a, b) if a > -b else (-b, -a)  # the upper tail keeps its digits
    mass = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
    if not mass > 0:
        return -math.inf, 0.0, 1.0
    at_a, at_b = math.exp(log_normal(a, 0.0, 1.0)), math.exp(log_normal(b, 0.0, 1.0))
    first, second = (at_a - at_b) / mass, 1 + (a * at_a - b * at_b) / mass
    return (
        log_weight + math.log(mass),
        mu + sd * first,
        mu**2 + 2 * mu * sd * first + sd**2 * second,
    )


@inner
def _within(
    warp: Floats, m: float, sd: float, y: float, sigma: float
) -> tuple[float, float, float]:
    """Give an observation's log density without limits, and the posterior of ``(z - m) / sd``."""
    aim = forward(warp, y)[0]
    z, t, slope, miss = aim, 0.0, 1.0, 0.0
    for _ in range(_NEWTON_STEPS if warp[RATE] != 0 else 1):
        value = backward(warp, z)
        slope = sd / forward(warp, value)[1]
        miss = y - value + slope * (z - m) / sd
        t = slope * miss / (slope**2 + sigma**2)
        z = min(max(m + sd * t, min(m, aim)), max(m, aim))
    whole = math.sqrt(slope**2 + sigma**2)
    total, spread = log_normal(miss, 0.0, whole), sigma / whole
    if warp[RATE] != 0:  # Correct for the bend by quadrature.
        excess = -math.inf
        for k in range(len(_NODES)):
            node = t + spread * _NODES[k]
            true, straight = y - backward(warp, m + sd * node), miss - slope * node
            excess = log_add(excess, math.log(_WEIGHTS[k]) + (straight**2 - true**2) / sigma**2 / 2)
        total += excess
    return total, t, spread


@inner
def _observe(
    warp: Floats, low: float, high: float, m: float, sd: float, y: float, sigma: float
) -> tuple[float, float, float]:
    """Give an observation's log density, and the mean and variance of ``(z - m) / sd`` after it."""
    total, t, spread = _within(warp, m, sd, y, sigma)
    if low == -math.inf and high == math.inf:
        return total, t, spread**2
    a = (forward(warp, low)[0] - m) / sd if low > -math.inf else low
    b = (forward(warp, high)[0] - m) / sd if high < math.inf else high
    pieces = (
        _piece(total, t, spread, a, b),
        _piece(log_normal(y, low, sigma), 0.0, 1.0, -math.inf, a),
        _piece(log_normal(y, high, sigma), 0.0, 1.0, b, math.inf),
    )
    total, first, second = log_add(log_add(pieces[0][0], pieces[1][0]), pieces[2][0]), 0.0, 0.0
    if total == -math.inf:
        return total, 0.0, 1.0
    for log_mass, mean, square in pieces:
        share = math.exp(log_mass - total)
        first, second = first + share * mean, second + share * square
    return total, first, max(second - first**2, 0.0)


@jit
def add_log_densities(
    warps: Floats,
    limits: tuple[float, float],
    means: Floats,
    covariances: Floats,
    y: Floats,
    sigma: Floats,
    out: Floats,
) -> None:
    """Add each draw's log density of the rows ``y`` that are not NaN. This spoils the laws."""
    for draw in range(len(out)):
        mean, covariance = means[draw], covariances[draw]
        for i in range(len(y)):
            if np.isnan(y[i]):
                continue
            column, variance = covariance[i], max(covariance[i, i], _KNOWN)
            sd = math.sqrt(variance)
            score, t, left = _observe(warps[draw], *limits, mean[i], sd, y[i], sigma[i])
            out[draw] += score
            for j in range(i + 1, len(y) * (variance > _KNOWN)):
                mean[j] += column[j] * t / sd
                row, rest, factor = covariance[j, j:], column[j:], column[j] * (1 - left) / variance
                for k in range(len(row)):
                    row[k] -= factor * rest[k]
