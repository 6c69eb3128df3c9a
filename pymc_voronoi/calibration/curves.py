"""The likelihood of observed curves or maps under a fit, and draws of such curves.

Given a draw of the fit, the weights of a curve are ``m + e R``, where ``e`` is standard normal. If
the curve is linear in its weights, it is then ``f + e A``. Let ``N`` be the covariance of the
errors, and ``r`` be the observed curve less ``f``. With ``G = A inv(N) A.T`` and
``b = A inv(N) r``, Woodbury's identity gives

    log p(r) = log Normal(r; 0, N) + |inv(L) b|**2 / 2 - log det L,    L L.T = I + G.

Alignment and limits make a curve nonlinear in its weights. ``f`` is then the curve at ``m``, and
each row of ``R`` gives two rows of ``A``: the slopes of the secants from there to
``m ± sqrt(3) R[k]``, over ``sqrt(2)``. These are the sigma points of the unscented transform [1]_.
Unlike a tangent, they see a front that moves by more than its width, and a limit that is near.

References
----------
.. [1] Julier, S. J. and Uhlmann, J. K. (2004). Unscented filtering and nonlinear estimation.
   Proceedings of the IEEE, 92(3), 401-422.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.calibration.emulator import Emulator, Observations, pick_draw
from pymc_voronoi.calibration.held_draws import HeldCells, equal_rows
from pymc_voronoi.core.gp import KrigingBatch
from pymc_voronoi.core.outputs import PooledKriging
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.matching.discrepancy import check_shape, covariance_root
from pymc_voronoi.posterior.prediction.curves import CurveDraws
from pymc_voronoi.posterior.prediction.patterns import GAUSS_HERMITE_NODE, linearised_in_units
from pymc_voronoi.preprocessing.responses.curves import Curves

# All of these were chosen by judgement.
# So many of the components that are not sampled have their errors correlated between places. Any
# others count as independent errors.
_MOST_PATTERNS = 24
# If curves are not linear in their weights, the draws times the places are about this many, but
# the draws stay within these limits.
_NONLINEAR_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**14, 8, 24


class _Field(NamedTuple):
    """An observed curve, and the covariance ``N`` of its errors."""

    at: Ints  # the observed places, among those that some run has
    y: Floats
    root: Floats  # the lower Cholesky factor of N, or its diagonal if N is diagonal
    log_constant: float  # log Normal(0; 0, N)
    # If curves are linear in their weights, this is the Gram matrix under inv(N) of y less the mean
    # of the runs, and then of the patterns. The cost of a density is then free of the places.
    gram: Floats | None = None

    def products(self, rows: Floats) -> Floats:
        """Give ``rows inv(N) rows.T`` for each of some matrices (..., rows, places)."""
        if self.root.ndim == 1:
            white = rows / self.root
        else:
            columns = rows.reshape(-1, len(self.root)).T
            white = linalg.solve_triangular(self.root, columns, lower=True, check_finite=False)
            white = white.T.reshape(rows.shape)
        return white @ white.mT


def _square_roots(matrices: Floats) -> Floats:
    """Give a ``root`` with ``root.T @ root = matrix`` for each of some covariance matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return np.sqrt(values.clip(0))[..., None] * vectors.mT


class CurveEmulator(Emulator):
    """A fit to curves, as an equal mixture of up to 64 draws, in each of which weights are normal.

    Methods take inputs ``X`` (rows, d), ``y`` and ``sigma`` (rows, places) with a curve in each
    row, and perhaps a ``discrepancy`` (rows, places, places).
    """

    most_draws = 64  # fewer than for numbers, since each costs more; chosen by judgement

    def __init__(self, fit: Fit, curves: Curves, components: list[Hashable]) -> None:
        if not curves.is_linear:
            affordable = _NONLINEAR_VALUES // curves.axes.size
            self.most_draws = int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS))
        super().__init__(fit, components)
        self.width = curves.axes.size
        self._curves, draws = curves, CurveDraws(fit, curves, self._draws)
        _, shapes, weights, residual, _ = curves.patterns
        self._count, self._noisy = (
            min(residual.stop, residual.start + _MOST_PATTERNS),
            draws.noisy(False),
        )
        omitted = curves.at_places(weights) - curves.at_places(weights[:, : self._count])
        imputation_errors = shapes[residual.stop :, -omitted.shape[1] :]
        self._left_out = np.square(np.vstack([omitted, imputation_errors])).sum(axis=0) / len(
            weights
        )
        each = [draws.cells(row) for row in range(len(draws))]
        self._cells, regions = HeldCells(each), list[PooledKriging]()
        for cells in each:
            trained = cells.region_of(fit.inputs.U[curves.ran])
            members = (np.flatnonzero(trained == label) for label in range(trained.max() + 1))
            regions += map(fit.record.residual_components.within, members)
        self._regions = list(dict.fromkeys(regions))  # the distinct ones
        self._distinct = np.array([self._regions.index(region) for region in regions])
        self._batch = KrigingBatch.of(self._axes, (region.kriging for region in self._regions))
        self._last: dict[int, tuple[list[bytes], _Field]] = {}  # by row

    def laws(self, U: Floats, H: Floats) -> tuple[Floats, Floats]:
        """Give each draw's ``m`` (draws, points, count) and ``R`` (draws, rows, points, count)."""
        count, leading = self._count, len(self._outputs)
        means = np.empty((self._draws, len(U), count))
        roots = np.zeros((self._draws, len(U), count, len(U), count))
        for k, output in enumerate(self._outputs):
            location, covariance = output.laws(U, H, self._noisy)
            scale = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).clip(0))
            means[..., k], sd = linearised_in_units(
                output.response, output.back_transform, location, scale
            )
            root = _square_roots(covariance)
            lengths = np.linalg.norm(root, axis=1)
            roots[:, :, k, :, k] = root * (sd / np.where(lengths > 0, lengths, 1.0))[:, None]
        if count > leading:
            means[..., leading:], roots[:, :, leading:, :, leading:] = self._residual_laws(U)
        return means, roots.reshape(self._draws, -1, len(U), count)

    def _residual_laws(self, U: Floats) -> tuple[Floats, Floats]:
        """Do as `laws` for the components that are not sampled, with two axes for the rows of R.

        Points in different regions are independent. Draws with the same regions share the work.
        """
        p, count = len(U), self._count - len(self._outputs)
        by_draw = self._distinct[self._cells.regions_at(U)]
        regions, source = np.unique(by_draw, axis=0, return_inverse=True)
        between = self._batch.moments(regions, U, np.ones((p, 1)))[1]
        means, among = (
            np.empty((len(regions), p, count)),
            np.zeros((len(regions), p, count, p, count)),
        )
        for index in np.unique(regions):
            region, inside = self._regions[index], regions == index
            found = region.moments(U)
            means[inside] = found.means[inside.nonzero()[1], :count]
            loadings = np.sqrt(found.shares).T[..., None] * region.root[:, None, :count]
            both = inside[:, :, None] & inside[:, None]
            spread = both * (between + self._noisy * region.kriging.nugget * equal_rows(U))
            held = inside.any(axis=1)
            among[held] += spread[held, :, None, :, None] * np.tensordot(loadings, loadings, (0, 0))
        roots = _square_roots(among.reshape(len(regions), p * count, -1)).reshape(among.shape)
        return means[source.ravel()], roots[source.ravel()]

    def log_density(
        self, y: Floats, X: Floats, sigma: Floats, discrepancy: Floats | None = None
    ) -> float:
        # A place at which no run has a value says nothing, and needs no sigma.
        return super().log_density(np.where(self._curves.known, y, np.nan), X, sigma, discrepancy)

    def _field(self, row: int, y: Floats, sigma: Floats, discrepancy: Floats | None) -> _Field:
        """Prepare an observed curve. It is kept until that row's curve or its errors change."""
        key = [array.tobytes() for array in (y, sigma, discrepancy) if array is not None]
        if row in self._last and self._last[row][0] == key:
            return self._last[row][1]
        known, (mean, shapes, *_) = self._curves.known, self._curves.patterns
        at = np.flatnonzero(~np.isnan(y[known]))
        variances = sigma[known][at] ** 2 + self._left_out[at]
        root = pivots = np.sqrt(variances)
        if discrepancy is not None and discrepancy.any() and len(at):
            bias = covariance_root(discrepancy)[known][at]
            root = np.linalg.cholesky(bias @ bias.T + np.diag(variances))
            pivots = root.diagonal()
        constant = -np.log(pivots).sum() - len(at) * math.log(2 * math.pi) / 2
        field = _Field(at, y[known][at], root, constant)
        if self._curves.is_linear:
            rows = np.vstack([field.y - mean[at], shapes[: self._count, at]])
            field = field._replace(gram=field.products(rows))
        self._last[row] = key, field
        return field

    def _products(self, field: _Field, means: Floats, roots: Floats) -> Floats:
        """Give each draw's Gram matrix under ``inv(N)`` of ``r``, and then of the rows of ``A``."""
        if field.gram is not None:
            rows = np.zeros((len(means), 1 + roots.shape[1], len(field.gram)))
            rows[:, 0, 0], rows[:, 0, 1:], rows[:, 1:, 1:] = 1.0, -means, roots
            return rows @ field.gram @ rows.mT
        steps = np.concatenate([np.zeros_like(roots[:, :1]), roots, -roots], axis=1)
        curves = self._curves.at_places(means[:, None] + GAUSS_HERMITE_NODE * steps, field.at)
        secants = (curves[:, 1:] - curves[:, :1]) / (GAUSS_HERMITE_NODE * math.sqrt(2))
        return field.products(np.concatenate([field.y - curves[:, :1], secants], axis=1))

    def _condition(
        self, laws: tuple[Floats, Floats], given: Observations
    ) -> tuple[Floats, Floats, Floats]:
        """Condition each draw on the observed curves.

        Returns
        -------
        log_densities : ndarray of shape (draws,)
        lower, shift : ndarray
            Given the curves, ``lower.T @ e`` is ``shift`` plus standard normals.
        """
        (means, roots), y = laws, given.y
        matrices = [None] * len(y) if given.discrepancy is None else given.discrepancy
        fields = list(map(self._field, range(len(y)), y, given.sigma, matrices))
        products = np.sum(
            [self._products(field, means[:, i], roots[:, :, i]) for i, field in enumerate(fields)],
            0,
        )
        lower = np.linalg.cholesky(products[:, 1:, 1:] + np.eye(products.shape[1] - 1))
        shift = np.linalg.solve(lower, products[:, 1:, :1])[..., 0]
        terms = (np.square(shift).sum(axis=1) - products[:, 0, 0]) / 2
        terms -= np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        return sum(field.log_constant for field in fields) + terms, lower, shift

    def _check_size(self, discrepancy: Floats, rows: int) -> None:
        check_shape("discrepancy", discrepancy.shape[1:], self.width)

    def _log_densities(self, given: Observations) -> Floats:
        try:
            return self._condition(self.laws(given.U, given.H), given)[0]
        except np.linalg.LinAlgError:  # This happens if sigma is all but zero.
            return np.full(self._draws, -math.inf)

    def _draw_reality(
        self, rng: np.random.Generator, log_weights: Floats, given: Observations, first: int
    ) -> Floats:
        curves, (means, roots) = self._curves, self.laws(given.U, given.H)
        terms, lower, shift = self._condition((means, roots), given)
        draw = pick_draw(rng, log_weights + terms)
        normals = np.linalg.solve(lower[draw].T, shift[draw] + rng.standard_normal(shift.shape[1]))
        if not curves.is_linear:  # The two secants of a row of R point in opposite directions.
            normals = np.subtract(*np.split(normals, 2)) / math.sqrt(2)
        values = curves.at_places((means[draw] + np.tensordot(normals, roots[draw], 1))[first:])
        values += np.sqrt(self._left_out) * rng.standard_normal(values.shape)
        values = curves.spread(values.clip(*curves.limits))
        if given.discrepancy is not None:
            for curve, matrix in zip(values, given.discrepancy[first:]):
                curve += covariance_root(matrix) @ rng.standard_normal(len(curve))
        return values
