"""Moments and quantiles of Student-t mixtures.

Near a jump the components form clusters whose scales differ by orders of magnitude, so neither a
normal approximation nor an unguarded root finder will do.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pymc_voronoi._jit import Floats, Ints, inner, jit

# A tail probability is a cubic spline in |t| / (_STRETCH + |t|), good to 1e-9.
_PIECES, _STRETCH = 512, 3.0
_TOLERANCE = 1e-9  # relative, in the tail probability
_RUNGS = 1024
_BLOCK_FLOATS = 2**16


class Mixture(NamedTuple):
    """One mixture per point, with one component per draw. A scale of zero is a point mass."""

    location: Floats  # (draws, points)
    scale: Floats  # (draws, points)
    df_index: Ints  # (draws, points): positions in `dfs`
    dfs: Floats
    weights: Floats | None = None  # (draws, points), summing to one over draws; equal by default


class Marginals(NamedTuple):
    """The mean, the standard deviation and an equal-tailed interval at each point."""

    mean: Floats
    sd: Floats
    lower: Floats
    upper: Floats


@lru_cache(maxsize=1024)
def _spline(df: float) -> Floats:
    """Give the coefficients (pieces + 1, 4) of the cubic Hermite spline of a tail probability."""
    left = 1 - np.arange(_PIECES) / _PIECES
    t = _STRETCH / left - _STRETCH
    value = np.append(special.stdtr(df, -t), [0.0, 0.0])
    slope = np.append(-stats.t.pdf(t, df) * _STRETCH / left**2 / _PIECES, [0.0, 0.0])
    rise, before, after = np.diff(value), slope[:-1], slope[1:]
    cubic = before + after - 2 * rise
    return np.column_stack([value[:-1], before, rise - before - cubic, cubic])


class _Components(NamedTuple):
    """A block of mixtures with a row per point, and what the solver needs beside them."""

    location: Floats
    inverse_scale: Floats
    weights: Floats
    df_index: Ints
    ladder: Floats  # a sorted rough sample of each mixture
    splines: Floats  # (dfs * (pieces + 1) * 4,)


@inner
def _tail(parts: _Components, point: int, side: float, x: float) -> tuple[float, float]:
    """Give the distribution function and the density of ``side`` times the mixture, at ``x``."""
    location, inverse_scale = parts.location[point], parts.inverse_scale[point]
    weights, df_index, splines = parts.weights[point], parts.df_index[point], parts.splines
    total = density = 0.0
    for draw in range(len(location)):
        t = (x - side * location[draw]) * inverse_scale[draw]
        left = _STRETCH / (_STRETCH + abs(t))
        position = _PIECES * (1 - left)
        piece = np.uint32(position) if position > 0 else np.uint32(0)
        at = np.uint64(4 * (df_index[draw] * (_PIECES + 1) + piece))
        a, b = splines[at], splines[at + np.uint64(1)]
        c, d = splines[at + np.uint64(2)], splines[at + np.uint64(3)]
        s = position - piece
        value = a + s * (b + s * (c + s * d))
        total += weights[draw] * (value if t < 0 else 1 - value)
        density -= weights[draw] * (b + s * (2 * c + 3 * s * d)) * left**2 * inverse_scale[draw]
    return total, density * _PIECES / _STRETCH


@inner
def _split(ladder: Floats, side: float, low: float, high: float) -> float:
    """Halve a bracket: by probability while it holds rungs of the ladder, then by length."""
    below = inside = 0
    for rung in ladder:
        below += rung <= min(side * low, side * high)
        inside += low < side * rung < high
    return float(side * ladder[below + inside // 2]) if inside else (low + high) / 2


@jit
def _quantiles(parts: _Components, side: float, tail: float, reach: Floats, out: Floats) -> None:
    """Find the lower (``side = 1``) or upper (-1) quantiles, by Newton's method in a bracket.

    ``reach`` holds the standard t's upper quantile for each df.
    """
    for point in range(len(out)):
        low, high = np.inf, -np.inf
        for draw in range(parts.location.shape[1]):
            own = side * parts.location[point, draw]
            own -= reach[parts.df_index[point, draw]] / parts.inverse_scale[point, draw]
            low, high = min(low, own), max(high, own)
        ladder = parts.ladder[point]
        rung = int(tail * len(ladder))
        x = min(max(side * ladder[rung if side > 0 else -1 - rung], low), high)
        last = np.inf
        while high - low > 1e-15 * max(1.0, abs(x)):
            total, density = _tail(parts, point, side, x)
            miss = total - tail
            if not abs(miss) > _TOLERANCE * tail:
                break
            low, high = (x, high) if miss < 0 else (low, x)
            x -= miss / density
            if not (low < x < high and abs(miss) < 0.5 * last):
                x = _split(ladder, side, low, high)
            last = abs(miss)
        out[point] = side * x


def marginals(mixture: Mixture, prob: float) -> Marginals:
    """Summarise each point's mixture, with an interval of probability ``prob``."""
    (draws, points), dfs, tail = mixture.location.shape, mixture.dfs, (1 - prob) / 2
    out = Marginals(*np.empty((4, points)))
    if not points:
        return out
    splines = np.concatenate([_spline(df) for df in dfs], axis=None)
    reach = -special.stdtrit(dfs, tail)
    inflation = np.divide(dfs, dfs - 2, out=np.full(len(dfs), np.inf), where=dfs > 2)
    rungs = slice(None, None, -(-draws // _RUNGS))
    # Normal scores at a golden-ratio sequence, which is even over any run of draws.
    scores = special.ndtri((0.5 + np.arange(len(range(draws)[rungs])) * (5**0.5 - 1) / 2) % 1)
    size = max(16, _BLOCK_FLOATS // draws)
    equal = np.full((size, draws), 1 / draws)
    for start in range(0, points, size):
        block = slice(start, start + size)
        location, scale = mixture.location[:, block].T.copy(), mixture.scale[:, block].T.copy()
        df_index = mixture.df_index[:, block].T.copy()
        weights = equal[: len(scale)]
        if mixture.weights is not None:
            weights = mixture.weights[:, block].T.copy()
        scale = np.maximum(scale, 1e-100)  # makes a point mass a very narrow component
        out.mean[block] = location[:, 0] + _average(location - location[:, :1], weights)
        squares = np.square(location - out.mean[block, None]) + scale**2 * inflation[df_index]
        out.sd[block] = np.sqrt(_average(squares, weights))
        ladder = np.sort(location[:, rungs] + scale[:, rungs] * scores)
        parts = _Components(location, 1 / scale, weights, df_index, ladder, splines)
        _quantiles(parts, 1.0, tail, reach, out.lower[block])
        _quantiles(parts, -1.0, tail, reach, out.upper[block])
    out.sd[out.sd < 1e-90] = 0.0
    return out


def _average(values: Floats, weights: Floats) -> Floats:
    return np.einsum("ij,ij->i", values, weights)
