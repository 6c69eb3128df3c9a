"""Designs that are weighted by a distribution of the inputs, and the rule that stops them."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_voronoi as pmv
from pymc_voronoi.design.loop.stopping import StoppingRule

STRATEGIES = [{"strategy": "variance_reduction"}, {"strategy": "variance"}]
CONTOUR = {"strategy": "contour", "level": 5}
# For `two_cell_idata`, whose output jumps past 5 at a depth of 15.
FAST = {"depth": stats.norm(15, 0.7), "speed": stats.norm(0.8, 0.04)}
SMALL = {"candidates": 512, "random_seed": 0}
SAMPLING = {"draws": 32, "tune": 60, "chains": 1, "compute_convergence_checks": False}
NORMALS = dict.fromkeys("ab", stats.norm())

each_strategy = pytest.mark.parametrize("options", [*STRATEGIES, CONTOUR], ids=str)
pytestmark = pytest.mark.usefixtures("rough_search")


@each_strategy
def test_runs_go_where_the_inputs_are_likely(two_cell_idata, options):
    points = pmv.suggest(two_cell_idata, 3, dists=FAST, **options, **SMALL)
    assert np.abs(points["speed"][:2] - 0.8).max() < 0.15
    assert np.abs(points["depth"][:2] - 15).max() < 1


@each_strategy
def test_a_scenario_holds_its_input_and_a_constraint_binds(two_cell_idata, options):
    dists, rule = FAST | {"speed": 0.25}, lambda X: X["depth"] < 15.5
    points = pmv.suggest(two_cell_idata, 3, dists=dists, constraint=rule, **options, **SMALL)
    assert rule(points).all()
    np.testing.assert_allclose(points["speed"][:2], 0.25)


@each_strategy
def test_a_posterior_keeps_its_dependence(two_cell_idata, options):
    speed = np.random.default_rng(0).uniform(0.1, 0.9, (2, 100))
    draws = {"speed": speed, "depth": 14 + 2 * speed}
    posterior = xr.Dataset({name: (("chain", "draw"), each) for name, each in draws.items()})
    points = pmv.suggest(two_cell_idata, 4, dists=posterior, **options, **SMALL)
    np.testing.assert_allclose(points["depth"], 14 + 2 * points["speed"])


@each_strategy
def test_a_single_point_still_gives_a_batch_of_new_runs(two_cell_idata, options):
    point = {"depth": 15.0, "speed": 0.5}
    pending = pd.DataFrame([point])
    points = pmv.suggest(two_cell_idata, 4, dists=point, pending=pending, **options, **SMALL)
    assert len(pd.concat([points, pending]).drop_duplicates()) == 5


def test_the_likely_candidate_at_the_edge_is_chosen(two_cell_idata):
    offered = pd.DataFrame(
        {"depth": [15.0, 12, 15, 18], "speed": [0.1, 0.8, 0.8, 0.8]}, list("wxyz")
    )
    chosen = pmv.suggest(two_cell_idata, 1, dists=FAST, candidates=offered, random_seed=0)
    assert list(chosen.index) == ["y"]
    every = pmv.suggest(two_cell_idata, 4, dists=FAST, candidates=offered, **CONTOUR)
    assert sorted(every.index) == list("wxyz")


def test_levels_without_probability_are_not_run(typed):
    dists = {"scheme": {"bulk": 0.5, "=none": 0.5}, "layers": 2, "lon": stats.norm(0, 10)}
    points = pmv.suggest(typed[0], 4, strategy="contour", level=1.5, dists=dists, **SMALL)
    assert set(points["scheme"]) <= {"bulk", "=none"} and set(points["layers"]) == {2}
    assert np.abs(points["lon"]).max() < 60  # The distribution wraps around.


def test_runs_stay_in_the_bounds_that_a_distribution_passes(two_cell_idata):
    with pytest.warns(UserWarning, match=r"\d+% lies outside the bounds of column 'speed',"):
        dists = {"speed": stats.norm(1.2, 0.2), "depth": stats.norm(15, 1.7)}
        points = pmv.suggest(two_cell_idata, 3, dists=dists, **SMALL)
    assert points["speed"].between(0.7, 1).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strategy": "minimize", "dists": NORMALS}, "does not aim to reduce"),
        ({"strategy": "sobol", "dists": NORMALS}, "does not aim to reduce"),
        ({"dists": {"c": 1.0}}, "input in dists"),
        ({"rtol": 0.1}, "rtol has no meaning"),
        (CONTOUR | {"rtol": 10}, "pass 0.1"),
    ],
)
def test_mistakes_show_before_any_run(tmp_path, options, words):
    with pytest.raises(ValueError, match=words):
        pmv.run_design(sum, dict.fromkeys("ab", (-5, 5)), 20, log=tmp_path / "log.csv", **options)
    assert not (tmp_path / "log.csv").exists()


def event(spread, seen=True):
    probabilities = 0.01 * (1 + spread * np.linspace(-1, 1, 64))
    return SimpleNamespace(is_seen=lambda: seen, probabilities=lambda: probabilities)


def test_precision_must_last_and_needs_runs_on_both_sides():
    rule = StoppingRule(0.1, 20, 2)
    spreads = {20: 0.5, 24: 0.05, 28: 0.05, 32: 0.2, 36: 0.05, 44: 0.05, 48: 0.05}
    assert [runs for runs, each in spreads.items() if rule.has_settled(event(each), runs)] == [48]
    assert not StoppingRule(0.1, 20, 2).has_settled(event(0.0, seen=False), 100)


def design(path, function, n, seed=0, **options):
    options = {"initial": 12, "sample_kwargs": SAMPLING, "dists": NORMALS} | options
    bounds, quiet = dict.fromkeys("ab", (-5, 5)), {"random_seed": seed, "progressbar": False}
    return pmv.run_design(
        function, bounds, n, log=path / f"{seed}.csv", strategy="contour", **options, **quiet
    )


@pytest.mark.slow
def test_the_loop_stops_at_a_right_answer_and_resumes_without_a_run(tmp_path):
    def load(x):
        return {"load": 0.6 * x[0] + 0.8 * x[1]}

    options = {"level": 1.5, "rtol": 0.1, "output": "load", "batch_size": 12}
    with ThreadPoolExecutor(2) as pool:
        runs, fit = design(tmp_path, load, 60, executor=pool, **options)
    assert len(runs) == 24
    found = pmv.exceedance(fit, 1.5, NORMALS, max_draws=16, random_seed=0)["probability"].item()
    assert found == pytest.approx(stats.norm.sf(1.5), rel=0.1)
    assert len(design(tmp_path, load, 60, **options).runs) == 24


@pytest.mark.slow
def test_the_loop_does_not_stop_because_no_run_has_failed(tmp_path):
    with pytest.warns(UserWarning, match="not known to rtol=0.5: the runs have not shown"):
        runs, _ = design(tmp_path, lambda x: 0.1 * x[0], 36, level=9, rtol=0.5, batch_size=12)
    assert len(runs) == 36


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_zone_that_no_run_has_hit_is_found(tmp_path, seed):
    def margin(x):  # The slope leads away from the zone.
        return 3 - 0.1 * x[0] - 6.0 * (np.hypot(x[0] + 2, x[1] - 1.2) < 0.8)

    grid = np.array([(a, b) for a in (-4, 0, 4) for b in (-4, -1, 1, 4)], float)
    runs, _ = design(tmp_path, margin, 44, seed, level=0, initial=grid, batch_size=8)
    assert (runs["output"][:12] > 0).all() and (runs["output"] < 0).any()


def two_modes(x):
    """Give a margin that falls smoothly in one direction, and at a cliff in the other."""
    return 2.5 - x[0] - 8.0 * (x[0] < -2.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("function", "truth"),
    [
        (lambda x: 3 - np.hypot(*x), np.exp(-4.5)),
        (two_modes, stats.norm.sf(2.5) + stats.norm.sf(2.2)),
    ],
    ids=["ring", "two_modes"],
)
def test_a_loop_that_stops_is_within_rtol(tmp_path, function, truth, seed):
    options = {"level": 0, "rtol": 0.25, "batch_size": 8, "sample_kwargs": SAMPLING | {"tune": 150}}
    runs, fit = design(tmp_path, function, 140, seed, **options)
    found = pmv.exceedance(fit, 0, NORMALS, below=True, max_draws=32, random_seed=0)
    assert len(runs) < 140
    assert found["probability"].item() == pytest.approx(truth, rel=0.25)


@pytest.mark.slow
def test_a_loop_copes_with_failed_runs_and_a_floor(tmp_path):
    def depth(x):
        return np.nan if x[1] > 1 else max(0.0, 1.5 - x[0])

    options = {"level": 0, "rtol": 0.3, "batch_size": 12, "model": {"y_bounds": (0, None)}}
    runs, fit = design(tmp_path, depth, 72, initial=24, **options)
    assert len(runs) < 72 and (runs["status"][24:] == "ok").mean() > 0.6
    found = pmv.exceedance(fit, 0, NORMALS, max_draws=16, random_seed=0)["probability"].item()
    assert 1 - found == pytest.approx(stats.norm.sf(1.5), rel=0.3)
