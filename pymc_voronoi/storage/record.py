"""The saved form of a fit: the variables' names, their padding and the settings.

The model writes this form and the posterior layer reads it. ``docs/saving.md`` describes it.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs import Training
from pymc_voronoi.inputs.reading import PLAIN as AS_GIVEN
from pymc_voronoi.region.gp import KERNEL, KERNELS, Conjugate, GaussianProcess, Vecchia, field_names
from pymc_voronoi.region.link import Link
from pymc_voronoi.spec import Draw, Spec
from pymc_voronoi.tessellation.distances import CELLS, PLAIN
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.priors import TessellationPrior
from pymc_voronoi.tessellation.repulsion import Repulsion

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


def link_of(training: Training) -> Link:
    """Give what ties a response to its process."""
    return Link(training.y, training.location, training.scale, training.reading)


def read_settings(name: str, codes: Ints) -> dict[str, Any]:
    """Undo `Record.encode`, as far as the JSON."""
    settings: dict[str, Any] = json.loads(np.asarray(codes, np.int8).tobytes())
    if settings["format"] > FORMAT_VERSION:
        raise NewerFormatError(
            f"The fit of {name!r} was saved in format version {settings['format']}, but this "
            f"pymc_voronoi reads up to version {FORMAT_VERSION}. Upgrade pymc_voronoi."
        )
    return settings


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
    neighbours: int = 0  # in Vecchia's approximation; zero for the exact solver

    @cached_property
    def names(self) -> Names:
        """The names of the variables."""
        return Names.of(self.name)

    @cached_property
    def region(self) -> GaussianProcess:
        """The region model, with the training data."""
        return self._process_of(self.training)

    def _process_of(self, data: Training) -> GaussianProcess:
        axes = data.domain.axes
        return GaussianProcess(
            data.U,
            data.H,
            data.z,
            self.conjugate,
            axes=axes,
            link=None if data.reading == AS_GIVEN else link_of(data),
            noise=data.noise,
            approximation=Vecchia(data.U, axes, self.neighbours) if self.neighbours else None,
        )

    @cached_property
    def link(self) -> Link:
        """What ties the responses to the process."""
        return link_of(self.training)

    @property
    def responses(self) -> list[Training]:
        """Each numeric output, on the rows that have it."""
        return [self.training]

    @property
    def observed(self) -> Floats:
        """The value of the observed variable."""
        return self.training.y

    @property
    def output_names(self) -> Sequence[str]:
        """The labels along its second dimension, if it has one."""
        return ()

    @cached_property
    def fields(self) -> tuple[str, ...]:
        """The names of a region's parameters."""
        return field_names(self.training.domain.labels)

    @property
    def kernel_fields(self) -> Ints:
        """Which of them are kernels."""
        return np.array([KERNEL])

    @property
    def latent_size(self) -> int:
        """The length of the latent vector."""
        return self.link.size

    def are_valid_latents(self, latents: Floats) -> bool:
        """Say whether compiled code can safely read each row."""
        return not np.isinf(self.link.log_prior(latents)).any()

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
        return self.tessellation.max_regions + 1, len(self.fields)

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
        if self.latent_size:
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
            codes = np.array([KERNELS.index(kernel) for kernel in self.kernels])
            params[:, self.kernel_fields] = codes[params[:, self.kernel_fields].astype(int)]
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

    def settings(self) -> dict[str, Any]:
        """Give all but the training data, as plain JSON."""
        prior = asdict(self.tessellation) | {"kind": CELLS[self.tessellation.kind]}
        del prior["axes"]  # they follow from the types of the inputs
        return {
            "format": FORMAT_VERSION,
            "dim": self.dim,
            "training": self.training.to_json(),
            "tessellation": prior,
            "conjugate": self.conjugate._asdict(),
            "roughness": self.roughness,
            "nugget": self.nugget,
            "kernels": self.kernels,
            "neighbours": self.neighbours,
        }

    def encode(self) -> Ints:
        """Give the settings as the character codes of ASCII JSON, since data must be numbers."""
        return np.frombuffer(json.dumps(self.settings()).encode("ascii"), np.int8).copy()

    @classmethod
    def of(cls, name: str, settings: dict[str, Any], X: Floats, y: Floats, **own: Any) -> "Record":
        """Undo `settings`, given the training data."""
        prior, training = settings["tessellation"], Training.from_json(settings["training"], X, y)
        prior |= {"kind": CELLS.index(prior["kind"]), "axes": training.domain.axes}
        prior["repulsion"] = Repulsion(*map(float, prior.get("repulsion", ())))
        return cls(
            name=name,
            dim=settings["dim"],
            training=training,
            tessellation=TessellationPrior(**prior),
            conjugate=Conjugate(**settings["conjugate"]),
            roughness=settings["roughness"],
            nugget=settings["nugget"],
            kernels=tuple(settings["kernels"]),
            neighbours=settings.get("neighbours", 0),
            **own,
        )
