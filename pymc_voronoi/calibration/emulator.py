"""A fit held ready to score field observations, thousands of times a second."""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.calibration.discrepancy import NoCovariance, check_shape, covariance_root
from pymc_voronoi.calibration.field import add_biased_log_densities, add_log_densities
from pymc_voronoi.compiled.jit import jit
from pymc_voronoi.inputs.axes import wrapped
from pymc_voronoi.posterior.draws import OutputFit
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.surfaces import Surfaces
from pymc_voronoi.region.gp import pivoted_root
from pymc_voronoi.storage.settings import encode
from pymc_voronoi.tessellation.distances import claim, fill_distances
from pymc_voronoi.tessellation.geometry import Tessellation

MAX_ROWS = 200
_FEWEST_DRAWS, _HELD_FLOATS = 32, 3 * 10**6
_GOLDEN = (5**0.5 - 1) / 2


class HeldCells(NamedTuple):
    """The cells of many draws, end to end."""

    kind: int
    axes: Ints
    starts: Ints  # (draws + 1,)
    metrics: Floats  # (draws, d)
    centres: Floats
    weights: Floats
    regions: Ints  # numbered across all draws

    @classmethod
    def of(cls, each: Sequence[Tessellation]) -> "HeldCells":
        """Join the tessellations of the draws."""
        firsts = np.cumsum([0, *(own.labels.max() + 1 for own in each)])
        return cls(
            each[0].kind,
            each[0].axes,
            np.cumsum([0, *(len(own.labels) for own in each)]),
            np.array([own.metric for own in each]),
            np.vstack([own.centres for own in each]),
            np.concatenate([own.weights for own in each]),
            np.concatenate([own.labels + first for own, first in zip(each, firsts)]),
        )

    def regions_at(self, U: Floats) -> Ints:
        """Give the region (draws, points) that each draw puts each point in."""
        regions = np.zeros((len(self.metrics), len(U)), np.int64)
        _locate(self, np.array(U.T, order="C"), np.empty((2, len(U))), regions)
        return regions


@jit
def _locate(cells: HeldCells, points: Floats, scratch: Floats, out: Ints) -> None:
    for draw in range(len(out)):
        for i in range(points.shape[1]):
            scratch[1, i] = math.inf
        for cell in range(cells.starts[draw], cells.starts[draw + 1]):
            centre, weight, metric = cells.centres[cell], cells.weights[cell], cells.metrics[draw]
            fill_distances(cells.kind, cells.axes, centre, weight, metric, points, 0, scratch[0])
            claim(cells.regions[cell], scratch[0], scratch[1], out[draw])


class _OutputLaws:
    """One output in some draws. Each region has one draw of its variance, so it is Gaussian."""

    def __init__(self, fit: OutputFit, draws: int, shift: float) -> None:
        surfaces, self.response = Surfaces(fit, draws), fit.response
        self.readout = surfaces.readout.rounding(False)
        self._cells = HeldCells.of([draw.tessellation for draw in surfaces.draws])
        regions = [region for surface in surfaces for region in surface.regions]
        scales, dfs = np.array([(region.scale, region.df) for region in regions]).T
        strata = (shift + _GOLDEN * np.arange(len(regions))) % 1
        self._variances = scales**2 * dfs / stats.chi2.ppf(strata.clip(1e-3, 1 - 1e-3), dfs)
        self._bank = fit.region.bank(regions)

    def laws(self, U: Floats, H: Floats) -> tuple[Floats, Floats]:
        """Give each draw's mean (draws, p) and covariance of the process."""
        regions = self._cells.regions_at(U)
        means, covariances = self._bank.laws(regions, U, H)
        covariances *= self._variances[regions][..., None]
        return means, covariances

    def log_densities(
        self, points: tuple[Floats, Floats], y: Floats, sigma: Floats, root: Floats | None
    ) -> Floats:
        """Give each draw's log density. ``root`` is that of the discrepancy's covariance."""
        own, readout, (means, covariances) = self.response, self.readout, self.laws(*points)
        terms = np.full(len(means), -np.count_nonzero(~np.isnan(y)) * math.log(own.scale))
        limits = float(readout.low), float(readout.high)
        data = (y - own.location) / own.scale, sigma / own.scale
        arguments = readout.warps, limits, means, covariances, *data, terms
        if root is None:
            add_log_densities(*arguments)
            return terms
        bias, size = root @ root.T / own.scale**2, 2 * len(y)
        if readout.is_plain:  # The function and the bias then have a normal sum.
            covariances += bias
            add_log_densities(*arguments)
        else:
            add_biased_log_densities(*arguments, bias, np.empty(size), np.empty((size, size)))
        return terms


class Emulator:
    """Some outputs of one fit, as an equal mixture of up to 256 evenly spaced draws.

    Methods take inputs ``X`` (rows, d) in the user's units, with levels as their positions,
    ``y`` and ``sigma`` (rows, outputs), and perhaps a ``discrepancy`` (outputs, rows, rows).
    """

    most_draws = 256

    def __init__(self, fit: Fit, outputs: list[OutputFit]) -> None:
        first, floats = outputs[0], sum(len(own.response.y) ** 2 for own in outputs)
        draws = int(np.clip(2 * _HELD_FLOATS / floats, _FEWEST_DRAWS, self.most_draws))
        self._outputs = [
            _OutputLaws(own, draws, (0.5 + j * 2**0.5) % 1) for j, own in enumerate(outputs)
        ]
        self._inputs, self._draws = first.inputs, len(first.spaced(draws))
        self._axes = first.inputs.domain.axes
        digest = hashlib.sha256(encode(fit.record).tobytes() + fit.record.digest)
        digest.update(fit.loglik.tobytes())
        for own in outputs:
            digest.update(own.title.encode())
            digest.update(own[0].tessellation.centres.tobytes() + own[-1].params.tobytes())
        self.key = digest.hexdigest()

    def _points(self, X: Floats) -> tuple[Floats, Floats] | None:
        """Give ``U`` and ``H``, unless an input has a value that its type cannot take."""
        with np.errstate(all="ignore"):
            U = wrapped(self._axes, self._inputs.domain.to_unit(X))
            if len(self._axes):
                levels, counts = X[:, self._axes > 0], self._axes[self._axes > 0]
                if not ((levels >= 0) & (levels < counts) & (levels % 1 == 0)).all():
                    return None
            return (U, self._inputs.basis(X)) if np.isfinite(U).all() else None

    def _valid_points(self, X: Floats) -> tuple[Floats, Floats]:
        if (points := self._points(X)) is None:
            raise ValueError(
                "An input of Emulated has a value that the fit cannot take: NaN, no level's "
                "position, or zero or less on a log scale. Give it a prior within its bounds."
            )
        return points

    def _roots(self, discrepancy: Floats | None, rows: int) -> list[Floats | None]:
        """Give the root of each output's discrepancy, or None if it has none."""
        if discrepancy is None:
            return [None] * len(self._outputs)
        check_shape("discrepancy", discrepancy.shape[1:], rows)
        return [covariance_root(matrix) if matrix.any() else None for matrix in discrepancy]

    def log_density(
        self, y: Floats, X: Floats, sigma: Floats, discrepancy: Floats | None = None
    ) -> float:
        """Give the joint log density of the values that are not NaN."""
        possible = ((sigma > 0) & (sigma < np.inf)) | np.isnan(y)
        if (points := self._points(X)) is None or not possible.all():
            return -math.inf
        try:
            roots = self._roots(discrepancy, len(X))
        except NoCovariance:
            return -math.inf
        terms = np.zeros(self._draws)
        for output, values, noise, root in zip(self._outputs, y.T, sigma.T, roots):
            terms += output.log_densities(points, values, noise, root)
        top = terms.max()
        return float(top + np.log(np.exp(terms - top).mean())) if top > -math.inf else -math.inf

    def draw(
        self, seed: Ints, X: Floats, sigma: Floats, discrepancy: Floats | None = None
    ) -> Floats:
        """Draw observations. All rows and outputs share one draw of the fit."""
        points = self._valid_points(X)
        rng, columns = np.random.default_rng(int(seed)), []
        draw = int(rng.integers(self._draws))
        for output, bias_root in zip(self._outputs, self._roots(discrepancy, len(X))):
            mean, covariance = (law[draw] for law in output.laws(*points))
            root = pivoted_root(covariance)[0]
            z = mean + root @ rng.standard_normal(root.shape[1])
            bias = 0.0 if bias_root is None else bias_root @ rng.standard_normal(len(X))
            columns.append(output.response.in_units(output.readout.of_draw(draw).apply(z)) + bias)
        return np.column_stack(columns) + sigma * rng.standard_normal(sigma.shape)
