"""Keeps BLAS on one thread, since its rounding, and so a seeded chain, depends on their number."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread within a ``with`` block."""
    return _blas().limit(limits=1)
