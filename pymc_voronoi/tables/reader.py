"""Read delimited text files as spreadsheets, programs and people save them."""

import os
import re
import warnings
from pathlib import Path

import pandas as pd

from pymc_voronoi.tables.columns import arrange, note_lookalikes, set_row_labels, with_row_names
from pymc_voronoi.tables.header import find_header, first_row_as_header
from pymc_voronoi.tables.numbers import convert_columns
from pymc_voronoi.tables.rows import split_table
from pymc_voronoi.tables.text import decode, unfence
from pymc_voronoi.tables.totals import count_runs


def read_table(path: str | os.PathLike, *, verbatim: bool = False) -> pd.DataFrame:
    """Read a table of runs from a text file, whatever its encoding, separator and decimal mark.

    Titles, comments, blank lines and a Markdown fence are skipped. A saved row index becomes the
    index, a line of units goes to ``attrs["units"]``, and totals at the foot are left out. The
    header may be missing, or take several rows. Where the file leaves a doubt, a warning names it.

    Parameters
    ----------
    path : str or path
    verbatim : bool, default False
        Take the first line below any titles as the header, and keep every row and column under it.

    Returns
    -------
    pandas.DataFrame
        Columns of numbers are float64, exact to the last digit. Columns of text stay text, and
        empty cells are NaN. ``attrs["units"]`` maps column names to their units, if the file has
        any. ``attrs["dialect"]`` holds the file's ``encoding``, ``sep``, ``decimal`` and
        ``lineterminator``, as keywords for `pandas.DataFrame.to_csv`.

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous. The message names the line and the cause.
    """
    return read_with_cells(path, verbatim)[0]


def read_with_cells(
    path: str | os.PathLike, verbatim: bool
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Do as `read_table`, and give each column's cells as they were typed too."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not of type {type(path).__name__}.")
    source = os.fspath(path)
    doubts: list[str] = []
    text, encoding = decode(Path(path).expanduser().read_bytes(), source, doubts)
    rows, separator = split_table(text if verbatim else unfence(text, source), source)
    if verbatim:
        header = first_row_as_header(rows, source)
    else:
        header = with_row_names(find_header(rows, source, doubts))
    columns, lines = arrange(header, separator, source), [row.line for row in header.body]

    strays: list[str] = []
    converted, decimal = convert_columns(columns, lines, separator, source, strays)
    if not verbatim and (n := count_runs(converted, lines, source, doubts)) < len(lines):
        # A column that held nothing but the label of the totals goes with them.
        columns = {
            name: cells[:n]
            for name, cells in columns.items()
            if name in header.names or any(cells[:n])
        }
        strays.clear()
        converted, decimal = convert_columns(columns, lines[:n], separator, source, strays)
    frame = pd.DataFrame(converted)
    if not verbatim:
        frame = set_row_labels(frame, source, doubts)
    note_lookalikes(frame, lines, source, doubts)

    ending = re.search(r"\r\n|\r|\n", text)
    frame.attrs["dialect"] = {
        "encoding": encoding,
        "sep": separator,
        "decimal": decimal,
        "lineterminator": ending[0] if ending else "\n",
    }
    units = zip(header.names, header.units)
    frame.attrs["units"] = {name: unit for name, unit in units if unit and name in frame}
    for doubt in doubts + strays:
        warnings.warn(doubt, stacklevel=3)
    return frame, columns
