"""Warnings about data that can be read, but perhaps not as the user meant."""

import inspect
import re
import warnings
from pathlib import Path

import numpy as np

from pymc_voronoi.aliases import Floats

_PACKAGE = str(Path(__file__).parents[1])
_REPEATED_DIGITS = re.compile(r"-?(9{2,}(\.9+)?|9\.9{2,}|8{4,}|7{4,})|-9(\.9)?|-9{2,}[0-8]")
_INTEGER_LIMITS = (-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 1 - 2**31, 2**31 - 1)
_FAR = 3.0  # ranges of the other values, between them and a code
_HUGE, _LEAP = 1e18, 1e12  # a fill value's least size, and its least ratio to the other values


def warn(message: str) -> None:
    """Warn, pointing at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def missing_value_codes(values: Floats) -> Floats:
    """Find the values that look like a code for "missing", and lie far from all the others.

    Distance alone is no evidence, since skewed data and jumps give that too.
    """
    distinct = np.unique(values[np.isfinite(values)])
    sizes = np.unique(np.abs(distinct[distinct != 0]))
    leaps = (sizes[1:] >= _HUGE) & (sizes[1:] / _LEAP > sizes[:-1])
    fill = np.abs(distinct) >= sizes[1:][leaps].min(initial=np.inf)
    if len(np.unique(np.abs(distinct[fill]))) > 2:  # a regime, rather than a constant
        fill[:] = False
    rest = distinct[~fill]
    while len(rest) > 2 and (ends := [x for x in rest[[0, -1]] if _is_code(x)]):
        rest = np.setdiff1d(rest, ends)
    if len(rest) < 2:
        return distinct[fill]
    low, high = rest[[0, -1]]
    with np.errstate(over="ignore"):
        far = np.maximum(low - distinct, distinct - high) > _FAR * (high - low)
    return distinct[fill | far | ((low >= 0) & (distinct <= -99))]


def _is_code(value: float) -> bool:
    return value in _INTEGER_LIMITS or bool(_REPEATED_DIGITS.fullmatch(f"{value:.7g}"))
