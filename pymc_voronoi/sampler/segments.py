"""Groups many points into pieces within which the response has no jump, to start a chain."""

from collections import defaultdict

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints

_FEWEST, _CLIFF = 5, 0.25  # points in a piece; the share of jumps that makes a border real

Borders = dict[int, dict[int, list[int]]]
"""By piece and neighbouring piece: how many edges cross between them, and how many are jumps."""


def segments(z: Floats, near: Ints, factor: float, most: int) -> Ints:
    """Label at most ``most`` groups, given each point's neighbours.

    A jump is ``factor`` times the usual difference between neighbours.
    """
    edges = np.column_stack([np.arange(len(z)).repeat(near.shape[1]), near.ravel()])
    steps = np.abs(z[edges[:, 0]] - z[edges[:, 1]])
    jumps = steps > factor * max(np.median(steps), 0.1 * steps.mean())
    pieces = _flood(len(z), edges[~jumps][np.argsort(steps[~jumps])], edges[jumps])
    borders = _borders(pieces[edges], jumps)
    pieces = np.unique(_absorb(np.bincount(pieces), borders)[pieces], return_inverse=True)[1]
    return _reuse(pieces, z, _borders(pieces[edges], jumps), most)


def _flood(n: int, smooth: Ints, jumps: Ints) -> Ints:
    """Join along each smooth edge in turn, unless that would put a jump inside a piece."""
    parent, foes = list(range(n)), defaultdict[int, set[int]](set)

    def root(point: int) -> int:
        while parent[point] != point:
            parent[point] = parent[parent[point]]
            point = parent[point]
        return point

    for a, b in jumps.tolist():
        foes[a].add(b)
        foes[b].add(a)
    for chunk in np.array_split(smooth, 1 + len(smooth) // 100_000):
        for a, b in chunk.tolist():
            a, b = root(a), root(b)
            if a != b and b not in foes.get(a, ()):
                a, b = (a, b) if len(foes.get(a, ())) >= len(foes.get(b, ())) else (b, a)
                parent[b] = a
                for foe in foes.pop(b, ()):
                    foes[foe].discard(b)
                    foes[foe].add(a)
                    foes[a].add(foe)
    return np.unique([root(point) for point in range(n)], return_inverse=True)[1]


def _borders(ends: Ints, jumps: Bools) -> Borders:
    borders: Borders = defaultdict(dict)
    crossing = ends[:, 0] != ends[:, 1]
    for (a, b), jump in zip(ends[crossing].tolist(), jumps[crossing].tolist()):
        counts = borders[b][a] = borders[a].setdefault(b, [0, 0])
        counts[0], counts[1] = counts[0] + 1, counts[1] + jump
    return borders


def _absorb(sizes: Ints, borders: Borders) -> Ints:
    """Merge each piece that is tiny, or has a border with few jumps. Give what each became."""
    into = np.arange(len(sizes))
    for piece in np.tile(np.argsort(sizes), 3).tolist():
        if not (own := borders[piece]):
            continue
        share, other = min(((jumps + 0.5) / (edges + 1), b) for b, (edges, jumps) in own.items())
        if share < _CLIFF or sizes[piece] < _FEWEST:
            into[into == piece], sizes[other] = other, sizes[other] + sizes[piece]
            for third, (edges, jumps) in borders.pop(piece).items():
                del borders[third][piece]
                if third != other:
                    counts = borders[third][other] = borders[other].setdefault(third, [0, 0])
                    counts[0], counts[1] = counts[0] + edges, counts[1] + jumps
    return into


def _reuse(pieces: Ints, z: Floats, borders: Borders, most: int) -> Ints:
    """Give each piece past the ``most`` largest the label of a like one, not adjacent if it can."""
    sizes = np.bincount(pieces)
    order, levels = np.argsort(-sizes), np.bincount(pieces, z) / sizes
    labels = np.argsort(order)
    for piece in order[most:].tolist():
        adjacent = np.isin(np.arange(most), labels[list(borders[piece])])
        labels[piece] = np.lexsort((np.abs(levels[order[:most]] - levels[piece]), adjacent))[0]
    return labels[pieces]
