"""The draws of a fit as functions, in the unit cube and in standardised units."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.mixture import Mixture
from pymc_voronoi.posterior.moments import moments
from pymc_voronoi.region.gp import GaussianProcess, Kriging
from pymc_voronoi.region.link import Readout
from pymc_voronoi.spec import Draw

Advance = Callable[[float], None]
"""Told of each finished piece of work, in draws times points."""

# A draw, a region's points in it, and their positions among that region's points in all draws.
_Place = tuple[int, Ints, Ints | slice]

_CHUNK_FLOATS, _CHUNK_POINTS = 12_000_000, 16_000


def _ignore(amount: float) -> None:
    """Report no progress."""


class Surface(NamedTuple):
    """One draw, with each of its regions conditioned on the data.

    The regions give values of the process, which ``readout`` turns into responses.
    """

    draw: Draw
    regions: list[Kriging]
    readout: Readout

    def split(self, U: Floats) -> Iterator[tuple[Kriging, Ints]]:
        """Yield each region that holds some of the points ``U``, with their rows."""
        labels = self.draw.tessellation.region_of(U)
        for label, region in enumerate(self.regions):
            if len(rows := np.flatnonzero(labels == label)):
                yield region, rows

    def mean(self, U: Floats, H: Floats) -> Floats:
        """Give the mean of the process."""
        out = np.empty(len(U))
        for region, rows in self.split(U):
            out[rows] = region.mean(U[rows], H[rows])
        return out

    def respond(self, z: Floats) -> Floats:
        """Give the function where the process is ``z``, in standardised units."""
        return self.readout.rounding(False).apply(z)

    def stretch(self, region: Kriging, U: Floats, H: Floats) -> Floats:
        """Give how far the function moves for a unit of the process, over its likely values."""
        if self.readout.rounding(False).is_plain:
            return np.ones(len(U))
        location, scale, _ = region.marginal(U, H)
        reach = np.maximum(1.5 * scale, 1e-6)
        return (self.respond(location + reach) - self.respond(location - reach)) / (2 * reach)

    def sample(
        self, rng: np.random.Generator, U: Floats, H: Floats, *, noise: bool = False
    ) -> Floats:
        """Draw the function, or new observations, jointly at all points."""
        out = np.empty(len(U))
        for region, rows in self.split(U):
            out[rows] = region.sample(rng, U[rows], H[rows], noise=noise)
        return self.readout.rounding(noise).apply(out)


class _Shared(NamedTuple):
    """A region's members and parameters, and its label in each draw that has it."""

    model: GaussianProcess
    members: Ints
    params: Floats
    labels: dict[int, int]


class Surfaces:
    """All draws of a fit, or at most ``max_draws`` evenly spaced ones.

    Iterating gives a `Surface` per draw. The methods give arrays with a row per draw, and do the
    work for a region that recurs only once. Factors are not kept, so memory stays small.

    Attributes
    ----------
    indices : ndarray
        The positions of the draws in the fit.
    draws : list of Draw
    readout : Readout
        How each draw turns values of the process into standardised responses.
    """

    def __init__(self, fit: Fit, max_draws: int | None = None):
        count = min(len(fit), max_draws or len(fit))
        self.indices = (2 * np.arange(count) + 1) * len(fit) // (2 * count)
        self.draws = [fit[int(index)] for index in self.indices]
        self._spec = spec = fit.spec
        self.readout = fit.link.readout(np.array([draw.latent for draw in self.draws]))
        self._regions_of: list[list[_Shared]] = []
        distinct: dict[tuple[bytes, ...], _Shared] = {}
        for row, draw in enumerate(self.draws):
            labels, model = draw.tessellation.region_of(spec.U), fit.region.at(draw.latent)
            self._regions_of.append([])
            for label, params in enumerate(draw.params):
                members = np.flatnonzero(labels == label).astype(np.int16)
                key = members.tobytes(), params.tobytes(), model.z[members].tobytes()
                shared = distinct.setdefault(key, _Shared(model, members, params, {}))
                shared.labels[row] = label
                self._regions_of[row].append(shared)
        self._distinct = list(distinct.values())

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, row: int) -> Surface:
        regions = [self._krige(shared) for shared in self._regions_of[row]]
        return Surface(self.draws[row], regions, self.readout.of_draw(row))

    def __iter__(self) -> Iterator[Surface]:
        return (self[row] for row in range(len(self)))

    def chunks(self, points: int) -> list[slice]:
        """Split points so that arrays over draws and points stay near 100 MB each."""
        size = min(_CHUNK_POINTS, max(1, _CHUNK_FLOATS // len(self)))
        return [slice(start, start + size) for start in range(0, points, size)]

    def labels(self, U: Floats) -> Ints:
        """Give the region (draws, points) that each draw puts each point in."""
        out, U = np.empty((len(self), len(U)), np.int16), np.asfortranarray(U)
        for row, draw in enumerate(self.draws):
            out[row] = draw.tessellation.region_of(U)
        return out

    def means(self, U: Floats, H: Floats, advance: Advance = _ignore) -> Floats:
        """Give each draw's mean surface (draws, points)."""
        out = np.empty((len(self), len(U)))
        for chunk in self.chunks(len(U)):
            if not self.readout.is_plain:
                out[:, chunk] = moments(self.mixture(U[chunk], H[chunk], advance=advance))[0]
                continue
            for region, inputs, places in self._visit(U[chunk], H[chunk], advance):
                mean = region.mean(*inputs)
                for row, columns, source in places:
                    out[row, chunk][columns] = mean[source]
        return out

    def mixture(
        self, U: Floats, H: Floats, *, noise: bool = False, advance: Advance = _ignore
    ) -> Mixture:
        """Give each draw's distribution at each point. Pass one of the `chunks` at a time."""
        location, scale, df_index = self._components(len(U))
        dfs: dict[float, int] = {}
        for region, inputs, places in self._visit(U, H, advance):
            part, index = region.marginal(*inputs, noise=noise), dfs.setdefault(region.df, len(dfs))
            for row, columns, source in places:
                location[row][columns] = part.location[source]
                scale[row][columns] = part.scale[source]
                df_index[row][columns] = index
        readout = self.readout.rounding(noise)
        return Mixture(location, scale, df_index, np.array(list(dfs)), readout=readout)

    def regions(self) -> Iterator[tuple[Kriging, Ints, Ints]]:
        """Yield each distinct region, the rows of the draws that have it, and its label in each."""
        for shared in self._distinct:
            rows, labels = np.array(list(shared.labels.items())).T
            yield self._krige(shared), rows, labels

    def _krige(self, shared: _Shared) -> Kriging:
        return shared.model.predictor(shared.members, shared.params)

    def _components(self, points: int) -> tuple[Floats, Floats, Ints]:
        shape = len(self), points
        return np.empty(shape), np.empty(shape), np.empty(shape, np.int16)

    def _visit(
        self, U: Floats, H: Floats, advance: Advance
    ) -> Iterator[tuple[Kriging, tuple[Floats, Floats], Iterable[_Place]]]:
        """Yield each distinct region, the points it holds in any draw, and where results go."""
        labels = self.labels(U)
        for shared in self._distinct:
            places: Iterable[_Place]
            if len(shared.labels) == 1:
                [(row, label)] = shared.labels.items()
                held = (labels[row] == label).nonzero()[0]
                places, amount = [(row, held, slice(None))], len(held)
            else:
                masks = labels[list(shared.labels)] == np.c_[list(shared.labels.values())]
                held, amount = masks.any(axis=0).nonzero()[0], int(masks.sum())
                places = _places(shared.labels, masks, held)
            if len(held):
                yield self._krige(shared), (U.take(held, axis=0), H.take(held, axis=0)), places
                advance(amount)


def _places(rows: Iterable[int], masks: NDArray[np.bool_], held: Ints) -> Iterator[_Place]:
    for row, mask in zip(rows, masks):
        source = mask[held].nonzero()[0]
        yield row, held[source], source
