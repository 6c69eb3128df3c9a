"""The saved form of a fit: the variables' names, their padding and the settings.

The model writes this form and the posterior layer reads it. ``docs/saving.md`` describes it.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.inputs import Training
from pymc_voronoi.inputs.reading import PLAIN as AS_GIVEN
from pymc_voronoi.region.gp import KERNEL, KERNELS, Conjugate, GaussianProcess, field_names
from pymc_voronoi.region.link import Link
from pymc_voronoi.spec import Draw, Spec
from pymc_voronoi.tessellation.geometry import CELLS, PLAIN, Tessellation
from pymc_voronoi.tessellation.priors import TessellationPrior

FORMAT_VERSION = 2

IN_REGIONS, IN_VARIABLE = "regions", "variable"
Source = str | list[float]
"""Where the roughness or the nugget is kept: one of the two places above, or its fixed values."""


class NewerFormatError(ValueError):
    """The fit was saved by a later version of this package."""


class Names(NamedTuple):
    """The names of one VoronoiGP's variables: its own, an underscore and the field's."""

    loglik: str
    cell_count: str
    log_scales: str
    cells: str
    regions: str
    latent: str
    n_cells: str
    n_regions: str
    shared_roughness: str
    shared_nugget: str
    train_X: str
    train_y: str
    voronoi_settings: str

    @classmethod
    def of(cls, name: str) -> "Names":
        """Name the variables of the VoronoiGP called ``name``."""
        return cls(*(f"{name}_{field}" for field in cls._fields))


def occupied(padded: Floats) -> Ints:
    """Find the slots in use: those whose last field is not NaN."""
    return np.flatnonzero(~np.isnan(padded[:, -1]))


def in_either_slot(rng: np.random.Generator, nuisance: Floats | int) -> Floats:
    """Put a value in one of two slots, at random, so that PyMC's convergence check skips it.

    The number of cells and the log scales can mix slowly while the surface has long converged.
    """
    padded = np.full((2, *np.shape(nuisance)), np.nan)
    padded[int(rng.random() < 0.5)] = nuisance
    return padded


def from_either_slot(padded: Floats) -> Floats:
    """Undo `in_either_slot`, for a vector."""
    return np.asarray(padded[~np.isnan(padded)])


@dataclass(frozen=True, eq=False)
class Record:
    """All that is saved of a VoronoiGP beside its draws, and how those are laid out."""

    name: str
    dim: str  # of the observed variable
    training: Training
    tessellation: TessellationPrior
    conjugate: Conjugate
    roughness: Source
    nugget: Source
    kernels: tuple[str, ...] = KERNELS  # what the saved kernel indices stand for

    @cached_property
    def names(self) -> Names:
        """The names of the variables."""
        return Names.of(self.name)

    @cached_property
    def region(self) -> GaussianProcess:
        """The region model, with the training data."""
        data, axes = self.training, self.training.domain.axes
        link = None if data.reading == AS_GIVEN else self.link
        return GaussianProcess(data.U, data.H, data.z, self.conjugate, axes=axes, link=link)

    @cached_property
    def link(self) -> Link:
        """What ties the responses to the process."""
        training = self.training
        return Link(training.y, training.location, training.scale, training.reading)

    @cached_property
    def spec(self) -> Spec:
        """The data and the settings as the sampler takes them."""
        return Spec(self.region, self.tessellation)

    @property
    def d(self) -> int:
        """The number of inputs."""
        return self.training.domain.d

    @property
    def cells_shape(self) -> tuple[int, int]:
        """Slots by fields. The spare slot ensures that none is in use in every draw."""
        return self.tessellation.max_cells + 1, self.d + 2

    @property
    def regions_shape(self) -> tuple[int, int]:
        """Slots by fields, again with one to spare."""
        return self.tessellation.max_regions + 1, len(field_names(self.training.domain.labels))

    @cached_property
    def shared(self) -> Ints:
        """The fields of a region that are the same for all, and so kept elsewhere."""
        flags = [self.roughness != IN_REGIONS] * self.d + [self.nugget != IN_REGIONS]
        return np.flatnonzero(flags)

    def log_jacobian(self, n: int) -> float:
        """Give what turns a log density of ``n`` standardised responses into the user's units."""
        return -n * math.log(self.training.scale)

    def pack_cells(self, rng: np.random.Generator, cells: Tessellation) -> tuple[Floats, Ints]:
        """Scatter the cells over random slots. Also give the slot drawn for each region."""
        padded = np.full(self.cells_shape, np.nan)
        slots = rng.permutation(len(padded))[: len(cells.labels)]
        region_slots = rng.permutation(self.regions_shape[0])[: cells.labels.max() + 1]
        padded[slots, :-2], padded[slots, -1] = cells.centres, region_slots[cells.labels]
        if cells.kind != PLAIN:
            padded[slots, -2] = cells.weights
        return padded, region_slots

    def pack_regions(self, params: Floats, slots: Ints) -> Floats:
        """Put the regions' own parameters in the given slots."""
        padded = np.full(self.regions_shape, np.nan)
        padded[slots] = params
        padded[:, self.shared] = np.nan
        return padded

    def pack(self, rng: np.random.Generator, draw: Draw) -> dict[str, Floats]:
        """Give the values of the free variables for a draw."""
        names, (cells, slots) = self.names, self.pack_cells(rng, draw.tessellation)
        values = {
            names.loglik: np.array(draw.loglik + self.log_jacobian(len(self.training.y))),
            names.cell_count: in_either_slot(rng, len(draw.tessellation.labels)),
            names.cells: cells,
            names.regions: self.pack_regions(draw.params, slots),
        }
        if self.tessellation.learn_metric:
            values[names.log_scales] = in_either_slot(rng, draw.tessellation.log_scales)
        if self.link.size:
            values[names.latent] = in_either_slot(rng, draw.latent)
        return values

    def unpack_cells(self, cells: Floats, log_scales: Floats | None) -> Tessellation:
        """Drop the padding. Regions are numbered in the order of their slots."""
        kind, used = self.tessellation.kind, cells[occupied(cells)]
        slots = used[:, -1].astype(int)
        labels = (np.cumsum(np.bincount(slots) > 0) - 1)[slots]
        weights = np.zeros(len(used)) if kind == PLAIN else used[:, -2].copy()
        scales = np.zeros(self.d) if log_scales is None else from_either_slot(log_scales)
        return Tessellation(
            kind, used[:, :-2].copy(), weights, labels, scales, self.tessellation.axes
        )

    def unpack_regions(self, regions: Floats, shared: Floats) -> Floats:
        """Drop the padding, and fill in ``shared``: the d roughnesses and the nugget, not logs."""
        params = regions[occupied(regions)]
        if len(self.shared):
            with np.errstate(divide="ignore", invalid="ignore"):
                params[:, self.shared] = np.log(shared[self.shared])
        if self.kernels != KERNELS:
            params[:, KERNEL] = [
                KERNELS.index(self.kernels[int(index)]) for index in params[:, KERNEL]
            ]
        return params

    def unpack(self, values: Mapping[str, Floats], shared: Floats) -> Draw:
        """Undo `pack`."""
        names = self.names
        return Draw(
            self.unpack_cells(values[names.cells], values.get(names.log_scales)),
            self.unpack_regions(values[names.regions], shared),
            float(values[names.loglik]) - self.log_jacobian(len(self.training.y)),
            from_either_slot(values.get(names.latent, np.empty(0))),
        )

    def encode(self) -> Ints:
        """Give the settings as the character codes of ASCII JSON, since data must be numbers."""
        prior = asdict(self.tessellation) | {"kind": CELLS[self.tessellation.kind]}
        del prior["axes"]  # they follow from the types of the inputs
        settings = {
            "format": FORMAT_VERSION,
            "dim": self.dim,
            "training": self.training.to_json(),
            "tessellation": prior,
            "conjugate": self.conjugate._asdict(),
            "roughness": self.roughness,
            "nugget": self.nugget,
            "kernels": self.kernels,
        }
        return np.array(list(json.dumps(settings).encode("ascii")), np.int8)

    @classmethod
    def decode(cls, name: str, codes: Ints, X: Floats, y: Floats) -> "Record":
        """Undo `encode`, given the training data."""
        settings = json.loads(np.asarray(codes, np.int8).tobytes())
        if settings["format"] > FORMAT_VERSION:
            raise NewerFormatError(
                f"The fit of {name!r} was saved in format version {settings['format']}, but this "
                f"pymc_voronoi reads up to version {FORMAT_VERSION}. Upgrade pymc_voronoi."
            )
        prior, training = settings["tessellation"], Training.from_json(settings["training"], X, y)
        prior |= {"kind": CELLS.index(prior["kind"]), "axes": training.domain.axes}
        return cls(
            name=name,
            dim=settings["dim"],
            training=training,
            tessellation=TessellationPrior(**prior),
            conjugate=Conjugate(**settings["conjugate"]),
            roughness=settings["roughness"],
            nugget=settings["nugget"],
            kernels=tuple(settings["kernels"]),
        )
