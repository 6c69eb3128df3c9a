import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_voronoi.core.gp import GaussianProcess
from pymc_voronoi.core.gp.likelihood import CONJUGATE, solve
from pymc_voronoi.core.gp.priors import (
    DEFAULT_NUGGET,
    SAMPLED,
    FieldPrior,
    ParameterPrior,
    default_roughness,
)
from pymc_voronoi.core.gp.workspace import Workspace
from pymc_voronoi.core.sampler.chain import Chain
from pymc_voronoi.core.sampler.moves import FIRST_PARAMETER_MOVE, MOVES, PAIRS
from pymc_voronoi.core.sampler.reversible_jump import ACCEPTED, Plan
from pymc_voronoi.core.sampler.starts import random_start
from pymc_voronoi.core.sampler.state import ChainState
from pymc_voronoi.core.spec import Conditions, Draw, Spec
from pymc_voronoi.core.tessellation.distances import CELLS, MULTIPLICATIVE
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.core.tessellation.priors import CONCENTRATION, TessellationPrior, log_cell_counts


def problem(U, y, *, kind=MULTIPLICATIVE, q=1, concentration=CONCENTRATION, laws=None):
    n, d = U.shape
    prior = TessellationPrior(kind, d > 1, "crp", concentration, 64, 12, 1)
    H = np.c_[np.ones(n), U - 0.5][:, :q]
    spec = Spec(GaussianProcess(U, H, (y - y.mean()) / y.std(), CONJUGATE), prior)
    parameters = ParameterPrior.of(d, *laws or (default_roughness(d), DEFAULT_NUGGET), [0, 1, 2])
    return spec, Conditions(log_cell_counts(64)[:, None] + np.zeros(13), parameters)


def disc(n=60):
    rng = np.random.default_rng(0)
    U = rng.random((n, 2))
    inside = np.hypot(*(U - [0.4, 0.6]).T) < 0.28
    return U, np.sin(3 * U[:, 0]) + 2 * inside + 0.1 * rng.standard_normal(n), inside


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(0, 999), st.integers(8, 90), st.integers(1, 4), st.sampled_from(CELLS))
def test_updated_likelihood_equals_a_fresh_one(seed, n, d, cells):
    rng = np.random.default_rng(seed)
    U, laws = rng.random((n, d)), (FieldPrior(SAMPLED, 1.0, 1.0), FieldPrior(SAMPLED, -6.0, 2.0))
    options = {"kind": CELLS.index(cells), "q": 1 + seed % 2 * d, "concentration": 2.0}
    spec, conditions = problem(U, rng.standard_normal(n), laws=laws, **options)
    state = ChainState(spec, conditions)
    state.load(random_start(rng, spec, conditions, 3))
    # The likelihood rejects nothing and no parameter changes, so each factor is updated many times.
    cumulative_chances = np.arange(1, len(MOVES) + 1) / len(MOVES)
    plan = Plan(cumulative_chances, np.full(len(MOVES), 0.02), np.ones((len(MOVES), 7)), 0.0)
    record, draw = state.walk(rng, plan, 600), state.draw
    regions, work = draw.tessellation.region_of(U), Workspace.of(U, spec.region.H, spec.z)
    members = [np.flatnonzero(regions == region) for region in range(len(draw.params))]
    fresh = sum(solve(work, CONJUGATE, *pair).loglik for pair in zip(members, draw.params))
    assert record[:, 1:, ACCEPTED].sum() > 0
    assert draw.loglik == pytest.approx(fresh, rel=1e-7, abs=1e-6)


@pytest.mark.slow
def test_chains_from_one_region_and_from_many_agree():
    U, y, inside = disc()
    spec, conditions = problem(U, y)
    probes, means, errors = np.random.default_rng(1).random((12, 2)), [], []
    for regions in (1, 10):
        cells = Tessellation(
            MULTIPLICATIVE, U[:10], np.zeros(10), np.arange(10) % regions, np.zeros(2)
        )
        start = Draw(cells, np.tile([1.0, 1.0, -3.0, 1.0], (regions, 1)), np.nan)
        chain, trace = Chain(spec, conditions, np.random.default_rng(regions), start=start), []
        for i in range(1300):
            chain.advance(tune=i < 500)
            draw = chain.draw
            region = draw.tessellation.region_of(U[inside][:1])
            together = draw.tessellation.region_of(probes) == region
            trace.append([draw.loglik, len(draw.params), *together])
        batches = np.array(trace[500:]).reshape(10, 80, -1).mean(axis=1)
        means.append(batches.mean(axis=0))
        errors.append(batches.var(axis=0, ddof=1) / 10 + 1 / 800**2)
        assert round(means[-1][1]) == 2
    np.testing.assert_array_less(np.abs(means[0] - means[1]), 5 * np.sqrt(sum(errors)))


def test_starts_follow_the_data_and_differ():
    U, y, inside = disc()
    spec, conditions = problem(U, y)
    starts = [Chain(spec, conditions, np.random.default_rng(seed)).draw for seed in range(3)]
    for start in starts:
        regions = start.tessellation.region_of(U)
        assert not set(regions[inside]) & set(regions[~inside])
    centres = np.vstack([start.tessellation.centres for start in starts])
    assert len(np.unique(centres, axis=0)) == len(centres)


@pytest.mark.parametrize(("searches", "tune"), [(True, True), (True, False), (False, True)])
def test_restarts_free_a_trapped_chain_only_while_it_tunes_after_a_search(searches, tune):
    """One region may have only one cell, and more regions need three, so no move can cross.

    One restart in five has enough cells. So two chains in three get out before five have failed.
    """
    U, y, _ = disc()
    spec, conditions = problem(U, y + 3 * (U[:, 0] > 0.5))
    conditions.log_counts[2:, 1] = conditions.log_counts[2, 2:] = -np.inf

    def gets_out(rng):
        trap = random_start(rng, spec, conditions, 1)
        chain = Chain(spec, conditions, rng, start=None if searches else trap, effort=0.2)
        chain.reset(trap)
        for _ in range(90):
            chain.advance(tune=tune)
        return len(chain.draw.params) > 1

    assert any(gets_out(np.random.default_rng(seed)) for seed in range(5)) == (searches and tune)


def test_adaptation_stops_with_tuning():
    chain = Chain(*problem(*disc(30)[:2]), np.random.default_rng(0), effort=0.2)

    def settings(tune):
        moves = chain.advance(tune=tune)[:-1, 0].sum()  # The number of trajectories is random.
        return moves, *(np.asarray(part).tobytes() for part in chain._sampler.adaptation.plan)

    tuning = [settings(True) for _ in range(30)]
    after = {settings(False) for _ in range(120)}
    assert len(set(tuning)) > 1
    assert [found[1:] for found in after] == [tuning[-1][1:]]


def disc_chain(jump):
    """Start a chain on the disc, or on its smooth part alone, held to one region."""
    U, y, inside = disc()
    spec, conditions = problem(U, y - 2 * inside * (not jump))
    conditions.log_counts[:, 2:] -= 50 * (not jump)
    return Chain(spec, conditions, np.random.default_rng(0))


@pytest.mark.parametrize("jump", [True, False])
def test_cells_are_seldom_reshaped_while_that_moves_no_point(jump):
    chain = disc_chain(jump)
    for _ in range(35):
        proposed = chain.advance(tune=True)[:, 0]
    assert (proposed[MOVES.index("move")] > 2 * proposed[MOVES.index("birth")]) == jump


@pytest.mark.parametrize("jump", [True, False])
def test_kept_draws_move_the_cells_more_if_there_is_a_boundary(jump):
    chain = disc_chain(jump)
    for _ in range(35):
        chain.advance(tune=True)
    usual = sum(chain.make_moves(chain.iterations) for _ in range(40))[:, 0]
    kept = sum(chain.advance(tune=False) for _ in range(40))[:, 0]
    usual, kept = (np.add.reduceat(counts, [0, FIRST_PARAMETER_MOVE]) for counts in (usual, kept))
    cells, parameters = (kept - usual) / np.sqrt(2 * usual)
    assert abs(parameters) < 4
    assert kept[0] > 2 * usual[0] if jump else abs(cells) < 4


def test_the_papers_moves_are_four_at_equal_chances():
    spec, conditions = problem(disc(30)[0][:, :1], disc(30)[1], kind=CELLS.index("plain"))
    chain = Chain(spec, conditions, np.random.default_rng(0), moves="paper")
    proposed = sum(chain.advance(tune=False) for _ in range(20))[:FIRST_PARAMETER_MOVE, 0]
    assert MOVES[:4] == ("birth", "death", "move", "change")
    assert not proposed[4:].any()
    np.testing.assert_allclose(proposed[:4], proposed[:4].mean(), atol=4 * proposed[0] ** 0.5)


def test_a_failed_factorisation_is_a_counted_rejection():
    """A nugget that overflows cannot be factorised."""
    U, y, _ = disc(20)
    spec, conditions = problem(
        U, y, laws=(FieldPrior(SAMPLED, 1.0, 1.0), FieldPrior(SAMPLED, 706.0, 5.0))
    )
    chain = Chain(spec, conditions, np.random.default_rng(0))
    before = chain.failures
    for _ in range(30):
        chain.advance(tune=False)
        assert np.isfinite(chain.draw.loglik)
    assert chain.failures > before


@pytest.mark.parametrize("moves", ["all", "paper"])
def test_reverse_moves_share_their_chance_and_their_screening(moves):
    chain = Chain(*problem(*disc()[:2]), np.random.default_rng(0), moves=moves)
    screened = False
    for _ in range(40):
        chain.advance(tune=True)
        plan = chain._sampler.adaptation.plan
        chances = np.diff(plan.cumulative_chances, prepend=0)
        for forward, reverse in PAIRS:
            assert chances[forward] == pytest.approx(chances[reverse], abs=1e-12)
            np.testing.assert_array_equal(
                plan.evaluation_chances[forward], plan.evaluation_chances[reverse]
            )
            screened |= plan.evaluation_chances[forward].min() < 1
    assert screened
    paired = {frozenset(MOVES[code] for code in pair) for pair in PAIRS}
    for name in MOVES:
        reverse = name.replace("birth", "death").replace("split", "merge")
        assert reverse == name or {name, reverse} in paired
