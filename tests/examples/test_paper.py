"""The rerun of the paper's experiments, with one design and very short chains."""

import contextlib
import importlib
import io
import json
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

pytestmark = pytest.mark.slow

BENCHMARKS = Path(__file__).parents[2] / "examples" / "benchmarks"
VORONOI = ["PAPER", "defaults"]


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    output = tmp_path_factory.mktemp("paper")

    def run():
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            paper.main(["--designs", "1", "--draws", "10", "--output", str(output)])
        return printed.getvalue()

    def read(experiment, model):
        return json.loads((output / "10-draws" / f"{experiment}-{model}-0.json").read_text())

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        patch.setattr("paper_models._RESTARTS", 0)
        plt.switch_backend("agg")
        paper, experiments = map(importlib.import_module, ("paper", "paper_experiments"))
        yield SimpleNamespace(
            run=run, read=read, printed=run(), output=output, experiments=experiments, paper=paper
        )


@pytest.mark.parametrize("name", ["diamond", "curved"])
def test_printed_errors_are_those_of_the_surfaces(toy, name):
    ticks = np.arange(100) / 99
    truth = toy.experiments.CASES[name].function(np.array([(a, b) for b in ticks for a in ticks]))
    surfaces = [toy.read(name, model)["surface"] for model in (*VORONOI, "stationary")]
    errors = ((surfaces - truth) ** 2).mean(axis=1)
    assert (errors < 0.5 * truth.var()).all()
    rows = [row for row in toy.printed.splitlines() if row.startswith(f"| {name.title()} |")]
    printed, ratios = ([float(cell.split()[0]) for cell in row.split("|")[2:-1]] for row in rows)
    np.testing.assert_allclose(printed[2:], errors, rtol=0.01)
    np.testing.assert_allclose(ratios[1:], errors[:2] / errors[2], rtol=0.01)


@pytest.mark.parametrize("model", VORONOI)
def test_stages_have_the_published_sizes_and_find_the_jump(toy, model):
    diamond, cloud = (toy.read(name, model)["scores"] for name in ("diamond", "cloud"))
    assert [stage["runs"] for stage in diamond.values()] == [80, 85, 85, 85, 85, 90]
    assert [cloud[stage]["runs"] for stage in ("start", "refit", "boundary")] == [105, 140, 165]
    for stage in diamond.values():
        assert sum(stage["regions"][2:]) == pytest.approx(1)
    low = toy.experiments.cloud(np.random.default_rng(0).random((10_000, 6))) < 0.6
    assert cloud["boundary"]["misplaced"] < low.mean()  # what ignoring the low regime would give


def test_a_second_run_fits_nothing_and_reports_the_same(toy, monkeypatch):
    monkeypatch.setattr(toy.paper, "EXPERIMENTS", dict.fromkeys(toy.paper.EXPERIMENTS))
    assert toy.run() == toy.printed
    pictures = [plt.imread(path) for path in toy.output.glob("*/*.png")]
    assert len(pictures) == 2 and all(picture.std() > 0.05 for picture in pictures)
