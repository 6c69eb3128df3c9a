"""The parameters from which a region's chain starts."""

import numpy as np
from scipy import stats

from pymc_voronoi.aliases import Floats
from pymc_voronoi.region.gp import priors
from pymc_voronoi.region.gp.parameters import CONTINUOUS, PITCH, STRENGTH, width_of
from pymc_voronoi.region.gp.priors import SAMPLED, ParameterPrior
from pymc_voronoi.region.gp.structure import DEAD_ZONE

_AIMED = 0.75  # the share of starts whose oblique direction is that of the trend
_LARGEST_RATE, _PITCH = 4.0, 2.0
_SMOOTHING = 2.0  # the most by which that lowers the log roughnesses


def _trend_of(U: Floats, z: Floats) -> Floats:
    """Give the slopes of the responses' ranks, which no warp changes, over the largest of them."""
    ranks = stats.rankdata(z)
    slopes = np.linalg.lstsq(U - U.mean(axis=0), ranks - ranks.mean(), rcond=None)[0]
    return np.asarray(slopes / (np.abs(slopes).max() or 1.0))


def first_guess(rng: np.random.Generator, prior: ParameterPrior, U: Floats, z: Floats) -> Floats:
    """Draw parameters near the middle of their prior.

    An oblique direction that starts at random is often caught in a poor mode, as the other
    parameters adapt to it. So most starts aim it along the trend of ``z``.
    """
    d, sampled = prior.d, prior.roles == SAMPLED
    priors.draw_params(rng, prior, params := np.empty(len(sampled) + 1))
    guess = params.copy()
    guess[CONTINUOUS] = prior.mu + np.minimum(prior.sigma, 1.0) * rng.standard_normal(len(sampled))
    if len(params) == width_of(d, structured=True):
        # A strong additive part fades more easily than it arises.
        guess[STRENGTH] = params[STRENGTH]
        if sampled[len(params) + PITCH] and rng.random() < _AIMED:
            trend = _trend_of(U, z)
            guess[PITCH - d : PITCH] = np.sign(trend) * DEAD_ZONE + _LARGEST_RATE * trend
            guess[PITCH] = _PITCH
            guess[:d] -= _SMOOTHING * rng.random()
    params[CONTINUOUS][sampled] = np.maximum(guess[CONTINUOUS], prior.floor)[sampled]
    return params
