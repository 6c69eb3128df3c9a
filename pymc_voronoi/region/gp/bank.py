"""Many conditioned regions packed into one vector, to ask them all about a few points at once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import copy, jit
from pymc_voronoi.compiled.reference import reference
from pymc_voronoi.region.gp.kernels import Kernel, correlations_with, place, placed, take
from pymc_voronoi.region.gp.kriging import Kriging

_POINTS, _WHITEN, _PARAMS, _COEFFICIENTS, _WEIGHTS, _END = range(6)


class Bank(NamedTuple):
    """What `Kriging.linear_parts` gives, for each of many regions."""

    axes: Ints
    data: Floats
    starts: Ints  # (regions, 6)

    @classmethod
    def of(cls, axes: Ints, regions: Iterable[Kriging]) -> "Bank":
        """Pack exact regions."""
        parts = []
        for region in regions:
            points, weights, whiten = region.linear_parts()
            points = placed(points, region.params, axes)[1]
            parts += [points.T, whiten, region.params, region.coefficients, weights]
        ends = np.cumsum([0, *(part.size for part in parts)])
        starts = ends[np.arange(0, len(parts), _END)[:, None] + np.arange(_END + 1)]
        return cls(axes, np.concatenate(parts, axis=None), starts)

    def laws(self, regions: Ints, U: Floats, H: Floats) -> tuple[Floats, Floats]:
        """Give the means (sets, p) and the covariances, for unit variance, at ``p`` points.

        Each row of ``regions`` is a set, and says which region holds each point.
        """
        (sets, p), most = regions.shape, int(np.diff(self.starts)[:, _WEIGHTS].max()) + H.shape[1]
        means, covariances = np.empty((sets, p)), np.zeros((sets, p, p))
        points = np.array(U.T, order="C"), np.empty(U.T.shape), np.array(H, order="C")
        kernel, scratch = Kernel.of(self.axes, U.shape[1]), np.empty((p + 1, max(most, p)))
        _laws(self, kernel, regions, *points, scratch, means, covariances)
        return means, covariances


class LocalBank(NamedTuple):
    """Does as `Bank` for regions that are too large to pack, by asking each in turn."""

    regions: Sequence[Kriging]

    def laws(self, regions: Ints, U: Floats, H: Floats) -> tuple[Floats, Floats]:
        """Do as `Bank.laws`."""
        means, covariances = np.empty(regions.shape), np.zeros((*regions.shape, len(U)))
        for row, holders in enumerate(regions):
            for index in np.unique(holders):
                region, held = self.regions[index], np.flatnonzero(holders == index)
                means[row, held] = region.mean(U[held], H[held])
                matrix = region.scale_matrix(U[held], H[held]) / region.scale**2
                covariances[row][np.ix_(held, held)] = matrix
        return means, covariances


@jit
def _laws(
    bank: Bank,
    kernel: Kernel,
    regions: Ints,
    columns: Floats,
    bent: Floats,
    H: Floats,
    scratch: Floats,
    means: Floats,
    covariances: Floats,
) -> None:
    (d, p), q, data, kernel = columns.shape, H.shape[1], bank.data, reference(kernel)
    for row in range(len(regions)):
        for i in range(p):
            at = bank.starts[regions[row, i]]
            if i == 0 or regions[row, i] != regions[row, i - 1]:
                take(kernel, data[at[_PARAMS] : at[_COEFFICIENTS]])
                copy(columns.reshape(d * p), bent.reshape(d * p))
                place(kernel, bent, p)
            m = at[_END] - at[_WEIGHTS]
            known, cross = data[at[_POINTS] : at[_WHITEN]].reshape((d, m)), scratch[p, : m + q]
            correlations_with(kernel, bent, i, known, cross[:m])
            mean, weights = 0.0, data[at[_WEIGHTS] : at[_END]]
            for j in range(q):
                cross[m + j] = H[i, j]
                mean += H[i, j] * data[at[_COEFFICIENTS] + j]
            for j in range(m):
                mean += weights[j] * cross[j]
            start = at[_WHITEN]
            for j in range(m + q):
                line, value = data[start : start + j + 1], 0.0
                for k in range(len(line)):
                    value += line[k] * cross[k]
                scratch[i, j], start = value, start + j + 1
            means[row, i], prior = mean, scratch[p, : i + 1]
            correlations_with(kernel, bent, i, bent, prior)
            for other in range(i + 1):
                if regions[row, other] == regions[row, i]:
                    value = prior[other]
                    for j in range(m + q):
                        value += (1.0 if j >= m else -1.0) * scratch[i, j] * scratch[other, j]
                    covariances[row, i, other] = covariances[row, other, i] = value
