"""`Remainder`: the many small outputs of a curve, which are interpolated but not sampled.

Within a region they share one kernel, which is fitted to them there, so one factorisation serves
all. Their means, and the covariance among them, are the region's own.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.region.gp.kernels import GAUSSIAN, MATERN52, correlate, slope
from pymc_voronoi.region.gp.kriging import JOINT_POINTS, pivoted_root
from pymc_voronoi.seeds import fixed_rng

_MOST_MEMBERS, _REMEMBERED_FLOATS = 500, 2**24
# The kernel is fitted to so many runs: few if a region changes from draw to draw.
_FITTED_RUNS, _FITTED_OF_ALL = 100, 300
_DIRECTIONS, _ITERATIONS = 16, 40
_LOG_ROUGHNESS, _LOG_NUGGET = (-12.0, 8.0), (-20.0, 6.0)  # their bounds
_ROUGHNESS_SD, _NUGGET_MEAN, _NUGGET_SD = 2.5, -6.0, 6.0  # of normal priors on their logs


class Smoothness(NamedTuple):
    """A kernel, with a roughness for each coordinate of the points."""

    kernel: int
    roughness: Floats
    nugget: float

    def squares(self, first: Floats, second: Floats) -> Floats:
        """Give the scaled squared distances between two sets of points."""
        scales = np.sqrt(self.roughness)
        return np.asarray(cdist(first * scales, second * scales, "sqeuclidean"))

    def between(self, first: Floats, second: Floats) -> Floats:
        """Correlate two sets of points, without the nugget."""
        matrix = self.squares(first, second)
        correlate(self.kernel, matrix.reshape(-1))
        return matrix


class _Whitened(NamedTuple):
    """Outputs (runs, count) under a kernel, with a flat prior on the mean of each."""

    inverse: Floats  # of the correlations' lower factor
    ones: Floats  # a column of ones, times that
    means: Floats
    innovations: Floats  # the outputs less their means, times that

    @classmethod
    def of(cls, smoothness: Smoothness, points: Floats, outputs: Floats) -> "_Whitened":
        matrix = smoothness.between(points, points) + smoothness.nugget * np.eye(len(points))
        inverse = linalg.lapack.dtrtri(np.linalg.cholesky(matrix), lower=1)[0]
        ones, whitened = inverse.sum(axis=1), inverse @ outputs
        means = ones @ whitened / (ones @ ones)
        return cls(inverse, ones, means, whitened - np.outer(ones, means))

    def left_out(self) -> Floats:
        """Give each run's error when the others predict it, over the root of its spread."""
        if len(self.ones) == 1:
            return self.innovations
        centred = self.inverse - np.outer(self.ones, self.ones @ self.inverse) / (
            self.ones @ self.ones
        )
        return (centred / np.linalg.norm(centred, axis=0)).T @ self.innovations


class PooledKriging:
    """The outputs (runs, count) of one region, given its runs.

    At a point their covariance is a *spread* times ``root.T @ root``. That is measured by leaving
    runs out, since one kernel cannot suit every output. The variances of all runs, ``overall``,
    count as one more run, which is all that a region of one run has to go by.
    """

    def __init__(
        self, smoothness: Smoothness, points: Floats, outputs: Floats, overall: Floats
    ) -> None:
        self.smoothness, self._points = smoothness, points
        self._whitened = _Whitened.of(smoothness, points, outputs)
        prior = np.diag(np.sqrt(overall / (1 + smoothness.nugget)))
        rows = np.vstack([self._whitened.left_out(), prior])
        self.root = np.asarray(np.linalg.qr(rows / math.sqrt(len(points)), mode="r"))

    def _parts(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the means, and roots of the spread that the runs explain and that the means add."""
        inverse, ones, means, innovations = self._whitened
        seen = self.smoothness.between(points, self._points) @ inverse.T
        return means + seen @ innovations, seen, (1 - seen @ ones) / math.sqrt(ones @ ones)

    def mean(self, points: Floats) -> Floats:
        """Give the means (points, count)."""
        inverse, _, means, innovations = self._whitened
        return means + self.smoothness.between(points, self._points) @ (inverse.T @ innovations)

    def marginal(self, points: Floats, noise: bool) -> tuple[Floats, Floats]:
        """Give the means (points, count) and the spreads, of the function or of a new run."""
        means, seen, unseen = self._parts(points)
        spread = np.maximum(1 - np.square(seen).sum(axis=1), 0.0) + unseen**2
        return means, spread + noise * self.smoothness.nugget

    def sample(self, rng: np.random.Generator, points: Floats, noise: bool) -> Floats:
        """Draw the outputs, jointly within each block of `JOINT_POINTS` points."""
        parts = []
        for block in np.array_split(points, -(-len(points) // JOINT_POINTS)):
            means, seen, unseen = self._parts(block)
            matrix = self.smoothness.between(block, block) - seen @ seen.T
            across = pivoted_root(matrix + np.outer(unseen, unseen))[0]
            normals = across @ rng.standard_normal((across.shape[1], len(self.root)))
            if noise:
                normals += math.sqrt(self.smoothness.nugget) * rng.standard_normal(normals.shape)
            parts.append(means + normals @ self.root)
        return np.vstack(parts)


class Remainder:
    """Uncorrelated outputs (runs, count) at points with Euclidean distances.

    If they are ``exact``, they have no noise.
    """

    def __init__(self, points: Floats, outputs: Floats, exact: bool) -> None:
        self._points, self._outputs, self._exact = points, outputs, exact
        self.variances = outputs.var(axis=0)
        self._priority = fixed_rng().permutation(len(points))
        self._regions: dict[bytes, PooledKriging] = {}

    def within(self, members: Ints) -> PooledKriging:
        """Condition a region on its runs. The result depends on nothing else."""
        if (key := members.tobytes()) not in self._regions:
            size = min(len(self._points), _MOST_MEMBERS) + len(self.variances)
            if len(self._regions) * size**2 > _REMEMBERED_FLOATS:
                self._regions.clear()
            members = members[np.argsort(self._priority[members])]
            few = members[: _FITTED_OF_ALL if len(members) == len(self._points) else _FITTED_RUNS]
            smoothness = _likeliest(self._points[few], self._outputs[few], self._exact)
            used = members[:_MOST_MEMBERS]
            self._regions[key] = PooledKriging(
                smoothness, self._points[used], self._outputs[used], self.variances
            )
        return self._regions[key]


def stretched(points: Floats, outputs: Floats) -> Floats:
    """Stretch each coordinate of the points by how fast outputs, which may be NaN, change along it.

    Only the runs with the fewest gaps are asked.
    """
    gaps = np.isnan(outputs).sum(axis=1)
    rows = np.flatnonzero(gaps <= np.median(gaps))[:_FITTED_OF_ALL]
    known = np.ma.masked_invalid(outputs[rows])
    anomalies = (known - known.mean(axis=0)).filled(0.0)
    return points * np.sqrt(_likeliest(points[rows], anomalies, False).roughness)


def _likeliest(points: Floats, outputs: Floats, exact: bool) -> Smoothness:
    """Find the posterior mode of a kernel, for the leading directions in which outputs vary."""
    d = points.shape[1]
    centre = np.append(np.full(d, 1.0 - 0.75 * math.log(d)), _NUGGET_MEAN)
    widths, bounds = np.append(np.full(d, _ROUGHNESS_SD), _NUGGET_SD), [_LOG_ROUGHNESS] * d
    bounds.append((_LOG_NUGGET[0],) * 2 if exact else _LOG_NUGGET)
    logs = centre.clip(*np.transpose(bounds))
    vectors, sizes, _ = np.linalg.svd(outputs - outputs.mean(axis=0), full_matrices=False)
    count = min(_DIRECTIONS, int(np.sum(sizes > 1e-6 * np.abs(outputs).max(initial=0))))
    if len(points) < 3 or not count:
        return _smoothness(MATERN52, logs)
    shares = np.square(sizes[:count] / sizes[0])
    shares /= shares.sum()
    independent = 1 / np.square(shares).sum()  # so many outputs of equal size would tell as much

    def objective(logs: Floats, kernel: int) -> tuple[float, Floats]:
        value, gradient = _deviance(_smoothness(kernel, logs), points, vectors[:, :count], shares)
        scores = (logs - centre) / widths
        return value + scores @ scores / independent, gradient + 2 * scores / widths / independent

    found = []
    for kernel in MATERN52, GAUSSIAN:
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        best = optimize.minimize(
            objective, logs, (kernel,), jac=True, bounds=bounds, options=options
        )
        found.append((best.fun, _smoothness(kernel, logs := best.x)))
    return min(found, key=lambda own: own[0])[1]


def _smoothness(kernel: int, logs: Floats) -> Smoothness:
    return Smoothness(kernel, np.exp(logs[:-1]), math.exp(logs[-1]))


def _deviance(
    smoothness: Smoothness, points: Floats, outputs: Floats, shares: Floats
) -> tuple[float, Floats]:
    """Give a weighted mean of the outputs' deviances, and its gradient by the log parameters.

    Each output's mean and variance are integrated out.
    """
    inverse, ones, _, innovations = _Whitened.of(smoothness, points, outputs)
    squares, freedom = np.square(innovations).sum(axis=0), len(points) - 1
    value = math.log(ones @ ones) - 2 * np.log(inverse.diagonal()).sum()
    value += freedom * shares @ np.log(squares)
    pulls = np.column_stack([ones / math.sqrt(ones @ ones), innovations])
    pulls = inverse.T @ pulls * np.sqrt(np.append(1.0, freedom * shares / squares))
    by_matrix = inverse.T @ inverse - pulls @ pulls.T
    by_square = by_matrix * slope(smoothness.kernel, smoothness.squares(points, points))
    np.fill_diagonal(by_square, 0.0)
    by_roughness = by_square.sum(axis=1) @ points**2 - (by_square @ points * points).sum(axis=0)
    by_nugget = smoothness.nugget * np.trace(by_matrix)
    return float(value), np.append(2 * smoothness.roughness * by_roughness, by_nugget)
