"""`Quantity`: something that a fit models, as functions that are drawn once and called often.

Whatever averages over the inputs is written once over these: for numbers, latent surfaces, curves,
and the chances of regimes, classes and failure.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import xarray as xr

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.outputs import PooledKriging
from pymc_voronoi.posterior.draws import OutputFit
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.labels import Label
from pymc_voronoi.posterior.outputs import chosen_outputs
from pymc_voronoi.posterior.prediction.curves import CurveDraws
from pymc_voronoi.posterior.prediction.paths import Path, RegionProcess
from pymc_voronoi.posterior.prediction.predictors import CurvePredictor, predictors_of
from pymc_voronoi.posterior.prediction.surfaces import SpacedDraws, Surfaces
from pymc_voronoi.posterior.regions.regimes import Regimes

# The most inducing points of a function that is only averaged over. An average depends little on
# fine detail, and the cost of a point grows as their square. Chosen by judgement.
_INDUCING_POINTS = 96

Function = Callable[[Floats], Floats]
"""A map from points (m, d), as `Domain.read` gives them, to values (m, size) in their units."""


class Quantity(Protocol):
    """Some evenly spaced draws of a fit, from each of which functions can be drawn."""

    @property
    def size(self) -> int:
        """The number of values at one point."""

    def __len__(self) -> int: ...

    def draw(self, rng: np.random.Generator, row: int) -> Function:
        """Draw a function, given one of the draws."""


class NumberQuantity:
    """One numeric output or a latent surface, or with ``noise`` a new observation."""

    size = 1

    def __init__(self, output: OutputFit, max_draws: int, noise: bool) -> None:
        self.output, self._surfaces, self.noise = output, Surfaces(output, max_draws), noise

    def __len__(self) -> int:
        return len(self._surfaces)

    def draw(self, rng: np.random.Generator, row: int) -> Function:
        """Draw a function, given one of the draws."""
        function = self._surfaces[row].function(rng, _INDUCING_POINTS)
        return self._in_units(lambda U, H: function(U, H, noise=self.noise))

    def central(self, row: int) -> Function:
        """Give one draw's function where its process is at the mean, which is cheaper."""
        return self._in_units(self._surfaces[row].central)

    def _in_units(self, function: Callable[[Floats, Floats], Floats]) -> Function:
        inputs, response = self.output.inputs, self.output.response

        def evaluate(X: Floats) -> Floats:
            return response.in_units(function(inputs.domain.to_unit(X), inputs.basis(X)))[:, None]

        return evaluate


def _residual_errors(pooled: PooledKriging) -> RegionProcess:
    """Give the process of the deviations from which `PooledKriging.outputs` makes its weights."""
    region, independent = pooled.kriging, np.eye(len(pooled.root))
    return RegionProcess(region, independent, region.nuggets, lambda U: np.ones((len(U), 1)))


@dataclass(frozen=True)
class CurveQuantity:
    """Whole curves or maps, at the places that some run has."""

    draws: CurveDraws
    noise: bool
    variable: Hashable | None = None  # the one variable of a Dataset whose places those are

    @cached_property
    def _places(self) -> Ints:
        curves = self.draws.curves
        places = np.arange(curves.axes.size)
        if self.variable is not None:
            places = places[curves.axes.variables[self.variable].places]
        return places[curves.known[places]]

    @property
    def size(self) -> int:
        """The number of those places."""
        return len(self._places)

    def __len__(self) -> int:
        return len(self.draws)

    def draw(self, rng: np.random.Generator, row: int) -> Function:
        """Draw the weights on all patterns as functions, and make curves of them."""
        draws, inputs, curves = self.draws, self.draws.fit.inputs, self.draws.curves
        leading = [surfaces[row].function(rng, _INDUCING_POINTS) for surfaces in draws.components]
        residual, count = curves.patterns.residual, len(curves.patterns.shapes)
        imputation_errors = rng.standard_normal(count - residual.stop)
        paths: dict[int, Path] = {}
        noise = draws.noisy(self.noise)

        def evaluate(X: Floats) -> Floats:
            U, H, weights = inputs.domain.to_unit(X), inputs.basis(X), np.empty((len(X), count))
            for k, (function, response) in enumerate(zip(leading, draws.responses)):
                weights[:, k] = response.in_units(function(U, H, noise=noise))
            regions = draws.cells(row).region_of(U)
            for piece in draws.pieces(row, U):
                rows, process = piece.rows, _residual_errors(piece.kriging)
                new = Path(rng, process, inputs.domain, _INDUCING_POINTS)
                path = paths.setdefault(regions[rows[0]], new)
                deviations = path(U[rows], process.basis(U[rows]), noise)
                weights[rows, residual] = piece.kriging.outputs(U[rows], deviations)
                errors = np.sqrt(piece.imputation_variances) * imputation_errors
                weights[rows, residual.stop :] = errors
            values = curves.assemble(weights)
            return values if self.size == curves.axes.size else values[:, self._places]

        return evaluate

    def label(self, values: Floats, *leading: str) -> xr.DataArray:
        """Label values whose last axis runs over the places, given names for the other axes."""
        axes = self.draws.curves.axes
        everywhere = np.full((*values.shape[:-1], axes.size), np.nan)
        everywhere[..., self._places] = values
        return axes.select(axes.label(everywhere, *leading), self.variable)


class RegimeQuantity:
    """For each of some regimes, one if a point lies in it, and otherwise zero."""

    def __init__(self, fit: Fit, regimes: Regimes, max_draws: int) -> None:
        self._domain, self._draws = fit.inputs.domain, SpacedDraws(fit, max_draws).draws
        self._regimes, self.size = regimes, len(regimes.numbers)

    def __len__(self) -> int:
        return len(self._draws)

    def draw(self, rng: np.random.Generator, row: int) -> Function:
        """Give the indicators under one draw's tessellation."""
        cells = self._draws[row].tessellation
        by_cell = self._regimes.of_cells(cells).T.astype(float)
        return lambda X: by_cell[cells.cell_of(self._domain.to_unit(X))]


class LabelQuantity:
    """The probability of each class of a label, or of running and of failing."""

    def __init__(self, fit: Fit, label: Label, max_draws: int) -> None:
        self._fit, self._draws = fit, SpacedDraws(fit, max_draws).draws
        self._label, self.classes, self.size = label, label.classes, len(label.classes)

    def __len__(self) -> int:
        return len(self._draws)

    def draw(self, rng: np.random.Generator, row: int) -> Function:
        """Draw each region's probabilities from their Dirichlet posterior."""
        draw, domain = self._draws[row], self._fit.inputs.domain
        by_region = self._label.draw_probabilities(rng, self._fit, draw)
        return lambda X: by_region[draw.tessellation.region_of(domain.to_unit(X))]


def quantities_of(
    fit: Fit, output: Hashable | None, max_draws: int, noise: bool = False
) -> CurveQuantity | dict[Hashable, NumberQuantity]:
    """Give a fit's curves, or else the numeric output called ``output``, or by default each."""
    if isinstance(predictor := predictors_of(fit, output, max_draws)[0], CurvePredictor):
        return CurveQuantity(predictor.draws(), noise, predictor.variable)
    outputs = chosen_outputs(fit, output)
    return {name: NumberQuantity(each, max_draws, noise) for name, each in outputs.items()}
