"""Several outputs, labels and known noise: the chain against enumeration and its values prior."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from enumeration import LIMIT, code, partition_prior
from scipy import special, stats

from pymc_voronoi.core.axes import ALL_STRAIGHT
from pymc_voronoi.core.gp import (
    CONJUGATE,
    SAMPLED,
    SHARED,
    FieldPrior,
    GaussianProcess,
    ParameterPrior,
    Vecchia,
    known_nugget,
)
from pymc_voronoi.core.gp.likelihood import PythonLikelihood
from pymc_voronoi.core.outputs import JointLaw, JointModel, JointPrior, Labels, Output
from pymc_voronoi.core.outputs.switch import try_switch, update_global_params
from pymc_voronoi.core.sampler.chain import Chain, move_names
from pymc_voronoi.core.sampler.reversible_jump import Plan
from pymc_voronoi.core.sampler.state import ChainState
from pymc_voronoi.core.spec import Conditions, Draw, Spec
from pymc_voronoi.core.tessellation.priors import TessellationPrior, log_cell_counts

X = np.array([0.05, 0.25, 0.45, 0.7, 0.95])
FIRST = np.array([-1.0, -0.8, 0.9, 1.1, 0.6])
SECOND, NOISE = np.array([0.4, np.nan, -0.6, -0.9, 0.3]), np.array([0.1, 0.0, 0.3, 0.05, 0.2])
CODES = np.array([0, 0, 1, -1, 2])
CELLS = TessellationPrior(0, False, "crp", 0.7, 4, 4, 1)
NODES, WEIGHTS = special.roots_hermitenorm(24)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def problem(labelled, neighbours=0):
    outputs = []
    for z, noise in (FIRST, None), (SECOND, NOISE):
        rows = np.flatnonzero(~np.isnan(z))
        U, noise = X[rows, None], None if noise is None else noise[rows]
        model = GaussianProcess(U, U**0, z[rows], CONJUGATE, noise=noise)
        approximation = Vecchia(U, ALL_STRAIGHT, neighbours) if neighbours else None
        outputs.append(Output(rows, replace(model, approximation=approximation)))
    labels = (Labels(CODES, 3),) * labelled
    law = JointLaw(
        X[:, None], np.ones((5, 1)), ALL_STRAIGHT, tuple(outputs), labels, outputs[0].model.traits
    )
    priors = (
        ParameterPrior.of(1, FieldPrior(SAMPLED, 1.0, 1.0), FieldPrior(SHARED, -3.0), [0]),
        ParameterPrior.of(1, FieldPrior(SHARED, 0.5), known_nugget(NOISE[outputs[1].rows]), [0]),
    )
    return Spec(JointModel(law), CELLS), Conditions(
        log_cell_counts(4, 3.0)[:, None] + np.zeros(5), JointPrior(priors)
    )


@cache
def evidence(output, members):
    shape, rate, precision = CONJUGATE
    if output == "label":
        counts = np.bincount([c for c in CODES[list(members)] if c >= 0], minlength=3)
        alpha = np.exp(-3 + 2 * NODES)
        terms = special.poch(alpha[:, None], counts).prod(axis=1) / special.poch(
            3 * alpha, counts.sum()
        )
        return terms @ WEIGHTS
    here = [i for i in members if output == 0 or i != 1]
    squares, eye = (X[here, None] - X[here]) ** 2, np.eye(len(here))
    if not here:
        return 1.0
    if output == 0:
        scales = (
            np.exp(-np.exp(1 + t) * squares) + np.exp(-3) * eye + 1 / precision for t in NODES
        )
        terms = [
            stats.multivariate_t.pdf(FIRST[here], None, rate / shape * s, 2 * shape) for s in scales
        ]
    else:  # The variance is lognormal, and the noise is known.
        unit = np.exp(-np.exp(0.5) * squares) + 1 / precision
        covariances = (np.exp(1 + 2 * t) * unit + NOISE[here] * eye for t in NODES)
        terms = [stats.multivariate_normal.pdf(SECOND[here], cov=c) for c in covariances]
    return terms @ WEIGHTS


def loglik(law, assigned, draw):
    """Compute a draw's log likelihood afresh, given each point's region."""
    total = law.label_loglik(assigned, draw.params)
    for j, (rows, model) in enumerate(law.outputs):
        share = law.processes(j, draw.params, draw.latent)
        groups, plain = share.groups[assigned[rows]], model.at(share.latent)
        total += model.values(share.latent)[1]
        for group, values in enumerate(share.params):
            total += plain.loglik(np.flatnonzero(groups == group), values)
    return total


@pytest.mark.parametrize(
    ("labelled", "neighbours"),
    [
        pytest.param(False, 0, marks=pytest.mark.slow),
        (True, 0),
        pytest.param(True, 4, marks=pytest.mark.slow),
    ],
)
def test_posterior_over_partitions_and_who_follows_them(labelled, neighbours):
    exact = {}
    for key, chance in partition_prior(X, "plain", "crp", 3.0, 4, 0.7, 1).items():
        first = key // 5 ** np.arange(5) % 5
        groups = [tuple(np.flatnonzero(first == i)) for i in set(first)]
        chance *= np.prod([evidence("label", group) for group in groups]) if labelled else 1
        for flags in itertools.product((0, 1), repeat=2):
            each = [
                evidence(j, g) for j in (0, 1) for g in (groups if flags[j] else [(0, 1, 2, 3, 4)])
            ]
            exact[key, *flags] = chance * np.prod(each) * [labelled, 0.5, 1][sum(flags)]
    keys = sorted(exact, key=exact.get)[::-1][:8]
    expected = np.array([exact[key] for key in keys]) / sum(exact.values())

    spec, conditions = problem(labelled, neighbours)
    chain, seen = Chain(spec, conditions, np.random.default_rng(4)), []
    for step in range(3100):
        chain.advance(tune=step < 100)
        assigned = (draw := chain.draw).tessellation.region_of(spec.U)
        flags = [int(spec.region.law.latent_parts(draw.latent, j).flag[0]) for j in (0, 1)]
        seen.append([(code(assigned), *flags) == key for key in keys])
        if step % 300 == 0:
            assert draw.loglik == pytest.approx(loglik(spec.region.law, assigned, draw), abs=1e-5)
    batches = np.reshape(seen[100:], (30, -1, len(keys))).mean(axis=1)
    error = np.sqrt(batches.var(axis=0, ddof=1) / 30 + expected / 60_000)
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected) / error, LIMIT)


def test_all_moves_keep_the_prior():
    (spec, conditions), rng = problem(True), np.random.default_rng(1)
    state, model = ChainState(spec, conditions), spec.region.given(conditions.hyperparameters)
    shares = np.array([name not in ("reweight", "rescale", "kernel") for name in move_names(model)])
    plan = Plan(
        np.cumsum(shares) / shares.sum(), np.ones(len(shares)), np.ones((len(shares), 7)), 0.0
    )

    def features(draw):
        values = draw.params[draw.tessellation.region_of(spec.U)[0], [0, 4, 6]]
        return np.r_[len(draw.params), values, values**2, np.ptp(draw.params[:, [0, 4, 6]], axis=0)]

    changes = []
    for _ in range(2500):
        cells = CELLS.draw(rng, spec.U, conditions.log_counts[:, 0])
        params = np.array([model.law.draw_params(rng) for _ in range(cells.labels.max() + 1)])
        state.load(start := Draw(cells, params, np.nan, model.law.draw_latent(rng)))
        state.walk(rng, plan, 100)
        changes.append(features(state.draw) - features(start))
    np.testing.assert_array_less(np.abs(np.mean(changes, axis=0)) / stats.sem(changes), LIMIT)


def test_the_compiled_switch_and_walk_make_the_moves_that_python_does(monkeypatch):
    prior = ParameterPrior.of(
        1, FieldPrior(SAMPLED, 0.0, 2.0), FieldPrior(SAMPLED, -2.0, 1.0), [0, 1]
    )
    model = GaussianProcess(X[:, None], X[:, None], np.sin(5 * X), CONJUGATE, prior)

    def run():
        rng, follows, history = np.random.default_rng(0), False, []
        states = np.array([model.draw_params(rng) for _ in range(5)])
        for _ in range(200):  # The region numbered 2 has no points.
            states[0] = update_global_params(rng, model, states[0], 1e9)
            assigned = np.array([0, 1, 1, 3, 1])
            follows = try_switch(rng, model, follows, 1.0, states[0], assigned, states[1:])
            history.append([follows, *states.ravel()])
        return np.array(history)

    compiled = run()
    monkeypatch.setattr(GaussianProcess, "as_likelihood", lambda gp: PythonLikelihood(gp.loglik))
    np.testing.assert_allclose(compiled, run(), rtol=1e-9, atol=1e-9)
    assert np.count_nonzero(np.diff(compiled[:, 0])) > 10


def test_starting_and_ceasing_to_follow_keeps_the_prior(monkeypatch):
    flat = PythonLikelihood(lambda *_: 0.0)
    monkeypatch.setattr(GaussianProcess, "as_likelihood", lambda _: flat)
    prior = ParameterPrior.of(
        1, FieldPrior(SAMPLED, 0.0, 2.0), FieldPrior(SAMPLED, 0.0, 2.0), [0, 1]
    )
    model, rng = (
        GaussianProcess(X[:, None], X[:, None], X, CONJUGATE, prior),
        np.random.default_rng(0),
    )

    def features(follows, global_params, params):
        spread = np.ptp(params[:, :2], axis=0).sum()
        return np.array(
            [follows, follows * spread, spread, global_params[0] ** 2, params[1, 0] ** 2]
        )

    changes = []
    for _ in range(3000):
        follows, states = rng.random() < 0.3, np.array([model.draw_params(rng) for _ in range(4)])
        before, assigned = features(follows, states[0], states[1:]), np.array([0, 1, 1, 2, 1])
        for _ in range(3):
            follows = try_switch(
                rng, model, follows, np.log(3 / 7), states[0], assigned, states[1:]
            )
        changes.append(features(follows, states[0], states[1:]) - before)
    np.testing.assert_array_less(np.abs(np.mean(changes, axis=0)) / stats.sem(changes), LIMIT)
