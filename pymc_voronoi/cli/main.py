"""The entry point, which turns every failure into one line and an exit code."""

import signal
import sys
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

import click

from pymc_voronoi.cli.commands import commands
from pymc_voronoi.cli.messages import collecting_warnings, say

_FAILED, _INTERRUPTED = 1, 130


class _Interrupt(BaseException):
    """Ctrl-C. ``pm.sample`` would take a KeyboardInterrupt as the end of one fit, and go on."""


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    raise _Interrupt


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        with collecting_warnings() as warned:
            commands.main(arguments, "pymc-voronoi", standalone_mode=False, obj=warned)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        say("error", error.format_message())
        return error.exit_code
    except _Interrupt:
        say("error", "Interrupted.")
        return _INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        say("error", _describe(error))
        return _FAILED
    finally:
        signal.signal(signal.SIGINT, handler)
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, OSError | ValueError):
        return str(error)
    return f"{type(error).__name__}: {error} (PYTHONDEVMODE=1 shows the traceback.)"
