"""What a region's kernel may add to the plain one: bends, an oblique direction, an additive part.

Each has a parameter with a dead zone, within which it is off. So the prior gives the plain kernel a
chance of its own, and the sampler can leave that by small steps.
"""

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.compiled.elementary import expm1
from pymc_voronoi.compiled.jit import jit, lanewise

BEND_SIGMA, STRENGTH_SIGMA, PITCH_SIGMA = 2.5, 6.0, 3.0
DEAD_ZONE, _STEEPEST = 1.5, 30.0
_ODDS_UNIT, _LENGTH_UNIT, _STRONGEST = 0.01, 0.05, 30.0


@jit
def rate_of(bend: float) -> float:
    """Give the log of the ratio of a bent input's slopes at its upper and its lower bound.

    The weights of the oblique direction have the same dead zone.
    """
    return float(np.sign(bend) * min(max(abs(bend) - DEAD_ZONE, 0.0), _STEEPEST))


@jit
def odds_of(strength: float) -> float:
    """Give the additive part's variance, over that of the part in which all inputs interact."""
    return float(_ODDS_UNIT * np.expm1(min(max(strength, 0.0), _STRONGEST)))


@jit
def length_of(pitch: float) -> float:
    """Give what multiplies the inputs' weights in the oblique direction."""
    return float(_LENGTH_UNIT * np.expm1(min(max(pitch, 0.0), _STRONGEST)))


@lanewise
def bent(rate: float, u: float) -> float:
    """Bend an input, with a slope of one in the middle. Outside the unit cube it goes straight.

    The rate must not be zero.
    """
    inside = min(max(u, 0.0), 1.0)
    grown = expm1(rate * (inside - 0.5))
    return grown / rate + (1 + grown) * (u - inside)


@jit
def bend_all(rate: float, values: Floats) -> None:
    """Bend many values of an input in place."""
    if rate != 0:
        for i in range(len(values)):
            values[i] = bent(rate, values[i])
