"""Scalar densities and draws for compiled code."""

import math

import numpy as np

from pymc_voronoi._jit import inner


@inner
def log_normal(x: float, mu: float, sigma: float) -> float:
    """Log density of a normal."""
    return -0.5 * ((x - mu) / sigma) ** 2 - math.log(sigma * math.sqrt(2 * math.pi))


@inner
def log_mix(chance: float, first: float, second: float) -> float:
    """Log of ``chance * exp(first) + (1 - chance) * exp(second)``."""
    first, second = first + math.log(chance), second + math.log1p(-chance)
    top = max(first, second)
    if top == -math.inf:
        return top
    return top + math.log1p(math.exp(-abs(first - second)))


@inner
def pick(rng: np.random.Generator, count: int) -> int:
    """Draw one of ``0, ..., count - 1``."""
    return int(rng.random() * count)


@inner
def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose log is uniform."""
    return low * math.exp(rng.random() * math.log(high / low))
