"""The densities and draws of a VoronoiGP with several outputs, a class label, or failed rows."""

import math

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.model.predictive import draw_output
from pymc_voronoi.model.process import Process, memoised
from pymc_voronoi.region.gp import ParameterPrior
from pymc_voronoi.region.joint import JointModel
from pymc_voronoi.storage.joint import JointRecord
from pymc_voronoi.storage.record import from_either_slot, in_either_slot, occupied


class JointProcess(Process):
    """A `Process` with a fixed prior for each numeric output."""

    record: JointRecord
    region: JointModel  # type: ignore[assignment]

    def __init__(
        self,
        record: JointRecord,
        priors: tuple[ParameterPrior, ...],
        counts: Floats,
        X: Floats | None,
    ) -> None:
        self.normal, self.fitted = np.empty(0, int), False
        self._set_up(record, priors, counts, X, [part for prior in priors for part in prior[:-1]])

    def parameter_prior(self, mu: Floats, sigma: Floats, shared: Floats) -> ParameterPrior:
        return self.prior

    def first_params(self) -> Floats:
        return self.region.start_params(np.random.default_rng(0))

    def draw_latent(self, seed: Ints) -> Floats:
        rng = np.random.default_rng(int(seed))
        return in_either_slot(rng, self.region.draw_latent(rng))

    def draw_y(
        self,
        seed: Ints,
        X: Floats,
        loglik: Floats,
        latent: Floats,
        log_scales: Floats,
        cells: Floats,
        regions: Floats,
        shared: Floats,
    ) -> Floats:
        """Draw a row of outputs at each of ``X``. A label is a position, and a failure all NaN."""
        record, model, rng = self.record, self.region, np.random.default_rng(int(seed))
        (U, H), fitted = self._inputs(X), not np.isnan(loglik)
        tessellation, params = record.unpack_cells(cells, log_scales), regions[occupied(regions)]
        assigned, asked = map(tessellation.region_of, (model.U, U))
        columns = {}
        for j, (name, training) in enumerate(record.outputs.numeric.items()):
            rows, own, _ = model.outputs[j]
            share = model.share(j, assigned, params, from_either_slot(latent))
            trained, table, noise = share.groups[assigned[rows]], share.params, np.ones(len(U))
            if fitted:
                wanted = tessellation.regrouped(share.groups).region_of(U)
            else:  # every region has a prior, whether or not a training value lies in it
                wanted = asked * share.follows
                table = params[:, model.columns(j)] if share.follows else table
            if U is model.U:
                noise[rows] = own.noise_at(np.arange(len(rows)))
            state = share.latent, np.array(table), trained if fitted else None
            columns[name] = draw_output(rng, training, own, *state, (U, H, wanted), noise)
        drawn = []
        for label, mixing in zip(model.labels, model.mixing(params)):
            label = label if fitted else label._replace(codes=np.full(len(assigned), -1))
            chances = np.array([rng.dirichlet(row) for row in label.weights(assigned, mixing)])
            below = chances[asked].cumsum(axis=1)[:, :-1] < rng.random((len(U), 1))
            drawn.append(below.sum(axis=1, dtype=float))
        columns |= dict(zip(record.outputs.levels, drawn))
        out = np.column_stack([columns[name] for name in record.outputs.names]).astype(float)
        if record.outputs.failures:
            out[drawn[-1] == 1] = np.nan
        return out.reshape(len(U), *record.observed.shape[1:])

    def _log_latent_prior(self, latent: Floats) -> float:
        return self.region.log_latent_prior(latent)

    @memoised
    def logp_regions(self, regions: Floats, cells: Floats) -> float:
        if not self._matches(regions, cells):
            return -math.inf
        return sum(self.region.log_prior(params) for params in regions[occupied(regions)])

    @memoised
    def logp_y(self, y: Floats, X: Floats, *state: Floats) -> float:
        latent, log_scales, cells, regions, _ = state
        same = np.array_equal(y, self.record.observed, equal_nan=True)
        if not (same and np.array_equal(X, self.X)):
            raise ValueError(
                f"With several outputs, labels or failures, {self.record.name!r} has a density "
                "only at its training data. Put those back, or build a new model for other data."
            )
        tessellation = self._tessellation(cells, log_scales)
        invalid = latent.size and self.logp_latent(latent) == -math.inf
        if tessellation is None or invalid or not self._matches(regions, cells):
            return -math.inf
        assigned = tessellation.region_of(self.region.U)
        return self.region.loglik(assigned, regions[occupied(regions)], from_either_slot(latent))

    def _allows(self, params: Floats) -> bool:
        model = self.region
        each = (
            own.model.allows(params[:, model.columns(j)]) for j, own in enumerate(model.outputs)
        )
        return all(each) and bool(np.isfinite(model.mixing(params)).all())
