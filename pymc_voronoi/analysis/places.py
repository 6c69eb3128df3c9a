"""Where each region of a tessellation lies, in words."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.inputs import Domain, Training
from pymc_voronoi.tessellation.geometry import Tessellation

_POINTS = 2**14
# Shares: of a region, left out at each end of its range; of an input, that a range must leave out
# to be worth giving; and of an input, by which a region must be off centre to lean one way.
_TAIL, _NARROWER, _LEAN = 0.002, 0.12, 0.05


def describe_places(training: Training, cells: Tessellation) -> tuple[str, ...]:
    """Give a sentence for each region."""
    domain, count = training.domain, int(cells.labels.max()) + 1
    if count == 1:
        return ("Region 0 fills the bounds.",)
    varying = np.flatnonzero(domain.widths > 0)
    uniform = qmc.Sobol(domain.d, rng=0).random(_POINTS)
    # On the model's scale, and with the training points, even the smallest region is seen.
    X = np.vstack([domain.from_unit(uniform), training.X, domain.bounds.T])
    labels = cells.region_of(domain.to_unit(X))
    if len(varying) == 1:
        name, x = domain.labels[varying[0]], X[:, varying[0]]
        places = [f"at {name} {_stretches(x, labels, region)}" for region in range(count)]
    else:
        places = [_extent(domain, varying, X, labels == region) for region in range(count)]
    return tuple(f"Region {region} lies {place}." for region, place in enumerate(places))


def _stretches(x: Floats, labels: Ints, region: int) -> str:
    order = np.argsort(x)
    x, labels = x[order], labels[order]
    starts = np.flatnonzero(np.diff(labels)) + 1
    ends = _write(np.r_[x[0], (x[starts - 1] + x[starts]) / 2, x[-1]])
    own = np.flatnonzero(labels[np.r_[0, starts]] == region)
    return ", ".join(f"{ends[stretch]} to {ends[stretch + 1]}" for stretch in own)


def _extent(domain: Domain, varying: Ints, X: Floats, inside: NDArray[np.bool_]) -> str:
    """Give a region's range in the inputs that confine it, and its side in the others."""
    ranges, sides = [], []
    for axis in varying:
        name, x = domain.labels[axis], X[:, axis]
        low, high = ends = np.quantile(x[inside], [_TAIL, 1 - _TAIL])
        lean = np.searchsorted(np.sort(x), x[inside]).mean() / len(x) - 0.5
        if np.mean((x < low) | (x > high)) > _NARROWER:
            ranges.append(f"{name} {' to '.join(_write(ends))}")
        elif abs(lean) > _LEAN:
            sides.append(f"{'high' if lean > 0 else 'low'} {name}")
    parts = [f"within {', '.join(ranges)}"] * bool(ranges)
    parts += [f"towards {' and '.join(sides)}"] * bool(sides)
    return ", ".join(parts) or "across the whole range of every input"


def _write(ends: Floats) -> list[str]:
    """Write increasing numbers, each with enough digits to tell it from its neighbours."""
    gaps = np.diff(np.r_[-np.inf, ends, np.inf])
    with np.errstate(divide="ignore", invalid="ignore"):
        extra = np.log10(np.abs(ends) / np.minimum(gaps[1:], gaps[:-1]))
    digits = 3 + np.nan_to_num(extra).clip(0, 9).astype(int)
    return [f"{float(f'{end:.{count}g}'):.15g}" for end, count in zip(ends, digits)]
