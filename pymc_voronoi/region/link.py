"""From recorded responses to the values of the Gaussian process, through a latent vector.

The vector holds the two parameters of a learned warp, and then a *position* for each response that
stands for an interval. That of a rounded value is its share of the way across its warped interval.
That of a saturated value is how far it lies past the warped limit. So positions stay valid, and
nearly as likely, when the warp changes.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_voronoi._jit import Bools, Floats, Ints
from pymc_voronoi.inputs.reading import LEARNED, LOG, Reading
from pymc_voronoi.region import warp
from pymc_voronoi.region.warp import unwarped, warped

BEND, POWER = range(WARP_PARAMETERS := 2)
# The bend is normal. Within the dead zone the warp is the identity. What it exceeds that by is the
# log of the ratio of the warp's slopes at the ends of the data, were the power zero.
BEND_SIGMA, DEAD_ZONE, LARGEST_BEND = 5.0, 3.5, 30.0
MOST_POSITIONS = 2000
"""With more intervals, a draw cannot afford their positions, so those stay as they start."""
_BATCH_FLOATS = 2**22
_LOG_REACH = 1e-12, 3.0  # a logarithm holds from this times the least value to this times the most


class Readout(NamedTuple):
    """How some draws turn values of the process into standardised responses."""

    warps: Floats  # a row per draw
    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0
    origin: float = 0.0  # a point of the grid

    @property
    def is_plain(self) -> bool:
        """Whether it changes nothing."""
        limited = self.low > -math.inf or self.high < math.inf
        return not (limited or self.step or self.warps[:, warp.RATE].any())

    def of_draw(self, row: int) -> "Readout":
        """Keep one draw."""
        return self._replace(warps=self.warps[row : row + 1])

    def rounding(self, wanted: bool) -> "Readout":
        """Keep the grid for a new observation, or drop it for the function."""
        return self if wanted else self._replace(step=0.0)

    def record(self, v: Floats) -> Floats:
        """Round unwarped values, and keep them within the limits."""
        if self.step:
            v = self.origin + self.step * np.round((v - self.origin) / self.step)
        return np.clip(v, self.low, self.high)

    def apply(self, z: Floats) -> Floats:
        """Give the responses for values of the process, with a row per draw unless there is one."""
        if self.is_plain:
            return z
        return self.record(unwarped(self.warps, z.reshape(len(self.warps), -1))).reshape(z.shape)


class _Warped(NamedTuple):
    """The responses under some warps, with a row for each."""

    z: Floats  # arbitrary for the loose ones
    log_jacobian: Floats
    ends: tuple[Floats, Floats]  # of the loose ones' intervals
    origins: Floats  # the values that a position of zero stands for
    lengths: Floats  # what one more adds


@dataclass(frozen=True, eq=False)
class Link:
    """Ties the responses ``y``, standardised by ``location`` and ``scale``, to the process."""

    y: Floats
    location: float
    scale: float
    reading: Reading
    _memo: dict[bytes, _Warped] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def v(self) -> Floats:
        """The standardised responses."""
        return self._standard(self.y)

    @cached_property
    def loose(self) -> Ints:
        """The responses that stand for an interval."""
        return np.flatnonzero(self.reading.inexact(self.y))

    @property
    def learned(self) -> int:
        """The number of the warp's parameters in the latent vector."""
        return WARP_PARAMETERS * (self.reading.warp == LEARNED)

    @property
    def size(self) -> int:
        """The length of the latent vector."""
        return self.learned + self.sampled

    @property
    def sampled(self) -> int:
        """The number of positions in the latent vector."""
        return len(self.loose) * (len(self.loose) <= MOST_POSITIONS)

    @property
    def step(self) -> float:
        """The resolution, standardised."""
        return self.reading.resolution / self.scale

    @property
    def log_unit(self) -> float:
        """The log of the width that turns an interval's mass into a standardised density."""
        return math.log(self.step or 1 / self.scale)

    @cached_property
    def _sides(self) -> tuple[Bools, Bools]:
        return self.reading.saturated(self.y[self.loose])

    def _standard(self, y: Floats) -> Floats:
        return (y - self.location) / self.scale

    @cached_property
    def _first_positions(self) -> Floats:
        spread = np.random.default_rng(0).uniform(0.05, 0.95, len(self.loose))
        spread[np.logical_or(*self._sides)] *= 0.3
        return spread

    def start(self) -> Floats:
        """Give a latent vector with no warp, and with positions that leave no ties."""
        return np.r_[[0.0, 0.5][: self.learned], self._first_positions[: self.sampled]]

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw the warp from its prior. Positions mean nothing without the training data."""
        latent = self.start()
        while self.learned:
            latent[BEND], latent[POWER] = BEND_SIGMA * rng.standard_normal(), rng.random()
            if abs(latent[BEND]) < LARGEST_BEND:
                break
        return latent

    def log_prior(self, latents: Floats) -> Floats:
        """Give the log density of each row: that of its warp, or -inf if anything is invalid."""
        positions, saturated = latents[:, self.learned :], np.logical_or(*self._sides)
        saturated = saturated[: self.sampled]
        valid = ((positions >= 0) & (positions <= np.where(saturated, 1e100, 1.0))).all(axis=1)
        if not self.learned:
            return np.where(valid, 0.0, -np.inf)
        bend, power = latents[:, BEND], latents[:, POWER]
        valid &= (np.abs(bend) < LARGEST_BEND) & (power >= 0) & (power <= 1)
        mass = math.erf(LARGEST_BEND / BEND_SIGMA / math.sqrt(2)) * math.sqrt(2 * math.pi)
        return np.where(
            valid, -((bend / BEND_SIGMA) ** 2) / 2 - math.log(BEND_SIGMA * mass), -np.inf
        )

    def _fitted_warps(self, latents: Floats) -> tuple[Floats, Floats, Floats]:
        """Give each row's warp, scaled to standardise the responses, and its values and slopes."""
        warps, least, most = np.zeros((len(latents), warp.FIELDS)), self.v.min(), self.v.max()
        if self.learned:
            bend = latents[:, BEND]
            stretch = np.expm1(np.maximum(np.abs(bend) - DEAD_ZONE, 0.0))
            warps[:, warp.ANCHOR] = np.where(bend > 0, least, most)
            warps[:, warp.RATE] = np.sign(bend) * stretch / (most - least)
            warps[:, warp.POWER], warps[:, warp.HIGH_KNEE] = (
                latents[:, POWER],
                stretch,
            )
        elif self.reading.warp == LOG:
            warps[:, warp.ANCHOR], warps[:, warp.RATE] = least, self.scale / self.y.min()
            warps[:, warp.LOW_KNEE] = _LOG_REACH[0] - 1
            warps[:, warp.HIGH_KNEE] = _LOG_REACH[1] * self.y.max() / self.y.min() - 1
        warps[:, warp.SCALE] = 1.0
        z, slopes = warped(warps, self.v)
        if (direction := np.sign(warps[:, warp.RATE])).any():
            shift = warps[:, warp.SHIFT] = np.abs(direction) * z.mean(axis=1)
            z -= shift[:, None]
            spread = np.sqrt(np.einsum("ij,ij->i", z, z) / z.shape[1])
            scale = warps[:, warp.SCALE] = np.where(direction, direction * spread, 1.0)
            z, slopes = z / scale[:, None], slopes / scale[:, None]
        return warps, z, slopes

    def readout(self, latents: Floats) -> Readout:
        """Give the way back to responses, for each row of ``latents``."""
        reading = self.reading
        low = max(reading.low, 0.0) if reading.warp == LOG else reading.low
        low, high = self._standard(np.array([low, reading.high])).tolist()
        inside = self.v[~np.logical_or(*reading.saturated(self.y))]
        origin = float(inside[0] if len(inside) else self.v[0])
        batches = np.array_split(latents, 1 + len(latents) * len(self.v) // _BATCH_FLOATS)
        warp.complete(warps := np.vstack([self._fitted_warps(rows)[0] for rows in batches]))
        return Readout(warps, low, high, self.step, origin)

    def intervals(self, warps: Floats) -> tuple[Floats, Floats]:
        """Give the ends (warps, loose) of the warped intervals."""
        v, (below, above) = self.v[self.loose], self._sides
        low, high = (warped(warps, v + side * self.step / 2)[0] for side in (-1, 1))
        low[:, below], high[:, above] = -np.inf, np.inf
        return low, high

    def _warped(self, latents: Floats) -> _Warped:
        """Remember the answer for a single warp, which often stays as it is between updates."""
        key = latents[:, : self.learned].tobytes()
        if len(latents) == 1 and (found := self._memo.get(key)) is not None:
            return found
        warps, z, slopes = self._fitted_warps(latents)
        low = high = origins = lengths = z[:, :0]
        if len(self.loose):
            (low, high), (below, above) = self.intervals(warps), self._sides
            origins = np.where(below, high, low)
            lengths = np.where(below, -1.0, np.where(above, 1.0, high - low))
            slopes[:, self.loose] = np.abs(lengths) / math.exp(self.log_unit)
        found = _Warped(z, np.log(slopes).sum(axis=1), (low, high), origins, lengths)
        if len(latents) == 1:
            self._memo.clear()
            self._memo[key] = found
        return found

    def ends(self, latent: Floats) -> Floats:
        """Give `intervals` (2, loose) for one latent vector."""
        return np.vstack(self._warped(latent[None]).ends)

    def values(self, latents: Floats) -> tuple[Floats, Floats]:
        """Give the process's values (rows, n), and the log Jacobian of each row."""
        z, log_jacobian, _, origins, lengths = self._warped(latents)
        positions = latents[:, self.learned :] if self.sampled else self._first_positions
        z = z.copy()
        z[:, self.loose] = origins + lengths * positions
        return z, log_jacobian.copy()

    def placing(self, latent: Floats, z: Floats) -> Floats:
        """Give ``latent`` with the positions that put the loose responses at ``z`` (n,)."""
        found = self._warped(latent[None])
        positions = ((z[self.loose] - found.origins[0]) / found.lengths[0]).clip(0)
        most = np.where(np.logical_or(*self._sides), np.inf, 1.0)
        return np.concatenate([latent[: self.learned], np.minimum(positions, most)])
