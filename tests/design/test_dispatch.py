"""What becomes of a run when the simulator, a worker or the executor misbehaves."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import numpy as np
import pytest

from pymc_voronoi.design.log.file import RunLog
from pymc_voronoi.design.loop.dispatch import Dispatcher
from pymc_voronoi.design.loop.worker import Attempt
from pymc_voronoi.preprocessing.inputs import Domain


@pytest.fixture
def dispatch(tmp_path):
    """Run a function at 0, 1, ..., and give each output or error as the log on disk has it."""

    def call(function, count, executor=None):
        path, domain = tmp_path / "runs.csv", Domain.from_bounds([(0, 9)])
        with Dispatcher(function, executor, RunLog(path, domain), lambda: None) as dispatcher:
            dispatcher.start(np.arange(float(count))[:, None])
            dispatcher.wait(0)
        runs = sorted(RunLog(path, domain).runs, key=lambda run: run.x[0])
        return [run.error or run.output for run in runs]

    return call


class SolverError(Exception):
    """It pickles, but cannot be rebuilt from its one argument."""

    def __init__(self, code, where):
        super().__init__(f"code {code} at {where}")


class Unprintable(Exception):
    def __str__(self):
        raise TypeError


def misbehave(x):
    if x[0] == 0:
        raise SolverError(7, "step 3")
    if x[0] == 1:
        raise Unprintable
    if x[0] == 2:
        sys.exit(3)
    return (value for value in x) if x[0] == 3 else 2.5


class Flaky(Executor):
    """Raises an error in place of the first so many runs at 0."""

    def __init__(self, error, times):
        self.errors, self.tried = [error] * times, []

    def submit(self, call, x, *rest):
        future = Future()
        self.tried.append(x[0])
        if x[0] == 0 and self.errors:
            future.set_exception(self.errors.pop())
        else:
            future.set_result(call(x, *rest))
        return future


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_what_does_not_pickle_is_one_failed_run(dispatch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        outcomes = dispatch(misbehave, 5, pool)
    assert outcomes.pop(3).startswith("not one finite number: <generator")
    assert outcomes == [
        "SolverError: code 7 at step 3",
        "Unprintable: an unprintable Unprintable",
        "SystemExit: 3",
        2.5,
    ]


@pytest.mark.parametrize(
    ("error", "times", "tries", "outcome"),
    [
        (OSError("gone"), 2, 3, 1.0),
        (OSError("gone"), 9, 3, "lost by the executor 3 times: OSError: gone"),
        (TimeoutError("too slow"), 9, 1, "TimeoutError: too slow"),
    ],
)
def test_a_run_that_the_executor_loses_is_tried_again(dispatch, error, times, tries, outcome):
    executor = Flaky(error, times)
    assert dispatch(lambda x: x[0] + 1, 2, executor) == [outcome, 2.0]
    assert (executor.tried.count(0), executor.tried.count(1)) == (tries, 1)


@pytest.mark.slow
def test_dask_survives_an_unsendable_result_and_a_lost_worker(dispatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    died = tmp_path / "died"

    def simulate(x):
        if x[0] == 1 and not died.exists():
            died.touch()
            os._exit(1)
        return threading.Lock() if x[0] == 0 else x[0]

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"]["allowed_failures"] = 0  # so that Dask itself does not retry
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        outcomes = dispatch(simulate, 3, client.get_executor())
    assert outcomes[0].startswith("not one finite number: <unlocked")
    assert died.exists() and outcomes[1:] == [1.0, 2.0]


def test_a_worker_does_not_need_the_package():
    script = """
import pickle, sys
sys.modules["pymc_voronoi"] = None
print(pickle.load(sys.stdin.buffer)(sum, [1, 2], "ticket"))
"""
    command, sent = [sys.executable, "-c", script], pickle.dumps(Attempt())
    done = subprocess.run(command, input=sent, capture_output=True)
    assert done.stdout.strip() == b"(3.0, '', 'returned')", done.stderr
