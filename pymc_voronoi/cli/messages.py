"""Words the library's errors, warnings and choices for the command, each as a single line."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from pymc_voronoi.messages import CarriesFacts, DataError, Message, Place, Remedy, Setting, Term

# What the command calls the data that it passes to the library under each of these names.
_TABLES = {"X": "The table", "X_new": "The table", "observed": "The output"}

_FIT_AGAIN = "Use an unchanged copy of the file, or run report again."
_USE_LEVELS = "If these are labels, name the column after --levels."
_USE_LESS_MEMORY = "Fit fewer runs or fewer outputs."

# The command's words for each term. They are empty where the command offers no such remedy.
TERMS: dict[Term, str] = {
    Setting.BOUNDS: "--bounds",
    Setting.FIT: "the saved fit",
    Setting.INTEGER: "--integers says",
    Setting.MIN_POINTS: "at least ",
    Remedy.ADD_COLUMNS: "Add or rename them.",
    Remedy.ADD_RUNS: "Add runs.",
    Remedy.ADD_RUNS_OR_LOWER_MINIMUM: "Add runs.",
    Remedy.ALLOW_LEVEL: "",
    Remedy.CONVERT_TO_DATES: "Store them in the file as dates.",
    Remedy.CONVERT_TO_NUMBERS: "It must hold numbers.",
    Remedy.CONVERT_TO_SECONDS: "It must hold numbers, such as the seconds since a fixed time.",
    Remedy.CORRECT_NUMBERS: "Correct that.",
    Remedy.DECLARE_CLASSES: _USE_LEVELS,
    Remedy.DECLARE_LEVELS: _USE_LEVELS,
    Remedy.EMPTY_CODES: (
        "If it is a code, leave those cells empty, and use --missing failed or --missing drop."
    ),
    Remedy.EMPTY_INFINITIES: "Leave them empty if they stand for no result, or correct them.",
    Remedy.FIT_OUTPUT_ALONE: "If it was just not measured there, fit it alone with --missing drop.",
    Remedy.JOIN_LIKE_FITS: _FIT_AGAIN,
    Remedy.KEEP_CODE: "If it is a measurement, use --verbatim.",
    Remedy.KEEP_LINEAR_SCALE: "",
    Remedy.KEEP_TOTALS: "--verbatim keeps every row.",
    Remedy.KEEP_VARIABLES: _FIT_AGAIN,
    Remedy.KEEP_WHOLE_DRAWS: _FIT_AGAIN,
    Remedy.KEEP_WHOLE_FIT: _FIT_AGAIN,
    Remedy.LEAVE_OUT_BOOKKEEPING: "Leave it out with --ignore if it is no input.",
    Remedy.LEAVE_OUT_NAMES: "Leave it out with --ignore.",
    Remedy.LET_AN_INPUT_VARY: "Use --bounds to let at least one input vary.",
    Remedy.LOWER_CAPS: _USE_LESS_MEMORY,
    Remedy.MAKE_ROOM: "Widen --bounds, or subtract a large offset from the inputs.",
    Remedy.ORDER_BOUNDS: "Give each as NAME LOW HIGH.",
    Remedy.PASS_POSTERIOR: _FIT_AGAIN,
    Remedy.PASS_POSTERIOR_OF_EQUAL_CHAINS: _FIT_AGAIN,
    Remedy.READ_ANOTHER_SHEET: "To read another, save it as a separate file.",
    Remedy.RELOAD_FIT: _FIT_AGAIN,
    Remedy.REMOVE_ZONE: "Write the dates without a time zone, as those of the runs are.",
    Remedy.SELECT_DRAWS: _FIT_AGAIN,
    Remedy.USE_VECCHIA: _USE_LESS_MEMORY,
}


def in_words(message: object) -> str:
    """Word an error, a warning or a sentence of the library for the command, on one line."""
    return " ".join(str(_for_the_command(message)).splitlines())


def _for_the_command(fact: object) -> object:
    """Give the command's words for a message or one of its facts, or else the fact unchanged."""
    if isinstance(fact, CarriesFacts):
        return _for_the_command(fact.message)
    if isinstance(fact, Message):
        facts = {name: _for_the_command(value) for name, value in fact.facts.items()}
        return fact.template.format(**facts).rstrip()  # An empty remedy leaves a space.
    if isinstance(fact, Term):
        return TERMS[fact]
    if isinstance(fact, Place) and fact.table in _TABLES:
        return _TABLES[fact.table] if fact.column is None else f"Column {fact.column!r}"
    return fact


def say(kind: str, message: object) -> None:
    """Write one line to the standard error."""
    click.echo(f"{kind}: {in_words(message)}", err=True)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Show each warning about the data once, as it comes, and add it to the list yielded."""
    seen: list[str] = []

    def show(message: Warning | str, *place: object, **options: object) -> None:
        if (text := in_words(message)) not in seen:
            seen.append(text)
            say("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # Some libraries' warnings are both.
        warnings.showwarning = show  # type: ignore[assignment]
        yield seen


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Say in an error from within the block which file or option it is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise DataError("{subject}: {error}", subject=subject, error=error) from error
