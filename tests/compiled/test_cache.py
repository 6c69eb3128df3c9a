"""The disk cache has short paths, is never stale, and is never the cause of an error."""

import errno
import importlib.util
import os
import sys
from pathlib import Path

import numba
import pytest

from pymc_voronoi.compiled import jit

CALLER = """
from pymc_voronoi.compiled.jit import jit
from the_callee import offset

@jit
def a_function_with_a_name_as_long_as_anyone_would_give(x):
    return x + offset()

@jit
def negative(x):
    return -x
"""
CALLEE = """
from pymc_voronoi.compiled.jit import inner

@inner
def offset():
    return {}
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def load(tmp_path, root, monkeypatch):
    """Write a package of a caller and a callee, and import it as a new process would."""
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    monkeypatch.setattr(jit, "_CALLEES", ("the_callee.py",))
    monkeypatch.setattr(jit, "_fingerprint", jit._fingerprint.__wrapped__)
    monkeypatch.setattr(jit, "_cache_folder", jit._cache_folder.__wrapped__)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(offset=1, caller=CALLER):
        for name, source in ("the_callee", CALLEE.format(offset)), ("the_caller", caller):
            path = tmp_path / f"{name}.py"
            if not path.exists() or path.read_text() != source:
                path.write_text(source)
            spec = importlib.util.spec_from_file_location(name, path)
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        return module.a_function_with_a_name_as_long_as_anyone_would_give, module.negative

    return load


def test_the_paths_are_short(root, load, monkeypatch):
    written, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (written.extend(paths), replace(*paths)))
    assert load()[0](1) == 2
    assert len(written) == 4  # An index and a data file, each first under a temporary name.
    assert max(len(str(Path(path).relative_to(root))) for path in written) <= 60


@pytest.mark.parametrize("numba_has_changed", [False, True])
def test_an_edit_leaves_no_stale_caller(load, monkeypatch, numba_has_changed):
    if numba_has_changed:
        monkeypatch.setattr("pymc_voronoi.compiled.cache.FunctionCache", object)
    for hits in 0, 1:
        shifted, negative = load()
        assert (shifted(1), negative(1)) == (2, -1)
        assert shifted.stats.cache_hits.total() == negative.stats.cache_hits.total() == hits
    assert load(offset=5)[0](1) == 6
    assert load(offset=5, caller=CALLER.replace("x + ", "x - "))[0](1) == -4


def test_a_full_disk_costs_only_the_cache(load, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert load()[0](1) == 2


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_cannot_be_opened_costs_only_the_cache(root, load, pattern):
    load()[0](1)
    [path] = root.rglob(pattern)
    path.unlink()
    path.mkdir()  # Not even root can open this as a file.
    assert load()[0](1) == 2
