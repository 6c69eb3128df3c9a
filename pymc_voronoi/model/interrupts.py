"""Keeps Ctrl-C out of the moments at which it would kill the interpreter."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_FRAGILE = ("ctypes", "numba.core.serialize")


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Put off a Ctrl-C that comes while Numba unpacks a call's arguments, until the block ends.

    Numba runs Python to unpack a random generator, and does not check that for errors.
    """
    handler, waiting = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def guarded(number: int, frame: FrameType | None) -> None:
        if frame is not None and frame.f_globals.get("__name__") in _FRAGILE:
            waiting.append(number)
        else:
            handler(number, frame)

    signal.signal(signal.SIGINT, guarded)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if waiting:
        handler(signal.SIGINT, None)
