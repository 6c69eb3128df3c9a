"""The types of input. Each knows its range and its map to the unit interval."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pymc_voronoi._jit import Floats


@dataclass(frozen=True)
class Input:
    """An input given as a plain ``(low, high)``, and the base of all other types."""

    low: float
    high: float

    tag: ClassVar[str] = "plain"  # its name in a saved fit
    log_scaled: ClassVar[bool] = False

    def __post_init__(self) -> None:
        try:
            for end in ("low", "high"):
                object.__setattr__(self, end, float(getattr(self, end)))
        except (TypeError, ValueError) as error:
            raise ValueError(f"The bounds of {self} must be numbers.") from error

    @property
    def declared(self) -> "Input | tuple[float, float]":
        """The entry of ``bounds`` that the user gave, or could have given."""
        return self.low, self.high

    @cached_property
    def width(self) -> float:
        """The length of the range on the model's scale: in e-folds, if that is logarithmic."""
        return float(self._stretch(np.array(self.high))) - self._origin

    @cached_property
    def _origin(self) -> float:
        return float(self._stretch(np.array(self.low)))

    def to_unit(self, x: Floats) -> Floats:
        """Map values to the unit interval. A constant input goes to 0.5, whatever its value."""
        if self.high == self.low:
            return np.full(np.shape(x), 0.5)
        return (self._stretch(x) - self._origin) / self.width

    def from_unit(self, u: Floats) -> Floats:
        """Undo `to_unit`. The unit interval lands inside the bounds, and its ends on theirs."""
        x = self._unstretch(self._origin + u * self.width)
        x = np.where(u == 0, self.low, np.where(u == 1, self.high, x))
        return np.where((u >= 0) & (u <= 1), np.clip(x, self.low, self.high), x)

    def from_uniform(self, v: Floats) -> Floats:
        """Give the quantiles of the law that designs, volumes and Sobol indices refer to."""
        return self.from_unit(v)

    def trend_terms(self, x: Floats) -> list[Floats]:
        """Give what this input adds to the basis of a linear mean."""
        return [self.to_unit(x) - 0.5]

    def refusal(self, x: Floats) -> tuple[np.ndarray, str]:
        """Mark the values that this input cannot take, and say what it needs."""
        return np.zeros(len(x), bool), ""

    def _stretch(self, x: Floats) -> Floats:
        return x

    def _unstretch(self, t: Floats) -> Floats:
        return t


class Stated(Input):
    """An input whose type the user gave."""

    @property
    def declared(self) -> Input:
        """The entry of ``bounds`` that the user gave."""
        return self


class Linear(Stated):
    """An entry of ``bounds``: an input that is never put on a log scale.

    Parameters
    ----------
    low, high : float
        The ends of its range.
    """

    tag = "linear"


class _Logarithmic(Input):
    """The logarithm, continued through zero by reflection in a point far below the range."""

    log_scaled = True
    _knee_share: ClassVar[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low <= 0:
            raise ValueError(f"The bounds of {self} must be positive. Use Linear, or raise low.")

    @property
    def _knee(self) -> float:
        return max(self._knee_share * self.low, 1e-300)

    def _stretch(self, x: Floats) -> Floats:
        knee = self._knee
        height = np.log(np.maximum(x, 2 * knee - x))
        return np.where(x >= knee, height, 2 * math.log(knee) - height)

    def _unstretch(self, t: Floats) -> Floats:
        bend = math.log(self._knee)
        size = np.exp(np.maximum(t, 2 * bend - t))
        return np.where(t >= bend, size, 2 * self._knee - size)


class Log(Stated, _Logarithmic):
    """An entry of ``bounds``: a positive input that matters through its logarithm.

    The model works with the logarithm, and designs, volumes and Sobol indices are log-uniform.
    Values are still given and reported in the input's own units.

    Parameters
    ----------
    low, high : float
        The ends of its range, both positive.
    """

    tag = "log"
    _knee_share = 0.0

    def refusal(self, x: Floats) -> tuple[np.ndarray, str]:
        """Mark the values that have no logarithm."""
        return x <= 0, "must be positive, as bounds makes it a Log"


class FoundLog(_Logarithmic):
    """A plain input that we put on a log scale. It stays uniform, and may take any value."""

    tag = "found log"
    _knee_share = 0.1

    def from_uniform(self, v: Floats) -> Floats:
        """Give the quantiles of the uniform law in the user's units."""
        return Input(self.low, self.high).from_unit(v)


TYPES: dict[str, type[Input]] = {kind.tag: kind for kind in (Input, Linear, Log, FoundLog)}
