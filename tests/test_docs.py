"""Run the Python blocks of each page, in order and in one namespace.

The default run caps the draws, and cuts quick fits short. The slow one runs each page as a
reader would.
"""

import functools
import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pymc as pm
import pytest

import pymc_voronoi as pmv

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"
BLOCKS = {
    page.relative_to(ROOT).as_posix(): blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}
MOST_DRAWS = 20  # ArviZ needs about this many from each of two chains to compare models.
MOST_TUNING = 5
# These guides make so many fits that they run only among the slow tests.
LONG = {
    f"docs/guides/{name}.md"
    for name in ("calibration", "curves", "design", "goals", "large", "quick", "risk", "which-fit")
}


@pytest.fixture
def few_draws(monkeypatch):
    """Cap the draws and the tuning steps of every `pm.sample`, and keep it in this process."""
    sample = pm.sample

    @functools.wraps(sample)  # The design loop reads the signature.
    def capped(draws=1000, *, tune=1000, **options):
        options["cores"] = 1
        return sample(min(draws, MOST_DRAWS), tune=min(tune, MOST_TUNING), **options)

    monkeypatch.setattr(pm, "sample", capped)


@pytest.mark.parametrize("page", sorted(set(BLOCKS) - LONG))
def test_code_runs(page, tmp_path, monkeypatch, few_draws, two_chains):
    monkeypatch.chdir(tmp_path)
    assert_runs(page)


@pytest.mark.slow
@pytest.mark.parametrize("page", BLOCKS)
def test_code_runs_at_full_length(page, tmp_path, monkeypatch, default_backend):
    monkeypatch.chdir(tmp_path)
    assert_runs(page)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in TUTORIALS.glob("*.ipynb")))
def test_a_tutorial_runs_with_few_draws(name, tmp_path, monkeypatch):
    nbclient, nbformat = (pytest.importorskip(each) for each in ("nbclient", "nbformat"))
    monkeypatch.setenv("PMV_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.execute(nbformat.read(TUTORIALS / name, as_version=4), cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)


def assert_runs(page):
    matplotlib.use("Agg")
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(BLOCKS[page], 1):
        exec(compile(block, f"{page}, block {number}", "exec"), namespace)
    plt.close("all")
    assert namespace["pmv"] is pmv


def test_the_reference_lists_the_public_names():
    listed = re.findall(
        r"^\.\. \w+:: (\w+)$", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.M
    )
    assert sorted(set(listed) - {"pymc_voronoi"}) == sorted(pmv.__all__)


@pytest.mark.parametrize("page", ["architecture.md", "method/paper-to-code.md"])
def test_the_guides_to_the_code_name_what_exists(page):
    text, package = (ROOT / "docs" / page).read_text("utf-8"), ROOT / "pymc_voronoi"
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", text)
    assert paths
    assert [p for p in paths if not (package / p).exists() and not (ROOT / p).exists()] == []

    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/*.py"))
    assert [t for t in re.findall(r"`(test_\w+)`", text) if f"def {t}(" not in tests] == []

    for names, path in re.findall(r"((?:`[\w.]+`(?:, | and )?)+),? in `([\w/]+\.py)`", text):
        source = (ROOT if path.startswith("tests/") else package).joinpath(path).read_text("utf-8")
        for name in re.findall(r"(\w+)`", names):
            assert re.search(rf"(def |class |^){name}\b", source, re.M), (name, path)
