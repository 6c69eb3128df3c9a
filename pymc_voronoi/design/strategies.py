"""The strategies. Each gives points in the unit cube, or rows of the user's candidates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.analysis.map import map_draw
from pymc_voronoi.design import spacing, uncertainty
from pymc_voronoi.design.boundary import Boundary, sample_boundary, straddle
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.tessellation.geometry import Tessellation

_PER_INPUT = 4096


class BoundaryError(ValueError):
    """The fit lacks the boundary that a strategy needs."""


class Request(NamedTuple):
    """The checked arguments of `suggest`, with points in the unit cube."""

    fit: Fit
    n: int
    rng: np.random.Generator
    pending: Floats
    candidates: Floats | None  # distinct, and none of them taken
    n_candidates: int | None
    region: int | str
    epsilon: float

    @property
    def taken(self) -> Floats:
        """The points that have been run, or are being run."""
        return np.vstack([self.fit.spec.U, self.pending])

    @property
    def n_search(self) -> int:
        """The number of points to search."""
        return self.n_candidates or max(_PER_INPUT * min(self.fit.training.domain.d, 6), 4 * self.n)

    def sobol(self, count: int) -> Floats:
        """Give Sobol points that are not taken."""
        return spacing.sobol(self.rng, self.fit.training.domain, count, self.taken)


def _variance_reduction(request: Request) -> Floats | Ints:
    cover, candidates = request.sobol(request.n_search), request.candidates
    rows = uncertainty.largest_reduction(
        request.rng, request.fit, cover, candidates, request.pending, request.n
    )
    return cover[rows] if candidates is None else rows


def _variance(request: Request) -> Floats | Ints:
    points = request.sobol(request.n_search) if request.candidates is None else request.candidates
    rows = uncertainty.largest_variance(request.fit, points, request.pending, request.n)
    return points[rows] if request.candidates is None else rows


def _sobol(request: Request) -> Floats | Ints:
    points, candidates = request.sobol(request.n), request.candidates
    if candidates is None:
        return points
    return spacing.nearest_unused(points, candidates, np.ones((len(points), len(candidates)), bool))


def _boundary(request: Request, by_sd: bool = False) -> Floats | Ints:
    sites = _map_boundary(request)[1].points
    points, gap = spacing.representable(request.fit.training.domain, sites), np.zeros(len(sites))
    if request.candidates is not None:
        # A candidate stands for its nearest boundary point, less the distance between the two.
        points = request.candidates
        gap, nearest = KDTree(sites).query(points)
        sites = sites[nearest]
    weight = np.sqrt(uncertainty.variance(request.fit, sites)) if by_sd else np.ones(1)
    weight /= weight.max()
    rows = spacing.maximin(sites, points[:, None], request.taken, request.n, weight, gap)
    _check_room(request, len(rows))
    return points[rows] if request.candidates is None else rows


def _boundary_variance(request: Request) -> Floats | Ints:
    return _boundary(request, by_sd=True)


def _straddle(request: Request) -> Floats | Ints:
    domain, (cells, boundary) = request.fit.training.domain, _map_boundary(request)
    sites, pairs = straddle(cells, boundary, request.epsilon, spacing.varying(domain))
    pairs = spacing.representable(domain, pairs)
    apart = np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1) > spacing.SAME
    rows = spacing.maximin(sites[apart], pairs[apart], request.taken, request.n // 2)
    _check_room(request, 2 * len(rows))
    points = pairs[apart][rows].reshape(-1, domain.d)
    if request.candidates is None:
        return points
    same_side = cells.region_of(points)[:, None] == cells.region_of(request.candidates)
    return spacing.nearest_unused(points, request.candidates, same_side)


def _map_boundary(request: Request) -> tuple[Tessellation, Boundary]:
    fit, region = request.fit, request.region
    draw = map_draw(fit)
    count = len(draw.params)
    if count == 1:
        raise BoundaryError(
            f"The MAP tessellation of {fit.name!r} has one region, and so no boundary. {_REMEDY}"
        )
    if isinstance(region, int) and not -count <= region < count:
        raise BoundaryError(
            f"region={region}, but the MAP tessellation has {count} regions. Pass 0 to "
            f"{count - 1} (from the most training points to the fewest), or 'all'."
        )
    # Region 0 borders only on the others, so their boundaries hold its own.
    regions = [region % count] if isinstance(region, int) else list(range(1, count))
    free, cells = spacing.varying(fit.training.domain), draw.tessellation
    return cells, sample_boundary(request.rng, cells, regions, request.n_search, fit.spec.U, free)


def _check_room(request: Request, found: int) -> None:
    if found < request.n:
        raise BoundaryError(
            f"The boundary offers only {found} new point(s), but n={request.n}. With one input, "
            f"each jump is a single point. Lower n. {_REMEDY}"
        )


_REMEDY = "The default strategy, 'variance_reduction', needs no boundary; nor does 'sobol'."

STRATEGIES: dict[str, Callable[[Request], Any]] = {
    "variance_reduction": _variance_reduction,
    "boundary": _boundary,
    "straddle": _straddle,
    "boundary_variance": _boundary_variance,
    "variance": _variance,
    "sobol": _sobol,
}
DEFAULT = "variance_reduction"
ON_BOUNDARY = ("boundary", "straddle", "boundary_variance")
