"""`JointModel`: numeric outputs and class labels that share their regions.

Each numeric output either follows the regions or ignores them, so one that does not jump loses
little by the others' boundaries. Its part of the latent vector says which, and holds the
parameters of its one process for when it ignores them, and then its own latent vector.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs.axes import embed
from pymc_voronoi.region.gp.model import GaussianProcess, solver_for
from pymc_voronoi.region.gp.parameters import field_names
from pymc_voronoi.region.gp.priors import SHARED, FieldPrior, ParameterPrior
from pymc_voronoi.region.gp.proposals import moves_for
from pymc_voronoi.region.interface import Evaluator, ParameterMove, RegionModel
from pymc_voronoi.region.joint import labels
from pymc_voronoi.region.joint.evaluator import JointEvaluator
from pymc_voronoi.region.joint.labels import Labels
from pymc_voronoi.region.joint.switch import refined, try_switch
from pymc_voronoi.region.traits import EXACT, Traits

_ALONE = 0.6  # the chance that a start lets no output follow but the one that it groups by


class Output(NamedTuple):
    """A numeric output: the training points that have it, and its model on those."""

    rows: Ints
    model: GaussianProcess
    log_jacobian: float  # from standardised values to the user's units


class Share(NamedTuple):
    """What one state means to one numeric output."""

    groups: Ints  # by region: the process that holds it, or -1 if it has no value of the output
    params: Floats  # a row per process
    latent: Floats
    follows: bool


@dataclass(frozen=True, eq=False)
class JointModel(RegionModel):
    """Outputs that are independent given the regions. Its likelihood is in the user's units.

    Its hyperparameters are a `ParameterPrior` for each numeric output.
    """

    U: Floats
    H: Floats
    axes: Ints
    outputs: tuple[Output, ...]
    labels: tuple[Labels, ...]
    traits: Traits = EXACT

    @cached_property
    def _signals(self) -> Floats:
        """Each output and label, standardised, with its gaps filled from the nearest point."""
        points = embed(self.axes, self.U)
        known: list[tuple[Ints, Floats | Ints]] = [
            (output.rows, output.model.z) for output in self.outputs
        ]
        known += [(np.flatnonzero(codes >= 0), codes[codes >= 0]) for codes, _ in self.labels]
        filled = np.array([z[KDTree(points[rows]).query(points)[1]] for rows, z in known], float)
        spread = filled.std(axis=1, keepdims=True)
        return (filled - filled.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1.0)

    @cached_property
    def z(self) -> Floats:  # type: ignore[override]
        """The signal whose differences between neighbours are the most uneven."""
        points = embed(self.axes, self.U)
        near = KDTree(points).query(points, [min(2, len(points))])[1][:, 0]
        steps = np.abs(self._signals - self._signals[:, near])
        return self._signals[np.argmax(steps.std(axis=1) / (steps.mean(axis=1) + 1e-9))]

    @property
    def width(self) -> int:
        """The number of parameters of one process."""
        return len(field_names(map(str, range(self.U.shape[1]))))

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.width * len(self.outputs) + len(self.labels))))

    def columns(self, output: int) -> slice:
        """Find an output's parameters among a region's."""
        return slice(output * self.width, (output + 1) * self.width)

    def mixing(self, params: Floats) -> Floats:
        """Give the labels' parameters (labels, regions)."""
        return params[:, self.width * len(self.outputs) :].T

    @cached_property
    def _starts(self) -> Ints:
        sizes = [1 + self.width + len(output.model.start_latent()) for output in self.outputs]
        return np.cumsum([0, *sizes])

    @property
    def latent_size(self) -> int:
        """The length of the latent vector."""
        return int(self._starts[-1])

    def parts(self, latent: Floats, output: int) -> tuple[Floats, Floats, Floats]:
        """Give views of an output's flag, whole process's parameters and own latent vector."""
        own = latent[..., self._starts[output] : self._starts[output + 1]]
        return own[..., :1], own[..., 1 : 1 + self.width], own[..., 1 + self.width :]

    def share(self, output: int, assigned: Ints, params: Floats, latent: Floats) -> Share:
        """Read a state for one output, given each training point's region."""
        flag, whole, own = self.parts(latent, output)
        if not flag[0]:
            return Share(np.zeros(len(params), int), whole[None], own, False)
        seen = np.bincount(assigned[self.outputs[output].rows], minlength=len(params)) > 0
        groups = np.where(seen, np.cumsum(seen) - 1, -1)
        return Share(groups, params[seen, self.columns(output)], own, True)

    def log_flag_prior(self, followers: int) -> float:
        """Give the log chance of one set of so many followers. Each count is equally likely."""
        fewest, count = int(not self.labels), len(self.outputs)
        if followers < fewest:
            return -math.inf
        return -math.log((count + 1 - fewest) * math.comb(count, followers))

    @property
    def moves(self) -> tuple[ParameterMove, ...]:
        each = [moves_for(output.model.prior) for output in self.outputs]
        moves = [
            move._replace(share=sum(own[i].share for own in each))
            for i, move in enumerate(moves_for(self._spare_prior()))
        ]
        return *moves, ParameterMove("mixing", len(self.labels), tuned=True)

    @property
    def breadth(self) -> float:
        return max(len(self.outputs), 1)

    def _spare_prior(self) -> ParameterPrior:
        kernels = self.outputs[0].model.prior.kernels if self.outputs else [0]
        return ParameterPrior.of(self.U.shape[1], FieldPrior(SHARED), FieldPrior(SHARED), kernels)

    def given(self, hyperparameters: object) -> "JointModel":
        pairs = zip(self.outputs, cast(tuple[ParameterPrior, ...], hyperparameters), strict=True)
        outputs = (output._replace(model=output.model.given(prior)) for output, prior in pairs)
        return replace(self, outputs=tuple(outputs))

    def evaluator(self, max_regions: int) -> JointEvaluator:
        (n, d), count = self.U.shape, len(self.outputs)
        laws = [output.model.prior[: len(FieldPrior._fields)] for output in self.outputs]
        classes = np.array([label.classes for label in self.labels], np.int64)
        seen = [np.isin(np.arange(n), output.rows) for output in self.outputs]
        processes = [(output.rows, output.model) for output in self.outputs]
        return JointEvaluator(
            solver=solver_for(self.U, self.H, self.axes, processes, max_regions),
            prior=self._spare_prior(),
            laws=np.array(laws, float).reshape(count, len(FieldPrior._fields), d + 1),
            seen=np.array(seen, bool).reshape(count, n),
            following=np.zeros(count + 1, np.int64),
            codes=np.array([label.codes for label in self.labels], np.int64).reshape(-1, n),
            classes=classes,
            counts=np.zeros((2, max_regions, len(classes) * classes.max(initial=0))),
            params=np.zeros((2, count * max_regions, self.width)),
            loglik=np.zeros((2, count * max_regions)),
            staged=np.zeros(count * max_regions, np.int16),
            label_work=np.zeros(1, np.int64),
        )

    def cost(self, size: int) -> float:
        return sum(output.model.cost(size) for output in self.outputs) + 300 + 4 * size

    def start_params(self, rng: np.random.Generator) -> Floats:
        own = [output.model.start_params(rng) for output in self.outputs]
        return np.concatenate([*own, np.full(len(self.labels), labels.MIXING_MU)])

    def draw_params(self, rng: np.random.Generator) -> Floats:
        """Draw one region's parameters from their prior."""
        own = [output.model.draw_params(rng) for output in self.outputs]
        mixing = rng.normal(labels.MIXING_MU, labels.MIXING_SIGMA, len(self.labels))
        return np.concatenate([*own, mixing])

    def log_prior(self, params: Floats) -> float:
        """Give the log density of whatever in one region's parameters is sampled."""
        total = sum(labels.log_prior(value) for value in self.mixing(params[None])[:, 0])
        for j, output in enumerate(self.outputs):
            total += output.model.log_prior(params[self.columns(j)].copy())
        return float(total)

    def _latent(self, rng: np.random.Generator, flags: Ints) -> Floats:
        parts = [
            np.r_[flag, output.model.start_params(rng), output.model.start_latent()]
            for flag, output in zip(flags, self.outputs)
        ]
        return np.concatenate([np.empty(0), *parts])

    def start_latent(self) -> Floats:
        return self._latent(np.random.default_rng(0), np.ones(len(self.outputs), int))

    def start_target(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        target = rng.integers(len(self._signals))
        flags = (np.arange(len(self.outputs)) == target) | (rng.random() > _ALONE)
        return self._signals[target], self._latent(rng, flags.astype(int))

    def draw_latent(self, rng: np.random.Generator) -> Floats:
        """Draw the latent vector from its prior."""
        count, latent = len(self.outputs), self.start_latent()
        flags = rng.permutation(count) < rng.integers(int(not self.labels), count + 1)
        for j, (_, model, _) in enumerate(self.outputs):
            flag, whole, own = self.parts(latent, j)
            flag[:], whole[:] = flags[j], model.draw_params(rng)
            own[:] = own if model.link is None else model.link.draw(rng)
        return latent

    def log_latent_prior(self, latent: Floats) -> float:
        """Give the log density of the flags, the whole processes' parameters and the warps."""
        flags = latent[self._starts[:-1]]
        if not np.isin(flags, (0, 1)).all():
            return -math.inf
        total = self.log_flag_prior(int(flags.sum()))
        for j, (_, model, _) in enumerate(self.outputs):
            _, whole, own = self.parts(latent, j)
            total += model.log_prior(whole.copy()) if model.allows(whole) else -math.inf
            total += 0.0 if model.link is None else model.link.log_prior(own[None])[0]
        return float(total)

    def loglik(self, assigned: Ints, params: Floats, latent: Floats) -> float:
        """Give the log likelihood of all the data, given each point's region."""
        total = 0.0
        for label, mixing in zip(self.labels, self.mixing(params)):
            total += sum(map(labels.log_evidence, label.counts(assigned, len(params)), mixing))
        for j, (rows, model, log_jacobian) in enumerate(self.outputs):
            share = self.share(j, assigned, params, latent)
            groups, plain = share.groups[assigned[rows]], model.at(share.latent)
            total += log_jacobian + model.values(share.latent)[1]
            for group, own in enumerate(share.params):
                total += plain.loglik(np.flatnonzero(groups == group), own)
        return total

    @property
    def latent_updates(self) -> int:
        return max([max(1, output.model.latent_updates) for output in self.outputs], default=0)

    def set_latent(self, evaluator: Evaluator, latent: Floats) -> float:
        joint, followers, total = cast(JointEvaluator, evaluator), [], 0.0
        for j, (rows, model, log_jacobian) in enumerate(self.outputs):
            flag, whole, own = self.parts(latent, j)
            z, log_slopes = model.values(own)
            joint.solver.values_of(j)[rows] = z
            total += log_jacobian + log_slopes
            if flag[0]:
                followers.append(j)
            else:
                total += model.at(own).loglik(np.arange(len(rows)), whole)
        joint.following[: len(followers) + 1] = len(followers), *followers
        return total

    def update_latent(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        latent = latent.copy()
        for j, (rows, model, _) in enumerate(self.outputs):
            (flag, whole, own), mine = self.parts(latent, j), params[:, self.columns(j)]
            state = (assigned[rows], mine) if flag[0] else (np.zeros(len(rows), int), whole[None])
            own[:] = model.update_latent(rng, own, *state)
            plain = model.at(own)
            if not flag[0]:
                whole[:] = refined(rng, plain, whole)
            others = int(latent[self._starts[:-1]].sum() - flag[0])
            if (odds := self.log_flag_prior(others + 1) - self.log_flag_prior(others)) < math.inf:
                flag[:] = try_switch(rng, plain, bool(flag[0]), odds, whole, assigned[rows], mine)
        return latent

    def miniature(self) -> "JointModel":
        """Give a model of a few points that runs the same compiled code."""
        n = min(8, len(self.U))
        outputs = []
        for output in self.outputs:
            small = output.model.miniature()
            outputs.append(Output(np.arange(len(small.z)), small, 0.0))
        few = tuple(Labels(np.arange(n) % 2, 2) for _ in self.labels)
        return JointModel(self.U[:n], self.H[:n], self.axes, tuple(outputs), few, self.traits)
