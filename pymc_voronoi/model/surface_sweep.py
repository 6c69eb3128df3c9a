"""`Sweep`: the moves of one draw of a latent surface, each of which keeps the true posterior."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.latent.conditional import Conditional
from pymc_voronoi.latent.moves import LONGEST_STEP, Anchors, Scored, orbit, slice_shift
from pymc_voronoi.latent.standins import StandIns
from pymc_voronoi.model.aliases import Point
from pymc_voronoi.model.surroundings import Entry, Surroundings
from pymc_voronoi.region.gp import NUGGET
from pymc_voronoi.spec import Draw

_ORBIT_ACCEPTANCE, _STEERING_ACCEPTANCE = 0.75, 0.4
_STRETCHES = 3.0, 1.5  # steps in a log variance
_LIFTS, _SHIFTS, _STEERINGS, _PROBE = 4, 8, 2, 1e-4


@dataclass
class Lessons:
    """What tuning has learned, beside the chain's own steps."""

    stand_ins: StandIns
    widths: Floats  # of the slices, by shifted number
    steering_steps: Floats
    orbit_step: float = LONGEST_STEP
    run_share: float = 0.5  # of a draw's moves, that are judged together


class Position(NamedTuple):
    """Where the chain is."""

    point: Point
    draw: Draw
    law: Conditional
    surface: Scored


class Sweep:
    """Moves a `Position`.

    `stretch`, `lift` and `shift` must come last, as they leave the anchors behind.

    Attributes
    ----------
    here : Position
    """

    def __init__(
        self,
        rng: np.random.Generator,
        around: Surroundings,
        lessons: Lessons,
        anchors: Anchors,
        start: Position,
        tune: bool,
    ) -> None:
        self._rng, self._around, self._lessons, self._tune = rng, around, lessons, tune
        self._anchors, self.here = anchors, start

    def _accepts(self, ratio: float) -> bool:
        return bool(-self._rng.exponential() < ratio)

    def _compare(self, other: Scored) -> None:
        if self._tune:
            self._lessons.stand_ins.compare(self.here.surface, other)

    def _carry(self, point: Point, draw: Draw) -> tuple[Position, float]:
        """Carry the surface over to another state, with its normals held.

        Also give the log ratio of the posterior densities, but for the prior of the state.
        """
        here, values = self.here, self._anchors.observed
        try:
            law = here.law.under(draw, self._anchors.variances)
        except np.linalg.LinAlgError:
            return here, -math.inf
        normals = here.law.normals_of(self._rng, here.surface.z, values)
        there = Position(point, draw, law, self._around.score(point, law.surface(normals, values)))
        after, before = (
            self._anchors.log_weight(own.surface) + own.law.log_evidence(values)
            for own in (there, here)
        )
        return there, after - before

    def follow(self, draw: Draw, packed: Point, judged: bool = True) -> bool:
        """Go where a reversible run under the stand-ins has ended, or stay. Say if it went."""
        there, ratio = self._carry(self.here.point | packed, draw)
        self._compare(there.surface)
        ratio -= draw.loglik - self.here.draw.loglik  # The run has already weighed this much.
        if accepted := self._accepts(ratio) if judged else ratio > -math.inf:
            self.here = there
        return accepted

    def orbit(self) -> None:
        """Move the surface alone."""
        lessons, (point, _, law, start) = self._lessons, self.here
        score, step = partial(self._around.score, point), lessons.orbit_step
        surface, ratio = orbit(self._rng, law, self._anchors, score, start, step)
        self._compare(surface)
        if self._accepts(ratio):
            self.here = self.here._replace(surface=surface)
        if self._tune:
            excess = math.exp(min(ratio, 0.0)) - _ORBIT_ACCEPTANCE
            rate = max(1 / math.sqrt(1 + lessons.stand_ins.lessons), 0.05)
            lessons.orbit_step = min(max(step * math.exp(rate * excess), 1e-3), LONGEST_STEP)
            lessons.stand_ins.visit(self.here.surface.z, self.here.surface.gradient)

    def stretch(self, log_prior: Callable[[Floats], float], pack: Callable[[Draw], Point]) -> None:
        """Change the variance of a loosely anchored region, and scale its surface to match."""
        point, draw, law, _ = self.here
        regions = [k for k, own in enumerate(law.members) if self._anchors.loose[own].mean() > 0.5]
        if not regions:
            return
        region = self._rng.choice(regions)
        self._anchors = self._anchors.without(law.members[region])
        self.here = self.here._replace(law=law.under(draw, self._anchors.variances))
        for step in _STRETCHES:
            point, draw, _, _ = self.here
            proposal = draw._replace(params=draw.params.copy())
            proposal.params[region, NUGGET] += step * self._rng.standard_normal()
            there, ratio = self._carry(point | pack(proposal), proposal)
            ratio += log_prior(proposal.params[region]) - log_prior(draw.params[region])
            if self._accepts(ratio):
                self.here = there

    def lift(self) -> None:
        """Raise or lower whole regions, however far that takes them from the stand-ins."""
        regions = self.here.law.members
        for k in self._rng.permutation(len(regions))[:_LIFTS]:
            point, _, law, (z, *_) = self.here
            direction = np.zeros(len(z))
            direction[regions[k]] = 1.0
            prior_sd = 1 / float(np.linalg.norm(law.prior_normals(direction)))
            lift = slice_shift(self._rng, self._line(direction), prior_sd)
            surface = self._around.score(point, z + lift * direction)
            if self._tune:
                self._lessons.stand_ins.compare_held(self.here.surface, surface)
            self.here = self.here._replace(surface=surface)

    def steer(self, shared_at: Callable[[Point], Floats], fields: Ints) -> None:
        """Move the numbers behind the shared roughness, and carry the surface along."""
        around, steps = self._around, self._lessons.steering_steps
        for k in list(range(len(steps))) * _STEERINGS:
            here = there = self.here
            point = around.steered[k].moved(here.point, steps[k] * self._rng.standard_normal())
            shared, params = shared_at(point)[fields], here.draw.params.copy()
            ratio = around.log_rest(point) - around.log_rest(here.point)
            if ratio > -math.inf and ((shared > 0) & (shared < np.inf)).all():
                params[:, fields] = np.log(shared)
                there, carried = self._carry(point, here.draw._replace(params=params))
                ratio += carried
            else:
                ratio = -math.inf
            if accepted := self._accepts(ratio):
                self.here = there
            if self._tune:
                steps[k] *= math.exp(0.1 * (accepted - _STEERING_ACCEPTANCE))

    def shift(self) -> None:
        """Move other numbers of the likelihood, each with as much surface as undoes it."""
        around, lessons = self._around, self._lessons
        for k in self._rng.permutation(len(around.shifted))[:_SHIFTS]:
            entry, (point, _, law, (z, *_)) = around.shifted[k], self.here
            direction = law.smooth(lessons.stand_ins.shifts[k])
            shift = slice_shift(self._rng, self._line(direction, entry), lessons.widths[k])
            point = entry.moved(point, shift)
            surface = around.score(point, z + shift * direction)
            self.here = self.here._replace(point=point, surface=surface)
            if self._tune:
                lessons.widths[k] += 0.1 * (3 * abs(shift) - lessons.widths[k])

    def _line(self, direction: Floats, entry: Entry | None = None) -> Callable[[float], float]:
        """Give the log density along a line, on which the surface's prior is quadratic."""
        around, (point, _, law, (z, *_)) = self._around, self.here
        start, change = law.prior_normals(z), law.prior_normals(direction)
        product, square = float(start @ change), float(change @ change)

        def log_density(shift: float) -> float:
            moved = point if entry is None else entry.moved(point, shift)
            rest = 0.0 if entry is None else around.log_rest(moved)
            loglik = around.score(moved, z + shift * direction).loglik
            return loglik + rest - shift * (product + shift * square / 2)

        return log_density

    def teach(self) -> None:
        """Refit the stand-ins to what the sweep has seen."""
        around, stand_ins = self._around, self._lessons.stand_ins
        point, _, _, (z, _, gradient) = self.here
        if around.shifted:
            moved = [around.score(own.moved(point, _PROBE), z).gradient for own in around.shifted]
            responses = (np.array(moved) - gradient) / _PROBE
            stand_ins.learn_shifts(self._rng, partial(around.gradient, point), z, responses)
        stand_ins.update(around.others(point))
