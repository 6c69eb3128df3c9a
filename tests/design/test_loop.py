import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from building import only_output

import pymc_voronoi as pmv
from pymc_voronoi.design.loop import refit
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.storage.names import QUICK_FIT

BOUNDS = {"a": (0, 1), "b": (10, 20)}
SAMPLING = {"draws": 8, "tune": 20, "chains": 1, "compute_convergence_checks": False}
posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")
pytestmark = pytest.mark.filterwarnings("ignore:.*This batch uses")


def step(x):
    return 5.0 * (x[0] > 0.5) + 0.01 * x[1]


def read(path):
    return pd.read_csv(path, converters={"a": float, "b": float})


def until(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.csv"


@pytest.fixture
def run(log):
    def call(function=step, n=12, bounds=BOUNDS, **options):
        defaults = {"initial": 8, "strategy": "sobol", "random_seed": 0, "progressbar": False}
        options = defaults | {"log": log, "sample_kwargs": SAMPLING} | options
        if options["strategy"] == "sobol":  # It ignores the fit, so the cheapest model will do.
            options.setdefault("model", {"max_regions": 1, "warp": None, "roughness": 1.0})
        return pmv.run_design(function, bounds, n, **options)

    return call


@pytest.mark.slow
def test_the_loop_closes_in_on_a_jump_and_refits_from_its_last_state(run, log, monkeypatch, capsys):
    starts, sample = [], pm.sample

    def spy(**options):
        starts.append(options.get("initvals"))
        return sample(**options)

    monkeypatch.setattr(pm, "sample", spy)
    sampling = SAMPLING | {"draws": 50}
    options = {"strategy": "variance_reduction", "sample_kwargs": sampling, "progressbar": True}
    runs, idata = run(n=23, initial=16, **options)
    assert (runs["a"][16:] - 0.5).abs().median() < 0.1
    assert starts[0] is None and [("y_cells" in start[0]) for start in starts[1:]] == [True] * 2
    assert runs["output"].tolist() == [step(x) for x in runs[["a", "b"]].to_numpy()]
    pd.testing.assert_frame_equal(read(log).iloc[:, :4], runs.iloc[:, :4], rtol=1e-14, atol=0)
    np.testing.assert_array_equal(read_fit(idata).outputs["y"].response.y, runs["output"])
    assert "23/23 runs, 0 failed" in capsys.readouterr().err


def test_failed_runs_are_logged_and_never_tried_again(run, log):
    faults = {2: np.nan, 3: None, 4: np.inf, 5: [1.0, 2.0], 6: "3"}
    calls = []

    def flaky(x):
        calls.append(tuple(x))
        if len(calls) == 1:
            raise RuntimeError("diverged")
        return faults.get(len(calls), np.array([step(x)]))

    run(flaky, 12)
    runs, idata = run(flaky, 16)
    assert len(calls) == len(set(calls)) == 16
    assert read(log)["status"].tolist() == ["failed"] * 6 + ["ok"] * 10
    assert runs["error"][:2].tolist() == ["RuntimeError: diverged", "not one finite number: nan"]
    assert len(read_fit(idata).outputs["y"].response.y) == 10


def test_a_function_that_always_fails_stops_the_loop_early(run, log):
    with pytest.raises(RuntimeError, match="8 of the 8 runs.*ZeroDivisionError"):
        run(lambda x: 1 / 0, 50)
    assert len(read(log)) == 8


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.usefixtures("no_final_fit")
def test_a_killed_loop_loses_and_repeats_no_finished_run(run, log, tmp_path):
    witness = tmp_path / "calls.txt"
    calls = itertools.count()

    def simulate(x):
        if next(calls) == 10:
            os.kill(os.getpid(), signal.SIGKILL)
        with witness.open("a") as file:
            print(*x.tolist(), file=file)
        return step(x)

    # A forked process has the package and its compiled code at hand.
    child = multiprocessing.get_context("fork").Process(
        target=run, args=(simulate, 16), kwargs={"strategy": "variance_reduction"}
    )
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    before, after = np.loadtxt(witness).tolist(), []
    assert len(before) == 10
    with log.open("a") as file:
        file.write("0.25,12.")
    with pytest.warns(UserWarning, match="unfinished line"):
        run(lambda x: after.append(x.tolist()) or step(x), 16, strategy="variance_reduction")
    assert read(log)[["a", "b"]].to_numpy().tolist() == before + after
    assert len(set(map(tuple, before + after))) == len(before + after) == 16


@pytest.mark.usefixtures("no_final_fit")
def test_a_run_that_ends_during_a_refit_is_logged_at_once(run, log, monkeypatch):
    fitting, calls, sample, counts = threading.Event(), itertools.count(), pm.sample, []

    def slow_first(x):
        if next(calls) == 0:
            fitting.wait(600)
        return step(x)

    def spy(**options):
        if not fitting.is_set():
            counts.append(len(read(log)))
            fitting.set()
            until(lambda: log.read_text().count(",ok,") == 8)
        return sample(**options)

    monkeypatch.setattr(pm, "sample", spy)
    with ThreadPoolExecutor(2) as pool:
        runs, _ = run(slow_first, 10, executor=pool, batch_size=2, max_pending=3)
    assert counts == [7] and len(runs.drop_duplicates(["a", "b"])) == 10


@posix
def test_ctrl_c_logs_the_runs_under_way_and_starts_no_more(run, log, capsys):
    both, printed, calls = threading.Barrier(2), [], []

    def stopping():
        printed.append(capsys.readouterr().err)
        return "Stopping once" in "".join(printed)

    def simulate(x):
        calls.append(x.tolist())
        if both.wait(600) == 0:
            os.kill(os.getpid(), signal.SIGINT)
            until(stopping)
        both.wait(600)
        return step(x)

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        try:
            run(simulate, executor=pool)
        finally:
            logged = read(log)[["a", "b"]].to_numpy().tolist()
    assert len(calls) == 2 and sorted(logged) == sorted(calls)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("after", [2, 24])
def test_ctrl_c_is_not_swallowed_by_the_sampler(run, log, after):
    draws = itertools.count()

    def callback(**_):
        if next(draws) == after:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(sample_kwargs=SAMPLING | {"callback": callback, "chains": 2})
    assert len(read(log)) == 8 and next(draws) == after + 1


def test_ctrl_c_during_a_fit_starts_no_queued_run(run, log, capsys):
    calls, printed = [], []

    def stopping():
        printed.append(capsys.readouterr().err)
        return "Stopping once" in "".join(printed)

    def simulate(x):
        calls.append(x)
        if len(calls) == 7:
            until(stopping)
        return step(x)

    def interrupt(**_):
        until(lambda: len(calls) == 7)
        signal.raise_signal(signal.SIGINT)

    sampling = SAMPLING | {"callback": interrupt, "chains": 2}
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        run(simulate, 20, initial=10, executor=pool, max_pending=8, sample_kwargs=sampling)
    assert len(calls) == len(read(log)) == 7


def test_a_second_loop_on_a_log_is_refused(run, log):
    def simulate(x):
        run()

    with pytest.raises(RuntimeError, match="last error was: RuntimeError: The log.*is in use"):
        run(simulate)
    assert len(read(log)) == 8


@pytest.mark.usefixtures("no_final_fit")
def test_the_loop_keeps_out_of_where_runs_fail(run):
    """A third of the box crashes, and the function falls towards it."""

    def simulate(x):
        if x[0] > 2 / 3:
            raise RuntimeError("diverged")
        return (x[1] / 10 - 1.5) ** 2 - x[0]

    runs, _ = run(simulate, 32, initial=24, strategy="minimize")
    assert runs["a"][24:].max() < 0.75
    assert runs["output"][24:].min() < runs["output"][:24].min()


@pytest.mark.usefixtures("no_final_fit")
@pytest.mark.slow
def test_a_chance_failure_at_the_optimum_does_not_rule_it_out(run):
    calls = itertools.count(1)

    def simulate(x):
        if next(calls) in (3, 13, 14):  # the first two suggested runs among them
            raise OSError("the node went down")
        return (x[0] - 0.3) ** 2 + (x[1] / 10 - 1.6) ** 2

    runs, _ = run(simulate, 18, initial=12, batch_size=2, strategy="minimize", sample_kwargs=None)
    lost = runs[12:14]
    assert np.hypot(lost["a"] - 0.3, lost["b"] / 10 - 1.6).min() < 0.05
    assert runs["output"].min() < 0.02**2


def test_log_bounds_and_a_constraint_hold_from_the_first_run_and_on_resuming(run, log):
    bounds = {"a": pmv.Log(1e-8, 1), "b": (10, 20)}
    options = {"bounds": bounds, "constraint": lambda X: X["b"] < 15}
    first, _ = run(n=8, **options)
    assert sorted(np.floor(np.log10(first["a"]))) == list(range(-8, 0))
    runs, idata = run(n=10, strategy="contour", level=0.12, **options)
    pd.testing.assert_frame_equal(runs[:8], first, check_exact=True)
    assert len(runs) == 10 and (runs["b"] < 15).all()
    assert read_fit(idata).inputs.domain.declared == bounds


def test_runs_that_a_broken_executor_drops_are_not_failures(run, log):
    class Broken(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(BrokenExecutor())
            return future

    with pytest.raises(RuntimeError, match="dropped unfinished runs"):
        run(executor=Broken())
    assert read(log).empty


def test_a_run_that_cannot_be_written_is_in_the_error(run, log):
    def simulate(x):
        log.unlink()
        log.mkdir()
        return 42.5

    with pytest.raises(OSError, match=r"could not be written.*gave 42\.5"):
        run(simulate)


@pytest.mark.usefixtures("no_final_fit")
def test_runs_go_to_a_dask_cluster(run, tmp_path):
    distributed = pytest.importorskip("distributed")

    def simulate(x):
        if x[0] < 0.125:
            raise ValueError("too low")
        return os.getpid() + x[0]

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        runs, _ = run(simulate, 16, executor=client.get_executor(), max_pending=6)
        [worker] = client.run(os.getpid).values()
    failed = runs["a"] < 0.125
    assert worker != os.getpid() and len(runs.drop_duplicates(["a", "b"])) == 16
    assert runs["error"][failed].tolist() == ["ValueError: too low"] * 2
    assert (runs["output"] == worker + runs["a"])[~failed].all()


def test_the_user_may_give_priors_and_initial_points(run):
    def model(X, y, bounds):
        with pm.Model() as built:
            pmv.VoronoiGP("level", X, observed=y, bounds=bounds, lam=pm.Gamma("lam", 2, 0.2))
        return built

    X = np.random.default_rng(0).random((7, 2))
    sampling = SAMPLING | {"tune": 3, "draws": 3, "target_accept": 0.9}
    sampling["nuts"] = {"max_treedepth": 1}
    runs, idata = run(n=8, bounds=[(0, 1)] * 2, initial=X, model=model, sample_kwargs=sampling)
    np.testing.assert_array_equal(runs[["x0", "x1"]][:7], X)
    assert {"lam", "level_n_regions"} <= set(idata.posterior)
    assert idata.sample_stats["tree_depth"].max() == 1 and sampling["nuts"] == {"max_treedepth": 1}


def test_options_of_the_step_method_reach_every_fit(run, monkeypatch):
    seen, build = [], pmv.ReversibleJump.__init__

    def spy(self, vars, **options):
        seen.append((options["effort"], options["moves"]))
        build(self, vars, **options)

    monkeypatch.setattr(pmv.ReversibleJump, "__init__", spy)
    run(sample_kwargs=SAMPLING | {"reversible_jump": {"effort": 0.5, "moves": "paper"}})
    assert seen == [(0.5, "paper")] * 3  # the trial, the fit to the initial runs, and the last


def test_replicates_are_run_as_given_and_only_the_missing_ones_on_resuming(run):
    initial, calls = [[a, 15.0] for a in (0.1, 0.9, 0.1, 0.5, 0.1, 0.9, 0.5)], []

    def noisy(x):
        if len(calls) == 3 and interrupting:
            raise KeyboardInterrupt
        calls.append(x.tolist())
        return x[0] + 0.01 * len(calls)

    interrupting = True
    with pytest.raises(KeyboardInterrupt):
        run(noisy, 8, initial=initial)
    interrupting = False
    runs, idata = run(noisy, 8, initial=initial)
    assert calls[:7] == initial and calls[7] not in initial
    assert runs[["a", "b"]].to_numpy().tolist() == calls
    assert len(only_output(read_fit(idata)).response.y) == 8


@pytest.mark.usefixtures("no_final_fit")
def test_replicates_do_not_use_up_the_combinations_of_discrete_inputs(run):
    options = {"bounds": {"k": pmv.Integer(1, 3)}, "initial": [1, 1, 1, 2, 2]}
    with pytest.raises(ValueError, match="n=7, but the inputs have only 3 combinations"):
        run(np.sum, 7, **options)
    assert run(np.sum, 6, **options).runs["k"].tolist() == [1, 1, 1, 2, 2, 3]


@pytest.mark.usefixtures("no_final_fit")
def test_the_default_is_used_while_there_is_no_boundary(run):
    with pytest.warns(UserWarning, match="no boundary. This batch uses"):
        runs, _ = run(n=9, strategy="straddle", model={"max_regions": 1})
    assert len(runs) == 9


NO_EFFORT = {"reversible_jump": {"effort": 0}}
NAMED = pd.DataFrame({"b": [15, 15], "a": [0.1, 0.5]}, ["near", "far"])


def unbounded(X, y, bounds):
    with pm.Model() as model:
        pmv.VoronoiGP("y", X, observed=y)
    return model


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(1, 0)]}, "reversed"),
        ({"bounds": [(1, 1)]}, "Every input is constant"),
        ({"initial": 13}, "initial has 13 runs"),
        ({"initial": [[0.5, 30]]}, "initial lies outside.*b"),
        ({"max_pending": 2}, "max_pending must be.*at least 4"),
        ({"strategy": "straddle", "batch_size": 3}, "even number"),
        ({"strategy": "contour"}, "needs level"),
        ({"output": ["rain", "wind"]}, "output must be the name of one output"),
        ({"output": ("rain", "wind")}, "output must be the name of one output"),
        ({"regime": 0}, "regime has no meaning"),
        ({"regime": 0}, "regime has no meaning"),
        ({"constraint": lambda X: X["a"] > 1}, "constraint allows none"),
        ({"constraint": lambda X: X["a"] < 0.2, "initial": [[0.5, 15]]}, "initial breaks.*row"),
        ({"constraint": lambda X: X["b"] == 30 * X["a"], "initial": [[0.5, 15]]}, "equality"),
        ({"constraint": lambda X: X["a"] < 0.2, "initial": NAMED}, "initial breaks.*row 'far'"),
        ({"initial": np.ma.masked_equal([[0.5, 15]], 15)}, "initial has missing"),
        ({"executor": "dask"}, "get_executor"),
        ({"model": {"kernel": "cubic"}}, "Unknown kernel"),
        ({"model": unbounded}, "the loop has"),
        ({"model": lambda *_: None}, "must return a pm.Model"),
        ({"sample_kwargs": {"draw": 5}}, "Did you mean 'draws'"),
        ({"sample_kwargs": 5}, "sample_kwargs must be a mapping"),
        ({"sample_kwargs": {"effort": 2}}, "{'reversible_jump': {'effort': 2}}"),
        ({"sample_kwargs": {"reversible_jump": 2}}, "must be a mapping of that step"),
        ({"sample_kwargs": {"reversible_jump": {"efort": 2}}}, "sample_kwargs.*efort"),
        ({"sample_kwargs": NO_EFFORT}, "sample_kwargs.*effort must be a positive"),
        ({"sample_kwargs": NO_EFFORT, "model": lambda X, y, _: y["rain"]}, "effort must be"),
        ({"sample_kwargs": {"target_accept": 0.9}}, "sample_kwargs.*target_accept.*nuts"),
        ({"sample_kwargs": {"var_names": ["y_loglik"]}}, "sample_kwargs.*lacks 'y_"),
        ({"sample_kwargs": {"random_seed": 1}}, "Pass random_seed to run_design"),
        ({"sample_kwargs": {"step": []}}, "belongs to one model"),
        ({"sample_kwargs": {"cores": 0}}, "cores.*at least 1"),
        ({"sample_kwargs": {"callback": 1}}, "callback.*must be a function"),
        ({"sample_kwargs": {"return_inferencedata": False}}, "must be True"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(run, log, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options)
    assert not log.exists()


def test_a_function_that_cannot_be_pickled_is_refused(run):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(TypeError, match="top level"):
        run(lambda x: 0.0, executor=pool)


@pytest.mark.parametrize("model", [None, {"max_regions": 1}])
@pytest.mark.slow
def test_by_default_only_the_last_fit_is_a_full_one(run, two_chains, monkeypatch, model):
    calls, sample = [], pm.sample

    def spy(draws, **options):
        calls.append((draws, options.get("initvals")))
        return sample(min(draws, 8), **options | {"tune": 8, "compute_convergence_checks": False})

    monkeypatch.setattr(pm, "sample", spy)
    options = {"strategy": "variance_reduction", "sample_kwargs": None, "model": model}
    runs, idata = run(n=24, initial=16, **options)
    draws, starts = zip(*calls)
    assert draws[0] == draws[1] < draws[2] == 500
    assert starts[0] is None and all("y_cells" in start[0] for start in starts[1:])
    assert QUICK_FIT not in idata["posterior"].attrs
    if model is None:  # One stationary process has no reason to seek the jump.
        assert (runs["a"][16:] - 0.5).abs().min() < 0.05


def test_only_a_given_length_makes_the_earlier_fits_full_ones(run, two_chains, monkeypatch):
    calls, chains_seen, sample = [], set(), pm.sample

    def spy(draws, tune, **options):
        calls.append({"draws": draws, **options})
        return sample(min(draws, 2), tune=2, **options | {"cores": 1})

    def callback(trace, draw):
        chains_seen.add((len(calls), draw.chain))

    monkeypatch.setattr(pm, "sample", spy)
    given = {"cores": 4, "chains": 1, "callback": callback, "compute_convergence_checks": False}
    run(sample_kwargs=given | {"reversible_jump": {"moves": "paper"}, "initvals": [{}]})
    _trial, quick, last = calls
    assert (quick["draws"], quick["chains"], quick["cores"]) == (40, 2, 4)
    assert quick["initvals"] == [{}, {}]
    assert (last["draws"], last["chains"], last["cores"]) == (500, 1, 4)
    assert chains_seen == {(2, 0), (2, 1), (3, 0)}


def test_options_of_the_step_method_reach_the_quick_fits(run, two_chains, monkeypatch):
    seen, build = [], pmv.ReversibleJump.__init__

    def spy(self, *variables, **options):
        seen.append((options["effort"], options["moves"]))
        build(self, *variables, **options)

    monkeypatch.setattr(pmv.ReversibleJump, "__init__", spy)
    monkeypatch.setattr(refit, "_SAMPLING", refit._SAMPLING | SAMPLING)
    run(sample_kwargs={"reversible_jump": {"effort": 0.05, "moves": "paper"}})
    assert seen == [(0.05, "paper")] * 3  # the trial, a quick fit, and the last
