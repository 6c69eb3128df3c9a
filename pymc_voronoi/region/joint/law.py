"""`JointLaw`: the law of a VoronoiGP's outputs and labels, which share their regions.

A region's parameters are those of each numeric output, and then one for each label.

Each numeric output either follows the regions or ignores them, so one that does not jump loses
little by the others' boundaries. Its part of the latent vector says which, and holds the
parameters of its one *whole* process for when it ignores them, and then its own latent vector. An
output with nothing beside it always follows, and its part has neither flag nor whole process.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.region.gp.model import GaussianProcess
from pymc_voronoi.region.gp.parameters import width_of
from pymc_voronoi.region.gp.priors import ParameterPrior
from pymc_voronoi.region.joint import labels
from pymc_voronoi.region.joint.labels import Labels
from pymc_voronoi.region.traits import EXACT, Traits
from pymc_voronoi.tessellation.geometry import Tessellation


class Output(NamedTuple):
    """A numeric output: the training points that have it, and its model on those."""

    rows: Ints
    model: GaussianProcess


class Parts(NamedTuple):
    """Views of one output's part of a latent vector, or of a row of those for each draw."""

    flag: Floats  # one if it follows the regions, and zero if not; empty if it has no choice
    whole: Floats  # empty if it has no choice
    own: Floats

    @property
    def follows(self) -> Bools:
        """Whether the output follows the regions."""
        return np.asarray(self.flag.all(axis=-1))


class Share(NamedTuple):
    """What one state means to one numeric output."""

    groups: Ints  # by region: the process that holds it, or -1 if there is none
    params: Floats  # a row per process
    latent: Floats
    follows: bool


@dataclass(frozen=True, eq=False)
class JointLaw:
    """Outputs that are independent given the regions. Its densities are of standardised values."""

    U: Floats
    H: Floats
    axes: Ints
    outputs: tuple[Output, ...]
    labels: tuple[Labels, ...] = ()
    traits: Traits = EXACT

    def given(self, priors: Sequence[ParameterPrior]) -> "JointLaw":
        """Give each numeric output a prior on its parameters."""
        pairs = zip(self.outputs, priors, strict=True)
        outputs = (Output(rows, model.given(prior)) for (rows, model), prior in pairs)
        return replace(self, outputs=tuple(outputs))

    @property
    def has_choice(self) -> bool:
        """Whether an output may ignore the regions, which takes another that needs them."""
        return len(self.outputs) + len(self.labels) > 1

    @cached_property
    def width(self) -> int:
        """The number of parameters of one process."""
        return width_of(self.U.shape[1], any(model.structured for _, model in self.outputs))

    @property
    def plain(self) -> "JointLaw":
        """This law with no structure in any kernel."""
        outputs = (Output(rows, replace(model, structured=False)) for rows, model in self.outputs)
        return replace(self, outputs=tuple(outputs))

    @property
    def size(self) -> int:
        """The number of parameters of one region."""
        return self.width * len(self.outputs) + len(self.labels)

    def columns(self, output: int) -> slice:
        """Find an output's parameters among a region's."""
        return slice(output * self.width, (output + 1) * self.width)

    def mixing(self, params: Floats) -> Floats:
        """Give the labels' parameters (labels, regions)."""
        return params[:, self.width * len(self.outputs) :].T

    def draw_params(self, rng: np.random.Generator) -> Floats:
        """Draw one region's parameters from their prior."""
        own = [output.model.draw_params(rng) for output in self.outputs]
        mixing = rng.normal(labels.MIXING_MU, labels.MIXING_SIGMA, len(self.labels))
        return np.concatenate([*own, mixing])

    def log_prior(self, params: Floats) -> float:
        """Give the log density of whatever in one region's parameters is sampled."""
        total = sum(labels.log_prior(value) for value in self.mixing(params[None])[:, 0])
        for j, output in enumerate(self.outputs):
            total += output.model.log_prior(params[self.columns(j)].copy())
        return float(total)

    def allows(self, params: Floats) -> bool:
        """Say whether rows of parameters have kernels that the priors allow, and finite values."""
        each = (own.model.allows(params[:, self.columns(j)]) for j, own in enumerate(self.outputs))
        return all(each) and bool(np.isfinite(self.mixing(params)).all())

    @cached_property
    def _header(self) -> tuple[int, int]:
        """Where the flag and the whole process end in an output's part of the latent vector."""
        return (1, 1 + self.width) if self.has_choice else (0, 0)

    @cached_property
    def _starts(self) -> Ints:
        sizes = [self._header[1] + len(output.model.start_latent()) for output in self.outputs]
        return np.cumsum([0, *sizes])

    @property
    def latent_size(self) -> int:
        """The length of the latent vector."""
        return int(self._starts[-1])

    def parts(self, latent: Floats, output: int) -> Parts:
        """Give views of an output's part of the latent vector."""
        own = latent[..., self._starts[output] : self._starts[output + 1]]
        flag_end, whole_end = self._header
        return Parts(own[..., :flag_end], own[..., flag_end:whole_end], own[..., whole_end:])

    def wholes(self, fields: Ints) -> tuple[Ints, Ints]:
        """Give those of a region's ``fields`` that the latent vector holds too, and where."""
        if not self.has_choice:
            return fields[:0], fields[:0]
        outputs, within = np.divmod(fields, self.width)
        return fields, self._starts[outputs] + self._header[0] + within

    def followers(self, latent: Floats) -> int:
        """Count the outputs that follow the regions."""
        return sum(bool(self.parts(latent, j).follows) for j in range(len(self.outputs)))

    def log_flag_prior(self, followers: int) -> float:
        """Give the log chance of one set of so many followers. Each count is equally likely."""
        fewest, count = self._fewest_followers, len(self.outputs)
        if followers < fewest:
            return -math.inf
        return -math.log((count + 1 - fewest) * math.comb(count, followers))

    @property
    def _fewest_followers(self) -> int:
        return 0 if self.labels else 1

    def start_latent(self, rng: np.random.Generator, flags: Ints | None = None) -> Floats:
        """Give a latent vector from which a chain can start. By default, all outputs follow."""
        latent = np.empty(self.latent_size)
        for j, (_, model) in enumerate(self.outputs):
            flag, whole, own = self.parts(latent, j)
            own[:] = model.start_latent()
            if self.has_choice:
                flag[:], whole[:] = 1 if flags is None else flags[j], model.start_params(rng)
        return latent

    def draw_latent(self, rng: np.random.Generator) -> Floats:
        """Draw the latent vector from its prior."""
        count, latent = len(self.outputs), np.empty(self.latent_size)
        if self.has_choice:
            flags = rng.permutation(count) < rng.integers(self._fewest_followers, count + 1)
        for j, (_, model) in enumerate(self.outputs):
            flag, whole, own = self.parts(latent, j)
            if self.has_choice:
                flag[:], whole[:] = flags[j], model.draw_params(rng)
            if model.link is not None:
                own[:] = model.link.draw(rng)
        return latent

    def log_latent_prior(self, latent: Floats) -> float:
        """Give the log density of the flags, the whole processes' parameters and the warps."""
        total = self.log_flag_prior(self.followers(latent))
        for j, (_, model) in enumerate(self.outputs):
            flag, whole, own = self.parts(latent, j)
            if self.has_choice:
                valid = flag[0] in (0, 1) and model.allows(whole)
                total += model.log_prior(whole.copy()) if valid else -math.inf
            if model.link is not None:
                total += model.link.log_prior(own[None])[0]
        return float(total)

    def processes(self, output: int, params: Floats, latent: Floats) -> Share:
        """Read a state for one output. If it follows, every region has a process."""
        parts = self.parts(latent, output)
        if parts.follows:
            return Share(np.arange(len(params)), params[:, self.columns(output)], parts.own, True)
        return Share(np.zeros(len(params), int), parts.whole[None], parts.own, False)

    def share(self, output: int, cells: Tessellation, params: Floats, latent: Floats) -> Share:
        """Do as `processes`, but give none to a region that has no value of the output."""
        share, (rows, model) = self.processes(output, params, latent), self.outputs[output]
        if not share.follows or len(rows) == len(self.U):  # No region is without points.
            return share
        seen = np.bincount(cells.region_of(model.U), minlength=len(params)) > 0
        groups = np.where(seen, np.cumsum(seen) - 1, -1)
        return share._replace(groups=groups, params=share.params[seen])

    def label_loglik(self, assigned: Ints, params: Floats) -> float:
        """Give the log chance of the labels, given each point's region."""
        total = 0.0
        for label, mixing in zip(self.labels, self.mixing(params)):
            total += sum(map(labels.log_evidence, label.counts(assigned, len(params)), mixing))
        return total
