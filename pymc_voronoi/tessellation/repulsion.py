"""The Strauss prior, under which each pair of close centres costs a fixed amount."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.compiled.random import pick
from pymc_voronoi.inputs.axes import kind_of, squared_gap

_SWEEPS = 300


class Repulsion(NamedTuple):
    """Each pair within ``radius``, in the unit cube, takes ``strength`` off the log density."""

    strength: float = 0.0
    radius: float = 0.0

    @classmethod
    def of(cls, strength: float, lam: float, d: int) -> "Repulsion":
        """Choose the radius within which a centre would have one other, were there no repulsion."""
        ball = math.pi ** (d / 2) / special.gamma(d / 2 + 1)
        return cls(strength, float(lam * ball) ** (-1 / d))


@inner
def crowding(repulsion: Repulsion, axes: Ints, centres: Floats, slots: Ints, slot: int) -> float:
    """Give what the pairs of one centre with the others among ``slots`` cost."""
    close = 0
    for other in slots[: len(slots) * (repulsion.strength > 0)]:
        square = 0.0
        for axis in range(centres.shape[1]):
            square += squared_gap(kind_of(axes, axis), centres[slot, axis], centres[other, axis])
        close += other != slot and square < repulsion.radius**2
    return repulsion.strength * close


@jit
def _energy(repulsion: Repulsion, axes: Ints, centres: Floats, slots: Ints) -> float:
    total = 0.0
    for slot in range(len(slots)):
        total += crowding(repulsion, axes, centres, slots[:slot], slot)
    return total


def energy(repulsion: Repulsion, axes: Ints, centres: Floats) -> float:
    """Give what all pairs cost."""
    if not repulsion.strength:
        return 0.0
    return _energy(repulsion, axes, np.array(centres, order="C"), np.arange(len(centres)))


@jit
def _walk(
    rng: np.random.Generator,
    repulsion: Repulsion,
    axes: Ints,
    log_counts: Floats,
    centres: Floats,
    slots: Ints,
    k: int,
) -> int:
    """Add, remove and replace centres by Metropolis. Give the number that are left."""
    for _ in range(_SWEEPS * (k + 10)):
        cell, choice = pick(rng, k), pick(rng, 3)
        slots[cell], slots[k - 1] = slots[k - 1], slots[cell]
        for axis in range(centres.shape[1]):
            centres[slots[k], axis] = rng.random()
        kept, adds = k - (choice > 0), choice < 2
        if kept + adds < len(log_counts):
            ratio = log_counts[kept + adds] - log_counts[k]
            ratio += (kept < k) * crowding(repulsion, axes, centres, slots[:kept], slots[k - 1])
            ratio -= adds * crowding(repulsion, axes, centres, slots[:kept], slots[k])
            if math.log(rng.random()) < ratio:
                slots[kept], slots[k] = slots[k], slots[kept]
                k = kept + adds
    return k


def repel(
    rng: np.random.Generator, repulsion: Repulsion, axes: Ints, log_counts: Floats, centres: Floats
) -> Floats:
    """Turn uniform centres, whose number follows ``log_counts``, into a draw under repulsion.

    Rejection would take for ever, so this is the end of a long Markov chain.
    """
    if not repulsion.strength:
        return centres
    slots, room = np.arange(len(log_counts)), np.zeros((len(log_counts), centres.shape[1]))
    room[: len(centres)] = centres
    k = _walk(rng, repulsion, axes, np.array(log_counts), room, slots, len(centres))
    return room[rng.permutation(slots[:k])]
