"""The prior on one region's parameters."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.compiled.random import log_add, log_two_normals, pick
from pymc_voronoi.region.gp.parameters import KERNEL
from pymc_voronoi.region.gp.structure import BEND_SIGMA, PITCH_SIGMA, STRENGTH_SIGMA

SHARED, SAMPLED, FITTED = range(3)

# The level that a region's roughnesses share: a five-point stand-in for a standard normal.
_LEVELS = np.arange(-2.0, 3.0)
_LEVEL_CHANCES = np.array([1, 4, 6, 4, 1]) / 16


class FieldPrior(NamedTuple):
    """How the regions get a log parameter.

    A sampled one is ``Normal(mu + spread * level, sigma)``, or with probability ``off``
    ``Normal(off_mu, off_sigma)``. Without ``spread`` and ``off`` it may be cut off below ``floor``.
    A shared one equals ``mu``.
    """

    role: int
    mu: ArrayLike = 0.0
    sigma: ArrayLike = 1.0
    spread: float = 0.0
    off: float = 0.0
    off_mu: float = 0.0
    off_sigma: float = 1.0
    floor: float = -math.inf


def default_roughness(d: int) -> FieldPrior:
    """Give the default prior of the log roughnesses, under which an input can switch off."""
    return FieldPrior(SAMPLED, 1.0 - 0.75 * math.log(d), 0.9, 1.75, 0.15 * (d > 1), -7.0, 2.5)


_BEND, _STRENGTH = FieldPrior(SAMPLED, 0.0, BEND_SIGMA), FieldPrior(SAMPLED, 0.0, STRENGTH_SIGMA)
_PITCH = FieldPrior(SAMPLED, 0.0, PITCH_SIGMA)
_ADDITIVE, _ABSENT = FieldPrior(SAMPLED, 1.0, 1.75, 0.0, 0.25, -7.0, 2.5), FieldPrior(SHARED)

DEFAULT_NUGGET = FieldPrior(SAMPLED, -6.5, 3.5, 0.0, 0.3, -19.0, 3.0)


def default_nugget(U: Floats, z: Floats, step: float = 0.0) -> FieldPrior:
    """Give the default prior of the log nugget: the data may be noisy or exact.

    Different responses at one input prove that they are noisy. Then no region may be nearly exact,
    or responses that rounding has made equal would form a region of their own.
    Rounding to a known ``step`` counts as noise too, as it hides whatever is much finer.
    """
    _, group, counts = np.unique(U, axis=0, return_inverse=True, return_counts=True)
    deviations = z - (np.bincount(group, z) / counts)[group]
    noise = max(float(deviations @ deviations) / max(len(z) - len(counts), 1), step**2 / 12)
    if noise < 1e-6:
        return DEFAULT_NUGGET
    return FieldPrior(
        SAMPLED, DEFAULT_NUGGET.mu, DEFAULT_NUGGET.sigma, floor=math.log(noise / 1000)
    )


def known_nugget(noise: Floats) -> FieldPrior:
    """Give the prior of the log nugget if the noise variances are known.

    It then stands for the region's variance, whose log is near that of the whole response.
    """
    return FieldPrior(SAMPLED, math.log(noise.mean()) - 1.0, 2.0)


class ParameterPrior(NamedTuple):
    """The fields of `FieldPrior` as vectors over the continuous parameters, and the kernels."""

    roles: Ints
    mu: Floats
    sigma: Floats
    spread: Floats
    off: Floats
    off_mu: Floats
    off_sigma: Floats
    floor: Floats
    kernels: Ints  # equally likely, unless another parameter is fitted: then fitted too
    d: int  # the number of inputs
    scratch: Floats  # (2, parameters)

    @classmethod
    def of(
        cls, d: int, roughness: FieldPrior, nugget: FieldPrior, kernels: ArrayLike
    ) -> "ParameterPrior":
        """Combine the priors for ``d`` inputs."""
        fields = np.empty((len(FieldPrior._fields), d + 1))
        for field, first, last in zip(fields, roughness, nugget, strict=True):
            field[:d], field[d:] = first, last
        return cls._of_table(d, fields, kernels)

    @classmethod
    def _of_table(cls, d: int, fields: Floats, kernels: ArrayLike) -> "ParameterPrior":
        rest = np.array(kernels, np.int64), d, np.empty((2, fields.shape[1] + 1))
        return cls._make([fields[0].astype(np.int64), *np.array(fields[1:], order="C"), *rest])

    @property
    def table(self) -> Floats:
        """A row for each field of `FieldPrior`."""
        return np.array(self[: len(FieldPrior._fields)], float)

    def copied(self) -> "ParameterPrior":
        """Give an equal prior that shares no array."""
        return self._of_table(self.d, self.table, self.kernels)

    def with_structure(self, straight: Bools, bends_only: bool) -> "ParameterPrior":
        """Widen a plain prior. The parameters of what is ruled out stay at zero."""
        additive, oblique = self.d > 1 and not bends_only, straight.sum() > 1 and not bends_only
        laws = [_BEND if own else _ABSENT for own in straight]
        laws += [_ADDITIVE if additive else _ABSENT] * self.d
        laws += [_BEND if own and oblique else _ABSENT for own in straight]
        laws += [_PITCH if oblique else _ABSENT, _STRENGTH if additive else _ABSENT]
        plain, added = self.table, np.array(laws, float).T
        fields = np.hstack([plain[:, : self.d], added, plain[:, self.d :]])
        return self._of_table(self.d, fields, self.kernels)


@jit
def is_fitted(prior: ParameterPrior) -> bool:
    """Say whether parameters come from maximum likelihood. Then none is sampled."""
    return bool(prior.roles[0] == FITTED or prior.roles[-1] == FITTED)


@jit
def log_field_prior(prior: ParameterPrior, i: int, value: float, level: float) -> float:
    """Give the log density of one parameter, given the level and without its floor."""
    mu, off = prior.mu[i] + prior.spread[i] * level, prior.off[i]
    return log_two_normals(value, mu, prior.sigma[i], off, prior.off_mu[i], prior.off_sigma[i])


@jit
def log_prior(prior: ParameterPrior, params: Floats) -> float:
    """Give the log density of whatever in ``params`` is sampled."""
    if is_fitted(prior):
        return 0.0
    total = -math.inf
    for level in range(len(_LEVELS)):
        term = math.log(_LEVEL_CHANCES[level])
        for i in range(len(prior.roles)):
            if prior.roles[i] == SAMPLED and prior.spread[i] != 0:
                term += log_field_prior(prior, i, params[i], _LEVELS[level])
        total = log_add(total, term)
    for i in range(len(prior.roles)):
        if prior.roles[i] == SAMPLED and prior.spread[i] == 0:
            total += log_field_prior(prior, i, params[i], 0.0)
        if prior.roles[i] == SAMPLED and prior.floor[i] > -math.inf:
            if params[i] < prior.floor[i]:
                return -math.inf
            margin = (prior.mu[i] - prior.floor[i]) / prior.sigma[i]
            total -= math.log(math.erfc(-margin / math.sqrt(2)) / 2)
    return total - math.log(len(prior.kernels))


@inner
def _draw_level(rng: np.random.Generator) -> float:
    left = rng.random()
    for level in range(len(_LEVELS) - 1):
        left -= _LEVEL_CHANCES[level]
        if left < 0:
            return float(_LEVELS[level])
    return float(_LEVELS[-1])


@jit
def draw_params(rng: np.random.Generator, prior: ParameterPrior, out: Floats) -> None:
    """Fill ``out`` with a draw from the prior, shared values included."""
    level = _draw_level(rng)
    for i in range(len(prior.roles)):
        mu, sigma = prior.mu[i] + prior.spread[i] * level, prior.sigma[i]
        if rng.random() < prior.off[i]:
            mu, sigma = prior.off_mu[i], prior.off_sigma[i]
        out[i] = mu + sigma * rng.standard_normal() if prior.roles[i] == SAMPLED else mu
        while out[i] < prior.floor[i]:
            out[i] = mu + sigma * rng.standard_normal()
    out[KERNEL] = prior.kernels[pick(rng, len(prior.kernels))]


@inner
def fill_shared(prior: ParameterPrior, params: Floats) -> None:
    """Write the values that all regions share."""
    for i in range(len(prior.roles)):
        if prior.roles[i] == SHARED:
            params[i] = prior.mu[i]
