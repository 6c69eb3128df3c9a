"""Limits on outputs and several goals: the criterion, `suggest`, and `explain_runs`."""

import moocore
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import pymc_voronoi as pmv
from pymc_voronoi.design.goals.arguments import read_limits
from pymc_voronoi.design.goals.boxes import Boxes
from pymc_voronoi.design.goals.gain import DrawImprovement
from pymc_voronoi.design.goals.problem import Problem
from pymc_voronoi.design.space import Space
from pymc_voronoi.design.strategies.uncertainty import basis
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.prediction.surfaces import Surfaces

QUIET = {"chains": 1, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
GOALS = {"strength": "maximize", "mass": "minimize"}
STRONGEST = {"strategy": "maximize", "output": "strength", "random_seed": 0}
PARETO = {"strategy": "pareto", "goals": GOALS, "random_seed": 0}


def fit(X, y, draws=8, **options):
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=y, **options)
        return pm.sample(draws, tune=30, **QUIET)


def problem_of(idata, goals, subject_to, constraint=None):
    found = read_fit(idata)
    return Problem.of(found, Space(found.inputs.domain, constraint), goals, read_limits(subject_to))


@pytest.mark.parametrize("goals", [1, 2, 3, 4])
@pytest.mark.parametrize("tied", [False, True])
def test_the_boxes_give_the_gain_in_hypervolume(goals, tied):
    rng = np.random.default_rng(goals)
    points, new, reference = rng.random((30, goals)) + 0.1, rng.random((50, goals)), np.ones(goals)
    points = points.round(1) if tied else points
    boxes = Boxes(reference, points[:20]).adding(points[20:])
    found = boxes.measure([(edges[:, None] - y).clip(0) for edges, y in zip(boxes.edges, new.T)])
    after = [moocore.hypervolume(np.vstack([points, y]), ref=reference) for y in new]
    assert found.max() > 0
    np.testing.assert_allclose(
        found + moocore.hypervolume(points, ref=reference), after, atol=1e-12
    )


@pytest.fixture(scope="module")
def rough():
    """Three rough outputs, with a gap between the runs in which much is possible."""
    x = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.9, 1])
    y = {"u": np.sin(14 * x), "v": 1e6 * np.cos(11 * x), "w": np.sin(9 * x + 1)}
    return fit(x, y, 1, max_regions=1, roughness=100.0, warp=None)


@pytest.mark.parametrize(
    ("goals", "limits"),
    [
        ({"u": 1, "v": -1}, {}),
        ({"u": 1, "v": -1, "w": 1}, {}),
        ({"u": -1}, {"w": (-0.5, 0.9)}),
        ({"u": 1, "v": -1}, {"u": (-0.8, 0.5), "v": (None, 8e5), "w": (None, 0.5)}),
        ({"v": 1}, {"u": (1.0, None)}),  # No run is feasible.
    ],
    ids=str,
)
def test_the_gain_is_the_mean_gain_in_feasible_hypervolume(rough, goals, limits):
    problem, U, rng = problem_of(rough, goals, limits), np.c_[[0.65]], np.random.default_rng(0)
    surfaces, reference = [Surfaces(each.output)[0] for each in problem.losses], problem.reference()
    H, draw = basis(problem.fit, U), DrawImprovement(problem, 0, surfaces, reference)
    values, runs, discounts = {}, {}, []
    for loss, surface in zip(problem.losses, surfaces):
        [region] = surface.regions
        location, scale, df = region.marginal(U, H)
        values[loss.name] = location + scale * rng.standard_t(df, 4000)
        runs[loss.name] = surface.mean(problem.fit.inputs.U, problem.fit.inputs.H)
        discounts.append(1 - region.noise_scale / np.hypot(region.noise_scale, scale[0]))

    def judge(z):
        feasible = np.ones(len(z[next(iter(goals))]), bool)
        for name, (low, high) in limits.items():
            y = problem.fit.outputs[name].response.in_units(z[name].copy())
            feasible &= (y >= (low or -np.inf)) & (y <= (high or np.inf))
        return np.column_stack([sign * z[name] for name, sign in goals.items()]), feasible

    (losses, feasible), (front, counted) = judge(values), judge(runs)
    volume, front = moocore.Hypervolume(ref=reference), np.vstack([front[counted], reference])
    gains = feasible * (np.array([volume(np.vstack([front, y])) for y in losses]) - volume(front))
    samples = np.array([max(discounts) * gains, gains > 1e-12, feasible])
    errors = samples.std(axis=1) / np.sqrt(4000)
    assert samples[0].mean() > 8 * errors[0]
    assert (abs(draw.gain(U, H)[:, 0] - samples.mean(axis=1)) <= 4 * errors + 1e-9).all()


def test_only_a_feasible_and_allowed_run_sets_the_record(beam):
    idata, X, y = beam
    limits, constraint = {"state": "whole", "mass": (None, 1.6)}, lambda X: X["b"] > 0.2
    problem = problem_of(idata, {"strength": -1}, limits, constraint)
    surfaces = [Surfaces(loss.output)[0] for loss in problem.losses]
    [record] = DrawImprovement(problem, 0, surfaces, problem.reference()).boxes.points
    expected = y["strength"][(y["state"] == "whole") & (y["mass"] <= 1.6) & constraint(X)].max()
    assert problem.goals[0].in_units(record) == pytest.approx(expected, abs=0.01)


@pytest.mark.usefixtures("rough_search")
def test_suggestions_keep_to_the_limits_that_the_plain_goal_breaks(beam):
    idata, limits = beam[0], {"state": "whole", "mass": (None, 1.5)}
    [(a, b)] = pmv.suggest(idata, 1, candidates=500, **STRONGEST).to_numpy()
    assert a > 0.7 and b > 0.9
    [(a, b)] = pmv.suggest(idata, 1, subject_to=limits, candidates=500, **STRONGEST).to_numpy()
    assert 0.45 < a < 0.7 and 0.45 < b < 0.501


@pytest.mark.usefixtures("rough_search")
@pytest.mark.parametrize("strategy", ["minimize", "maximize"])
def test_a_small_feasible_zone_is_found_when_no_run_is_in_it(beam, strategy):
    idata, _, y = beam
    assert not y["mass"].between(1.5, 1.502).any()
    options = STRONGEST | {"strategy": strategy, "candidates": 2000}
    point = pmv.suggest(idata, 1, subject_to={"mass": (1.5, 1.502)}, **options)
    assert 0.4995 < point["b"].item() < 0.5025


@pytest.mark.usefixtures("rough_search")
def test_a_limit_on_the_goal_caps_it(beam):
    point = pmv.suggest(beam[0], 1, subject_to={"strength": (None, 0.5)}, **STRONGEST)
    assert 0.49 < (point["a"] + point["b"]).item() < 0.501


def test_a_class_that_no_run_has_is_sought_within_the_other_limits(beam):
    limits = {"state": "melted", "mass": (None, 1.5)}
    with pytest.warns(UserWarning, match="asks for the level 'melted'"):
        points = pmv.suggest(beam[0], 6, subject_to=limits, candidates=500, **STRONGEST)
    assert points["b"].max() < 0.51 and pdist(points).min() > 0.1


def test_a_batch_spreads_along_the_front_and_avoids_pending_runs(beam):
    grid = pd.DataFrame(qmc.Sobol(2, rng=1).random(512), columns=["a", "b"]).rename("r{}".format)
    options = PARETO | {"subject_to": {"state": "whole"}, "candidates": grid}
    first = pmv.suggest(beam[0], 2, **options)
    both = pd.concat([first, pmv.suggest(beam[0], 2, pending=first, **options)])
    pd.testing.assert_frame_equal(both, grid.loc[both.index])
    assert both["a"].between(0.45, 0.7).all() and pdist(both[["b"]]).min() > 0.05


@pytest.mark.usefixtures("rough_search")
def test_the_units_of_the_goals_do_not_matter(rough):
    x = read_fit(rough).inputs.X[:, 0]
    y = {"u": 1e-9 * np.sin(14 * x), "v": np.cos(11 * x) + 50, "w": np.sin(9 * x + 1)}
    scaled = fit(x, y, 1, max_regions=1, roughness=100.0, warp=None)
    options = PARETO | {"goals": {"u": "minimize", "v": "maximize"}, "candidates": np.r_[0:1:50j]}
    np.testing.assert_array_equal(*(pmv.suggest(each, 3, **options) for each in (rough, scaled)))


def test_the_chances_of_limits_that_share_a_boundary_are_not_multiplied(beam):
    idata, limits = beam[0], {"state": "whole", "sag": (None, 2)}
    points = pd.DataFrame({"a": np.r_[0:1:201j], "b": 0.0}).rename("p{}".format)
    table = pmv.explain_runs(idata, points, subject_to=limits, prob=0.8)
    state, sag, joint = (table[f"p_feasible{name}"] for name in ("[state]", "[sag]", ""))
    assert table.index.equals(points.index) and joint.iloc[0] > 0.9 and joint.iloc[-1] < 0.1
    assert (joint - state * sag).max() > 0.1 and (joint <= np.minimum(state, sag) + 1e-12).all()
    predicted = pmv.predict(idata, points, prob=0.8)
    np.testing.assert_allclose(state, predicted["probability"].sel(level="whole"))
    np.testing.assert_allclose(state, table["probability[state=whole]"])
    np.testing.assert_allclose(table["upper[sag]"], predicted["upper"].sel(output="sag"))
    np.testing.assert_allclose(
        sag, pmv.match_probability(idata, points, {"sag": (None, 2)}), atol=1e-6
    )


def test_several_wanted_classes_add_up(beam):
    table = pmv.explain_runs(beam[0], beam[1], subject_to={"state": {"whole", "buckled"}})
    np.testing.assert_allclose(table["p_feasible"], 1)


@pytest.fixture(scope="module")
def floored():
    """A skewed output with a floor, a yes or no, and failures beyond 0.85."""
    x = np.linspace(0, 1, 30)
    y = pd.DataFrame({"leak": np.expm1(6 * (x - 0.4)).clip(0), "ok": x > 0.2}, dtype=float)
    return fit(
        x, y.where(pd.Series(x < 0.85), axis=0), y_bounds={"leak": (0, None)}, missing="failed"
    )


def test_a_floor_a_flag_and_failure_all_count(floored):
    limits, points = {"leak": (None, 0), "ok": True}, [0.05, 0.3, 0.6, 0.97]
    table = pmv.explain_runs(floored, points, subject_to=limits)
    assert (table["p_feasible"] > 0.5).tolist() == [False, True, False, False]
    table = pmv.explain_runs(floored, points, subject_to={"ok": True})
    assert (table["p_feasible"] > 0.5).tolist() == [False, True, True, False]
    assert table["p_failure"].iloc[-1] > 0.5


@pytest.mark.parametrize("ends", [(None, 0), (0.5, 2), (1, None)])
def test_the_chance_under_a_warp_is_that_of_a_match(floored, ends):
    points = np.r_[0.3:0.8:21j]
    found = pmv.explain_runs(floored, points, subject_to={"leak": ends})["p_feasible"]
    # A design widens a range against rounding, which shows where the output just meets its floor.
    margin = 1e-9 * np.std(np.expm1(6 * (np.linspace(0, 1, 30)[:25] - 0.4)).clip(0))
    widened = ends[0], None if ends[1] is None else ends[1] + margin
    np.testing.assert_allclose(
        found, pmv.match_probability(floored, points, {"leak": widened}), atol=1e-5
    )


def test_a_single_output_goes_by_the_name_of_its_variable(line_idata):
    table = pmv.explain_runs(line_idata, [0.2, 0.8], subject_to={"y": (None, 3)}, max_draws=4)
    assert list(table) == ["mean[y]", "lower[y]", "upper[y]", "p_feasible[y]", "p_feasible"]
    assert table["p_feasible"].round(2).tolist() == [1, 0]
    with pytest.raises(ValueError, match="subject_to names 'mass', but 'y' has the output 'y'"):
        pmv.explain_runs(line_idata, [0.2], subject_to={"mass": (None, 3)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "variance", "subject_to": {"mass": (0, 1)}}, "does not seek the best run"),
        ({"goals": GOALS}, "goals has no meaning"),
        ({"strategy": "pareto"}, "goals must map each output"),
        (PARETO | {"output": "mass"}, "Leave output out"),
        (PARETO | {"goals": {"mass": "minimize"}}, "from 2 to 4 outputs, not 1"),
        (PARETO | {"goals": dict.fromkeys("abcde", "minimize")}, "into limits"),
        (PARETO | {"goals": GOALS | {"mass": "min"}}, "'minimize'"),
        (PARETO | {"goals": GOALS | {"state": "minimize"}}, "'state' is a class label"),
        (PARETO | {"goals": GOALS | {"cost": "minimize"}}, "goals names 'cost'"),
        (STRONGEST | {"subject_to": lambda X: X}, "passed as constraint"),
        (STRONGEST | {"subject_to": {"a": (0, 1)}}, "passed as constraint"),
        (STRONGEST | {"subject_to": {"state": "Whole"}}, "Spell it as they do"),
        (STRONGEST | {"subject_to": {"state": (0, 1)}}, "takes the wanted class"),
        *(
            (STRONGEST | {"subject_to": {"mass": bad}}, "give a range")
            for bad in (2.2, 2, "low", (2, 1), (None, None), (np.nan, 1), (1, 2, 3), [], None, {})
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faulty_goals_and_limits_are_refused(beam, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pmv.suggest(beam[0], 1, **options)
