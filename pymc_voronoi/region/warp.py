"""A monotone map from standardised responses to the scale of the Gaussian process.

With ``u = rate * (v - anchor)``, it is the Box-Cox transform of ``1 + u`` between two knees, and
straight beyond them, so that a Student-t sent back through it keeps its moments. A *warp* is a
vector of the fields below. One whose rate is zero is the identity.
"""

import numpy as np

from pymc_voronoi._jit import Floats, inner, jit

FIELDS = 11
ANCHOR, RATE, POWER, LOW_KNEE, HIGH_KNEE, SHIFT, SCALE = range(7)
_LOW, _LOW_SLOPE, _HIGH, _HIGH_SLOPE = range(7, FIELDS)  # at the knees; see `complete`


@inner
def _box_cox(u: float, power: float) -> tuple[float, float]:
    """Give the transform of ``1 + u`` and its slope."""
    log = np.log1p(u)
    if power == 0:
        return log, 1 / (1 + u)
    grown = np.expm1(power * log)
    return grown / power, (1 + grown) / (1 + u)


@inner
def forward(warp: Floats, v: float) -> tuple[float, float]:
    """Give a response's warped value, and the slope there."""
    if warp[RATE] == 0:
        return v, 1.0
    u = warp[RATE] * (v - warp[ANCHOR])
    inside = min(max(u, warp[LOW_KNEE]), warp[HIGH_KNEE])
    w, slope = _box_cox(inside, warp[POWER])
    return (w + slope * (u - inside) - warp[SHIFT]) / warp[SCALE], slope * warp[RATE] / warp[SCALE]


@jit
def complete(warps: Floats) -> None:
    """Fill in each warp's transform and slope at its knees, which `backward` reads."""
    for row in range(len(warps)):
        warp = warps[row]
        warp[_LOW], warp[_LOW_SLOPE] = _box_cox(warp[LOW_KNEE], warp[POWER])
        warp[_HIGH], warp[_HIGH_SLOPE] = _box_cox(warp[HIGH_KNEE], warp[POWER])


@inner
def backward(warp: Floats, z: float) -> float:
    """Undo `forward`."""
    if warp[RATE] == 0:
        return z
    w, power = warp[SHIFT] + warp[SCALE] * z, warp[POWER]
    if w <= warp[_LOW]:
        u = warp[LOW_KNEE] + (w - warp[_LOW]) / warp[_LOW_SLOPE]
    elif w >= warp[_HIGH]:
        u = warp[HIGH_KNEE] + (w - warp[_HIGH]) / warp[_HIGH_SLOPE]
    else:
        u = np.expm1(w if power == 0 else np.log1p(power * w) / power)
    return float(warp[ANCHOR] + u / warp[RATE])


@jit
def _forward_all(warps: Floats, values: Floats, slopes: Floats) -> None:
    for row in range(len(warps)):
        for i in range(values.shape[1]):
            values[row, i], slopes[row, i] = forward(warps[row], values[row, i])


@jit
def _backward_all(warps: Floats, values: Floats) -> None:
    for row in range(len(warps)):
        for i in range(values.shape[1]):
            values[row, i] = backward(warps[row], values[row, i])


def warped(warps: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Send the values (m,), or a row of them each, through some warps. Give the slopes too."""
    values, slopes = np.empty((2, len(warps), v.shape[-1]))
    values[:] = v
    _forward_all(warps, values, slopes)
    return values, slopes


def unwarped(warps: Floats, z: Floats) -> Floats:
    """Undo `warped`."""
    values = np.empty((len(warps), z.shape[-1]))
    values[:] = z
    _backward_all(warps, values)
    return values
