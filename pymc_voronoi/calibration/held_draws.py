"""Some draws of a fit, held in memory in a form that gives their predictions quickly.

An `Emulator` asks all of them about the same few points at every step of a sampler. So the draws'
tessellations and regions are concatenated, and one call of compiled code serves them all.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.calibration.filtering import (
    NOT_COARSE,
    Interpolants,
    add_biased_log_densities,
    add_log_densities,
)
from pymc_voronoi.core.compiled.jit import jit
from pymc_voronoi.core.maps import Axes
from pymc_voronoi.core.tessellation.distances import assign_if_nearer, fill_distances
from pymc_voronoi.core.tessellation.faces import faces_crossed
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.posterior.draws import FAILURE_POSITION, OutputFit
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.prediction.expectation import Interpolant, interpolate_expectation
from pymc_voronoi.posterior.prediction.surfaces import Surfaces

# Each region's variance is a quantile of its posterior. The quantiles' levels advance by these
# irrational steps, modulo 1, from region to region and from output to output, so they are even.
_REGION_STEP, _OUTPUT_STEP = (5**0.5 - 1) / 2, 2**0.5
# No level is nearer than this to 0 or 1, where a variance would be extreme. Chosen by judgement.
_LEVEL_MARGIN = 1e-3


class _JoinedCells(NamedTuple):
    """The tessellations of many draws, concatenated so that compiled code can search them all."""

    kind: int
    axes: Axes
    starts: Ints  # (draws + 1,)
    metrics: Floats  # (draws, d)
    centres: Floats
    weights: Floats
    regions: Ints  # numbered across all draws


class HeldCells:
    """The tessellations of many draws, whose regions are numbered across them all."""

    def __init__(self, each: Sequence[Tessellation]) -> None:
        self._each = each
        self._firsts = firsts = np.cumsum([0, *(cells.labels.max() + 1 for cells in each)])
        self._joined = _JoinedCells(
            each[0].kind,
            each[0].axes,
            np.cumsum([0, *(len(cells.labels) for cells in each)]),
            np.array([cells.metric for cells in each]),
            np.vstack([cells.centres for cells in each]),
            np.concatenate([cells.weights for cells in each]),
            np.concatenate([cells.labels + first for cells, first in zip(each, firsts)]),
        )

    @cached_property
    def _faces_missed(self) -> Bools:
        return ~np.vstack([cells.faces_reached() for cells in self._each])

    def regions_at(self, U: Floats) -> Ints:
        """Give the region (draws, points) that each draw puts each point in."""
        regions = np.zeros((len(self._each), len(U)), np.int64)
        _locate(self._joined, np.array(U.T, order="C"), np.empty((2, len(U))), regions)
        if (crossed := faces_crossed(self._joined.axes, U)).any():
            # In these few draws, some point outside the cube is not in its nearest cell.
            barred = (crossed & self._faces_missed[regions]).any(axis=(1, 2))
            for draw in np.flatnonzero(barred).tolist():
                regions[draw] = self._firsts[draw] + self._each[draw].region_of(U)
        return regions


@jit
def _locate(cells: _JoinedCells, points: Floats, scratch: Floats, out: Ints) -> None:
    """Fill ``out`` with the region of each point's nearest cell, in each draw."""
    distances, nearest = scratch[0], scratch[1]
    for draw in range(len(out)):
        for i in range(points.shape[1]):
            nearest[i] = math.inf
        for cell in range(cells.starts[draw], cells.starts[draw + 1]):
            centre, weight, metric = cells.centres[cell], cells.weights[cell], cells.metrics[draw]
            fill_distances(cells.kind, cells.axes, centre, weight, metric, points, 0, distances)
            assign_if_nearer(cells.regions[cell], distances, nearest, out[draw])


def equal_rows(U: Floats) -> Bools:
    """Say which pairs of points are the same point."""
    return np.asarray((U[:, None] == U).all(axis=-1))


class HeldSuccesses:
    """The chance that the simulator does not fail, in each region of some draws."""

    def __init__(self, fit: Fit, draws: int) -> None:
        law, held = fit.record.law, [fit[index] for index in fit.spaced(draws)]
        self._cells = HeldCells([draw.tessellation for draw in held])
        chances = [
            law.labels[FAILURE_POSITION].chances(
                draw.tessellation.region_of(law.U),
                law.log_concentrations(draw.params)[FAILURE_POSITION],
            )
            for draw in held
        ]
        self._log_chances = np.log(np.vstack(chances)[:, 0])

    def log_chances(self, U: Floats) -> Floats:
        """Give each draw's log chance that the simulator runs at all of the points ``U``.

        It is the chance at the riskiest point. A product would treat each observation as one more
        run that might have been unlucky, and so count a region's risk once for each of its rows.
        """
        return self._log_chances[self._cells.regions_at(U)].min(axis=1, initial=0.0)


class HeldOutput:
    """One output in some draws of a fit.

    A region's process is a Student t, which is a normal with an uncertain variance. Each region is
    given one value of that variance, and so is normal. Which values those are depends on the
    output's ``position`` among the outputs.
    """

    def __init__(self, fit: OutputFit, draws: int, position: int) -> None:
        surfaces, self.response = Surfaces(fit, draws), fit.response
        self.back_transform = surfaces.back_transform.rounding(False)
        self._cells = HeldCells([draw.tessellation for draw in surfaces.draws])
        held = [
            (surface.back_transform, region) for surface in surfaces for region in surface.regions
        ]
        regions = [region for _, region in held]
        scales, dfs = np.array([(region.scale, region.df) for region in regions]).T
        shift = (0.5 + position * _OUTPUT_STEP) % 1
        levels = (shift + _REGION_STEP * np.arange(len(regions))) % 1
        levels = levels.clip(_LEVEL_MARGIN, 1 - _LEVEL_MARGIN)
        self._variances = scales**2 * dfs / stats.chi2.ppf(levels, dfs)
        # A row for each region, with a column for each code.
        self._domain = domain = fit.inputs.domain
        self._nuggets = np.array([region.nuggets(domain.each_code()) for region in regions])
        self._batch = fit.region.batch_predictor(regions)
        if self.back_transform.coarse:
            each = [
                interpolate_expectation(back_transform, region) for back_transform, region in held
            ]
            self._interpolant = Interpolant(*map(np.array, zip(*each)))  # a row for each region

    def laws(self, U: Floats, H: Floats, noise: bool = False) -> tuple[Floats, Floats]:
        """Give each draw's mean (draws, p) and covariance of the process, perhaps with noise."""
        regions = self._cells.regions_at(U)
        means, covariances = self._batch.moments(regions, U, H)
        if noise:
            covariances += self._nuggets[regions, self._domain.codes_at(U)][..., None] * equal_rows(
                U
            )
        covariances *= self._variances[regions][..., None]
        return means, covariances

    def _interpolants(self, U: Floats, draws: slice) -> Interpolants:
        if not self.back_transform.coarse:
            return NOT_COARSE
        return Interpolants(*self._interpolant, self._cells.regions_at(U)[draws])

    def condition(
        self,
        U: Floats,
        laws: tuple[Floats, Floats],
        y: Floats,
        sigma: Floats,
        root: Floats | None,
        draws: slice = slice(None),
    ) -> tuple[Floats, Floats, Floats]:
        """Condition some draws on the values ``y`` that are not NaN.

        ``laws`` are those of these draws, and are overwritten.
        ``root`` is a square root of the discrepancy's covariance.

        Returns
        -------
        log_densities : ndarray of shape (draws,)
        mean, covariance : ndarray
            Those of the process in the last draw. They hold for the rows after the last value, and
            only the upper triangle is filled.
        """
        response, back_transform = self.response, self.back_transform
        means, covariances = laws
        terms = np.full(len(means), -np.count_nonzero(~np.isnan(y)) * math.log(response.scale))
        limits = float(back_transform.low), float(back_transform.high)
        function = back_transform.warps[draws], limits, self._interpolants(U, draws)
        data = (y - response.location) / response.scale, sigma / response.scale
        arguments = *function, means, covariances, *data, terms
        if root is not None:
            bias = root @ root.T / response.scale**2
            if back_transform.coarse or not back_transform.is_plain:
                mean, covariance = np.empty(2 * len(y)), np.empty((2 * len(y), 2 * len(y)))
                add_biased_log_densities(*arguments, bias, mean, covariance)
                return terms, mean[::2], covariance[::2, ::2]
            covariances += bias  # The function and the bias have a normal sum.
        add_log_densities(*arguments)
        return terms, means[-1], covariances[-1]

    def function(self, draw: int, U: Floats, z: Floats) -> Floats:
        """Give one draw's function, in the user's units, where the process at ``U`` is ``z``."""
        if not self.back_transform.coarse:
            return self.response.in_units(self.back_transform.of_draw(draw).apply(z))
        (knots, heights), regions = self._interpolant, self._cells.regions_at(U)[draw]
        values = [np.interp(value, knots[r], heights[r]) for value, r in zip(z, regions)]
        return self.response.in_units(np.array(values))
