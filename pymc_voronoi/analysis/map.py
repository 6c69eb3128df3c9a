"""The one tessellation that stands for a fit: the maximum a posteriori (MAP) estimate."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.inputs import Domain
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.spec import Draw

_CANDIDATES, _VOTERS = 200, 4096


def map_draw(fit: Fit) -> Draw:
    """Give the likeliest state with the most probable number of regions, numbered by `by_size`.

    The likelihood alone would favour a rare draw with a region too many. It depends on the cells
    only through their split of the data, so the cells of every draw with the best draw's split tie.
    Of those (at most 200, evenly spaced) the most central is taken: the one that agrees most often
    with the others on the region of a point in the domain. A remaining tie goes to the fewest
    cells, then to the earliest draw. The parameters and the likelihood are those of the best draw.
    """
    U, counts = fit.spec.U, np.array([len(draw.params) for draw in fit])
    usual = np.flatnonzero(counts == np.bincount(counts).argmax()).tolist()
    best = by_size(fit[usual[fit.loglik.ravel()[usual].argmax()]], U)
    split = best.tessellation.region_of(U)
    alike = (by_size(fit[index], U).tessellation for index in usual)
    tied = [cells for cells in alike if np.array_equal(cells.region_of(U), split)]
    tied = tied[:: -(-len(tied) // _CANDIDATES)]

    voters = next(fill_domain(fit.training.domain, _VOTERS))
    labels = np.array([cells.region_of(voters) for cells in tied])
    agreement = np.zeros(len(tied), int)
    for region in range(len(best.params)):
        inside = labels == region
        agreement += inside @ inside.sum(axis=0)
    chosen = min(range(len(tied)), key=lambda row: (-agreement[row], len(tied[row].labels)))
    return best._replace(tessellation=tied[chosen])


def by_size(draw: Draw, U: Floats) -> Draw:
    """Renumber the regions by decreasing number of the points ``U``, then by their first point."""
    order = _order(draw.tessellation.region_of(U), len(draw.params))
    labels = np.argsort(order)[draw.tessellation.labels]
    return Draw(draw.tessellation._replace(labels=labels), draw.params[order], draw.loglik)


def fill_domain(domain: Domain, count: int) -> Iterator[Floats]:
    """Yield batches of ``count`` Sobol points, in the unit cube but for constant inputs."""
    sobol = qmc.Sobol(domain.d, rng=0)
    while True:
        yield domain.to_unit(domain.from_uniform(sobol.random(count)))


def _order(labels: Ints, count: int) -> Ints:
    inside = labels == np.arange(count)[:, None]
    return np.lexsort((inside.argmax(axis=1), -inside.sum(axis=1)))
