"""Keeps Ctrl-C out of the moments at which it would kill the interpreter."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_FRAGILE = ("ctypes", "numba.core.serialize")


class _Guard:
    """A handler of Ctrl-C that passes it on, but not from within a fragile call."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self.handler, self.waiting = handler, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if frame is not None and frame.f_globals.get("__name__") in _FRAGILE:
            self.waiting = True
        else:
            self.handler(number, frame)


_active: list[_Guard] = []


def is_guarded() -> bool:
    """Say whether a `safe_interrupts` block is open, which makes another one needless."""
    return bool(_active)


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Put off a Ctrl-C that comes while Numba unpacks a call's arguments, until the block ends.

    Numba runs Python to unpack a random generator, and does not check that for errors. Every
    compiled function that takes one opens this block, unless its caller has done so for many calls.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    guard = _Guard(handler)
    try:
        signal.signal(signal.SIGINT, guard)
        _active.append(guard)
        yield
    finally:
        _active[:] = [other for other in _active if other is not guard]
        signal.signal(signal.SIGINT, handler)
    if guard.waiting:
        handler(signal.SIGINT, None)
