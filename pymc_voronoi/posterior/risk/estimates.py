"""One estimate of a probability, from its value under each function drawn from the posterior.

The estimate is their mean, without any outliers. An outlier is typically a function in which a rare
regime also fills a gap between runs, among the likeliest inputs. One such function in a hundred can
multiply the mean of a small probability by thirty, though all the others agree and are right.
"""

import numpy as np

from pymc_voronoi.aliases import Bools, Floats
from pymc_voronoi.messages import warn

# All of these were chosen by judgement.
_TAIL = 0.05  # the share of the functions that counts as a few
_LEAST_FACTOR = 2.0  # An outlier is at least this many times the upper quartile.
_LARGEST_GAP = 0.25  # the most probability that a gap between runs is taken to hold
_WARNED_FACTOR = 1.5  # There is a warning if the outliers would multiply an estimate by this.
_ROUNDING = 1e-12  # the most by which a sum of weights falls short of one


def _rarer_side(probabilities: Floats) -> Floats:
    """Give the probabilities of each event or of its complement, whichever is usually smaller."""
    return np.where(np.median(probabilities, axis=0) > 0.5, 1 - probabilities, probabilities)


def _is_typical(probabilities: Floats) -> Bools:
    """Tell which functions are outliers for no event, as an array (functions, 1, ...).

    The fence is the outer one of a box plot, on a log scale: ``Q3 × max((Q3 / Q1)³, 2)``. There is
    none if the functions differ on whether the event can happen at all, or if any of them makes it
    common. That is so for inputs that are all but fixed, near an uncertain boundary. A few
    functions are then all that shows a small probability.
    """
    rarer = _rarer_side(probabilities)
    least, first, third = np.quantile(rarer, [_TAIL, 0.25, 0.75], axis=0, method="weibull")
    fence = third * np.maximum((third / first.clip(_ROUNDING)) ** 3, _LEAST_FACTOR)
    has_fence = (least > _ROUNDING) & (rarer.max(axis=0) < _LARGEST_GAP)
    is_typical = ~(has_fence & (rarer > fence)).any(axis=1, keepdims=True)
    return np.asarray(is_typical | ~is_typical.any(axis=0))


def estimate(probabilities: Floats) -> Floats:
    """Give the estimates (events, ...), from the probabilities (functions, events, ...).

    All events use the same functions, so that the estimates keep their order and their sum.
    """
    return np.asarray(probabilities.mean(axis=0, where=_is_typical(probabilities)).clip(0, 1))


def rests_on_few(probabilities: Floats) -> bool:
    """Tell whether some estimate lies beyond nearly all the functions' probabilities."""
    rarer = _rarer_side(probabilities)
    upper = np.quantile(rarer, 1 - _TAIL, axis=0, method="weibull")
    return bool((estimate(rarer) > upper + _ROUNDING).any())


def warn_of_outliers(probabilities: Floats, events: list[str]) -> None:
    """Warn if the outliers would greatly raise the probability of an event, or of its opposite."""
    rarer = _rarer_side(probabilities)
    factors = rarer.mean(axis=0) / estimate(rarer).clip(_ROUNDING)
    if factors.max() > _WARNED_FACTOR:
        event = int(np.unravel_index(factors.argmax(), factors.shape)[0])
        shares = np.broadcast_to(1 - _is_typical(probabilities).mean(axis=0), factors.shape)
        share = shares.flat[factors.argmax()]
        warn(
            f"The estimate for {events[event]} leaves out {share:.1%} of the functions that fit "
            "the runs, as outliers. They put the rarer outcome among likely inputs, and with them "
            f"its probability would be {factors.max():.1f} times as high. More runs among the "
            "likeliest inputs would rule that out."
        )
