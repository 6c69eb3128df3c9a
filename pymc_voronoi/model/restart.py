"""Starts new chains where those of an earlier fit ended."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_voronoi.aliases import Floats
from pymc_voronoi.model.assembly import find_sites, is_state
from pymc_voronoi.region.link import Link
from pymc_voronoi.spec import Draw
from pymc_voronoi.storage.joint import JointRecord
from pymc_voronoi.storage.record import Record, link_of


def initvals_from(fit: Any, chains: int, *, model: Any = None) -> list[dict[str, Any]]:
    """Give ``initvals`` for ``pm.sample`` from the last draws of a fit, to refit with more rows.

    Parameters
    ----------
    fit : Fit
        The earlier fit, from ``read_fit``, whose chains are used in turn.
    chains : int
        The number of new chains.
    model : pymc.Model, optional
        The new model, with a VoronoiGP of the same name and inputs.

    Returns
    -------
    list of dict
        For each chain, the state and those hyperparameters that both models have. A state that
        the new model rules out is left out, so that its chain starts from the data.
    """
    model = pm.modelcontext(model)
    site = find_sites(model).get(fit.name)
    if site is None or site.process.record.d != fit.training.domain.d:
        raise ValueError(f"The model has no VoronoiGP {fit.name!r} with the inputs of the fit.")
    record, rng, starts = site.process.record, np.random.default_rng(0), []
    others = [v.name for v in model.free_RVs if not is_state(v) and v.name in fit.posterior]

    lengths = model.eval_rv_shapes() if others else {}
    others = [name for name in others if fit.posterior[name].shape[2:] == tuple(lengths[name])]
    for chain in np.arange(chains) % fit.shape[0]:
        start = {name: fit.posterior[name][chain, -1].to_numpy() for name in others}
        draw, prior = fit[(chain + 1) * fit.shape[1] - 1], record.tessellation
        cells = draw.tessellation
        fits = len(cells.labels) <= prior.max_cells and len(draw.params) <= prior.max_regions
        if fits and fit.record.fields == record.fields:
            centres = record.training.domain.to_unit(fit.training.domain.from_unit(cells.centres))
            centres = np.where(record.training.domain.discrete, cells.centres, centres)  # unrounded
            cells = cells._replace(kind=prior.kind, centres=centres.clip(0, 1))
            state = record.pack(
                rng, draw._replace(tessellation=cells, latent=_carried(fit, record, draw))
            )
            if site.process.is_possible(state):
                start |= state
        starts.append(start)
    return starts


def _carried(fit: Any, record: Record, draw: Draw) -> Floats:
    """Give a latent vector for the new model that keeps what it can of a draw's."""
    if not isinstance(record, JointRecord):
        return _relinked(fit.link, record.link, draw.latent)
    parts = [np.empty(0)]
    for j, (old, new) in enumerate(zip(fit.record.responses, record.responses)):
        flag, whole, own = fit.record.region.parts(draw.latent, j)
        parts += [flag, whole, _relinked(link_of(old), link_of(new), own)]
    return np.concatenate(parts)


def _relinked(old: Link, new: Link, latent: Floats) -> Floats:
    if old.reading == new.reading and np.array_equal(old.y, new.y):
        return latent
    fresh, kept = new.start(), min(old.learned, new.learned)
    fresh[:kept] = latent[:kept]
    return fresh
