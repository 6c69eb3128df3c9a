"""`StandIns`: a Gaussian observation in place of each point's likelihood, learned while tuning."""

from collections.abc import Callable

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.latent.moves import Anchors, Scored

Gradient = Callable[[Floats], Floats]
"""That of the log likelihood by the standardised surface."""

_FIRST_VARIANCE, _FARTHEST, _HALVINGS = 4.0, 1e4, 40
_LEAST_PRECISION, _SLOWEST_RATE = 1e-3, 0.01
_LARGEST_GAIN = 3.0  # in log likelihood, that a flat stand-in may promise for reaching its value
_FARTHEST_SQUARE = 2.0  # A longer secant counts no more than one of this squared length.
_PROBE, _ROAMING = 1e-4, 0.3
_LOOSE_FROM = 0.5  # a ratio of those curvatures. At half of it, a stand-in is wholly loose.


class StandIns:
    """Pseudo-observations whose values follow some other variables of the model linearly.

    Their precision is the mean curvature of the log likelihood between surfaces that the chain
    visits or proposes. Their value makes their mean gradient that of the likelihood.

    In a region of nothing but zeros the likelihood is a wall with a plain behind it, which no
    Gaussian fits. There a share of each stand-in is *loose*: it is drawn afresh around the surface,
    as an auxiliary variable, and so goes wherever the surface roams.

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
        self._far = np.zeros((2, n))  # the secants between held surfaces, and their weights
        self._visits: list[tuple[Floats, Floats]] = []
        self._fit()

    def values_at(self, others: Floats) -> Floats:
        """Give the values, where the other variables are as given."""
        return np.asarray(self._values + (others - self._others) @ self.shifts)

    def visit(self, z: Floats, gradient: Floats) -> None:
        """Note a surface that the chain holds."""
        self._visits.append((z, gradient))

    def draw_anchors(self, rng: np.random.Generator, z: Floats, others: Floats) -> Anchors:
        """Give the observations for one draw, which starts from the surface ``z``."""
        values, loose = self.values_at(others), self._loose
        noise = np.sqrt(loose * self.variances) * rng.standard_normal(len(z))
        observed = values + loose * (z - values) + noise
        return Anchors(observed, self.variances, values, (1 - loose) / self.variances)

    def compare_held(self, one: Scored, other: Scored) -> None:
        """Note two surfaces that the chain has held, however far apart."""
        change = other.z - one.z
        self._far += self._rate * np.array([(one.gradient - other.gradient) * change, change**2])

    def compare(self, one: Scored, other: Scored) -> None:
        """Note the secants of the gradient between a surface and a proposal."""
        with np.errstate(all="ignore"):
            secants = (one.gradient - other.gradient) / (other.z - one.z)
            squares = np.minimum((other.z - one.z) ** 2, _FARTHEST_SQUARE)
        weights = np.where(np.isfinite(secants), squares, 0)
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
        self._far *= 1 - rate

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
        # Until the chain has roamed, the curvature over long ways is taken to be that over short.
        far = (self._far[0] * self.variances + _ROAMING) / (self._far[1] + _ROAMING)
        self._loose = (_LOOSE_FROM - _finite(far)).clip(0, _LOOSE_FROM / 2) / (_LOOSE_FROM / 2)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
