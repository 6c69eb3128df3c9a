"""Regimes, which identify regions across draws despite label switching."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pymc_voronoi.aliases import Floats, InferenceData, Table
from pymc_voronoi.core.spec import Draw
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.messages import warn
from pymc_voronoi.posterior.fit import Fit, read_fit_to_average
from pymc_voronoi.posterior.jobs import job
from pymc_voronoi.posterior.prediction.points import labelled, on_grids, read_points
from pymc_voronoi.posterior.prediction.surfaces import Advance
from pymc_voronoi.posterior.regions.map import map_draw, one_hot
from pymc_voronoi.preprocessing.inputs import check_count

# These limit memory and time, and are chosen by judgement.
_BATCH_REGIONS = 256  # about this many regions enter each matrix product of `co_membership`
_MOST_PAIRED = 10_000  # the most points that `co_membership` accepts
_MATCHED_POINTS = 20_000  # the most training points by which regions are matched to regimes
_MOST_NAMED_INPUTS = 2  # with more inputs, a regime's name omits the point's coordinates
_NAMING_DRAWS = 64  # the draws that tell in which regime the point `containing` lies
_SURE = 0.75  # There is a warning if that regime has a lower probability.


class Regimes:
    """A way to tell, in any draw, which regimes its regions belong to.

    By default the regimes are the regions of the MAP tessellation. A draw's region belongs to the
    regime with which it shares most training points, or to the larger on a tie. So all pieces of a
    split regime belong to it, and a regime that a draw merges into a larger one is absent there.

    ``regime`` selects one regime. ``containing`` instead selects the likeliest one at a point.
    Following that point's region from draw to draw would not do: wherever a draw misplaces the
    point, it would swap the regimes everywhere.

    Attributes
    ----------
    map : Tessellation
    numbers : list of int
        The selected regimes.
    point : ndarray of shape (1, d) or None
        ``containing``, in the user's units.
    """

    def __init__(
        self, fit: Fit, regime: int | None = None, containing: Table | None = None
    ) -> None:
        if regime is not None and containing is not None:
            raise ValueError("regime and containing each name a regime. Pass only one of them.")
        self._U = fit.inputs.U
        self.map = map_draw(fit).tessellation
        self._map_labels = self.map.region_of(self._U)
        self._count = int(self._map_labels.max()) + 1
        if len(self._U) > _MATCHED_POINTS:  # A sample will do, if it has points of every regime.
            rows = np.linspace(0, len(self._U) - 1, _MATCHED_POINTS).astype(int)
            rows = np.union1d(rows, np.unique(self._map_labels, return_index=True)[1])
            self._U, self._map_labels = self._U[rows], self._map_labels[rows]
        self.numbers, self.point = list(range(self._count)), None
        if containing is not None:
            self.point, _ = fit.inputs.read_new(containing, "containing")
            if len(self.point) != 1:
                raise ValueError(f"containing has {len(self.point)} points. Pass a single one.")
            self.numbers = [self._likeliest(fit, fit.inputs.domain.to_unit(self.point))]
        elif regime is not None:
            self.numbers = [_read_regime(regime, self._count)]

    def _likeliest(self, fit: Fit, point: Floats) -> int:
        """Give the number of the likeliest regime at a point, and warn if it is in doubt."""
        shares = self.probability((fit[index] for index in fit.spaced(_NAMING_DRAWS)), point)[:, 0]
        number = int(shares.argmax())
        if shares[number] < _SURE:
            warn(
                f"containing is taken to name regime {number}, but lies in it with a probability "
                f"of only {shares[number]:.2f}. Give a point well inside the regime, such as a run."
            )
        return number

    @property
    def name(self) -> str:
        """The name of the first selected regime."""
        if self.point is None:
            return f"regime {self.numbers[0]}"
        if self.point.size > _MOST_NAMED_INPUTS:
            return "the given point's regime"
        return f"the regime at ({', '.join(f'{value:.3g}' for value in self.point[0])})"

    def of_cells(self, cells: Tessellation) -> NDArray[np.bool_]:
        """Tell (regimes, cells) which cells of a draw lie in each regime."""
        overlap = np.zeros((cells.labels.max() + 1, self._count), int)
        np.add.at(overlap, (cells.region_of(self._U), self._map_labels), 1)
        return overlap.argmax(axis=1)[cells.labels] == np.c_[self.numbers]

    def of_points(self, cells: Tessellation, U: Floats) -> NDArray[np.bool_]:
        """Tell (regimes, points) which points a draw puts in each regime."""
        return self.of_cells(cells).take(cells.cell_of(U), axis=1)

    def probability(
        self, draws: Iterable[Draw], U: Floats, advance: Advance | None = None
    ) -> Floats:
        """Give the share (regimes, points) of ``draws`` that put each point in each regime."""
        hits, U, count = np.zeros((len(self.numbers), len(U))), np.asfortranarray(U), 0
        for draw in draws:
            hits += self.of_points(draw.tessellation, U)
            count += 1
            if advance:
                advance(1)
        return hits / count


@on_grids
def regime_probability(
    idata: InferenceData,
    X_new: Table,
    *,
    regime: int | None = None,
    containing: Table | None = None,
    max_draws: int | None = None,
    var_name: str | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Give the posterior probability that each point lies in a regime.

    Regimes are numbered as the regions of `map_tessellation`. In each draw, a region counts as the
    regime with which it shares most training points, so the result does not depend on how a draw
    numbers its regions, and it sums to one over the regimes however many regions a draw has.

    Parameters
    ----------
    idata, X_new, max_draws, var_name, progressbar
        As in `predict`.
    regime : int, optional
        The one regime to report. By default, all.
    containing : point, optional
        Name the regime by a point instead. It is the likeliest regime at this point, and there is
        a warning if that is in doubt.

    Returns
    -------
    xarray.DataArray
        Over ``point`` and ``regime``, or over ``point`` alone if one regime was named.
    """
    fit, max_draws = read_fit_to_average(idata, var_name, max_draws)
    U, _, coords = read_points(fit.inputs, X_new)
    regimes = Regimes(fit, regime, containing)
    indices = fit.spaced(max_draws)
    with job(fit, "Matching regions", len(indices), progressbar) as advance:
        shares = regimes.probability((fit[index] for index in indices), U, advance)
    array = xr.DataArray(shares.T, dims=("point", "regime"), name="probability")
    array = array.assign_coords(coords).assign_coords(regime=regimes.numbers)
    if regime is None and containing is None:
        return array
    return array.isel(regime=0, drop=regime is None)


def co_membership(
    idata: InferenceData,
    X_new: Table | None = None,
    *,
    max_draws: int | None = None,
    var_name: str | None = None,
) -> pd.DataFrame:
    """Give the posterior probability that two points lie in the same region, for every pair.

    Parameters
    ----------
    idata, max_draws, var_name
        As in `predict`.
    X_new : array_like, data frame or mapping of columns, optional
        The points. By default, the training points. At most 10,000.

    Returns
    -------
    pandas.DataFrame
        Square and symmetric, with the points' labels on both axes.
    """
    fit, max_draws = read_fit_to_average(idata, var_name, max_draws)
    if X_new is None:
        U, coords = fit.inputs.U, labelled("point", pd.Index(fit.observation_dim.coords))
    else:
        U, _, coords = read_points(fit.inputs, X_new)
    if len(U) > _MOST_PAIRED:
        raise ValueError(
            f"co_membership takes up to {_MOST_PAIRED:,} points, not {len(U):,}, since it gives "
            "every pair. Pass fewer as X_new, or use regime_probability."
        )
    together, size = np.zeros((len(U), len(U))), max(1, _BATCH_REGIONS // len(fit[0].params))
    indices = fit.spaced(max_draws)
    for start in range(0, len(indices), size):
        draws = (fit[index] for index in indices[start : start + size])
        members = [one_hot(draw.tessellation.region_of(U), len(draw.params)) for draw in draws]
        stacked = np.concatenate(members, dtype=np.float32)
        together += stacked.T @ stacked
    together /= len(indices)
    return pd.DataFrame(together, coords.indexes["point"], coords.indexes["point"], copy=False)


def _read_regime(regime: Any, count: int) -> int:
    try:
        number = check_count("regime", regime, 0)
    except ValueError as error:
        raise ValueError(f"{error} To name a regime by a point, pass containing.") from None
    if number >= count:
        raise ValueError(
            f"regime={number} does not exist: the MAP tessellation has {count} region(s), "
            "numbered from 0. See map_tessellation(idata)."
        )
    return number
