"""The layout of a region's parameters: its log roughnesses, its log nugget and its kernel."""

from collections.abc import Iterable

ROUGHNESS, NUGGET, KERNEL = slice(0, -2), -2, -1
"""Where each is in the vector. The roughnesses come first, so an input's is at its own index."""
CONTINUOUS = slice(0, KERNEL)
"""The roughnesses and the nugget, over which the vectors of a `ParameterPrior` run."""


def field_names(inputs: Iterable[str]) -> tuple[str, ...]:
    """Name the parameters, given the names of the inputs."""
    return *(f"log roughness {name}" for name in inputs), "log nugget", "kernel"
