"""The version is written once, where the build finds it."""

import re
import tomllib
from pathlib import Path

import pymc_voronoi as pmv

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))


def test_the_build_reads_the_version_from_the_package():
    assert re.match(r"\d+\.\d+\.\d+", pmv.__version__)
    assert (
        SETTINGS["tool"]["setuptools"]["dynamic"]["version"]["attr"] == "pymc_voronoi.__version__"
    )


def test_every_dependency_has_a_lower_bound():
    assert [name for name in SETTINGS["project"]["dependencies"] if ">=" not in name] == []
