"""The state of a chain in the arrays that compiled code updates, and its conversion to a `Draw`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.sampler.budget import budget_for
from pymc_voronoi.core.sampler.cell_moves import birth_chances
from pymc_voronoi.core.sampler.layout import CELL_COUNT, OCCUPIED, Layout, Locator
from pymc_voronoi.core.sampler.moves import MoveContext, Regions
from pymc_voronoi.core.sampler.reversible_jump import STATISTICS, Plan, compiled_scan
from pymc_voronoi.core.spec import Conditions, Draw, Spec
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.core.tessellation.priors import log_label_prior

Checkpoint = dict[str, Any]
"""Plain numbers and arrays from which some part of a chain can go on as if it had not stopped."""

LatentMove = Callable[[np.random.Generator, Floats, Ints, Floats], Floats]
"""A method with the signature of `RegionModel.update_latent`."""


def allocate(spec: Spec) -> tuple[Locator, Layout, Layout, Ints]:
    """Give a locator for the model, a current and a trial layout, and scratch space by cell."""
    prior, budget = spec.tessellation, budget_for(spec.region)
    current, trial = budget.new_layout(prior), budget.new_layout(prior)
    return budget.new_locator(prior), current, trial, np.zeros(prior.max_cells, current.ints.dtype)


def load_cells(locator: Locator, layout: Layout, cells: Tessellation) -> None:
    """Write a tessellation into a layout. `recompute_layouts` must then fill in the rest."""
    layout.slots[:] = np.arange(len(layout.slots))
    layout.counts[CELL_COUNT] = k = len(cells.labels)
    layout.labels[:k], layout.log_scales[:] = cells.labels, cells.log_scales
    locator.centres[:k], locator.weights[:k] = cells.centres, cells.weights


class ChainState:
    """A tessellation, its regions' parameters and a latent vector. Call `load` before `walk`.

    The latent vector holds the unknowns that all regions share, such as a warp of the response. The
    region model updates it in Python, between runs of the compiled moves.
    """

    def __init__(self, spec: Spec, conditions: Conditions) -> None:
        self._prior = prior = spec.tessellation
        self.model = spec.region.given(conditions.hyperparameters)
        locator, self._current, trial, cell_scratch = allocate(spec)
        chances = birth_chances(spec)
        self._context = MoveContext(
            locator=locator,
            trial=trial,
            repulsion=prior.repulsion,
            separate=prior.separate,
            regions=Regions.of(self.model, prior.max_regions),
            z=np.array(spec.z, float),
            birth_chances=chances,
            cumulative_birth_chances=np.cumsum(chances),
            axis_scratch=np.empty(spec.U.shape[1]),
            cell_scratch=cell_scratch,
        )
        self._scan = compiled_scan(type(self._context.regions.evaluator))
        self._latent: Floats = np.empty(0)
        self.condition(conditions)

    def condition(self, conditions: Conditions) -> None:
        """Take new values of the hyperparameters."""
        tables, regions = self._prior.tables, self._context.regions
        self._tables = tables._replace(counts=tables.counts + conditions.log_counts)
        self.model = self.model.given(conditions.hyperparameters)
        regions = regions._replace(evaluator=self.model.adopt(regions.evaluator))
        self._context = self._context._replace(regions=regions)
        if len(self._latent):
            self._set_latent(self._latent)

    def _set_latent(self, latent: Floats) -> None:
        self._latent = latent
        self._latent_loglik = self.model.set_latent(self._context.regions.evaluator, latent)

    def load(self, draw: Draw) -> None:
        """Go to a state. Its likelihood is computed by the next `walk`."""
        load_cells(self._context.locator, self._context.trial, draw.tessellation)
        self._context.regions.trial_params[: len(draw.params)] = draw.params
        self._set_latent(draw.latent if len(draw.latent) else self.model.start_latent())

    def _cell_arrays(self, layout: Layout) -> dict[str, np.ndarray]:
        """Give, by name, the arrays that define the tessellation in a layout."""
        return {
            "centres": self._context.locator.centres,
            "weights": self._context.locator.weights,
            "slots": layout.slots,
            "labels": layout.labels,
            "log_scales": layout.log_scales,
        }

    @property
    def checkpoint(self) -> Checkpoint:
        """The state exactly as it lies in the arrays.

        A `Draw` would not do: it renumbers the regions, so the same random numbers would then pick
        different ones.
        """
        return self._cell_arrays(self._current) | {
            "cell_count": self.cell_count,
            "params": self._context.regions.params,
            "latent": self._latent,
        }

    @checkpoint.setter
    def checkpoint(self, checkpoint: Checkpoint) -> None:
        trial, regions = self._context.trial, self._context.regions
        for name, array in self._cell_arrays(trial).items():
            array[:] = checkpoint[name]
        trial.counts[CELL_COUNT] = checkpoint["cell_count"]
        regions.params[:] = regions.trial_params[:] = checkpoint["params"]
        self._set_latent(checkpoint["latent"])

    def walk(
        self, rng: np.random.Generator, plan: Plan, iterations: int, *, refresh: bool = True
    ) -> Ints:
        """Make some reversible-jump moves, and give their record (moves, size classes, statistics).

        With ``refresh``, the likelihood is first computed from scratch. That is needed after
        `load`, `condition` or `update_latent`, and discards the rounding error of earlier updates.
        """
        record = np.zeros((*plan.evaluation_chances.shape, len(STATISTICS)), np.int64)
        with np.errstate(all="ignore"):  # NumPy would warn if Numba were switched off.
            self._scan(
                rng, self._context, self._current, self._tables, plan, record, iterations, refresh
            )
        return record

    def update_latent(self, rng: np.random.Generator, move: LatentMove | None = None) -> None:
        """Update the latent vector, between two calls of `walk`.

        ``move`` is one of the region model's methods for that, by default its ``update_latent``. It
        may change the regions' parameters too.
        """
        regions, move = self._context.regions, move or self.model.update_latent
        latent = move(rng, self._latent, self._current.region, regions.params)
        regions.trial_params[:] = regions.params
        if not np.array_equal(latent, self._latent):
            self._set_latent(latent)

    @property
    def loglik(self) -> float:
        """The log marginal likelihood of the standardised responses."""
        return float(self._context.regions.loglik.sum()) + self._latent_loglik

    def probed_means(self) -> Floats | None:
        """Give the region model's `probed_means` for this state."""
        draw = self.draw
        return self.model.probed_means(draw.tessellation.region_of, draw.params, draw.latent)

    @property
    def log_prior(self) -> float:
        """The log prior of the number of cells and of their labels."""
        layout = self._current
        occupied = int(layout.counts[OCCUPIED])
        return log_label_prior(self._tables, layout.cells_in, layout.points_in, occupied)

    @property
    def cell_count(self) -> int:
        """The number of cells."""
        return int(self._current.counts[CELL_COUNT])

    @property
    def failures(self) -> int:
        """How many evaluations of a likelihood have failed so far."""
        return int(self._context.regions.failures[0])

    @property
    def draw(self) -> Draw:
        """A copy of the state, with the regions numbered consecutively."""
        locator, layout, k = self._context.locator, self._current, self.cell_count
        slots, in_use = layout.slots[:k], layout.cells_in > 0
        new_numbers = np.cumsum(in_use) - 1
        tessellation = Tessellation(
            kind=locator.kind,
            centres=locator.centres[slots],
            weights=locator.weights[slots],
            labels=new_numbers[layout.labels[:k]],
            log_scales=layout.log_scales.copy(),
            axes=locator.axes,
        )
        params, occupied = self._context.regions.params[in_use], locator.occupied(layout)
        return Draw(tessellation, params, self.loglik, self._latent.copy(), occupied)
