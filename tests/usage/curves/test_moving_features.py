"""Curves whose features move, curves at a limit, and error bars, against known simulators."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import qmc

import pymc_voronoi as pmv
from pymc_voronoi.preprocessing.responses.beyond_limits import clip_keeping_totals

QUICK = {"cores": 1, "random_seed": 0, "progressbar": False, "bounds": [(0, 1)] * 2}
TIME = np.linspace(0, 1, 64)
X, NEW = qmc.Sobol(2, rng=0).random(32), 0.05 + 0.9 * qmc.Sobol(2, rng=1).random(32)


def flood(X):
    age = ((TIME - 0.1 - 0.5 * X[:, :1]) / 0.06).clip(0)
    return 1 + (1 + X[:, 1:]) * age**3 * np.exp(-2 * age)


def stairs(X):
    return np.tanh((TIME - 0.1 - 0.3 * X[:, :1]) / 0.03) + (0.6 + 0.3 * X[:, 1:] < TIME)


def leaving(X):
    return (1 + X[:, 1:]) * np.tanh((TIME - 0.3 - 0.9 * X[:, :1]) / 0.03)


def wave(X):
    return (1 + X[:, 1:]) * np.sin(12 * TIME - 8 * X[:, :1])


def snow(X):
    return (1 + X[:, 1:] - (1 + 4 * X[:, :1]) * TIME**2).clip(0)


def curves_of(observed, **options):
    with pm.Model():
        variable = pmv.VoronoiGP("y", X, observed=observed, **options)
    return variable.owner.op.process.record


def coverage(draws, truth):
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
    return np.mean((lower - 1e-9 <= truth) & (truth <= upper + 1e-9))


# 90% intervals hold fewer of 32 independent values than this share in one case of 300.
ENOUGH = 0.75


@pytest.fixture(scope="module")
def floods():
    return pmv.emulate(X, flood(X), **QUICK)


@pytest.fixture(scope="module")
def snows():
    return pmv.emulate(X, snow(X), max_regions=1, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.03])
@pytest.mark.parametrize("simulate", [stairs, leaving, wave])
def test_only_features_that_move_are_aligned(simulate, noise):
    observed = simulate(X) + np.random.default_rng(0).normal(0, noise, (32, 64))
    curves = curves_of(observed).kind.curves
    assert (curves.alignment is None) == (simulate is wave)
    error = np.std(curves.assemble(curves.patterns.weights) - observed)
    assert error < noise + 0.01 * observed.std()


def test_a_moving_pulse_is_predicted_and_its_intervals_hold(floods):
    assert any("are aligned by" in line for line in pmv.summary(floods).attrs["choices"]["y"])
    found, truth = pmv.predict(floods, NEW), flood(NEW)
    assert np.mean((found["mean"] - truth) ** 2) < 1e-3 * truth.var(axis=0).mean()
    held = ((found["lower"] <= truth) & (truth <= found["upper"])).to_numpy()
    assert held[np.arange(32), np.gradient(truth, axis=1).argmax(axis=1)].mean() >= ENOUGH
    assert_allclose(pmv.mean_surfaces(floods, NEW[:2]).mean(["chain", "draw"]), found["mean"][:2])

    draws = pmv.sample_surfaces(floods, NEW, random_seed=0).to_numpy().reshape(-1, 32, 64)
    for feature in np.sum, np.max, np.argmax:
        assert coverage(feature(draws, axis=-1), feature(truth, axis=-1)) >= ENOUGH
    variation = abs(np.diff(draws)).sum(axis=-1) / abs(np.diff(truth)).sum(axis=-1)
    assert abs(np.median(variation) - 1) < 0.02  # The draws have no ripples.


@pytest.mark.slow
@pytest.mark.parametrize("name", ["floods", "snows"])
def test_a_saved_fit_keeps_its_form(name, request, tmp_path):
    fit = request.getfixturevalue(name).isel(draw=[0])
    fit.to_netcdf(tmp_path / "fit.nc")
    found = pmv.predict(az.from_netcdf(tmp_path / "fit.nc"), NEW[:2])
    xr.testing.assert_identical(found, pmv.predict(fit, NEW[:2]))


@pytest.mark.parametrize(("name", "simulate"), [("floods", flood), ("snows", snow)])
def test_calibration_has_the_likelihood_of_the_simulator(name, simulate, request):
    """Where the emulator's error is far below sigma, it gives the simulator's own density."""
    observed = simulate(NEW[:1])[0] + np.random.default_rng(0).normal(0, 0.1, 64)
    with pm.Model():
        fit = request.getfixturevalue(name)
        emulator = pmv.Emulated(
            "field", fit, NEW[0], sigma=0.1, observed=observed
        ).owner.op.emulator
    for shift in -0.02, 0.0, 0.02:
        x = NEW[:1] + np.array([shift, 0])
        exact = np.sum(
            -(((observed - simulate(x)) / 0.1) ** 2) / 2 - np.log(0.1 * np.sqrt(2 * np.pi))
        )
        found = emulator.log_density(observed[None], x, np.full((1, 64), 0.1))
        assert abs(found - exact) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "simulate"), [("floods", flood), ("snows", snow)])
def test_sobol_indices_are_those_of_the_simulator(name, simulate, request):
    found = pmv.sobol_indices(request.getfixturevalue(name), n=512, max_draws=4, random_seed=0)
    grid = np.stack(np.meshgrid(*[(np.arange(80) + 0.5) / 80] * 2), axis=-1).reshape(-1, 2)
    values = simulate(grid).reshape(80, 80, 64)[..., 20:55]
    exact = values.var(axis=0).mean(axis=0) / values.var(axis=(0, 1))
    assert_allclose(found["total_order"][1, 20:55], exact, atol=0.05)


def test_a_limit_adds_nothing_to_a_total(snows):
    draws = pmv.sample_surfaces(snows, NEW, random_seed=0).to_numpy().reshape(-1, 32, 64)
    assert coverage(draws.sum(axis=-1), snow(NEW).sum(axis=-1)) >= ENOUGH
    assert np.mean((draws == 0) == (snow(NEW) == 0)) > 0.99


@pytest.mark.parametrize("sign", [1, -1])
def test_clipping_keeps_totals_and_the_values_far_from_the_limit(sign):
    curves = np.exp(-((TIME / 0.2) ** 2)) + np.random.default_rng(0).normal(0, 0.01, (5, 64))
    found = sign * clip_keeping_totals(
        sign * curves, tuple(sorted([0, sign * np.inf])), np.ones(64)
    )
    assert found.min() == 0
    assert_allclose(found.sum(axis=1), curves.sum(axis=1))
    assert (found == curves)[curves > 0.05].all()


@pytest.mark.slow
def test_runs_with_large_error_bars_count_for_little():
    sds = np.where(np.arange(32) % 4, 0.01, 3.0)
    observed = wave(X / 4) + sds[:, None] * np.random.default_rng(0).normal(size=(32, 64))
    fit = pmv.emulate(X, observed, noise_sd=sds, max_regions=1, **QUICK)
    found, truth = pmv.predict(fit, NEW), wave(NEW / 4)
    assert np.sqrt(np.mean((found["mean"] - truth) ** 2)) < 0.02  # The noise has an sd of 1.5.
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).mean() >= ENOUGH


@pytest.mark.slow
def test_error_bars_are_paired_by_label():
    table = (1 + X[:, :1]) * (1 + TIME) / 100
    labelled = xr.DataArray(table, {"run": np.arange(32) + 100, "time": TIME})
    observed = labelled.copy(data=wave(X))
    for plain, other in (table, labelled[::-1, ::-1].T), (table[0], labelled[0, ::-1]):
        first, second = (curves_of(observed, noise_sd=sd).responses for sd in (plain, other))
        assert_allclose(first["component 1"].noise_sd, second["component 1"].noise_sd)
    # A weight is the mean over 64 places of the values times a pattern whose mean square is one.
    assert_allclose(curves_of(observed, noise_sd=0.8).responses["component 1"].noise_sd, 0.1)
    with pytest.raises(ValueError, match="one for each run"):
        curves_of(observed, noise_sd=np.ones(5))
    with pytest.raises(ValueError, match="zero or positive wherever"):
        curves_of(observed, noise_sd=labelled[:, 1:])
