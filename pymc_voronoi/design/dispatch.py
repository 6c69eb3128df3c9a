"""Starts runs, and logs each the moment it ends, whatever the main thread is doing."""

import math
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from pymc_voronoi._jit import Floats
from pymc_voronoi.design.log import Log, Run

_POLL_SECONDS = 0.2  # On Windows, Ctrl-C does not end a wait for a lock.


class Dispatcher:
    """Runs ``function`` on an executor or, with none, in the calling thread.

    As a context manager it watches for Ctrl-C, and on any exception it waits for the runs that
    have started. ``report`` is called after each run is logged.
    """

    def __init__(
        self,
        function: Callable[[Floats], Any],
        executor: Executor | None,
        log: Log,
        report: Callable[[], None],
    ) -> None:
        self._function, self._executor, self._log, self._report = function, executor, log, report
        self._pending: dict[Future, Floats] = {}
        self._changed = threading.Condition()
        self._errors: list[BaseException] = []
        self._interrupted = self._shielded = self._watching = False

    def __enter__(self) -> "Dispatcher":
        main = threading.current_thread() is threading.main_thread()
        self._watching = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._watching:
            signal.signal(signal.SIGINT, self._on_interrupt)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        try:
            self._drain()
        finally:
            if self._watching:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        if error is None:
            self.check()
        elif self._interrupted and not isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt from None  # pm.sample turns an early one into other errors.
        else:
            for message in dict.fromkeys(str(e) for e in self._errors if e is not error):
                error.add_note(message)

    def snapshot(self) -> tuple[list[Run], list[Floats]]:
        """Give the finished runs and the inputs of the pending ones, at one instant."""
        with self._changed:
            return list(self._log.runs), list(self._pending.values())

    def start(self, X: Floats) -> None:
        """Start a run at each row."""
        for x in X:
            self.check()
            if self._executor is None:
                self._run_here(x)
                continue
            with self._shield():
                future = self._executor.submit(self._function, x.copy())
                with self._changed:
                    self._pending[future] = x
                future.add_done_callback(partial(self._finish, x))

    def wait(self, pending: int) -> None:
        """Wait until at most so many runs are pending."""
        with self._changed:
            while len(self._pending) > pending and not self._errors:
                self._changed.wait(_POLL_SECONDS)
        self.check()

    def check(self) -> None:
        """Raise what went wrong in another thread, or a Ctrl-C that something else has caught."""
        if self._interrupted:
            raise KeyboardInterrupt
        if self._errors:
            raise self._errors[0]

    def _run_here(self, x: Floats) -> None:
        future: Future = Future()
        try:
            value = self._function(x.copy())
        except (Exception, SystemExit) as error:
            settle = partial(future.set_exception, error)
        else:
            settle = partial(future.set_result, value)
        with self._shield():
            settle()
            self._finish(x, future)

    def _finish(self, x: Floats, future: Future) -> None:
        with self._changed:
            try:
                if (run := self._outcome(x, future)) is not None:
                    self._record(run)
            except BaseException as error:  # An executor would only print it.
                self._errors.append(error)
            finally:
                self._pending.pop(future, None)
                self._changed.notify_all()

    def _outcome(self, x: Floats, future: Future) -> Run | None:
        """Give the run to log. One that was stopped from outside says nothing of its input."""
        error = CancelledError() if future.cancelled() else future.exception()
        if error is None:
            return _read_output(x, future.result())
        by_signal = isinstance(error, subprocess.CalledProcessError) and (
            error.returncode == -signal.SIGINT
        )
        if self._interrupted or by_signal or isinstance(error, KeyboardInterrupt):
            self._interrupted = True
            return None
        if isinstance(error, BrokenExecutor | CancelledError):
            raise RuntimeError(
                "The executor dropped unfinished runs, so they were not logged. Call again with a "
                "working executor to resume."
            ) from error
        return Run(x, math.nan, f"{type(error).__name__}: {error}")

    def _record(self, run: Run) -> None:
        try:
            self._log.append(run)
        except (OSError, ValueError) as error:
            raise OSError(
                f"A run could not be written to {self._log.path} ({error}). Add it by hand before "
                f"resuming: the inputs {run.x.tolist()} gave {run.output!r}."
            ) from error
        self._report()

    def _drain(self) -> None:
        """Cancel the runs that have not started, and wait for the others."""
        with self._changed:
            futures = list(self._pending)
        # Dask never marks a future as running, and cancelling one would discard its work.
        if any(future.running() for future in futures):
            for future in futures:
                future.cancel()
        try:
            with self._changed:
                if self._pending:
                    print(
                        f"Stopping once {len(self._pending)} run(s) have finished and are logged. "
                        "Press Ctrl-C to leave now.",
                        file=sys.stderr,
                    )
                while self._pending:
                    self._changed.wait(_POLL_SECONDS)
        except KeyboardInterrupt:
            for future in futures:
                future.cancel()
            raise

    def _on_interrupt(self, *_: Any) -> None:
        again, self._interrupted = self._interrupted, True
        if again or not self._shielded:
            raise KeyboardInterrupt

    @contextmanager
    def _shield(self) -> Iterator[None]:
        """Put off a first Ctrl-C until the block has ended."""
        self._shielded = True
        try:
            yield
        finally:
            self._shielded = False
        self.check()


def _read_output(x: Floats, value: Any) -> Run:
    try:
        number = np.asarray(value).item()
        output = math.nan if isinstance(number, str | bytes) else float(number)
    except (TypeError, ValueError, OverflowError):
        output = math.nan
    if math.isfinite(output) and not np.ma.is_masked(value):
        return Run(x, output)
    return Run(x, math.nan, f"not one finite number: {value!r}")
