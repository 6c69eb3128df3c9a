"""The example scripts, run through their command lines."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
PICTURES = {"loo", "projections", "regime_probability", "surface", "tessellation"}
ROWS = "1,2\n2,3\n3,5\n4,4\n5,9\n"


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield run
    plt.close("all")


def pictures(folder):
    return {path.stem for path in Path(folder).glob("*.png") if plt.imread(path).std() > 0.05}


def short_and_full(*arguments):
    """Run a test with these arguments, and also, as a slow one, with the script's defaults."""
    cases = [
        pytest.param(arguments, id="short"),
        pytest.param((), id="full", marks=pytest.mark.slow),
    ]
    return pytest.mark.parametrize("length", cases)


@short_and_full("--draws", "20")
def test_quickstart(run, length):
    assert "n_regions" in run("quickstart.py", *length)
    assert pictures(".") == {"quickstart"}


@short_and_full("--draws", "20", "--runs", "40")
def test_workflow(run, length):
    printed = run("workflow.py", *length)
    assert all(word in printed for word in ("r_hat", "stationary", "total_order"))
    assert pictures("workflow") == PICTURES | {"sensitivity_yield", "sensitivity_ignition"}


@short_and_full("--draws", "20")
def test_csv(run, length):
    a, b = np.random.default_rng(0).random((2, 40))
    runs = pd.DataFrame({"id": "run", "m/s": b + 9 * (a > 0.5), "a": a, "b": b, "fixed": 1})
    runs.to_csv("runs.csv", index=False, sep=";", decimal=",")
    options = "--response m/s --ignore id --output out"
    printed = run("emulate_csv.py", "runs.csv", *options.split(), *length)
    error, naive = map(float, re.search(r"RMSE: (\S+) .* gives (\S+)\)", printed).groups())
    assert error < 0.7 * naive
    assert "Posterior of the number of regions" in printed
    assert pictures("out") == PICTURES | {"sensitivity", "sensitivity_regime"}
    assert Path("out/fit.nc").exists()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "No such file"),
        ("", [], "runs.csv"),
        ("y\n1\n2\n", [], "two columns"),
        ("x,y\n1,2\n", [], "at least 5"),
        (f"x,y\n{ROWS}6,\n", [], "row 6"),
        (f"x,y\n{ROWS}six,1\n", [], "six"),
        (f"x,y\n{ROWS}", ["--response", "Y"], "Did you mean 'y'"),
        (f"x,y\n{ROWS}", ["--holdout", "20"], "pass 0.2"),
        (f"x,y\n{ROWS}", ["--output", "runs.csv"], "exists"),
    ],
)
def test_csv_errors_take_one_line(run, content, options, message):
    if content is not None:
        Path("runs.csv").write_text(content)
    with pytest.raises(SystemExit, match=rf"\Aerror: .*{message}.*\Z"):
        run("emulate_csv.py", "runs.csv", *options)
