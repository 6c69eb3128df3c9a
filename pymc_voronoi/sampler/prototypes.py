"""Fits few plain cells to many labelled points, to start a chain.

Centres follow the gradient of a smoothed count of the points on the wrong side of a face, as in
generalised learning vector quantisation. New ones go where points are still wrong.
"""

import math

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit

_ROUNDS, _GROWTH, _CANDIDATES = 30, 0.3, 4
_BLURS = 0.2, 0.05, 0.012  # in spacings of the points: a round's ever sharper faces
_WORK, _STEPS = 3e5, (15, 60)  # steps at each blur, times the points; and the range of the steps
_INTERIOR = 3000  # points away from any border that still have a say


@inner
def _square(a: Floats, b: Floats) -> float:
    total = 0.0
    for axis in range(len(a)):
        total += (a[axis] - b[axis]) ** 2
    return total


@jit
def _loss(
    points: Floats,
    wanted: Ints,
    centres: Floats,
    labels: Ints,
    near: Ints,
    blur: float,
    out: Floats,
) -> float:
    """Count the wrong points, each face being blurred by ``blur``. Add the gradient to ``out``."""
    total = 0.0
    for i in range(len(points)):
        x, own, other, to_own, to_other = points[i], -1, -1, math.inf, math.inf
        for cell in near[i]:
            square = _square(x, centres[cell])
            if labels[cell] == wanted[i] and square < to_own:
                own, to_own = cell, square
            elif labels[cell] != wanted[i] and square < to_other:
                other, to_other = cell, square
        if own < 0 or other < 0:
            continue
        gap = math.sqrt(_square(centres[own], centres[other])) + 1e-9
        beyond = (to_own - to_other) / (2 * gap)
        t = beyond / blur
        if t < -10:
            continue
        excess = t + math.log1p(math.exp(-t))
        total += math.log1p(excess / 3)  # A hopeless point must not drag a face far.
        pull = 1 / (1 + math.exp(-t)) / (3 + excess) / (blur * gap)
        for axis in range(len(x)):
            turn = beyond * (centres[own, axis] - centres[other, axis]) / gap
            out[own, axis] += pull * (centres[own, axis] - x[axis] - turn)
            out[other, axis] -= pull * (centres[other, axis] - x[axis] - turn)
    return total


def _descend(
    points: Floats, wanted: Ints, centres: Floats, labels: Ints, free: int, spacing: float
) -> Floats:
    """Move the centres' first ``free`` coordinates to where fewer points are wrong."""
    centres, options = centres.copy(), {"maxfun": int(np.clip(_WORK / len(points), *_STEPS))}

    def loss(x: Floats, near: Ints, stride: Floats, blur: float) -> tuple[float, Floats]:
        centres[:, :free], gradient = stride * x.reshape(-1, free), np.zeros_like(centres)
        value = _loss(points, wanted, centres, labels, near, blur, gradient)
        return value, (stride * gradient[:, :free]).ravel()

    for blur in spacing * np.array(_BLURS) * (2 / max(free, 2)) ** 2 if free else ():
        tree = KDTree(centres)
        near = tree.query(points, np.arange(min(_CANDIDATES + free, len(centres))) + 1)[1]
        stride = np.sqrt(blur * tree.query(centres, [2])[0].clip(spacing, 1))
        box = optimize.Bounds(0, np.repeat(1 / stride, free))
        start, given = (centres[:, :free] / stride).ravel(), (near, stride, blur)
        found = optimize.minimize(loss, start, given, "L-BFGS-B", True, bounds=box, options=options)
        centres[:, :free] = (stride * found.x.reshape(-1, free)).clip(0, 1)
    return centres


def _needed(points: Floats, wanted: Ints, centres: Floats, labels: Ints) -> Bools:
    """Drop cells whose points would all stay right without them, but never two neighbours."""
    first, second = KDTree(centres).query(points, 2)[1].T
    saved = (labels[first] == wanted) & (labels[second] != wanted)
    needed = np.bincount(first[saved], minlength=len(centres)) > 0
    kept = np.ones(len(centres), bool)
    for cell in np.flatnonzero(~needed):
        if not needed[cell] and kept[second[first == cell]].all():
            kept[cell], needed[second[first == cell]] = False, True
    return kept


def _capturing(point: Floats, centres: Floats, own: Bools, free: int) -> Floats:
    """Place a centre that just wins a point: beside its own label's nearest, unless that is far."""
    distances, centre = np.linalg.norm(centres - point, axis=1), point.copy()
    friend = np.argmin(np.where(own, distances, np.inf))
    if own[friend] and distances[friend] < 1.5 * distances.min():
        share = 0.97 * distances.min() / distances[friend]
        centre[:free] += share * (centres[friend] - point)[:free]
    return centre


def fit_cells(
    rng: np.random.Generator, points: Floats, wanted: Ints, near: Ints, free: int, most: int
) -> tuple[Floats, Ints]:
    """Give at most ``most`` centres, and for each the point whose label and levels it has.

    ``near`` lists each point's neighbours. Only the first ``free`` coordinates can move.
    """
    spacing = max(float(np.linalg.norm(points[near[:, 1]] - points, axis=1).mean()), 1e-4)
    seeds = np.array([rng.choice(np.flatnonzero(wanted == label)) for label in np.unique(wanted)])
    active = (wanted[near] != wanted[:, None]).any(axis=1)
    active |= rng.random(len(points)) * len(points) < _INTERIOR
    centres = points[seeds]
    centres[:, :free] = [points[wanted == label, :free].mean(axis=0) for label in wanted[seeds]]
    best = math.inf, centres, seeds
    for _ in range(_ROUNDS if len(seeds) > 1 else 0):
        centres = _descend(points[active], wanted[active], centres, wanted[seeds], free, spacing)
        owner = KDTree(centres).query(points)[1]
        wrong = wanted[seeds][owner] != wanted
        useful = _needed(points[active], wanted[active], centres, wanted[seeds])
        if (score := 3 * wrong.sum() + len(seeds)) < best[0]:
            best = score, centres, seeds
        if not wrong.any() or useful.sum() >= most:
            break
        active |= wrong & (rng.random(len(points)) * wrong.sum() < _INTERIOR)
        # The cells with the most wrong points each get a new neighbour, on one of those points.
        culprits = rng.permutation(np.flatnonzero(wrong))
        _, first, counts = np.unique(owner[culprits], return_index=True, return_counts=True)
        room = min(math.ceil(_GROWTH * len(seeds)) + 1, most - useful.sum())
        new = culprits[first[np.argsort(-counts)[:room]]]
        added = [_capturing(points[i], centres, wanted[seeds] == wanted[i], free) for i in new]
        centres, seeds = np.vstack([centres[useful], *added]), np.r_[seeds[useful], new]
    return best[1:]
