"""What equal responses mean: rounding, saturation at a limit, or levels that are exact."""

import math

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Bools, Floats

OFF_GRID = 1e-3
"""How far from a grid, in steps, a value may lie. Single precision needs this much."""

_FEWEST_TIES, _FEWEST_POINTS = 3, 12
_COMMON = 0.85  # ties are common if no larger share of the values is distinct
_NEAR = 0.08  # as a share of the range: values this near a tied extreme run into it
_FEW_LEVELS, _SOME_LEVELS, _MIXED = 4, 12, 8
_PLATEAU = 0.1


def on_grid(y: Floats, origin: float, step: float) -> Bools:
    """Tell which values lie on the grid through ``origin``."""
    position = (y - origin) / step
    return np.asarray(np.abs(position - np.round(position)) <= OFF_GRID)


def without_idle_inputs(U: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Drop each input of a factorial design that never changes the response, with its ties."""
    for axis in reversed(range(U.shape[1])):
        if U.shape[1] > 1 and 2 * max(len(np.unique(y)), len(np.unique(U[:, axis]))) <= len(y):
            rest, first, group = np.unique(np.delete(U, axis, 1), True, True, axis=0)
            if 2 * len(rest) <= len(y) and (y == y[first][group.ravel()]).all():
                U, y = rest, y[first]
    return U, y


def find_resolution(U: Floats, y: Floats) -> float:
    """Give the step of a grid that explains the ties, or zero."""
    levels, counts = np.unique(y, return_counts=True)
    if len(y) < _FEWEST_POINTS or not 1 < len(levels) <= _COMMON * len(y):
        return 0.0
    gaps, span = np.diff(levels), float(np.ptp(levels))
    real = gaps > 1e-9 * span  # 0.1 + 0.2 and 0.3 are one level
    firsts = np.flatnonzero(np.r_[True, real])
    levels, counts = levels[firsts], np.add.reduceat(counts, firsts)
    gaps = np.diff(levels)
    step = span / np.round(gaps / gaps.min()).sum()
    if not on_grid(levels, levels[0], step).all():
        return 0.0
    # Rounding makes ties wherever values are dense. A plateau makes them at one value.
    adjacent, tied = gaps < 1.5 * step, counts > 1
    explained = tied & (np.r_[adjacent, False] | np.r_[False, adjacent])
    mixed = min(tied.sum(), (~tied).sum()) >= _MIXED  # as when some values have a digit fewer
    if not mixed and explained.sum() < max(min(_FEWEST_TIES, len(levels)), tied.sum() / 2):
        return 0.0
    if _are_exact(U, np.round((y - levels[0]) / step)):
        return 0.0
    short = float(f"{step:.6g}")
    return short if on_grid(levels, levels[0], short).all() else float(step)


def _are_exact(U: Floats, level: Floats) -> bool:
    """Say whether whole numbers are a few clean levels, not a rounded surface or noise."""
    (n, d), count = U.shape, len(np.unique(level))
    if count > _SOME_LEVELS or len(np.unique(U, axis=0)) < n:
        return False
    gaps = np.abs(level - level[KDTree(U).query(U, [2])[1][:, 0]])
    # Without noise, neighbours differ only across a boundary, which few points lie beside.
    beside = 1.1 * (count - 1) * n ** (-1 / d) + 3 / n
    if np.mean(gaps > 0) > (beside if count < _FEW_LEVELS else min(beside, 0.3)):
        return False
    changes = np.abs(np.diff(level[np.argsort(U[:, 0])]))
    staircase = d == 1 and np.count_nonzero(changes) < count
    skips = ((changes if d == 1 else gaps) > 1).sum() > 0.2 * (gaps > 0).sum()
    return bool(count <= _FEW_LEVELS or staircase or skips)


def find_limits(y: Floats, step: float) -> tuple[float, float]:
    """Give the extremes at which the values pile up after running into them."""
    return _lower_limit(y, step, (0.0,)), -_lower_limit(-y, step, (-1.0, -100.0))


def _lower_limit(y: Floats, step: float, natural: tuple[float, ...]) -> float:
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < 2 or len(y) < _FEWEST_POINTS or counts[0] < _FEWEST_TIES:
        return -math.inf
    if step:  # a grid has ties everywhere
        found = levels[0] in natural or counts[0] >= 2 * counts[1] + _FEWEST_TIES
    else:
        near = levels[1:] < levels[0] + _NEAR * np.ptp(levels)
        found = near.any() and len(levels) > _SOME_LEVELS / 2 and counts[1] < _FEWEST_TIES
    return float(levels[0]) if found else -math.inf


def has_plateau(exact: Floats, y: Floats) -> bool:
    """Say whether the exact ones of ``y`` have ties that a warp could stretch without end."""
    levels, counts = np.unique(exact, return_counts=True)
    extreme = np.isin(levels, [y.min(), y.max()])
    return bool(((counts >= _FEWEST_TIES) & (extreme | (counts >= _PLATEAU * len(y)))).any())
