"""Latent surfaces under pm.sample, against posteriors from NumPy and SciPy alone.

The reference enumerates the partitions of four points, draws a surface on each from its prior, and
weighs the draws by their likelihood.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from enumeration import LIMIT, code, partition_prior
from scipy import special, stats

import pymc_voronoi as pmv
from pymc_voronoi.core.gp.priors import SAMPLED, FieldPrior
from pymc_voronoi.posterior.fit import read_fit

X, SIZE = np.array([0.0, 0.3, 0.6, 1.0]), 300_000
SMALL = {"kernel": "matern32", "cells": "plain", "min_points": 1, "max_cells": 3}
SMALL |= {"roughness": 3.0, "lam": 3.0, "metric": "euclidean"}
COUNTS, EXPOSURE, COVARIATE = np.array([0, 1, 6, 3]), np.array([2, 1, 1, 0.5]), X - X**2


@pytest.fixture(autouse=True)
def many_regions(monkeypatch):
    monkeypatch.setattr("pymc_voronoi.model.arguments.sizes.CONCENTRATION", 1.0)


def log_variances(rng, shape):
    """Draw the log variances of regions from their prior."""
    flat = rng.random(shape) < 0.3
    return rng.normal(np.where(flat, -4.0, -1.75), np.where(flat, 1.5, 1.0))


def prior_draws(rng, x=X, roughness=3.0, cap=3):
    """Give partitions as codes, and a surface for each."""
    prior, n = partition_prior(x, "plain", "crp", 3.0, cap, 1.0, 1), len(x)
    chances = np.array(list(prior.values()))
    codes = rng.choice(list(prior), SIZE, p=chances / chances.sum())
    first = codes[:, None] // n ** np.arange(n) % n
    r = np.sqrt(6 * np.reshape(roughness, (-1, 1, 1))) * np.abs(x[:, None] - x)
    covariance = ((1 + r) * np.exp(-r) + 1 / 0.03) * (first[:, :, None] == first[:, None])
    root = np.linalg.cholesky(covariance + 1e-9 * np.eye(n))
    sd = np.take_along_axis(np.exp(log_variances(rng, (SIZE, n)) / 2), first, axis=1)
    return codes, sd * (root @ rng.standard_normal((SIZE, n, 1)))[..., 0]


def assert_agree(loglik, pairs):
    """Compare the means of draws with those of weighted ones, within both Monte Carlo errors."""
    weights, scores = special.softmax(loglik), {}
    for name, (draws, reference) in pairs.items():
        draws, mean = np.ravel(draws).astype(float), weights @ reference
        variance = weights @ (reference - mean) ** 2
        ess = min(np.asarray(az.ess(draws[None], method="mean")).item(), len(draws))
        assert ess > len(draws) / 50, (name, ess)
        error = np.sqrt(variance / ess + np.sum((weights * (reference - mean)) ** 2))
        scores[name] = round((draws.mean() - mean) / error, 1)
    assert np.abs(list(scores.values())).max() < LIMIT, scores


def surface_pairs(idata, codes, f, loglik, scale=1.0):
    """Pair bounded functions of the surface, and the three likeliest partitions."""
    fit, own = read_fit(idata, "f"), idata.posterior["f"].values[0] / scale
    seen = code(np.array([draw.tessellation.region_of(fit.inputs.U) for draw in fit]))
    likeliest = np.argsort(-np.bincount(codes, special.softmax(loglik)))[:3]
    pairs = {f"partition {key}": (seen == key, codes == key) for key in likeliest}
    pairs |= {f"f{i}": (np.arcsinh(own[:, i]), np.arcsinh(f[:, i])) for i in range(f.shape[1])}
    return pairs | {"range": (np.log(np.ptp(own, axis=1)), np.log(np.ptp(f, axis=1)))}


@pytest.mark.parametrize("solver", ["exact", pytest.param("vecchia", marks=pytest.mark.slow)])
def test_binary_points_match_an_enumeration(sample, solver):
    y, (codes, f) = np.array([0, 0, 1, 0]), prior_draws(np.random.default_rng(0))
    with pm.Model():
        pm.Bernoulli("y", logit_p=pmv.VoronoiGP("f", X, solver=solver, **SMALL), observed=y)
        idata = sample(600, 100, 1.0)
    loglik = special.log_expit((2 * y - 1) * f).sum(axis=1)
    assert_agree(loglik, surface_pairs(idata, codes, f, loglik))


@pytest.mark.slow
def test_counts_with_an_exposure_an_intercept_and_a_covariate(sample):
    rng = np.random.default_rng(0)
    (codes, f), (a, b) = prior_draws(rng), rng.normal(0, 1, (2, SIZE, 1))
    with pm.Model():
        own = pmv.VoronoiGP("f", X, y_scale=(0, 0.3), **SMALL)
        rate = pm.math.exp(own + pm.Normal("a") + pm.Normal("b") * COVARIATE)
        pm.Poisson("y", EXPOSURE * rate, observed=COUNTS)
        idata = sample(400, 80, 1.0, step=pm.Metropolis([pm.modelcontext(None)[k] for k in "ab"]))
    log_rate = (0.3 * f + a + b * COVARIATE).clip(-50, 50)
    loglik = stats.poisson.logpmf(COUNTS, EXPOSURE * np.exp(log_rate)).sum(axis=1)
    pairs = surface_pairs(idata, codes, f, loglik, 0.3)
    for name, value in ("a", a[:, 0]), ("b", b[:, 0]):
        draws = idata.posterior[name].values
        pairs |= {name: (draws, value), f"{name} squared": (draws**2, value**2)}
    assert_agree(loglik, pairs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "solver"), [("counts", "exact"), ("binary", "exact"), ("counts", "vecchia")]
)
def test_leaving_out_matches_an_enumeration(sample, family, solver):
    # With Vecchia's solver a vote of neighbours gives the regions' odds, which is too crude for
    # four points. So that case has one region.
    cap = 3 if solver == "exact" else 1
    (_, f), counts = prior_draws(np.random.default_rng(0), cap=cap), np.array([2, 4, 9, 14])
    with pm.Model():
        surface = pmv.VoronoiGP("f", X, solver=solver, **SMALL | {"max_cells": cap})
        if family == "counts":
            pm.Poisson("y", 5 * pm.math.exp(surface), observed=counts)
            loglik = stats.poisson.logpmf(counts, 5 * np.exp(f))
        else:
            pm.Bernoulli("y", logit_p=surface, observed=counts > 5)
            loglik = special.log_expit(np.where(counts > 5, f, -f))
        terms = pmv.compute_log_likelihood(sample(800, 80, 1.0)).log_likelihood["y"].values[0]
    total = loglik.sum(axis=1, keepdims=True)
    exact = special.logsumexp(total) - special.logsumexp(total - loglik, axis=0)
    weights = np.exp(-terms)
    errors = [np.asarray(az.mcse(row[None])).item() / row.mean() for row in weights.T]
    np.testing.assert_array_less(np.abs(np.log(weights.mean(axis=0)) + exact) / errors, LIMIT)


@pytest.mark.slow
def test_a_prior_on_the_shared_roughness_and_repeated_inputs(sample):
    rng, x, y = np.random.default_rng(0), np.array([0.0, 0.2, 0.2, 1.0]), np.array([1, 9, 7, 2])
    roughness = rng.lognormal(0, 2, SIZE)
    _, f = prior_draws(rng, x, roughness, cap=1)
    with pm.Model():
        options = SMALL | {"roughness": pm.LogNormal("roughness", 0, 2), "max_cells": 1}
        own = pmv.VoronoiGP("f", x, y_scale=(0, 0.3), **options)
        pm.Binomial("y", 10, logit_p=own, observed=y)
        posterior = sample(500, 80, 1.0).posterior
    loglik = stats.binom.logpmf(y, 10, special.expit(0.3 * f)).sum(axis=1)
    logs, own = np.log(posterior["roughness"].values), posterior["f"].values[0]
    np.testing.assert_allclose(own[:, 1], own[:, 2], atol=0.01)
    pairs = {"log": (logs, np.log(roughness)), "square": (logs**2, np.log(roughness) ** 2)}
    assert_agree(loglik, pairs | {f"f{i}": (own[:, i], 0.3 * f[:, i]) for i in range(4)})


@pytest.mark.slow
def test_an_unknown_dispersion(sample):
    rng = np.random.default_rng(0)
    (codes, f), alpha = prior_draws(rng), rng.lognormal(0, 1, (SIZE, 1))
    with pm.Model():
        mu = EXPOSURE * pm.math.exp(pmv.VoronoiGP("f", X, y_scale=(0, 0.3), **SMALL))
        pm.NegativeBinomial("y", mu=mu, alpha=pm.LogNormal("alpha"), observed=COUNTS)
        idata = sample(1000, 200, 1.0)
    mu = EXPOSURE * np.exp((0.3 * f).clip(-30, 30))
    loglik = stats.nbinom.logpmf(COUNTS, alpha, alpha / (alpha + mu)).sum(axis=1)
    pairs = {"alpha": (np.log(idata.posterior["alpha"].values), np.log(alpha[:, 0]))}
    assert_agree(loglik, pairs | surface_pairs(idata, codes, f, loglik, 0.3))


@pytest.mark.slow
def test_student_noise_with_an_outlier(sample):
    y, (codes, f) = np.array([0.2, 6.0, -0.3, 0.5]), prior_draws(np.random.default_rng(0))
    with pm.Model():
        own = pmv.VoronoiGP("f", X, y_scale=(0, 0.3), **SMALL)
        pm.StudentT("y", nu=2, mu=own, sigma=0.7, observed=y)
        idata = sample(600, 100, 1.0)
    loglik = stats.t.logpdf(y, 2, 0.3 * f, 0.7).sum(axis=1)
    assert_agree(loglik, surface_pairs(idata, codes, f, loglik, 0.3))


@pytest.mark.slow
def test_a_mean_and_a_log_sd_that_are_both_surfaces(sample):
    rng, y = np.random.default_rng(0), np.array([0.2, -0.4, 2.5, -1.5])
    (codes, f), (_, g) = prior_draws(rng), prior_draws(rng)
    with pm.Model():
        mean = pmv.VoronoiGP("f", X, y_scale=(0, 0.1), **SMALL)
        log_sd = pmv.VoronoiGP("g", X, y_scale=(0.5, 0.03), **SMALL)
        pm.Normal("y", mean, pm.math.exp(log_sd), observed=y)
        idata = sample(1500, 200, 1.0)
    loglik = stats.norm.logpdf(y, 0.1 * f, np.exp(0.5 + 0.03 * g)).sum(axis=1)
    own = (idata.posterior["g"].values[0] - 0.5) / 0.03
    pairs = {f"g{i}": (np.arcsinh(own[:, i]), np.arcsinh(g[:, i])) for i in range(4)}
    assert_agree(loglik, pairs | surface_pairs(idata, codes, f, loglik, 0.1))


@pytest.mark.slow
def test_a_normal_likelihood_equals_the_observed_model_with_error_bars(sample, monkeypatch):
    # The two differ in their priors, unless the latent log variance is also Normal(1, 2).
    same = FieldPrior(SAMPLED, mu=-1.0, sigma=2.0)
    monkeypatch.setattr("pymc_voronoi.model.arguments.hyperparameters.LATENT_LOG_PRECISION", same)
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 12)
    sd = rng.uniform(0.2, 0.6, 12)
    y, new = np.sin(4 * x) + 1.5 * (x > 0.5) + rng.normal(0, sd), [0.1, 0.5, 0.8]
    means, errors = [], []
    for latent in True, False:
        with pm.Model():
            options = {"y_scale": (1, 2), "lam": pm.Gamma("lam", 4, 2), "min_points": 2}
            if latent:
                pm.Normal("y", pmv.VoronoiGP("f", x, **options), sd, observed=y)
            else:
                pmv.VoronoiGP("f", x, observed=y, noise_sd=sd, **options)
            idata = sample(2000, 60, 0.5, step=pm.Metropolis([options["lam"]]))
        surfaces = pmv.sample_surfaces(idata, new, random_seed=0).values[0].T
        counts = [idata.posterior[name].values[0] for name in ("f_n_regions", "f_n_cells", "lam")]
        series = np.array([*surfaces, *(surfaces - np.interp(new, x, y)[:, None]) ** 2, *counts])
        means.append(series.mean(axis=1))
        errors.append([np.asarray(az.mcse(own[None])).item() for own in series])
    np.testing.assert_array_less(np.abs(np.subtract(*means)) / np.hypot(*errors), LIMIT)


@pytest.mark.slow
def test_simulation_based_calibration_on_counts(sample):
    x, ranks = np.linspace(0, 1, 10), []
    with pm.Model() as model:
        f = pmv.VoronoiGP("f", x, y_scale=(1, 0.1), min_points=2, max_cells=6)
        pm.Poisson("y", pm.math.exp(f), observed=pm.Data("counts", np.zeros(10, int)))
        names = ["f", "f_n_regions", "f_n_cells"]
        prior = pm.draw([model[name] for name in names], 130, random_seed=0)
        rng, step = np.random.default_rng(0), pmv.ReversibleJump(effort=0.2)
        for seed, truth in enumerate(zip(*prior)):
            counts = rng.poisson(np.exp(truth[0].clip(max=20)))
            if counts.max() > 10_000:  # To select by the data leaves the ranks uniform.
                continue
            pm.set_data({"counts": counts})
            posterior = sample(76, 50, step=step, random_seed=seed).posterior
            rows = [*zip(*(posterior[name].values[0, ::4] for name in names)), truth]
            values = np.array(
                [[f[0], f[5], np.ptp(f), counts @ f - np.exp(f).sum(), *n] for f, *n in rows]
            )
            values += 1e-9 * rng.random(values.shape)
            ranks.append((values[:-1] < values[-1]).sum(axis=0))
    for own in np.transpose(ranks):
        assert stats.chisquare(np.bincount(own // 4, minlength=5)).pvalue > 0.001, np.bincount(own)


def test_a_level_that_the_likelihood_leaves_free_keeps_its_prior(sample):
    with pm.Model():
        f = pmv.VoronoiGP("f", np.linspace(0, 1, 6), max_regions=1)
        pm.Normal("y", f, 1e6, observed=np.zeros(6))
        posterior = sample(300, 40).posterior
    log_precision = np.nansum(posterior["f_regions"].values[0, :, :, 1], axis=1)
    squares = posterior["f"].values[0, :, 0] ** 2 * np.exp(log_precision) / (1 + 1 / 0.03)
    assert abs(squares.mean() - 1) < 4 * np.sqrt(2 / 300)
