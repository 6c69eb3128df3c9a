"""The move by which an output starts or stops following the regions.

An output that *follows* the regions has a Gaussian process in each. One that ignores them has a
single *global* process over all points. The state always holds parameters for both models, and
those that are not in use are distributed as their prior. This is the product-space form of model
choice [1]_, with the prior as the pseudo-prior.

References
----------
.. [1] Carlin, B. P. and Chib, S. (1995). Bayesian model choice via Markov chain Monte Carlo
   methods. Journal of the Royal Statistical Society, Series B 57(3), 473-484.
"""

import math
from typing import Any

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.compiled.jit import jit, jit_internal
from pymc_voronoi.core.compiled.reference import reference
from pymc_voronoi.core.gp import priors, proposals
from pymc_voronoi.core.gp.likelihood import ExactLikelihood, Likelihood
from pymc_voronoi.core.gp.model import GaussianProcess
from pymc_voronoi.core.gp.priors import ParameterPrior

# For `update_global_params`, and chosen by judgement:
_MIN_STEPS = 3  # the fewest Metropolis steps in one update
_LOG_STEP_RANGE = 1.0  # step sizes are not tuned here, but have a uniform log within ± this


def update_global_params(
    rng: np.random.Generator, model: GaussianProcess, params: Floats, work: float
) -> Floats:
    """Make Metropolis steps on the parameters of the global process, and give the result.

    The steps take about ``work`` nanoseconds, but there is at most one for each parameter.
    """
    shares, n = np.array([move.share for move in model.moves]), len(model.z)
    if not shares.any():
        return params
    steps = min(round(work / model.cost(n)), len(params))
    moves = rng.choice(len(shares), max(steps, _MIN_STEPS), p=shares / shares.sum())
    likelihood, params = model.as_likelihood(), params.copy()
    walk = _compiled_walk if isinstance(likelihood, ExactLikelihood) else _walk
    walk(rng, likelihood, model.prior, np.arange(n, dtype=np.int32), moves, params, params.copy())
    return params


def _walk(
    rng: np.random.Generator,
    likelihood: Likelihood,
    prior: ParameterPrior,
    points: Ints,
    moves: Ints,
    params: Floats,
    trial: Floats,
) -> None:
    """Make a Metropolis step on ``params`` by each of the ``moves``. ``trial`` is scratch space."""
    log_prior, loglik = priors.log_prior(prior, params), likelihood.log_marginal(points, params)
    for move in moves:
        for field in range(len(params)):
            trial[field] = params[field]
        step = math.exp(_LOG_STEP_RANGE * (2 * rng.random() - 1))
        changed = proposals.propose(rng, prior, move, trial, step, len(points))
        trial_log_prior = priors.log_prior(prior, trial)
        trial_loglik = likelihood.log_marginal(points, trial) if changed else loglik
        if -rng.standard_exponential() < trial_log_prior + trial_loglik - log_prior - loglik:
            log_prior, loglik = trial_log_prior, trial_loglik
            for field in range(len(params)):
                params[field] = trial[field]


def try_switch(
    rng: np.random.Generator,
    model: GaussianProcess,
    follows: bool,
    log_odds: float,
    global_params: Floats,
    assigned: Ints,
    params: Floats,
) -> bool:
    """Propose the other model, by Metropolis–Hastings, and say whether the output now follows.

    The move swaps the parameters of the global process with those of the largest region, which is
    the *parent*. Each other region gets new ones: from the proposal ``q`` of a split if they come
    into use, and from the prior if they go out of it. The ratio for starting to follow is::

        prior odds * (prod_regions likelihood) / (global likelihood)
                   * prod_other_regions prior(child) / q(child | parent)

    The ratio for stopping is its inverse.

    Parameters
    ----------
    follows : bool
        Whether the output follows the regions now.
    log_odds : float
        The prior log odds that it does.
    global_params, params : ndarray
        The parameters of the global process, and a row for each region. An accepted move changes
        both in place.
    assigned : ndarray
        The region of each point that has a value of the output.
    """
    sizes = np.bincount(assigned)
    largest, regions = int(sizes.argmax()), np.flatnonzero(sizes)
    parent, regional = (params[largest] if follows else global_params).copy(), params.copy()
    regional[largest] = parent
    if len(regions) > 1:
        likelihood, order = model.as_likelihood(), np.argsort(assigned, kind="stable")
        ratio = _compiled_log_ratio if isinstance(likelihood, ExactLikelihood) else _log_ratio
        arguments = order.astype(np.int32), sizes, largest, not follows, regional
        log_odds += ratio(rng, likelihood, model.prior, *arguments)
    if not -rng.exponential() < (-log_odds if follows else log_odds):
        return follows
    unused = (global_params if follows else params[largest]).copy()
    if follows:
        params[regions] = [model.draw_params(rng) for _ in regions]
        global_params[:], params[largest] = parent, unused
    else:
        global_params[:], params[:] = unused, regional
    return not follows


def _log_ratio(
    rng: np.random.Generator,
    likelihood: Likelihood,
    prior: ParameterPrior,
    points: Ints,
    sizes: Ints,
    largest: int,
    redraw: bool,
    regional: Floats,
) -> float:
    """Give the log ratio for starting to follow, without the prior odds.

    The ``points`` are sorted by region. With ``redraw``, the children in ``regional`` are first
    drawn from the proposal.
    """
    parent, log_ratio, start = regional[largest], 0.0, 0
    for region in range(len(sizes)):
        child = regional[region]
        if sizes[region] and region != largest:
            if redraw:
                proposals.draw_child(rng, prior, parent, child)
            log_ratio -= proposals.log_child_ratio(prior, parent, child)
        if sizes[region]:
            log_ratio += likelihood.log_marginal(points[start : start + sizes[region]], child)
        start += sizes[region]
    return log_ratio - likelihood.log_marginal(points, parent)


# Python runs the two loops above for Vecchia's solver, whose likelihoods take nearly all the time.
_internal_walk, _internal_log_ratio = jit_internal(_walk), jit_internal(_log_ratio)


@jit
def _compiled_walk(
    rng: np.random.Generator, likelihood: Likelihood, prior: ParameterPrior, *arrays: Any
) -> None:
    _internal_walk(rng, reference(likelihood), prior, *arrays)


@jit
def _compiled_log_ratio(
    rng: np.random.Generator, likelihood: Likelihood, prior: ParameterPrior, *arguments: Any
) -> float:
    return _internal_log_ratio(rng, reference(likelihood), prior, *arguments)
