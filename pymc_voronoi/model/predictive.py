"""One output's prior or posterior predictive draw."""

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs import Training
from pymc_voronoi.region.gp import GaussianProcess
from pymc_voronoi.storage.record import link_of


def draw_output(
    rng: np.random.Generator,
    training: Training,
    model: GaussianProcess,
    latent: Floats,
    params: Floats,
    trained: Ints | None,
    new: tuple[Floats, Floats, Ints],
    noise: Floats,
) -> Floats:
    """Draw one output in the user's units, given a row of ``params`` for each region.

    ``trained`` holds the regions of the training points, or is None for a draw from the prior.
    ``new`` holds the points' ``U``, ``H`` and regions, and ``noise`` their noise in nuggets.
    """
    (U, H, asked), model, z = new, model.at(latent), np.empty(len(noise))
    for region in np.unique(asked):
        here, own = asked == region, params[region]
        if trained is None:
            z[here] = model.draw_responses(rng, U[here], H[here], own, noise[here])
        else:
            kriging = model.predictor(np.flatnonzero(trained == region), own)
            z[here] = kriging.sample(rng, U[here], H[here], noise=noise[here])
    return training.in_units(link_of(training).readout(latent[None]).apply(z))
