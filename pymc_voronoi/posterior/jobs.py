"""What surrounds a pass over the draws: a progress bar and a limit on BLAS threads."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from rich.console import Console
from rich.progress import Progress
from threadpoolctl import ThreadpoolController

from pymc_voronoi.posterior.draws import Draws
from pymc_voronoi.posterior.surfaces import Advance

_QUIET_SECONDS = 3.0

_thread_pools = cache(ThreadpoolController)


@contextmanager
def job(fit: Draws, description: str, total: float, progressbar: bool) -> Iterator[Advance]:
    """Yield a function to report work to. A bar appears only if the job turns out to be long."""
    progress = Progress(console=Console(stderr=True), transient=True)
    task = progress.add_task(description, total=total)
    shown_from = time.monotonic() + _QUIET_SECONDS
    done, next_update = 0.0, shown_from

    def advance(amount: float) -> None:
        nonlocal done, next_update
        done += amount
        if progressbar and (now := time.monotonic()) >= next_update:
            progress.update(task, completed=done)
            if next_update == shown_from:
                stack.enter_context(progress)
            next_update = now + 0.1

    with ExitStack() as stack:
        if len(fit.inputs.U) < fit.traits.threaded_points:
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield advance
