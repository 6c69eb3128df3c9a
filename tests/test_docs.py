"""Run the Python blocks of each page, in order and in one namespace."""

import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pymc_voronoi as pmv

ROOT = Path(__file__).parents[1]
BLOCKS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", BLOCKS)
def test_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(BLOCKS[page], 1):
        exec(compile(block, f"{page}, block {number}", "exec"), namespace)
    plt.close("all")
    assert namespace["pmv"] is pmv


def test_the_reference_lists_the_public_names():
    listed = re.findall(r"^\.\. \w+:: (\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(set(listed) - {"pymc_voronoi"}) == sorted(pmv.__all__)
