"""Piecewise polynomial approximation, by which the page's script evaluates Python's functions."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from pymc_voronoi.aliases import Floats, Json

# All of these were chosen by judgement.
_DEGREE = 7
_MOST_HALVINGS = 24  # This ends the search at a point where the function is not smooth.
_MOST_PIECES = 2000

# On the interval from -1 to 1, a piece interpolates at the first points. It is checked at the
# second, which lie between them and at both ends.
_NODES, _CHECKS = chebyshev.chebpts1(_DEGREE + 1), chebyshev.chebpts2(_DEGREE + 2)


class UnsuitedError(Exception):
    """The script cannot predict from these draws."""


def tabulate(
    function: Callable[[Floats], Floats],
    breaks: Sequence[float],
    absolute: float,
    relative: float = 0.0,
) -> Json:
    """Approximate a function of a vector between the first and the last of ``breaks``.

    Each interval is halved until a polynomial's error on it is at most ``absolute``, plus
    ``relative`` times the range of the function there. The result has the final ``breaks``, and the
    ``coefficients`` of each piece from the highest power down, in a variable from -1 to 1.

    Raises `UnsuitedError` if the function needs too many pieces.
    """
    pieces: dict[float, list[float]] = {}
    low, high = np.array(breaks[:-1], float), np.array(breaks[1:], float)
    for halvings in range(_MOST_HALVINGS + 1):
        if len(pieces) + len(low) > _MOST_PIECES:
            raise UnsuitedError("A function is too rough to tabulate.")
        middle = (low + high) / 2
        x = middle + np.outer(np.r_[_NODES, _CHECKS], (high - low) / 2)
        at_nodes, at_checks = np.split(function(x.ravel()).reshape(x.shape), [len(_NODES)])
        coefficients = np.linalg.solve(polynomial.polyvander(_NODES, _DEGREE), at_nodes)
        errors = np.abs(polynomial.polyvander(_CHECKS, _DEGREE) @ coefficients - at_checks)
        allowed = absolute + relative * np.ptp(at_checks, axis=0)
        rough = (errors.max(axis=0) > allowed) & (halvings < _MOST_HALVINGS)
        decimals = 1 - np.floor(np.log10(allowed)).astype(int)  # Further digits only take space.
        for i in np.flatnonzero(~rough):
            piece = coefficients[::-1, i].tolist()
            pieces[float(low[i])] = [round(value, int(decimals[i])) for value in piece]
        if not rough.any():
            break
        low, high = np.r_[low[rough], middle[rough]], np.r_[middle[rough], high[rough]]
    starts = sorted(pieces)
    return {"breaks": [*starts, float(breaks[-1])], "coefficients": [pieces[x] for x in starts]}
