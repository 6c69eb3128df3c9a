"""Randomness that must be the same at every call."""

import numpy as np

_SEED = 0x8C3F_19D4_62A7_E05B_B1D6_47F9_3A28_C5E3


def fixed_rng() -> np.random.Generator:
    """Give a generator that always starts alike, but unlike any that made a user's data.

    With a small seed such as zero, our random numbers could equal the user's inputs or noise.
    """
    return np.random.default_rng(_SEED)
