"""The moves of an output that ignores the regions, or starts or stops following them.

The state always holds parameters for each region and for one process over all points. Those not in
use follow their prior. The move swaps the latter with the largest region's, and gives the other
regions new ones: near those if they come into use, and from the prior if they go out of it.
"""

import math

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.region.gp import proposals
from pymc_voronoi.region.gp.model import GaussianProcess

# Refining takes the nanoseconds that it is given, if that is between so many steps and one for each
# parameter. A step from Python has a fixed cost.
_FEWEST_STEPS, _CALL_COST = 3, 3e4


def refined(
    rng: np.random.Generator, model: GaussianProcess, params: Floats, work: float
) -> Floats:
    """Make Metropolis steps on the parameters of one process over all points."""
    shares, everyone = np.array([move.share for move in model.moves]), np.arange(len(model.z))
    if not shares.any():
        return params
    steps = min(round(work / (model.cost(len(everyone)) + _CALL_COST)), len(params))
    log_prior, loglik = model.log_prior(params := params.copy()), model.loglik(everyone, params)
    for move in rng.choice(len(shares), max(steps, _FEWEST_STEPS), p=shares / shares.sum()):
        trial, step = params.copy(), math.exp(rng.uniform(-1, 1))
        matters = proposals.propose(rng, model.prior, int(move), trial, step, len(everyone))
        new = model.log_prior(trial), model.loglik(everyone, trial) if matters else loglik
        if -rng.exponential() < sum(new) - log_prior - loglik:
            params, (log_prior, loglik) = trial, new
    return params


def try_switch(
    rng: np.random.Generator,
    model: GaussianProcess,
    follows: bool,
    log_odds: float,
    whole: Floats,
    assigned: Ints,
    params: Floats,
) -> bool:
    """Say whether the output now follows. If that changes, so do ``whole`` and ``params``.

    ``log_odds`` are the prior's for following, and ``params`` has a row for each region.
    """
    sizes = np.bincount(assigned)
    largest, regions = int(sizes.argmax()), np.flatnonzero(sizes)
    parent, apart = (params[largest] if follows else whole).copy(), params.copy()
    apart[largest] = parent
    for region in regions[regions != largest]:
        if not follows:
            apart[region] = model.draw_params(rng)
            if rng.random() < proposals.INHERIT:
                proposals.inherit(rng, model.prior, parent, apart[region])
        odds = proposals.log_inheritance_odds(model.prior, parent, apart[region])
        log_odds -= proposals.or_from_prior(odds)
    if len(regions) > 1 and log_odds > -np.inf:
        log_odds += sum(model.loglik(np.flatnonzero(assigned == r), apart[r]) for r in regions)
        log_odds -= model.loglik(np.arange(len(assigned)), parent)
    if not -rng.exponential() < (-log_odds if follows else log_odds):
        return follows
    spare = (whole if follows else params[largest]).copy()
    if follows:
        params[regions] = [model.draw_params(rng) for _ in regions]
        whole[:], params[largest] = parent, spare
    else:
        whole[:], params[:] = spare, apart
    return not follows
