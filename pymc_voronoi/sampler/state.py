"""One state with its buffers: the bridge between a `Draw` and the compiled loop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.sampler.budget import budget_for
from pymc_voronoi.sampler.layout import CELL_COUNT, OCCUPIED, REGION_COUNT, Layout, Pool
from pymc_voronoi.sampler.loop import Plan, compiled_for
from pymc_voronoi.sampler.moves import MoveContext, interest_of
from pymc_voronoi.sampler.regions import Regions
from pymc_voronoi.spec import Conditions, Draw, Spec
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.priors import log_label_prior

Memory = dict[str, Any]
"""Plain numbers and arrays from which some part of a chain can go on as if it had not stopped."""
LatentMove = Callable[[np.random.Generator, Floats, Ints, Floats], Floats]


def allocate(spec: Spec) -> tuple[Pool, Layout, Layout, Ints]:
    """Give a pool that suits the model, a current and a trial layout, and a vector by cell."""
    prior, budget = spec.tessellation, budget_for(spec.region)
    pool, current, trial = budget.pool(prior), budget.layout(prior), budget.layout(prior)
    return pool, current, trial, np.zeros(prior.max_cells, current.ints.dtype)


def load_cells(pool: Pool, layout: Layout, cells: Tessellation) -> None:
    """Put cells in a layout, for `derive_all` to take up."""
    layout.slots[:] = np.arange(len(layout.slots))
    layout.counts[CELL_COUNT] = k = len(cells.labels)
    layout.labels[:k], layout.log_scales[:] = cells.labels, cells.log_scales
    pool.centres[:k], pool.weights[:k] = cells.centres, cells.weights


class ChainState:
    """Holds a state and moves it as a `Plan` says. Call `load` first."""

    def __init__(self, spec: Spec, conditions: Conditions) -> None:
        self._prior = prior = spec.tessellation
        self.model = spec.region.given(conditions.hyperparameters)
        pool, self._current, trial, order = allocate(spec)
        interest = interest_of(spec)
        self._context = MoveContext(
            pool=pool,
            trial=trial,
            repulsion=prior.repulsion,
            separate=prior.separate,
            regions=Regions.of(self.model, prior.max_regions),
            z=np.array(spec.z, float),
            interest=interest,
            cumulative_interest=np.cumsum(interest),
            scratch=np.empty(spec.U.shape[1]),
            order=order,
        )
        self._run = compiled_for(type(self._context.regions.model))
        self._latent: Floats = np.empty(0)
        self.condition(conditions)

    def condition(self, conditions: Conditions) -> None:
        """Take new values of the hyperparameters."""
        tables, regions = self._prior.tables, self._context.regions
        self._tables = tables._replace(counts=tables.counts + conditions.log_counts)
        self.model = self.model.given(conditions.hyperparameters)
        regions = regions._replace(model=self.model.adopt(regions.model))
        self._context = self._context._replace(regions=regions)
        if len(self._latent):
            self._latent_loglik = self.model.set_latent(regions.model, self._latent)

    def load(self, draw: Draw) -> None:
        """Go to a state. Its likelihood is computed by the next `walk`."""
        load_cells(self._context.pool, self._context.trial, draw.tessellation)
        self._context.regions.trial_params[: len(draw.params)] = draw.params
        self._latent = draw.latent if len(draw.latent) else self.model.start_latent()
        self._latent_loglik = self.model.set_latent(self._context.regions.model, self._latent)

    @property
    def memory(self) -> Memory:
        """The state as it lies in the buffers. A `Draw` renumbers it, which changes later moves."""
        pool, layout = self._context.pool, self._current
        return {
            "cells": [pool.centres, pool.weights, layout.slots, layout.labels, layout.log_scales],
            "count": self.counts[0],
            "params": self._context.regions.params,
            "latent": self._latent,
        }

    @memory.setter
    def memory(self, memory: Memory) -> None:
        pool, trial, regions = self._context.pool, self._context.trial, self._context.regions
        buffers = pool.centres, pool.weights, trial.slots, trial.labels, trial.log_scales
        for buffer, values in zip(buffers, memory["cells"], strict=True):
            buffer[:] = values
        trial.counts[CELL_COUNT], self._latent = memory["count"], memory["latent"]
        regions.params[:] = regions.trial_params[:] = memory["params"]
        self._latent_loglik = self.model.set_latent(regions.model, self._latent)

    def walk(
        self, rng: np.random.Generator, plan: Plan, iterations: int, *, refresh: bool = True
    ) -> Ints:
        """Make some moves and return the loop's record of them.

        Refreshing takes up `load`, `condition` and `update_latent`, and drops the rounding error
        of past updates.
        """
        record = np.zeros((*plan.pass_chances.shape, 4), np.int64)
        with np.errstate(all="ignore"):  # for when the loop runs as Python
            self._run(
                rng, self._context, self._current, self._tables, plan, record, iterations, refresh
            )
        return record

    def update_latent(self, rng: np.random.Generator, move: LatentMove | None = None) -> None:
        """Let the region model change its responses. Call it between two calls of `walk`.

        ``move`` is one of the model's methods for that, by default `RegionModel.update_latent`.
        """
        regions, move = self._context.regions, move or self.model.update_latent
        self._latent = move(rng, self._latent, self._current.region, regions.params)
        regions.trial_params[:] = regions.params
        self._latent_loglik = self.model.set_latent(regions.model, self._latent)

    @property
    def loglik(self) -> float:
        """The log likelihood of the standardised response."""
        return float(self._context.regions.loglik.sum()) + self._latent_loglik

    @property
    def log_prior(self) -> float:
        """The log prior of the counts and the labels."""
        layout = self._current
        sizes = layout.cells_in, layout.points_in
        return log_label_prior(self._tables, *sizes, int(layout.counts[OCCUPIED]))

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of cells and regions."""
        return int(self._current.counts[CELL_COUNT]), int(self._current.counts[REGION_COUNT])

    @property
    def failures(self) -> int:
        """How many likelihoods have failed so far."""
        return int(self._context.regions.failures[0])

    @property
    def draw(self) -> Draw:
        """A copy of the state."""
        pool, layout, k = self._context.pool, self._current, self.counts[0]
        slots, used = layout.slots[:k], layout.cells_in > 0
        labels = (np.cumsum(used) - 1)[layout.labels[:k]]
        cells = (
            pool.centres[slots],
            pool.weights[slots],
            labels,
            layout.log_scales.copy(),
            pool.axes,
        )
        params = self._context.regions.params[used]
        tessellation, occupied = Tessellation(pool.kind, *cells), pool.occupied(layout)
        return Draw(tessellation, params, self.loglik, self._latent.copy(), occupied)
