"""Where each region of a tessellation lies, in words."""

import numpy as np
from scipy.stats import qmc, rankdata

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.inputs import Domain, Periodic, TrainingInputs
from pymc_voronoi.inputs.types import Input
from pymc_voronoi.seeds import fixed_rng
from pymc_voronoi.tessellation.geometry import Tessellation

_POINTS = 2**14
# Shares: of a region, left out at each end of its range; of an input, that a range must leave out
# to be worth giving; and of an input, by which a region must be off centre to lean one way.
_TAIL, _NARROWER, _LEAN = 0.002, 0.12, 0.05
_TRACE = 0.02  # of a region's share of its main level: with less, it does not hold a level


def describe_places(inputs: TrainingInputs, cells: Tessellation) -> tuple[str, ...]:
    """Give a sentence for each region."""
    domain, count = inputs.domain, int(cells.labels.max()) + 1
    if count == 1:
        return ("Region 0 fills the bounds.",)
    varying = np.flatnonzero(domain.widths > 0)
    uniform = qmc.Sobol(domain.d, rng=fixed_rng()).random(_POINTS)
    # On the model's scale, and with the training points, even the smallest region is seen.
    X = np.vstack([domain.from_unit(uniform), inputs.X, domain.bounds.T])
    labels = cells.region_of(domain.to_unit(X))
    if len(varying) == 1 and not domain.types[varying[0]].named:
        name, kind, x = domain.labels[varying[0]], domain.types[varying[0]], X[:, varying[0]]
        places = [f"at {name} {_stretches(kind, x, labels, region)}" for region in range(count)]
    else:
        places = [_extent(domain, varying, X, labels == region) for region in range(count)]
    return tuple(f"Region {region} lies {place}." for region, place in enumerate(places))


def _stretches(kind: Input, x: Floats, labels: Ints, region: int) -> str:
    order = np.argsort(x)
    x, labels = x[order], labels[order]
    starts = np.flatnonzero(np.diff(labels)) + 1
    if kind.discrete:
        lows, highs = _write(kind, x[np.r_[0, starts]]), _write(kind, x[np.r_[starts - 1, -1]])
    else:
        ends = _write(kind, np.r_[x[0], (x[starts - 1] + x[starts]) / 2, x[-1]])
        lows, highs = ends[:-1], ends[1:]
    own = np.flatnonzero(labels[np.r_[0, starts]] == region)
    return ", ".join(_span(lows[stretch], highs[stretch]) for stretch in own)


def _extent(domain: Domain, varying: Ints, X: Floats, inside: Bools) -> str:
    """Give a region's range in the inputs that confine it, and its side in the others."""
    ranges, sides = [], []
    for axis in varying:
        name, kind = domain.labels[axis], domain.types[axis]
        describe = _among if kind.named else _around if isinstance(kind, Periodic) else _along
        span, side = describe(kind, X[:, axis], inside)
        if span:
            ranges.append(f"{name} {span}")
        elif side:
            sides.append(f"{side} {name}" if describe is _along else f"{name} {side}")
    parts = []
    if ranges:
        parts.append(f"within {', '.join(ranges)}")
    if sides:
        parts.append(f"towards {' and '.join(sides)}")
    return ", ".join(parts) or "across the whole range of every input"


def _along(kind: Input, x: Floats, inside: Bools) -> tuple[str, str]:
    """Give the range that confines a region and the side to which it leans, or empty text."""
    ranks = rankdata(x)
    lean = (ranks[inside].mean() - ranks.mean()) / len(x)
    ends = _range(x, inside)
    span = "" if ends is None else _span(*_write(kind, ends))
    side = "high" if lean > 0 else "low"
    return span, side if abs(lean) > _LEAN else ""


def _around(kind: Input, x: Floats, inside: Bools) -> tuple[str, str]:
    """Do as `_along` on a circle, which is cut opposite the region."""
    middle = kind.typical(x[inside])
    cut = kind.to_unit(np.array(middle)) + 0.5
    turn = (kind.to_unit(x) - cut) % 1
    ends = _range(turn, inside)
    span = "" if ends is None else _span(*_write(kind, kind.from_unit((ends + cut) % 1)))
    gathered = np.abs(turn[inside] - 0.5).mean() < 0.25 - _LEAN
    return span, kind.text(middle) if gathered else ""


def _among(kind: Input, x: Floats, inside: Bools) -> tuple[str, str]:
    """Do as `_along` for levels."""
    totals = np.bincount(x.astype(int))
    shares = np.bincount(x.astype(int), inside) / totals.clip(1)
    held = np.flatnonzero(shares > _TRACE * shares.max())
    span = " or ".join(kind.text(float(level)) for level in held) if len(held) < len(shares) else ""
    excess = shares.max() / shares.sum() - 1 / len(shares)
    return span, kind.text(float(shares.argmax())) if excess > 2 * _LEAN else ""


def _range(x: Floats, inside: Bools) -> Floats | None:
    low, high = ends = np.quantile(x[inside], [_TAIL, 1 - _TAIL])
    return ends if np.mean((x < low) | (x > high)) > _NARROWER else None


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _write(kind: Input, ends: Floats) -> list[str]:
    """Write values, each with enough digits to tell it from its neighbours."""
    if kind.decode(ends).dtype.kind != "f":
        return [kind.text(end) for end in ends]
    gaps = np.abs(np.diff(np.r_[-np.inf, ends, np.inf]))
    with np.errstate(divide="ignore", invalid="ignore"):
        extra = np.log10(np.abs(ends) / np.minimum(gaps[1:], gaps[:-1]))
    digits = 3 + np.nan_to_num(extra).clip(0, 9).astype(int)
    return [f"{float(f'{end:.{count}g}'):.15g}" for end, count in zip(ends, digits)]
