"""Every move leaves the target alone: the prior without the likelihood, the posterior with it.

The references are written here from the model's definition, with NumPy and SciPy only.
"""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.kernels import KERNELS
from pymc_voronoi.region.gp.likelihood import REFERENCE, Conjugate
from pymc_voronoi.region.gp.mle import fitted_params
from pymc_voronoi.region.gp.priors import (
    DEFAULT_NUGGET,
    FITTED,
    SAMPLED,
    SHARED,
    Law,
    ParameterPrior,
    default_roughness,
    draw_params,
    log_prior,
)
from pymc_voronoi.sampler.chain import Chain
from pymc_voronoi.sampler.loop import BUCKETS, Plan
from pymc_voronoi.sampler.state import MOVES
from pymc_voronoi.sampler.walker import Walker
from pymc_voronoi.spec import Conditions, Draw, Spec
from pymc_voronoi.tessellation.geometry import CELLS
from pymc_voronoi.tessellation.priors import TessellationPrior, log_cell_counts

LIMIT = 4.5  # standard errors
DEFAULTS = ParameterPrior.of(2, default_roughness(2), DEFAULT_NUGGET, range(len(KERNELS)))


def conditions_of(prior, lam, parameters):
    counts = log_cell_counts(prior.max_cells, lam)[:, None] + np.zeros(prior.max_regions + 1)
    return Conditions(counts, parameters)


def plan_of(moves, power):
    shares = np.array([float(name in moves) for name in MOVES])
    gates = np.tile(np.linspace(1.0, 0.4, BUCKETS), (len(MOVES), 1))
    steps = np.where(np.array(MOVES) == "move", 0.2, 1.0)
    return Plan(np.cumsum(shares) / shares.sum(), steps, gates, power)


def features(draw, U):
    _, centres, weights, labels, scales = cells = draw.tessellation
    k, r, region, params = len(labels), len(draw.params), cells.region_of(U), draw.params
    gaps = np.abs(centres[:, None] - U).max(axis=2).min(axis=1)
    own = params[region[0]]
    return np.r_[
        [k, k == 1, k >= 5, r, r == 1, r >= 3, np.bincount(labels).max() / k],
        [region[0] == region[1], region[2] == region[5], len(set(cells.cell_of(U)))],
        [centres.mean(), ((centres - 0.5) ** 2).mean(), gaps.mean(), labels[0] == labels[-1]],
        [weights.mean(), (weights**2).mean(), scales[0], scales[1] ** 2, scales[0] < -2],
        [*own[:-1], *(own[:-1] ** 2), own[-1] == 0, own[-1] == 3, own[0] * own[1]],
        [log_prior(DEFAULTS, own)],  # the statistic that a flattened prior moves most
        [np.ptp(params[:, 0]), np.ptp(params[:, -2]), np.ptp(params[:, -1])],
    ]


@cache
def prior_problem(cells, partition, cap, nugget=DEFAULT_NUGGET):
    rng = np.random.default_rng(1)
    U = rng.random((9, 2))
    prior = TessellationPrior(
        CELLS.index(cells), True, partition, 1.0, cap, min(cap, 4), 1 + (partition == "uniform")
    )
    spec = Spec(U, np.ones((9, 1)), np.sign(U[:, 0] - 0.5), prior, Conjugate(1.0, 1.0, 1.0))
    parameters = ParameterPrior.of(2, default_roughness(2), nugget, range(len(KERNELS)))
    conditions, draws = conditions_of(prior, 0.6 * cap, parameters), []
    for _ in range(5000):
        tessellation = prior.draw(rng, U, conditions.log_counts[:, 0])
        params = np.empty((tessellation.labels.max() + 1, 4))
        for row in params:
            draw_params(rng, parameters, row)
        draws.append(Draw(tessellation, params, np.nan))
    return spec, conditions, draws, np.array([features(draw, U) for draw in draws])


def assert_prior_is_kept(problem, moves, iterations):
    """Start from exact draws of the prior: an exact move changes no expectation."""
    spec, conditions, draws, before = problem
    walker, plan, rng = Walker(spec, conditions), plan_of(moves, 0.0), np.random.default_rng(2)
    after = []
    for draw in draws:
        walker.load(draw)
        walker.walk(rng, plan, iterations)
        after.append(features(walker.draw, spec.U))
    change = np.array(after) - before
    assert change.any(axis=1).mean() > 0.3
    error = change.std(axis=0) / np.sqrt(len(change)) + 1e-12
    np.testing.assert_array_less(np.abs(change.mean(axis=0)) / error, LIMIT)


@pytest.mark.parametrize(
    "moves",
    [
        ("birth", "death"),
        ("informed_birth", "informed_death"),
        ("move", "reweight", "rescale"),
        ("change",),
        ("transfer",),
        ("split", "merge"),
        ("roughness", "nugget", "kernel"),
    ],
    ids="-".join,
)
def test_each_move_keeps_the_prior(moves):
    assert_prior_is_kept(prior_problem("multiplicative", "crp", 7), moves, 100)


@pytest.mark.parametrize(
    ("cells", "partition", "cap"),
    [("plain", "uniform", 6), ("additive", "crp", 2), ("power", "crp", 12)],
)
def test_all_moves_keep_each_kind_of_prior(cells, partition, cap):
    moves = set(MOVES) - ({"reweight"} if cells == "plain" else set())
    assert_prior_is_kept(prior_problem(cells, partition, cap), moves, 150)


def test_all_moves_keep_a_prior_with_a_floor():
    nugget = Law(SAMPLED, -3.0, 2.0, floor=-3.5)
    assert_prior_is_kept(prior_problem("multiplicative", "crp", 5, nugget), MOVES, 150)


# The posterior over partitions of a few points on a line.


def partitions(k):
    if k == 1:
        return [(0,)]
    return [(*rest, label) for rest in partitions(k - 1) for label in range(max(rest) + 2)]


def code(regions):
    """Turn each row of region labels into a number that ignores the labels' names."""
    first = (regions[..., :, None] == regions[..., None, :]).argmax(axis=-1)
    return first @ regions.shape[-1] ** np.arange(regions.shape[-1])


def partition_prior(x, cells, partition, lam, cap, alpha, min_points):
    """Average over random centres and weights, and sum over all counts and labels."""
    rng, total, size = np.random.default_rng(3), {}, 60_000
    for k in range(1, cap + 1):
        gap = np.abs(x[:, None] - rng.random((size, 1, k)))
        weight = rng.standard_normal((size, 1, k))
        distance = {
            "plain": gap,
            "multiplicative": gap**2 / np.exp(weight),
            "additive": gap - 0.07 * weight,
            "power": gap**2 - 0.02 * weight,
        }[cells]
        owners, counts = np.unique(distance.argmin(axis=2), axis=0, return_counts=True)
        options = np.array(partitions(k))
        r = options.max(axis=1) + 1
        crp = alpha**r * np.array([special.gamma(np.bincount(c)).prod() for c in options])
        for owner, count in zip(owners, counts):
            least = np.array([np.bincount(c[owner], minlength=c.max() + 1).min() for c in options])
            if partition == "crp":
                chances = crp * (least > 0) / crp[least > 0].sum()
            else:
                chances = 1 / k / special.stirling2(k, r)
            chances = chances * (least >= min_points) * stats.poisson.pmf(k, lam) * count / size
            for key, chance in zip(code(options[:, owner]), chances):
                total[key] = total.get(key, 0.0) + chance
    return {key: chance for key, chance in total.items() if chance > 0}


def correlation(x, log_roughness, kernel):
    r = np.abs(x[:, None] - x) * np.sqrt(2 * np.exp(log_roughness))
    if kernel == 0:
        return np.exp(-(r**2) / 2)
    return (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r)


def assert_posterior(spec, conditions, prior, evidence, moves, draws):
    n, exact = len(spec.z), {}
    for key, chance in prior.items():
        first = key // n ** np.arange(n) % n
        exact[key] = chance * np.prod(
            [evidence(tuple(np.flatnonzero(first == i))) for i in {*first}]
        )
    keys = sorted(exact, key=exact.get)[::-1][:6]
    expected = np.array([exact[key] for key in keys]) / sum(exact.values())
    assert expected[0] < 0.8

    chain = Chain(spec, conditions, np.random.default_rng(4), moves=moves)
    for _ in range(100):
        chain.advance(tune=True)
    seen = []
    for _ in range(draws):
        chain.advance(tune=False)
        seen.append(code(chain.draw.tessellation.region_of(spec.U)))
    batches = (np.array(seen)[:, None] == keys).reshape(40, -1, len(keys)).mean(axis=1)
    # The second term is the reference's own Monte Carlo error.
    error = np.sqrt(batches.var(axis=0, ddof=1) / 40 + expected / 60_000)
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected) / error, LIMIT)


@pytest.mark.parametrize(
    ("cells", "moves"), [*((cells, "all") for cells in CELLS), ("plain", "paper")]
)
def test_posterior_over_partitions(cells, moves):
    x = np.array([0.05, 0.2, 0.4, 0.55, 0.75, 0.95])
    z = np.array([-1.0, -0.8, 0.9, 1.1, 0.2, -0.9])
    shape, rate, precision = conjugate = Conjugate(2.0, 0.3, 0.2)
    nodes, weights = special.roots_hermitenorm(9)

    @cache
    def evidence(members):
        here, total = np.array(members), 0.0
        for (a, u), (b, v), kernel in itertools.product(*[[*zip(nodes, weights)]] * 2, (0, 2)):
            scale = correlation(x[here], 1.0 + a, kernel) + 1 / precision
            scale += np.exp(-2.0 + 0.8 * b) * np.eye(len(here))
            density = stats.multivariate_t.pdf(z[here], shape=rate / shape * scale, df=2 * shape)
            total += u * v * density / weights.sum() ** 2 / 2
        return total

    prior = TessellationPrior(CELLS.index(cells), False, "crp", 0.7, 4, 4, 1)
    spec = Spec(x[:, None], np.ones((6, 1)), z, prior, conjugate)
    parameters = ParameterPrior.of(1, Law(SAMPLED, 1.0, 1.0), Law(SAMPLED, -2.0, 0.8), [0, 2])
    chances = partition_prior(x, cells, "crp", 3.0, 4, 0.7, 1)
    assert_posterior(spec, conditions_of(prior, 3.0, parameters), chances, evidence, moves, 8000)


@pytest.mark.parametrize(("role", "moves"), [(FITTED, "paper"), (FITTED, "all"), (SHARED, "all")])
def test_posterior_of_the_papers_model(role, moves):
    x = np.linspace(0.03, 0.97, 11)
    z = np.array([0.1, -0.2, 0.3, 0.0, 0.5, 0.2, 0.9, 0.5, 1.2, 0.8, 1.1])
    prior = TessellationPrior(0, False, "uniform", 1.0, 4, 4, 4)
    spec = Spec(x[:, None], np.ones((11, 1)), z, prior, REFERENCE)
    parameters = ParameterPrior.of(1, Law(role, 1.0), Law(role, -1.0), [0])

    @cache
    def evidence(members):
        here, m = np.array(members), len(members)
        roughness, nugget, _ = fitted_params(
            Workspace.of(spec.U, spec.H, z), REFERENCE, parameters, here
        )
        A = correlation(x[here], roughness, 0) + (np.exp(nugget) + 1e-10) * np.eye(m)
        P = np.linalg.inv(A)
        residual = z[here] @ P @ z[here] - (P @ z[here]).sum() ** 2 / P.sum()
        spread = np.sqrt(np.linalg.det(A) * P.sum())
        return special.gamma((m - 1) / 2) / spread / (np.pi * residual) ** ((m - 1) / 2)

    chances = partition_prior(x, "plain", "uniform", 3.0, 4, 1.0, 4)
    assert_posterior(spec, conditions_of(prior, 3.0, parameters), chances, evidence, moves, 8000)
