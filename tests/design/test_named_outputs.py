"""A simulator that returns several named outputs, and its log."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytensor
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.design.log import Run, RunLog
from pymc_voronoi.design.worker import Attempt
from pymc_voronoi.inputs import Domain

DOMAIN = Domain.from_bounds({"a": (0, 1)})
SAMPLING = {"draws": 20, "tune": 40, "chains": 1, "compute_convergence_checks": False}


@pytest.mark.parametrize("form", [dict, pd.Series, lambda d: namedtuple("Result", d)(**d)])
def test_a_run_keeps_the_outputs_that_are_numbers(form):
    output, fault, _ = Attempt()(lambda x: form({"rain": 2, "wind": "calm"}), None, "")
    assert Run(None, output).outputs == {"rain": 2.0} and "'wind': 'calm'" in fault
    assert np.isnan(Attempt()(lambda x: form({"rain": np.nan, "wind": None}), None, "")[0])


def test_the_log_widens_for_any_name_and_keeps_a_users_column(tmp_path):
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


def test_the_loop_minimises_one_output_and_resumes(tmp_path):
    def simulate(x):
        return {"cost": (x[0] - 0.3) ** 2, "yield": 3.0 * (x[0] > 0.6) + x[0]}

    options = {"log": tmp_path / "runs.csv", "initial": 8, "batch_size": 2, "random_seed": 0}
    options |= {"strategy": "minimize", "output": "cost", "sample_kwargs": SAMPLING}
    options |= {"model": {"y_bounds": {"cost": (0, None)}}, "progressbar": False}
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        first, _ = pmv.run_design(simulate, {"a": (0, 1)}, 10, **options)
        runs, idata = pmv.run_design(simulate, {"a": (0, 1)}, 12, **options)
    pd.testing.assert_frame_equal(runs[:10], first)
    assert list(runs) == ["a", "cost", "yield", "status", "error"] and runs["cost"].min() < 1e-4
    assert float(pmv.predict(idata, [0.9])["median"].sel(output="yield")[0]) == pytest.approx(
        3.9, abs=0.2
    )
