"""A `JointLaw` as the sampler takes it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs.axes import embed
from pymc_voronoi.region.gp.model import GaussianProcess, solver_for
from pymc_voronoi.region.gp.priors import SHARED, FieldPrior, ParameterPrior
from pymc_voronoi.region.gp.proposals import moves_for
from pymc_voronoi.region.interface import Evaluator, ParameterMove, RegionModel
from pymc_voronoi.region.joint import labels
from pymc_voronoi.region.joint.evaluator import JointEvaluator
from pymc_voronoi.region.joint.labels import Labels
from pymc_voronoi.region.joint.law import JointLaw, Output
from pymc_voronoi.region.joint.switch import refined, try_switch
from pymc_voronoi.region.traits import Traits
from pymc_voronoi.seeds import fixed_rng

_ALONE = 0.6  # the chance that a start lets no output follow but the one that it groups by
# What an update spends on a lone output's whole process. With much less, that lags behind the
# processes of the regions, and outputs follow boundaries that they do not need.
_REFINING = 2.4e6


class JointPrior(NamedTuple):
    """The hyperparameters of a `JointModel`."""

    each: tuple[ParameterPrior, ...]  # by numeric output
    changing: bool = False  # whether the rest of the model samples a mu or a sigma of theirs


@dataclass(frozen=True, eq=False)
class JointModel(RegionModel):
    """Samples a `JointLaw` through an evaluator that serves any number of outputs and labels."""

    law: JointLaw
    changing: bool = False  # as in `JointPrior`

    @property
    def U(self) -> Floats:  # type: ignore[override]
        return self.law.U

    @property
    def traits(self) -> Traits:
        return self.law.traits

    @cached_property
    def _signals(self) -> Floats:
        """Each output and label, standardised, with its gaps filled from the nearest point."""
        points = embed(self.law.axes, self.U)
        known: list[tuple[Ints, Floats | Ints]] = [
            (output.rows, output.model.z) for output in self.law.outputs
        ]
        known += [(np.flatnonzero(codes >= 0), codes[codes >= 0]) for codes, _ in self.law.labels]
        filled = np.array([z[KDTree(points[rows]).query(points)[1]] for rows, z in known], float)
        spread = filled.std(axis=1, keepdims=True)
        return (filled - filled.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1.0)

    @cached_property
    def z(self) -> Floats:  # type: ignore[override]
        """The signal whose differences between neighbours are the most uneven."""
        points = embed(self.law.axes, self.U)
        near = KDTree(points).query(points, [min(2, len(points))])[1][:, 0]
        steps = np.abs(self._signals - self._signals[:, near])
        return self._signals[np.argmax(steps.std(axis=1) / (steps.mean(axis=1) + 1e-9))]

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.law.size)))

    @property
    def moves(self) -> tuple[ParameterMove, ...]:
        each = [moves_for(output.model.prior) for output in self.law.outputs]
        moves = [
            move._replace(share=sum(own[i].share for own in each))
            for i, move in enumerate(moves_for(self._spare_prior()))
        ]
        return *moves, ParameterMove("mixing", len(self.law.labels), tuned=True)

    @property
    def breadth(self) -> float:
        return math.sqrt(max(len(self.law.outputs), 1))

    def _spare_prior(self) -> ParameterPrior:
        if self.law.outputs:
            return self.law.outputs[0].model.prior.copied()
        return ParameterPrior.of(self.U.shape[1], FieldPrior(SHARED), FieldPrior(SHARED), [0])

    def given(self, hyperparameters: object) -> "JointModel":
        prior = cast(JointPrior, hyperparameters)
        return JointModel(self.law.given(prior.each), prior.changing)

    def evaluator(self, max_regions: int) -> JointEvaluator:
        n, count = len(self.U), len(self.law.outputs)
        classes = np.array([label.classes for label in self.law.labels], np.int64)
        seen = [np.isin(np.arange(n), output.rows) for output in self.law.outputs]
        return JointEvaluator(
            solver=solver_for(self.U, self.law.H, self.law.axes, self.law.outputs, max_regions),
            prior=self._spare_prior(),
            laws=self._laws(),
            seen=np.array(seen, bool).reshape(count, n),
            following=np.zeros(count + 1, np.int64),
            codes=np.array([label.codes for label in self.law.labels], np.int64).reshape(-1, n),
            classes=classes,
            counts=np.zeros((2, max_regions, len(classes) * classes.max(initial=0))),
            params=np.zeros((2, count * max_regions, self.law.width)),
            loglik=np.zeros((2, count * max_regions)),
            staged=np.zeros(count * max_regions, np.int16),
            label_work=np.zeros(1, np.int64),
        )

    def cost(self, size: int) -> float:
        return sum(output.model.cost(size) for output in self.law.outputs) + 300 + 4 * size

    def adopt(self, evaluator: Evaluator) -> JointEvaluator:
        return cast(JointEvaluator, evaluator)._replace(laws=self._laws())

    def _laws(self) -> Floats:
        """Stack the outputs' priors as the evaluator holds them."""
        laws = np.array([output.model.prior.table for output in self.law.outputs], float)
        return laws.reshape(len(laws), len(FieldPrior._fields), self.law.width - 1)

    def start_params(self, rng: np.random.Generator) -> Floats:
        own = [output.model.start_params(rng) for output in self.law.outputs]
        return np.concatenate([*own, np.full(len(self.law.labels), labels.MIXING_MU)])

    def start_latent(self) -> Floats:
        return self.law.start_latent(fixed_rng())

    def start_target(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        target = rng.integers(len(self._signals))
        flags = (np.arange(len(self.law.outputs)) == target) | (rng.random() > _ALONE)
        return self._signals[target], self.law.start_latent(rng, flags.astype(int))

    @property
    def latent_updates(self) -> int:
        return max((max(1, model.latent_updates) for _, model in self.law.outputs), default=0)

    def set_latent(self, evaluator: Evaluator, latent: Floats) -> float:
        joint, followers, total = cast(JointEvaluator, evaluator), [], 0.0
        for j, (rows, model) in enumerate(self.law.outputs):
            parts = self.law.parts(latent, j)
            z, log_jacobian = model.values(parts.own)
            joint.solver.values_of(j)[rows] = z
            total += log_jacobian
            if parts.follows:
                followers.append(j)
            else:
                whole = model.with_shared(parts.whole)
                total += model.at(parts.own).loglik(np.arange(len(rows)), whole)
        joint.following[: len(followers) + 1] = len(followers), *followers
        return total

    def update_latent(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        latent = latent.copy()
        for output in range(len(self.law.outputs)):
            plain = self._update_own(rng, output, latent, assigned, params)
            if self.changing:
                self._renew(rng, output, latent, assigned, params)
            self._switch(rng, output, plain, latent, assigned, params)
        return latent

    def update_latent_alone(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        latent = latent.copy()
        for output in range(len(self.law.outputs)):
            self._update_own(rng, output, latent, assigned, params)
        return latent

    @property
    def exchanges(self) -> int:
        return 2 * len(self.law.outputs)

    def exchange(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        law, latent = self.law, latent.copy()
        output = int(rng.integers(len(law.outputs)))
        if self.changing and rng.random() < 0.5:
            self._renew(rng, output, latent, assigned, params)
        else:
            plain = law.outputs[output].model.at(law.parts(latent, output).own)
            self._switch(rng, output, plain, latent, assigned, params)
        return latent

    def _update_own(
        self, rng: np.random.Generator, output: int, latent: Floats, assigned: Ints, params: Floats
    ) -> GaussianProcess:
        """Update an output's own latent vector, and its whole process if that is in use.

        Give its process at the new values.
        """
        (rows, model), (flag, whole, own) = self.law.outputs[output], self.law.parts(latent, output)
        if flag[0]:
            own[:] = model.update_latent(
                rng, own, assigned[rows], params[:, self.law.columns(output)]
            )
            return model.at(own)
        own[:] = model.update_latent(rng, own, np.zeros(len(rows), int), whole[None])
        plain = model.at(own)
        whole[:] = refined(rng, plain, model.with_shared(whole), _REFINING / self.breadth)
        return plain

    def _renew(
        self, rng: np.random.Generator, output: int, latent: Floats, assigned: Ints, params: Floats
    ) -> None:
        """Draw an output's parameters that are not in use afresh from their prior.

        Otherwise their stale values would hold that prior's own hyperparameters where they are.
        """
        model, parts = self.law.outputs[output].model, self.law.parts(latent, output)
        if parts.follows:
            parts.whole[:] = model.draw_params(rng)
        else:
            for region in np.unique(assigned):
                params[region, self.law.columns(output)] = model.draw_params(rng)

    def _switch(
        self,
        rng: np.random.Generator,
        output: int,
        plain: GaussianProcess,
        latent: Floats,
        assigned: Ints,
        params: Floats,
    ) -> None:
        """Propose that an output, whose process is ``plain``, starts or stops following."""
        law = self.law
        (flag, whole, _), mine = law.parts(latent, output), params[:, law.columns(output)]
        others = law.followers(latent) - int(flag[0])
        if (odds := law.log_flag_prior(others + 1) - law.log_flag_prior(others)) < math.inf:
            whole[:], mine[:] = plain.with_shared(whole), plain.with_shared(mine)
            regions = assigned[law.outputs[output].rows]
            flag[:] = try_switch(rng, plain, bool(flag[0]), odds, whole, regions, mine)

    def miniature(self) -> "JointModel":
        law, n = self.law, min(8, len(self.U))
        small = [output.model.miniature() for output in law.outputs]
        outputs = tuple(Output(np.arange(len(model.z)), model) for model in small)
        few = tuple(Labels(np.arange(n) % 2, 2) for _ in law.labels)
        return JointModel(replace(law, U=law.U[:n], H=law.H[:n], outputs=outputs, labels=few))


def _fast_path(law: JointLaw) -> GaussianProcess | None:
    """Give the output that has nothing beside it, whose own evaluator is faster."""
    return law.outputs[0].model if law.outputs and not law.has_choice else None


def region_model(law: JointLaw) -> RegionModel:
    """Give the model through which the sampler takes a law."""
    return _fast_path(law) or JointModel(law)


def hyperparameters_of(law: JointLaw, prior: JointPrior) -> object:
    """Put a prior in the form that the law's `region_model` takes."""
    return prior if _fast_path(law) is None else prior.each[0]
