"""The fitted bends and additive part, in words."""

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.posterior.draws import OutputFit
from pymc_voronoi.region.gp import placed

_DRAWS = 100
_CLEAR_RATE, _CLEAR_ODDS = 1.0, 0.1
# The prior gives a clear bend in one direction a chance of 0.16, and a clear additive part 0.34.
_BENT, _ADDITIVE = 0.5, 0.7


def structure_choices(fit: OutputFit) -> list[str]:
    """Say which inputs are bent and whether effects add, for most of the training points."""
    if not fit.record.structured:
        return []
    weights, rates, odds = _by_region(fit)
    lines = []
    for label, own in zip(fit.inputs.domain.labels, rates.T, strict=True):
        for sign, fast, slow in (1, "high", "low"), (-1, "low", "high"):
            if (chance := weights[clear := sign * own > _CLEAR_RATE].sum()) > _BENT:
                ratio = np.exp(np.average(sign * own[clear], weights=weights[clear]))
                lines.append(
                    f"The input {label} is bent (probability {chance:.2f}): a step among its "
                    f"{fast} values counts {float(f'{ratio:.2g}'):g} times as much as one among "
                    f"its {slow}."
                )
    if (chance := weights[clear := odds > _CLEAR_ODDS].sum()) > _ADDITIVE:
        share = np.average(odds[clear] / (1 + odds[clear]), weights=weights[clear])
        lines.append(
            f"Effects of single inputs add (probability {chance:.2f}), and carry {share:.0%} of "
            "the kernel's variance."
        )
    return lines or ["No input is clearly bent, and no additive part is clearly needed."]


def _by_region(fit: OutputFit) -> tuple[Floats, Floats, Floats]:
    """Give each region of some draws its share of all their points, its rates and its odds."""
    U, sizes, kernels = fit.inputs.U, [], []
    some = U[:: -(-len(U) // 2000)]
    for draw in (fit[int(index)] for index in fit.spaced(_DRAWS)):
        sizes += np.bincount(draw.tessellation.region_of(some), minlength=len(draw.params)).tolist()
        kernels += [placed(U[:0], params, fit.inputs.domain.axes)[0] for params in draw.params]
    rates, odds = np.array([own.rates for own in kernels]), [own.odds[0] for own in kernels]
    return np.array(sizes) / sum(sizes), rates, np.array(odds)
