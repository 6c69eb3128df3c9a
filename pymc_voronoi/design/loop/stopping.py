"""The rule that ends a design once the probability of passing a level is known well enough."""

import numpy as np

from pymc_voronoi.design.strategies.reliability import Event
from pymc_voronoi.messages import warn
from pymc_voronoi.posterior.risk.averaging import interval

# The probability of the interval that must be narrow. It is the default of `exceedance`.
_PROB = 0.9
# The interval must stay narrow over this many further runs for each input, and over at least this
# many. Both were chosen by judgement.
_CONFIRMING_PER_INPUT, _FEWEST_CONFIRMING = 4, 12


class StoppingRule:
    """Follows the fits of a loop, and tells when the probability has settled.

    A fit is *precise* if there are runs on both sides of the level, and the interval of the less
    likely side's probability lies within ``rtol`` of its mean, relative to that mean. One precise
    fit may only be overconfident, so the fits must stay precise over some further runs.

    A log does not record the fits. So if a resumed loop's first fit is precise, all runs after the
    ``initial`` ones count as those further runs.
    """

    def __init__(self, rtol: float, initial: int, inputs: int) -> None:
        self._rtol, self._needed = rtol, max(_FEWEST_CONFIRMING, _CONFIRMING_PER_INPUT * inputs)
        self._precise_since: int | None = initial
        self._error = np.inf

    @property
    def is_precise(self) -> bool:
        """Whether the last fit was precise."""
        return self._error <= self._rtol

    def has_settled(self, event: Event, runs: int) -> bool:
        """Take note of a new fit, made after this many runs, and tell whether the loop may stop."""
        self._error = _relative_error(event)
        if not self.is_precise:
            self._precise_since = None
            return False
        if self._precise_since is None:
            self._precise_since = runs
        return runs >= self._precise_since + self._needed

    def warn_if_imprecise(self, event: Event, runs: int) -> None:
        """Warn if the last fit of a loop that has used all its runs is not precise."""
        if (error := _relative_error(event)) > self._rtol:
            reason = (
                f"its interval still reaches {error:.0%} from the estimate"
                if np.isfinite(error)
                else "the runs have not shown that likely inputs lie on both sides of the level"
            )
            warn(
                f"After {runs} runs, the probability is not known to rtol={self._rtol:g}: "
                f"{reason}. Call again with a larger n to go on."
            )


def _relative_error(event: Event) -> float:
    """Give the distance from the mean probability to its interval's farther end, over the mean.

    The mean includes any outliers, so that a loop goes on until its runs have ruled them out.
    """
    if not event.is_seen() or not (mean := (found := event.probabilities()).mean()):
        return np.inf
    return float(np.abs(interval(found, _PROB) / mean - 1).max())
