"""A fit to curves or maps, held ready to score one observed curve."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.calibration.discrepancy import NoCovariance, covariance_root
from pymc_voronoi.calibration.emulator import Emulator, HeldCells
from pymc_voronoi.posterior.curves import CurveDraws
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.patterns import straightened
from pymc_voronoi.region.joint import PooledKriging
from pymc_voronoi.response.curves import Curves

_MOST_PATTERNS = 24  # of the remainder. Those past it count as independent errors.


class _Evidence(NamedTuple):
    """All that an observed curve says of the weights. Products are through the inverse noise."""

    gram: Floats  # of the patterns with each other
    pull: Floats  # of the patterns with the curve, less the mean of the runs
    log_density: float  # were all weights zero


class CurveEmulator(Emulator):
    """A fit to curves, as an equal mixture of up to 64 draws, in each of which a curve is normal.

    Methods take one row of inputs ``X`` (1, d), ``y`` and ``sigma`` in the shape of a curve, and
    perhaps a ``discrepancy`` (places, places).
    """

    most_draws = 64

    def __init__(self, fit: Fit, curves: Curves) -> None:
        super().__init__(fit, list(fit.outputs.values()))
        self._curves, draws = curves, CurveDraws(fit, curves, self._draws)
        _, shapes, weights, remainder, _ = curves.patterns
        count = min(remainder.stop, remainder.start + _MOST_PATTERNS)
        variances = weights.var(axis=0)
        variances[remainder.stop :] = 1 / len(weights)
        self._shapes, self._left_out = shapes[:count], variances[count:] @ shapes[count:] ** 2
        each = [draws.cells(row) for row in range(len(draws))]
        self._cells, self._regions = HeldCells.of(each), list[PooledKriging]()
        for cells in each:
            trained = cells.region_of(fit.inputs.U[curves.ran])
            members = (np.flatnonzero(trained == label) for label in range(trained.max() + 1))
            self._regions += map(fit.record.remainder.within, members)
        self._last: tuple[list[bytes], _Evidence] | None = None

    def laws(self, U: Floats, H: Floats) -> tuple[Floats, Floats]:
        """Give each draw's mean of the weights, and their covariance as ``root.T @ root``."""
        count, leading = len(self._shapes), len(self._outputs)
        means, roots = np.empty((self._draws, count)), np.zeros((self._draws, count, count))
        for k, output in enumerate(self._outputs):
            mean, variance = output.laws(U, H)
            own = mean[:, :1], np.sqrt(variance[:, 0].clip(0))
            means[:, k], roots[:, k, k] = np.hstack(
                straightened(output.response, output.readout, *own)
            ).T
        point, rest = self._inputs.domain.embed(U), slice(count - leading)
        regions = [self._regions[region] for region in self._cells.regions_at(U)[:, 0]]
        found = {kriging: kriging.marginal(point, False) for kriging in dict.fromkeys(regions)}
        for draw, kriging in enumerate(regions):
            mean, spread = found[kriging]
            means[draw, leading:] = mean[0, rest]
            # The root is upper triangular, so its corner is a root for the first weights.
            roots[draw, leading:, leading:] = math.sqrt(spread[0]) * kriging.root[rest, rest]
        return means, roots

    def _evidence(self, y: Floats, sigma: Floats, discrepancy: Floats | None) -> _Evidence:
        """Reduce a curve, unless it and its errors are those of the last call."""
        key = [own.tobytes() for own in (y, sigma, discrepancy) if own is not None]
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        known = self._curves.known
        y, sigma = y.ravel()[known], sigma.ravel()[known]
        seen = ~np.isnan(y)
        if not ((sigma[seen] > 0) & (sigma[seen] < np.inf)).all():
            raise NoCovariance("sigma must be positive.")
        rows = np.vstack([y - self._curves.patterns.mean, self._shapes])[:, seen]
        variances = sigma[seen] ** 2 + self._left_out[seen]
        if discrepancy is None:
            pivots = np.sqrt(variances)
            rows /= pivots
        else:
            root = covariance_root(discrepancy)[known][seen]
            lower = np.linalg.cholesky(root @ root.T + np.diag(variances))
            rows, pivots = linalg.solve_triangular(lower, rows.T, lower=True).T, lower.diagonal()
        products = rows @ rows.T
        constant = np.log(pivots).sum() + len(pivots) * math.log(2 * math.pi) / 2
        self._last = (
            key,
            _Evidence(products[1:, 1:], products[0, 1:], -products[0, 0] / 2 - constant),
        )
        return self._last[1]

    def log_density(
        self, y: Floats, X: Floats, sigma: Floats, discrepancy: Floats | None = None
    ) -> float:
        """Give the joint log density of the values that are not NaN."""
        if (points := self._points(X)) is None:
            return -math.inf
        try:
            gram, pull, base = self._evidence(y, sigma, discrepancy)
            means, roots = self.laws(*points)
            lower = np.linalg.cholesky(roots @ gram @ roots.mT + np.eye(len(gram)))
        except (NoCovariance, np.linalg.LinAlgError):  # The latter if sigma is all but zero.
            return -math.inf
        left = pull - means @ gram
        explained = np.linalg.solve(lower, roots @ left[..., None])[..., 0]
        terms = ((means * (pull + left)).sum(axis=1) + np.square(explained).sum(axis=1)) / 2
        terms -= np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        return float(base + np.logaddexp.reduce(terms) - math.log(len(terms)))

    def draw(
        self, seed: Ints, X: Floats, sigma: Floats, discrepancy: Floats | None = None
    ) -> Floats:
        """Draw an observed curve."""
        rng, curves = np.random.default_rng(int(seed)), self._curves
        draw = int(rng.integers(self._draws))
        mean, root = (law[draw] for law in self.laws(*self._valid_points(X)))
        values = (
            curves.patterns.mean + (mean + rng.standard_normal(len(root)) @ root) @ self._shapes
        )
        values += np.sqrt(self._left_out) * rng.standard_normal(len(values))
        values = curves.spread(values.clip(*curves.limits))
        if discrepancy is not None:
            values += covariance_root(discrepancy) @ rng.standard_normal(len(values))
        return values.reshape(sigma.shape) + sigma * rng.standard_normal(sigma.shape)
