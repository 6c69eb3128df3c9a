"""One state with its buffers: the bridge between a `Draw` and the compiled loop."""

import numpy as np

from pymc_voronoi._jit import Ints
from pymc_voronoi.region.gp.priors import SHARED, is_fitted
from pymc_voronoi.sampler.factors import CURRENT, FAILURES, TRIAL, Factors
from pymc_voronoi.sampler.layout import CELL_COUNT, OCCUPIED, REGION_COUNT, Layout, Pool
from pymc_voronoi.sampler.loop import BUCKETS, Plan, run
from pymc_voronoi.sampler.state import MOVES, Scene, interest_of
from pymc_voronoi.spec import Conditions, Draw, Spec
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.priors import log_label_prior


class Walker:
    """Holds a state and moves it as a `Plan` says. Call `load` first."""

    def __init__(self, spec: Spec, conditions: Conditions) -> None:
        self._prior = prior = spec.tessellation
        self._current = Layout.of(prior, spec.U)
        self._factors = Factors.of(spec, fitted=is_fitted(conditions.parameters))
        interest = interest_of(spec)
        self._scene = Scene(
            pool=Pool.of(prior, spec.U),
            trial=Layout.of(prior, spec.U),
            params=self._factors.params[TRIAL],
            prior=conditions.parameters,
            z=np.array(spec.z, float),
            interest=interest,
            cumulative_interest=np.cumsum(interest),
            scratch=np.empty(len(spec.z)),
            order=np.empty(prior.max_cells, np.int16),
        )
        self.condition(conditions)

    def condition(self, conditions: Conditions) -> None:
        """Take new values of the hyperparameters."""
        tables = self._prior.tables
        self._tables = tables._replace(counts=tables.counts + conditions.log_counts)
        self._scene = self._scene._replace(prior=conditions.parameters)

    def load(self, draw: Draw) -> None:
        """Go to a state. Its likelihood is computed by the next `walk`."""
        _, centres, weights, labels, log_scales = draw.tessellation
        pool, layout, k = self._scene.pool, self._current, len(labels)
        layout.slots[:] = np.arange(len(layout.slots))
        layout.counts[CELL_COUNT], layout.labels[:k], layout.log_scales[:] = k, labels, log_scales
        pool.centres[:k], pool.weights[:k] = centres, weights
        self._scene.params[: len(draw.params)] = draw.params

    def walk(
        self, rng: np.random.Generator, plan: Plan, iterations: int, *, refresh: bool = True
    ) -> Ints:
        """Make some moves and return the loop's record of them.

        Refreshing takes up `load` and `condition`, and drops the rounding error of past updates.
        """
        prior, record = self._scene.prior, np.zeros((len(MOVES), BUCKETS, 4), np.int64)
        shared = np.flatnonzero(prior.roles == SHARED)
        self._scene.params[:, shared] = prior.mu[shared]
        state = self._scene, self._current, self._factors, self._tables
        run(rng, *state, plan, record, iterations, refresh)
        return record

    @property
    def loglik(self) -> float:
        """The log likelihood of the standardised response."""
        return float(self._factors.loglik[CURRENT].sum())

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
        """How many factorisations have failed so far."""
        return int(self._factors.ledger[FAILURES])

    @property
    def draw(self) -> Draw:
        """A copy of the state."""
        pool, layout, k = self._scene.pool, self._current, self.counts[0]
        slots, used = layout.slots[:k], layout.cells_in > 0
        labels = (np.cumsum(used) - 1)[layout.labels[:k]]
        cells = pool.centres[slots], pool.weights[slots], labels, layout.log_scales.copy()
        params = self._factors.params[CURRENT][used]
        return Draw(Tessellation(pool.kind, *cells), params, self.loglik)
