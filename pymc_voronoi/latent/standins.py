"""`StandIns`: a Gaussian observation in place of each point's likelihood, learned while tuning."""

from collections.abc import Callable

import numpy as np

from pymc_voronoi.aliases import Floats

Gradient = Callable[[Floats], Floats]
"""That of the log likelihood by the standardised surface."""

_FIRST_VARIANCE, _FARTHEST, _HALVINGS = 4.0, 1e4, 40
_LEAST_PRECISION, _SLOWEST_RATE = 1e-3, 0.01
_LARGEST_GAIN = 3.0  # in log likelihood, that a flat stand-in may promise for reaching its value
_FARTHEST_SQUARE = 2.0  # A longer secant counts no more than one of this squared length.
_PROBE = 1e-4


class StandIns:
    """Pseudo-observations whose values follow some other variables of the model linearly.

    Their precision is the mean curvature of the log likelihood between surfaces that the chain
    visits or proposes. Their value makes their mean gradient that of the likelihood.

    Attributes
    ----------
    variances : ndarray of shape (n,)
    shifts : ndarray of shape (others, n)
        How far each value moves with a unit of each other variable. Beside an intercept it is -1.
    lessons : int
        How many draws they have learned from.
    """

    def __init__(self, gradient: Gradient, n: int, others: Floats) -> None:
        """Start at each point's own mode under a weak prior, as if it knew no other."""
        low, high = np.full(n, -np.arcsinh(_FARTHEST)), np.full(n, np.arcsinh(_FARTHEST))
        for _ in range(_HALVINGS):
            z = np.sinh(middle := (low + high) / 2)
            slope = gradient(z)
            rising = np.where(np.isfinite(slope), slope > z / _FIRST_VARIANCE, z < 0)
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        curvature = _finite(gradient(z - 0.25) - gradient(z + 0.25)) / 0.5
        # The running means: of the surface and the gradient, and of the secants with their weights.
        self._surface, self._gradient = z, _finite(gradient(z))
        self._secants, self._weights = 0.1 * curvature, np.full(n, 0.1)
        self._responses, self._squares = np.zeros((len(others), n)), np.zeros(n)
        self._others, self.shifts, self.lessons = others, np.zeros((len(others), n)), 0
        self._visits: list[tuple[Floats, Floats]] = []
        self._fit()

    def values_at(self, others: Floats) -> Floats:
        """Give the values, where the other variables are as given."""
        return np.asarray(self._values + (others - self._others) @ self.shifts)

    def visit(self, z: Floats, gradient: Floats) -> None:
        """Note a surface that the chain holds."""
        self._visits.append((z, gradient))

    def compare(self, z: Floats, gradient: Floats, other: Floats, other_gradient: Floats) -> None:
        """Note the secants of the gradient between two surfaces."""
        with np.errstate(all="ignore"):
            secants = (gradient - other_gradient) / (other - z)
        weights = np.where(np.isfinite(secants), np.minimum((other - z) ** 2, _FARTHEST_SQUARE), 0)
        limit = 4 / self.variances + 1  # One wild proposal must not make a stand-in sharp for long.
        self._secants += self._rate * weights * _finite(secants).clip(-limit, limit)
        self._weights += self._rate * weights

    def learn_shifts(
        self, rng: np.random.Generator, gradient: Gradient, z: Floats, responses: Floats
    ) -> None:
        """Find the shifts of the surface that undo ``responses``, the gradient's to the others."""
        probe = _PROBE * rng.choice([-1.0, 1.0], len(z))
        curvature = _finite((gradient(z) - gradient(z + probe)) / probe)
        self._responses += self._rate * (_finite(responses) * curvature - self._responses)
        self._squares += self._rate * (curvature**2 - self._squares)

    def update(self, others: Floats) -> None:
        """Take up all that was noted since the last call, with the other variables as given."""
        rate, (surface, gradient) = self._rate, np.mean(self._visits, axis=0)
        self._surface = self._surface + (others - self._others) @ self.shifts
        self._surface += rate * (surface - self._surface)
        self._gradient += rate * (_finite(gradient) - self._gradient)
        self.shifts = self._responses / (self._squares + (0.01 / self.variances) ** 2)
        self._others, self._visits, self.lessons = others, [], self.lessons + 1
        self._fit()
        self._secants *= 1 - rate
        self._weights *= 1 - rate

    @property
    def _rate(self) -> float:
        """How fast the past is forgotten: at first quickly, then ever more slowly."""
        return max(3 / (self.lessons + 5), _SLOWEST_RATE)

    def _fit(self) -> None:
        precision = self._secants / np.maximum(self._weights, 1e-300)
        # Where the likelihood is flat or convex but slopes, as at an outlier, keep the value near.
        enough = np.minimum(self._gradient**2 / (2 * _LARGEST_GAIN), np.median(np.abs(precision)))
        self.variances = 1 / np.maximum(precision, enough).clip(_LEAST_PRECISION)
        self._values = self._surface + self.variances * self._gradient


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
