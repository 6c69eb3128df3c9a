"""Quietens PyMC where this package samples on the user's behalf."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logging_from(least: int) -> Iterator[None]:
    """Keep PyMC's announcements from scrolling the progress bar away."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(max(level, least))
    try:
        yield
    finally:
        logger.setLevel(level)
