"""Ticks whose labels never overlap. This imports Matplotlib, so import it only to draw."""

from typing import cast

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Locator

from pymc_voronoi.aliases import Floats

# Widths in ems: of a digit, of the gap between labels, and of the room that Matplotlib's
# `get_tick_space` allows each label.
_DIGIT, _GAP, _TICK_SPACE = 0.64, 0.6, 3


class Spaced(Locator):
    """Drops another locator's ticks until their labels fit side by side, at any size."""

    def __init__(self, locator: Locator) -> None:
        self._locator = locator

    def __call__(self) -> Floats:  # type: ignore[override]  # Its parent's stub says a sequence.
        axis = cast(Axis, self.axis)
        ticks, (low, high) = np.asarray(self._locator()), sorted(axis.get_view_interval())
        if len(ticks := ticks[(low <= ticks) & (ticks <= high)]) < 2:
            return ticks
        room = _TICK_SPACE * (axis.get_tick_space() + 0.5) * (ticks[1] - ticks[0]) / (high - low)
        width = _DIGIT * max(len(f"{tick:.6g}".partition("e")[0]) for tick in ticks) + _GAP
        return ticks[:: int(np.ceil(width / room))]
