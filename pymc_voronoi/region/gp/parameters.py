"""The layout of a region's parameters.

A *plain* vector holds a log roughness for each input, the log nugget and the kernel. One with
*structure* has more between the roughnesses and the nugget: for each input a bend, a log roughness
of the additive part and a weight in the oblique direction; then that direction's pitch, and the
additive part's strength. Zeros there leave the kernel plain.
"""

from collections.abc import Sequence

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner

PITCH, STRENGTH, NUGGET, KERNEL = -4, -3, -2, -1
"""Where each is in the vector. The roughnesses come first, so an input's is at its own index."""
CONTINUOUS = slice(0, KERNEL)
"""All but the kernel. The vectors of a `ParameterPrior` run over these."""


@inner
def bend_at(d: int, axis: int) -> int:
    """Find the bend of one of ``d`` inputs."""
    return d + axis


@inner
def additive_at(d: int, axis: int) -> int:
    """Find the additive part's log roughness along one of ``d`` inputs."""
    return 2 * d + axis


@inner
def direction_at(d: int, axis: int) -> int:
    """Find the weight of one of ``d`` inputs in the oblique direction."""
    return 3 * d + axis


@inner
def has_structure(d: int, params: Floats) -> bool:
    """Say whether the parameters for ``d`` inputs are more than plain."""
    return len(params) > d + 2


@inner
def is_additive(d: int, params: Floats) -> bool:
    """Say whether the additive part is on."""
    return has_structure(d, params) and params[STRENGTH] > 0


@inner
def is_oblique(d: int, params: Floats) -> bool:
    """Say whether the oblique direction is on."""
    return has_structure(d, params) and params[PITCH] > 0


def width_of(d: int, structured: bool) -> int:
    """Count the parameters for ``d`` inputs."""
    return 4 * d + 4 if structured else d + 2


def plain_fields(d: int, width: int) -> Ints:
    """Find the plain parameters in a vector of some width."""
    return np.array([*range(d), width + NUGGET, width + KERNEL])


def resized(params: Floats, d: int, width: int) -> Floats:
    """Give rows of parameters another width, by dropping their structure or adding zeros."""
    if params.shape[-1] == width:
        return params
    out = np.zeros((*params.shape[:-1], width))
    out[..., plain_fields(d, width)] = params[..., plain_fields(d, params.shape[-1])]
    return out


def field_names(inputs: Sequence[str]) -> tuple[str, ...]:
    """Name the plain parameters, given the names of the inputs."""
    return *(f"log roughness {name}" for name in inputs), "log nugget", "kernel"


def structure_names(inputs: Sequence[str]) -> tuple[str, ...]:
    """Name the other parameters."""
    bends = (f"bend {name}" for name in inputs)
    additive = (f"additive log roughness {name}" for name in inputs)
    direction = (f"direction {name}" for name in inputs)
    return *bends, *additive, *direction, "direction pitch", "additive strength"
