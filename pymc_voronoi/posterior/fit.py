"""The one reader of ``idata``."""

import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.region.traits import Traits
from pymc_voronoi.spec import Draw
from pymc_voronoi.storage.checks import check_draws, check_layout, read_record
from pymc_voronoi.storage.joint import JointRecord
from pymc_voronoi.storage.record import IN_VARIABLE, Names, Record

_SAMPLE_DIMS = ("chain", "draw")


class Dimension(NamedTuple):
    """The name and the coordinates of a dimension."""

    name: str
    coords: np.ndarray


class Fit:
    """The draws of one VoronoiGP: a sequence of `Draw`, chain after chain.

    Attributes
    ----------
    name : str
    title : str
        What to call the response.
    record : Record
    joint : JointRecord or None
        The record again, if it has several outputs, a label or failures. Then `training` holds no
        response, and `pymc_voronoi.posterior.outputs` gives a fit of each output.
    training : Training
    rows : ndarray
        The positions of its rows among all that were fitted.
    spec : Spec
    region : GaussianProcess
        The region model.
    link : Link
        What ties the responses to it.
    posterior : xarray.Dataset
        The whole posterior group, with ``chain`` and ``draw`` as dimensions.
    shape : (int, int)
        The numbers of chains and of draws in each.
    coords : dict
        The coordinates of ``chain`` and ``draw``.
    loglik : ndarray of shape (chains, draws)
        The log likelihood, in the user's units.
    state_names : list of str
        The padded variables, which mean nothing slot by slot.
    observation_dim : (str, ndarray)
        The name and the coordinates of the observed variable's dimension, when it was fitted.
    """

    def __init__(self, record: Record, posterior: xr.Dataset, rows: np.ndarray) -> None:
        self.record, names = record, record.names
        self.name, self.training = record.name, record.training
        self.title, self.joint = record.name, record if isinstance(record, JointRecord) else None
        self.rows: Ints = np.arange(len(record.training.y))
        self.observation_dim = Dimension(record.dim, rows)
        self.posterior = posterior
        self.coords = {dim: posterior[dim].to_numpy() for dim in _SAMPLE_DIMS}
        self.shape = posterior.sizes["chain"], posterior.sizes["draw"]
        if not len(self):
            raise ValueError(
                "The posterior of idata holds no draws. Select some, or sample past tuning."
            )
        self.state_names = [names.log_scales] * record.tessellation.learn_metric
        self.state_names += [names.cells, names.regions] + [names.latent] * bool(record.latent_size)
        self._dims = {
            names.log_scales: ("scale_slot", "input"),
            names.cells: ("cell_slot", "cell_field"),
            names.regions: ("region_slot", "region_field"),
            names.latent: ("latent_slot", "latent_field"),
            names.shared_roughness: ("input",),
        }
        self._values = {name: self._read(name) for name in [names.loglik, *self.state_names]}
        self.loglik = self._values[names.loglik]
        if np.isnan(self.loglik).any():
            raise ValueError(
                f"{names.loglik} is NaN in {np.isnan(self.loglik).sum()} of {len(self)} draws, so "
                "those come from the prior, or fill up chains of unequal length. Pass the result "
                "of pm.sample, and cut chains to one length before joining them."
            )
        self._shared = np.full((*self.shape, record.d + 1), np.nan)
        for source, name, fields in (
            (record.roughness, names.shared_roughness, slice(0, -1)),
            (record.nugget, names.shared_nugget, slice(-1, None)),
        ):
            if source == IN_VARIABLE:
                self._shared[..., fields] = self._read(name).reshape(*self.shape, -1)
            elif not isinstance(source, str):
                self._shared[..., fields] = source
        check_draws(record, self._values, self._shared)
        self.spec, self.region, self.link = record.spec, record.region, record.link

    def _read(self, name: str) -> Floats:
        if name not in self.posterior:
            raise ValueError(
                f"The posterior of idata lacks {name!r}, which is part of the fit of "
                f"{self.name!r}. Sample again without var_names, or list it there."
            )
        array = self.posterior[name]
        if absent := [dim for dim in _SAMPLE_DIMS if dim not in array.dims]:
            raise ValueError(
                f"In idata, {name} lacks the dimension {absent[0]!r}. Pass whole draws."
            )
        array = array.transpose(*_SAMPLE_DIMS, ...)
        check_layout(self.record, array, (None, None, *self._dims.get(name, ())))
        return np.asarray(array, dtype=float)

    @property
    def traits(self) -> Traits:
        """What the solver says of the cost of its draws."""
        return self.spec.region.traits

    @property
    def has_output_dim(self) -> bool:
        """Whether results are over ``output``."""
        return self.joint is not None and bool(self.joint.output_names)

    @property
    def latents(self) -> Floats:
        """The latent vector of each draw."""
        both = self._values[self.record.names.latent].reshape(len(self), 2, -1)
        return np.asarray(np.fmax(both[:, 0], both[:, 1]))

    def spaced(self, most: int | None) -> Ints:
        """Give the positions of all draws, or of at most so many evenly spaced ones."""
        count = min(len(self), most or len(self))
        return (2 * np.arange(count) + 1) * len(self) // (2 * count)

    def summarised(self) -> "Fit":
        """Give the draws to average over: all, or a few hundred if each is costly."""
        most = self.traits.averaged_draws
        if most is None or len(self) <= most:
            return self
        thinned = self.posterior.isel(draw=slice(None, None, -(-len(self) // most)))
        return Fit(self.record, thinned, self.observation_dim.coords)

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def __getitem__(self, index: int) -> Draw:
        place = divmod(range(len(self))[operator.index(index)], self.shape[1])
        values = {name: array[place] for name, array in self._values.items()}
        return self.record.unpack(values, self._shared[place])

    def __iter__(self) -> Iterator[Draw]:
        return (self[index] for index in range(len(self)))


def read_fit(idata: Any, var_name: str | None = None) -> Fit:
    """Read a VoronoiGP from the result of ``pm.sample``.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        It may have been thinned, sliced, concatenated or reloaded.
    var_name : str, optional
        Which VoronoiGP to read, if there are several.
    """
    if not (isinstance(idata, xr.DataTree) or hasattr(idata, "add_groups")):
        raise TypeError(
            "idata must be the whole result of pm.sample, an InferenceData or a DataTree, not "
            f"{type(idata).__name__}. Load a saved fit with arviz.from_netcdf."
        )
    constants = _group(idata, "constant_data") or xr.Dataset()
    name = _choose(gp_names(idata), var_name)
    names = Names.of(name)
    codes, X, y = (
        _constant(constants, key) for key in (names.voronoi_settings, names.train_X, names.train_y)
    )
    record = read_record(name, codes, X, y)
    posterior = _group(idata, "posterior")
    if posterior is None:
        cause = "only prior draws" if _group(idata, "prior") else "no posterior group"
        raise ValueError(f"idata holds {cause}. Pass the result of pm.sample.")
    for dim in _SAMPLE_DIMS:
        if dim not in posterior.dims:
            if dim in posterior.coords and posterior[dim].ndim:
                raise ValueError(f"The posterior of idata has {dim!r} stacked. Unstack it first.")
            posterior = posterior.expand_dims(dim)
    return Fit(record, posterior.transpose(*_SAMPLE_DIMS, ...), y[y.dims[0]].to_numpy())


def _group(idata: Any, name: str) -> xr.Dataset | None:
    if isinstance(idata, xr.DataTree):
        return idata.children[name].to_dataset() if name in idata.children else None
    return getattr(idata, name, None)


def gp_names(idata: Any) -> list[str]:
    """Name the VoronoiGPs in ``idata``."""
    suffix, keys = Names.of("").voronoi_settings, map(str, _group(idata, "constant_data") or ())
    return sorted(key.removesuffix(suffix) for key in keys if key.endswith(suffix))


def read_fits(idata: Any, var_name: str | None = None) -> list[Fit]:
    """Read the VoronoiGP called ``var_name``, or by default each one."""
    names = gp_names(idata) if var_name is None else []
    return [read_fit(idata, name) for name in names] or [read_fit(idata, var_name)]


def _choose(found: list[str], var_name: str | None) -> str:
    if not found:
        raise ValueError(
            "idata holds no VoronoiGP. Pass the whole result of pm.sample, with its constant_data "
            "group, for a model that has one."
        )
    listed = ", ".join(map(repr, found))
    if var_name is None and len(found) > 1:
        raise ValueError(f"idata holds several VoronoiGPs: {listed}. Choose one with var_name.")
    if var_name is not None and var_name not in found:
        raise ValueError(f"var_name={var_name!r} is not a VoronoiGP in idata, which has {listed}.")
    return var_name or found[0]


def _constant(constants: xr.Dataset, name: str) -> xr.DataArray:
    """Read a constant, of which concatenation may have made a copy per chain or draw."""
    if name not in constants:
        raise ValueError(f"The constant_data of idata lacks {name!r}. Pass the whole fit.")
    copies = constants[name]
    first = copies.isel(dict.fromkeys(_SAMPLE_DIMS, 0), drop=True, missing_dims="ignore")
    if not copies.variable.broadcast_equals(first.variable):
        raise ValueError(
            f"idata joins fits that differ in {name!r}. Concatenate only fits of the same model "
            "to the same data."
        )
    return first
