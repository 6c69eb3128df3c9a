"""A simulator that returns several named outputs, and its log."""

from collections import namedtuple
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.design.log.file import RunLog
from pymc_voronoi.design.log.runs import Run
from pymc_voronoi.design.loop.worker import Attempt
from pymc_voronoi.preprocessing.inputs import Domain

DOMAIN = Domain.from_bounds({"a": (0, 1)})
SAMPLING = {"draws": 20, "tune": 40, "chains": 1, "compute_convergence_checks": False}


@pytest.mark.parametrize("form", [dict, pd.Series, lambda d: namedtuple("Result", d)(**d)])
def test_a_run_keeps_the_outputs_that_are_numbers(form):
    output, fault, _ = Attempt()(lambda x: form({"rain": 2, "wind": "calm"}), None, "")
    assert Run(None, output).outputs == {"rain": 2.0} and "'wind': 'calm'" in fault
    assert np.isnan(Attempt()(lambda x: form({"rain": np.nan, "wind": None}), None, "")[0])


def test_the_log_adds_a_column_for_any_name_and_keeps_a_users_column(tmp_path):
    path = tmp_path / "runs.csv"
    RunLog(path, DOMAIN).append(Run(np.array([0.1]), np.nan, "crashed"))
    header, row = path.read_text().splitlines()
    path.write_text(f'{header},note\n{row},"mine, all mine"\n')
    outputs = [{"rain": 1.5}, {"=cmd()": 2.0, "Status": 3.0, "a": 4.0, "rain": 5.0}, {"rain": 6.0}]
    for x, named in zip((0.2, 0.3, 0.4), outputs):
        RunLog(path, DOMAIN).append(Run(np.array([x]), named))
    assert [run.outputs for run in RunLog(path, DOMAIN).runs] == [{}, *outputs]
    table = pd.read_csv(path)
    assert list(table)[:5] == ["a", "rain", "{%3Dcmd%28%29}", "{Status}", "{a}"]
    assert table["note"][0] == "mine, all mine" and table["format"].tolist() == [1, 2, 2, 2]


def test_a_garbled_output_is_not_taken_for_a_gap(tmp_path):
    path = tmp_path / "runs.csv"
    RunLog(path, DOMAIN).append(Run(np.array([0.1]), {"rain": 1.5, "wind": 3.5}))
    path.write_text(path.read_text().replace("3.5", "3.5%"))
    with pytest.raises(ValueError, match="neither a number nor empty in row 1"):
        RunLog(path, DOMAIN)


def test_a_version_1_log_goes_on_with_named_outputs(tmp_path):
    log = RunLog(tmp_path / "runs.csv", DOMAIN)
    log.append(Run(np.array([0.1]), 7.0))
    log.append(Run(np.array([0.2]), {"rain": 1.0}))
    assert [run.outputs for run in RunLog(log.path, DOMAIN).runs] == [
        {"output": 7.0},
        {"rain": 1.0},
    ]


@pytest.mark.slow
def test_the_loop_minimises_one_output_and_resumes(tmp_path):
    def simulate(x):
        return {"cost": (x[0] - 0.3) ** 2, "yield": 3.0 * (x[0] > 0.6) + x[0]}

    options = {"log": tmp_path / "runs.csv", "initial": 8, "batch_size": 2, "random_seed": 0}
    options |= {"strategy": "minimize", "output": "cost", "sample_kwargs": SAMPLING}
    options |= {"model": {"y_bounds": {"cost": (0, None)}}, "progressbar": False}
    first, _ = pmv.run_design(simulate, {"a": (0, 1)}, 10, **options)
    runs, idata = pmv.run_design(simulate, {"a": (0, 1)}, 12, **options)
    pd.testing.assert_frame_equal(runs[:10], first)
    assert list(runs) == ["a", "cost", "yield", "status", "error"] and runs["cost"].min() < 1e-4
    assert float(pmv.predict(idata, [0.9])["median"].sel(output="yield")[0]) == pytest.approx(
        3.9, abs=0.2
    )


def spill(x, gap=np.nan):
    """The energy rises towards 0.6, beyond which it is `gap`, or absent if that is None."""
    outputs = {"energy": x[0] if x[0] < 0.6 else gap, "charge": 2 - x[0]}
    return {name: value for name, value in outputs.items() if value is not None}


@pytest.fixture
def seek(tmp_path):
    def call(function, n, output="energy", **options):
        options = {"initial": 16, "strategy": "maximize", "random_seed": 0} | options
        options |= {"log": tmp_path / "runs.csv", "sample_kwargs": SAMPLING, "progressbar": False}
        return pmv.run_design(function, {"a": (0, 1)}, n, output=output, **options)

    return call


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf, None])
def test_a_run_without_the_goal_is_logged_as_failed_and_keeps_its_other_outputs(tmp_path, gap):
    log = RunLog(tmp_path / "runs.csv", DOMAIN, "energy")
    for x in np.array([[0.75], [0.25], [1.0]]):
        log.append(Run(x, *Attempt()(partial(spill, gap=gap), x, "")[:2]))
    for table in pd.read_csv(log.path), log.frame(), RunLog(log.path, DOMAIN, "energy").frame():
        assert table["status"].tolist() == ["failed", "ok", "failed"]
        assert table["charge"].tolist() == [1.25, 1.75, 1.0]
        assert table["error"][0].startswith("no value of the goal 'energy'")
    assert RunLog(log.path, DOMAIN, "charge").frame()["status"].tolist() == ["ok"] * 3


def test_a_run_that_the_user_marks_as_failed_gives_no_output(tmp_path):
    path = tmp_path / "runs.csv"
    RunLog(path, DOMAIN).append(Run(np.array([0.1]), {"rain": 1.5, "wind": np.nan}))
    path.write_text(path.read_text().replace(",ok,", ",failed,"))
    assert RunLog(path, DOMAIN, "wind").runs[0].outputs == {}


@pytest.mark.slow
def test_the_loop_keeps_out_of_where_the_goal_is_missing(seek, tmp_path):
    """The first runs were logged as fine, by a loop with no goal."""
    log = RunLog(tmp_path / "runs.csv", DOMAIN)
    for x in np.c_[np.linspace(0.02, 0.98, 16)]:
        log.append(Run(x, spill(x.tolist())))
    with pytest.warns(UserWarning, match="no finite value of output='energy'"):
        runs, idata = seek(spill, 20)
    assert runs["a"][16:].max() < 0.65
    assert (runs["status"] == "failed").tolist() == (runs["a"] >= 0.6).tolist()
    np.testing.assert_array_equal(runs["charge"], 2 - runs["a"])
    assert idata.observed_data["y"].count() == 20 + runs["energy"].count()


@pytest.mark.usefixtures("no_final_fit")
def test_a_goal_that_no_run_gives_stops_the_loop_and_costs_no_run(seek, tmp_path):
    for _ in range(2):
        with pytest.raises(ValueError, match="output='enrgy', only of outputs 'energy', 'charge'"):
            seek(spill, 50, "enrgy")
    runs, _ = seek(spill, 16, "charge")
    assert runs["status"].tolist() == ["ok"] * len(pd.read_csv(tmp_path / "runs.csv"))


@pytest.fixture(scope="module")
def spilt():
    x = np.linspace(0, 1, 24)
    with pm.Model():
        pmv.VoronoiGP("y", x, observed=pd.DataFrame(map(spill, np.c_[x])))
        return pm.sample(random_seed=0, progressbar=False, **SAMPLING)


@pytest.mark.parametrize(
    "options",
    [{"strategy": "maximize"}, {"strategy": "contour", "level": 0.8}, {"strategy": "variance"}],
    ids=str,
)
def test_suggestions_keep_out_of_the_gaps_in_their_output(spilt, options):
    with pytest.warns(UserWarning, match="10 of the 24 runs have .* no value of 'energy'"):
        points = pmv.suggest(spilt, 2, output="energy", candidates=256, random_seed=0, **options)
    assert points.max() < 0.62


@pytest.mark.filterwarnings("error::UserWarning")
def test_gaps_in_another_output_rule_out_nothing(spilt):
    assert (
        pmv.suggest(spilt, 1, strategy="minimize", output="charge", candidates=[0.3, 0.99]) == 0.99
    )


@pytest.mark.filterwarnings("ignore:10 of the 24 runs")
def test_candidates_that_would_fail_are_chosen_last(spilt):
    options = {"strategy": "maximize", "output": "energy", "candidates": [0.99, 0.5, 0.8, 0.3]}
    assert sorted(pmv.suggest(spilt, 2, **options).ravel()) == [0.3, 0.5]
    assert sorted(pmv.suggest(spilt, 4, **options).ravel()) == [0.3, 0.5, 0.8, 0.99]


@pytest.mark.parametrize("form", [list, set, np.array, pd.Index, dict.fromkeys])
def test_several_goals_are_refused_with_a_remedy(spilt, form):
    with pytest.raises(TypeError, match="output must be the name of one output.*weighted sum"):
        pmv.suggest(spilt, 1, strategy="maximize", output=form(["energy", "charge"]))
