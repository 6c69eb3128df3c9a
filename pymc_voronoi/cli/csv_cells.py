"""Keeps names and levels text in a CSV file, where a spreadsheet would take some for formulas."""

from typing import TypeVar

import pandas as pd

from pymc_voronoi.design.csv_text import read_word, write_word
from pymc_voronoi.tables.numbers import is_number

T = TypeVar("T")

_FORMULA_STARTS = "=", "+", "-", "@"


def guard(cell: T) -> T | str:
    """Write text that starts like a formula as the design log does. All else stays as it is."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) and not is_number(cell):
        return write_word(cell)
    return cell


def unguard(cell: T) -> T | str:
    """Undo `guard`. Text that merely has braces stays as it is."""
    if isinstance(cell, str) and guard(read_word(cell)) == cell:
        return read_word(cell)
    return cell


def as_csv(table: pd.DataFrame) -> str:
    """Write a table with commas and decimal points, and its numbers to full precision."""
    return str(table.map(guard).rename(columns=guard).to_csv(index=False, lineterminator="\n"))
