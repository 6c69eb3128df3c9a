"""How a response is read: its limits, the grid that it is rounded to, and its warp."""

import math
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_voronoi.aliases import Bools, Floats
from pymc_voronoi.inputs import ties
from pymc_voronoi.inputs.arrays import is_constant, name_rows
from pymc_voronoi.inputs.options import check_option

AUTO = "auto"
LEARNED, LOG = WARPS = "learned", "log"
_FEWEST_TO_WARP = 10
_ROUNDING = 1e-14  # the relative error that standardising a number and undoing it can leave


@dataclass(frozen=True)
class Reading:
    """What lies between the Gaussian process and a recorded value, in the user's units.

    Attributes
    ----------
    low, high : float
        The limits. A value at one is saturated.
    resolution : float
        The step of the grid to which values are rounded, or zero.
    warp : {"learned", "log"} or None
    """

    low: float = -math.inf
    high: float = math.inf
    resolution: float = 0.0
    warp: str | None = None

    def saturated(self, y: Floats) -> tuple[Bools, Bools]:
        """Tell which values are at the lower limit, and which at the upper."""
        margin = ties.OFF_GRID * self.resolution
        return y <= self.low + margin, y >= self.high - margin

    def inexact(self, y: Floats) -> Bools:
        """Tell which values stand for an interval."""
        return np.logical_or(*self.saturated(y)) | (self.resolution > 0)

    def origin(self, y: Floats) -> float:
        """Give a point of the grid."""
        return float(y[np.logical_or(*self.saturated(y)).argmin()])

    def as_recorded(self, values: Floats, y: Floats, size: float) -> None:
        """Keep values within the limits, and put those at a limit or on the grid exactly there.

        Otherwise an interval would miss the reading at its end by a rounding error. ``size`` is the
        largest other number that went into computing the values.
        """
        if step := self.resolution:
            origin, levels = self.origin(y), np.unique(y)
            steps = np.round((values - origin) / step)
            grid = origin + step * steps
            error = _ROUNDING * (np.abs(grid) + abs(origin) + size)
            found = np.abs(values - grid) <= error
            grid, error = grid[found], error[found]
            with np.errstate(all="ignore"):
                decimal = np.round(grid, 6 - math.floor(math.log10(step)))
            grid = np.where(np.abs(decimal - grid) <= error, decimal, grid)
            seen = levels[np.searchsorted(levels, grid - step / 2).clip(max=len(levels) - 1)]
            values[found] = np.where(np.abs(seen - grid) <= ties.OFF_GRID * step, seen, grid)
        if self.low > -math.inf:
            values[values <= self.low + _ROUNDING * (abs(self.low) + size)] = self.low
        if self.high < math.inf:
            values[values >= self.high - _ROUNDING * (abs(self.high) + size)] = self.high

    def choices(self, y: Floats) -> list[str]:
        """Say in short sentences how the values are taken."""
        lines = []
        if self.resolution:
            lines.append(f"The response is taken as rounded to steps of {self.resolution:.6g}.")
        for side, limit, at in zip(("below", "above"), (self.low, self.high), self.saturated(y)):
            if math.isfinite(limit):
                count = f"; {at.sum()} value(s) there are saturated" * bool(at.any())
                lines.append(f"The response cannot go {side} {limit:.6g}{count}.")
        return lines

    def to_json(self) -> dict[str, Any]:
        """Give plain JSON, which has no infinity."""
        return {key: value for key, value in asdict(self).items() if value != getattr(PLAIN, key)}

    def is_valid(self, y: Floats) -> bool:
        """Say whether settings from a file suit the values."""
        inside = self.low < self.high and self.low <= y.min() and y.max() <= self.high
        warped = self.warp in WARPS and not is_constant(y) and (self.warp != LOG or y.min() > 0)
        return bool(inside and 0 <= self.resolution < math.inf and (warped or self.warp is None))


PLAIN = Reading()


def is_auto(value: object) -> bool:
    """Say whether an option is left to the data."""
    return isinstance(value, str) and value == AUTO


def choose_reading(
    U: Floats, y: Floats, index: pd.Index | None, y_bounds: object, resolution: object, warp: object
) -> Reading:
    """Check the three options against the responses ``y`` at ``U``, and settle those on "auto"."""
    limits = None if is_auto(y_bounds) else _read_limits(y_bounds, y, index)
    if warp is not None:
        check_option("warp", warp, (AUTO, *WARPS, None))
    if warp == LOG and y.min() <= 0:
        raise ValueError(
            f"warp='log' needs a positive response, but observed is zero or negative in "
            f"{name_rows(y <= 0, index)}. Use warp='learned', which copes with zeros."
        )
    # Repeats of a run say nothing of rounding or saturation.
    distinct = np.unique(np.column_stack([U, y]), axis=0)
    values = distinct[:, -1]
    places, telling = ties.without_idle_inputs(distinct[:, :-1], values)
    if is_auto(resolution):
        step = ties.find_resolution(places, telling)
    else:
        step = _read_resolution(resolution, y, index, limits or (-math.inf, math.inf))
    low, high = limits or ties.find_limits(telling, step)
    reading = Reading(low, high, step)
    if warp == AUTO:
        exact = values[~reading.inexact(values)]
        learn = len(values) >= _FEWEST_TO_WARP and not ties.has_plateau(exact, values)
        warp = LEARNED if learn and len(np.unique(y)) > 2 else None
    return Reading(low, high, step, None if warp is None or is_constant(y) else str(warp))


def _read_limits(y_bounds: Any, y: Floats, index: pd.Index | None) -> tuple[float, float]:
    message = (
        f"y_bounds must be (low, high) with low < high and None for no limit, not {y_bounds!r}."
    )
    try:
        low, high = (None, None) if y_bounds is None else y_bounds
    except (TypeError, ValueError):
        raise ValueError(message) from None
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not (isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high)):
        raise ValueError(message)
    low, high = float(low), float(high)
    if (outside := (y < low) | (y > high)).any():
        raise ValueError(
            f"observed lies outside y_bounds in {name_rows(outside, index)}: "
            f"{float(y[outside][0])!r} is not between {low} and {high}. Widen y_bounds, or clip "
            "values that only noise or rounding took past a limit."
        )
    return low, high


def _read_resolution(
    resolution: object, y: Floats, index: pd.Index | None, limits: tuple[float, float]
) -> float:
    if resolution is None:
        return 0.0
    number = isinstance(resolution, Real) and not isinstance(resolution, bool)
    if not (number and 0 <= (step := float(resolution)) < math.inf):  # type: ignore[arg-type]
        raise ValueError(
            f"resolution must be 'auto', the step of the grid, or 0 for none, not {resolution!r}."
        )
    free = ~np.isin(y, limits)
    if step and free.any():
        off = free & ~ties.on_grid(y, float(np.sort(y[free])[free.sum() // 2]), step)
        if off.any():
            raise ValueError(
                f"resolution={resolution!r}, but observed is off that grid in "
                f"{name_rows(off, index)}: {float(y[off][0])!r}. Give the true step, or 'auto'."
            )
    return step
