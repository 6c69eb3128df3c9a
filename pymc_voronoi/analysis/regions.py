"""How many regions there are, and what those of the MAP tessellation look like."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.analysis.map import fill_domain, map_draw
from pymc_voronoi.analysis.places import describe_places
from pymc_voronoi.inputs import Domain
from pymc_voronoi.posterior.fit import Fit, read_fit
from pymc_voronoi.region.gp import KERNEL, KERNELS, NUGGET
from pymc_voronoi.region.warp import warped
from pymc_voronoi.spec import Draw

_VOLUME_POINTS = 2**16


def n_regions_table(idata: Any, *, var_name: str | None = None) -> pd.Series:
    """Tabulate the posterior of the number of regions.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``. The model is not needed.
    var_name : str, optional
        The name of the ``VoronoiGP``, if the model has several.

    Returns
    -------
    pandas.Series
        The probability of each number, from the smallest that was drawn to the largest.
    """
    counts = [len(draw.params) for draw in read_fit(idata, var_name)]
    index = pd.RangeIndex(min(counts), max(counts) + 1, name="n_regions")
    return pd.Series(np.bincount(counts)[index] / len(counts), index, name="probability")


@dataclass(frozen=True, eq=False, repr=False)
class MapTessellation:
    """The MAP tessellation, in the user's units. `map_tessellation` makes it.

    Regions are numbered from 0 by decreasing number of training points. Every table is a copy.
    Printing it shows `regions`, and says where each one lies.
    """

    _domain: Domain
    _draw: Draw
    _regions: pd.DataFrame
    _places: tuple[str, ...] = ()

    @property
    def regions(self) -> pd.DataFrame:
        """A row per region.

        ``n_points`` and ``n_cells`` count its training points and its cells, and ``volume`` is its
        share of the bounds. ``level`` is its mean response and ``noise`` the standard deviation
        of its noise, both in the units of the response. ``kernel`` names its kernel.
        """
        return self._regions.copy()

    @property
    def roughness(self) -> pd.DataFrame:
        """Each region's roughness along each input, which refers to the unit cube.

        It is NaN for a constant input.
        """
        return self._by_region(np.exp(self._draw.params[:, :-2]))

    @property
    def length_scales(self) -> pd.DataFrame:
        """The roughness in the units of the inputs: the ``ls`` of PyMC's kernels.

        For an input on a log scale it is in natural logarithms, so 0.7 means a factor of two.
        For dates it is in seconds, and any two levels are 1 apart.
        """
        with np.errstate(divide="ignore"):
            return self._by_region(self._widths / np.sqrt(2 * np.exp(self._draw.params[:, :-2])))

    @property
    def centres(self) -> pd.DataFrame:
        """The centre of each cell."""
        centres = self._domain.from_unit(self._draw.tessellation.centres)
        return self._domain.table(centres).set_axis(self._inputs, axis=1).rename_axis(index="cell")

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's ``region``, and its ``weight``: a larger one makes a larger cell."""
        cells = self._draw.tessellation
        table = pd.DataFrame({"region": cells.labels, "weight": cells.weights}, copy=True)
        return table.rename_axis(index="cell")

    @property
    def input_weights(self) -> pd.Series:
        """What multiplies each squared difference, in the unit cube, in the distance to a cell.

        The weights average one. Boundaries run along an input with a small weight.
        """
        return pd.Series(self._draw.tessellation.metric, self._inputs, name="weight")

    def region_of(self, X_new: Any) -> Ints:
        """Find the region of each point. The points are read as in `predict`."""
        return self._draw.tessellation.labels[self.cell_of(X_new)].astype(int)

    def cell_of(self, X_new: Any) -> Ints:
        """Find the cell of each point. The points are read as in `predict`."""
        U = self._domain.to_unit(self._domain.read(X_new))
        return self._draw.tessellation.cell_of(U).astype(int)

    def __repr__(self) -> str:
        table = self._regions.to_string(float_format="{:.4g}".format)
        lines = [f"MapTessellation with {len(self._draw.tessellation.labels)} cell(s)", table]
        return "\n".join([*lines, *self._places])

    @property
    def _inputs(self) -> pd.Index:
        return input_index(self._domain)

    @property
    def _widths(self) -> Floats:
        return self._domain.widths

    def _by_region(self, values: Floats) -> pd.DataFrame:
        values = np.where(self._widths > 0, values, np.nan)
        return pd.DataFrame(values, self._regions.index.copy(), self._inputs)


def map_tessellation(
    idata: Any, *, rule: str = "co_membership", var_name: str | None = None
) -> MapTessellation:
    """Find the one tessellation that stands for the fit, called the MAP tessellation.

    Parameters
    ----------
    idata, var_name
        As in `n_regions_table`.
    rule : {"co_membership", "likelihood"}
        By default, take the draw that is nearest to the posterior's `co_membership` over the
        bounds, among those with a usual number of regions. Regimes, plots and designs use that one.
        ``"likelihood"`` is the rule of Pope et al.: the draw of largest likelihood. On noisy data
        it often has boundaries that most draws lack.

    Returns
    -------
    MapTessellation

    See Also
    --------
    regime_probability : Averages over all tessellations.
    """
    fit = read_fit(idata, var_name)
    draw = map_draw(fit, rule)
    places = describe_places(fit.training, draw.tessellation)
    return MapTessellation(fit.training.domain, draw, _describe(fit, draw), places)


def input_index(domain: Domain) -> pd.Index:
    """Label the inputs in a table."""
    return pd.Index(list(domain.columns or domain.labels), name="input", tupleize_cols=False)


def _describe(fit: Fit, draw: Draw) -> pd.DataFrame:
    spec, training, cells = fit.spec, fit.training, draw.tessellation
    labels = cells.region_of(spec.U)
    filling = cells.region_of(next(fill_domain(training.domain, _VOLUME_POINTS)))
    model, warps = fit.region.at(draw.latent), fit.link.readout(draw.latent[None]).warps
    rows = []
    for region, params in enumerate(draw.params):
        members = np.flatnonzero(labels == region)
        kriging = model.predictor(members, params)
        slope = np.median(warped(warps, training.z[members])[1])  # at the region's typical value
        rows.append(
            {
                "n_points": len(members),
                "n_cells": np.count_nonzero(cells.labels == region),
                "volume": np.mean(filling == region),
                "level": training.y[members].mean(),
                "noise": training.scale * kriging.scale / slope * np.exp(params[NUGGET] / 2),
                "kernel": KERNELS[int(params[KERNEL])],
            }
        )
    return pd.DataFrame(rows).rename_axis(index="region")
