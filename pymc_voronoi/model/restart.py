"""Starts new chains where those of an earlier fit ended."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_voronoi._jit import Floats
from pymc_voronoi.model.assembly import find_sites, is_state
from pymc_voronoi.spec import Draw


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

    def _latent(draw: Draw) -> Floats:
        old, new = fit.link, record.link
        if old.reading == new.reading and np.array_equal(old.y, new.y):
            return draw.latent
        latent, kept = new.start(), min(old.learned, new.learned)
        latent[:kept] = draw.latent[:kept]
        return latent

    lengths = model.eval_rv_shapes() if others else {}
    others = [name for name in others if fit.posterior[name].shape[2:] == tuple(lengths[name])]
    for chain in np.arange(chains) % fit.shape[0]:
        start = {name: fit.posterior[name][chain, -1].to_numpy() for name in others}
        draw, prior = fit[(chain + 1) * fit.shape[1] - 1], record.tessellation
        cells = draw.tessellation
        if len(cells.labels) <= prior.max_cells and len(draw.params) <= prior.max_regions:
            centres = record.training.domain.to_unit(fit.training.domain.from_unit(cells.centres))
            centres = np.where(record.training.domain.discrete, cells.centres, centres)  # unrounded
            cells = cells._replace(kind=prior.kind, centres=centres.clip(0, 1))
            state = record.pack(rng, draw._replace(tessellation=cells, latent=_latent(draw)))
            if site.process.is_possible(state):
                start |= state
        starts.append(start)
    return starts
