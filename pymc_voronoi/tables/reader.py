"""Read delimited text files as spreadsheets and people save them."""

import codecs
import csv
import io
import os
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pymc_voronoi.inputs.arrays import listing
from pymc_voronoi.tables.numbers import convert_columns, is_number

_MARKS = {  # UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = "\t;|, "  # In order of preference: a comma may be a decimal mark, a space anything.
_SAVE = "Save it as 'CSV UTF-8'."


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: str | os.PathLike) -> pd.DataFrame:
    """Read a CSV file with a header line, whatever its encoding, separator and decimal mark.

    Blank lines, empty unnamed columns, and titles and comments above the header are skipped.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    pandas.DataFrame
        Columns of numbers are float64, exact to the last digit. Columns of text stay text, and
        empty cells are NaN. ``attrs["dialect"]`` holds the file's ``encoding``, ``sep``,
        ``decimal`` and ``lineterminator``, as keywords for `pandas.DataFrame.to_csv`.

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous. The message names the line and the cause.
    """
    source = os.fspath(path)
    text, encoding = _decode(Path(path).read_bytes(), source)
    if declared := re.match(r'"?sep=([^\r\n])"?[,;\t ]*(?=[\r\n])', text, re.IGNORECASE):
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text)
    rows = _split(text, separator, source)
    if _ends_inside_quotes(text, separator):
        raise ValueError(
            f"{source}, line {rows[-1].line}: a quotation mark is never closed. Close or remove it."
        )
    columns, lines = _columns(rows, separator, source)
    converted, decimal = convert_columns(columns, lines, separator, source)
    frame = pd.DataFrame(converted)
    ending = re.search(r"\r\n|\r|\n", text)
    frame.attrs["dialect"] = {
        "encoding": encoding,
        "sep": separator,
        "decimal": decimal,
        "lineterminator": ending[0] if ending else "\n",
    }
    return frame


def _decode(content: bytes, source: str) -> tuple[str, str]:
    """Return the text and its encoding."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{source} is a workbook or an archive, not a text file. {_SAVE}")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:4].count(0) == 2:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
        problem = f"{source}, line {line}: byte {content[error.start]:#x} is not {encoding} text"
        text = content.decode("cp1252", errors="replace")
        if encoding != "utf-8" or "\ufffd" in text or "\0" in text:
            raise ValueError(f"{problem}. {_SAVE}") from None
        encoding = "cp1252"
        warnings.warn(
            f"{problem}, so the file was read as Windows-1252. Its numbers are not affected, but "
            f"letters in its names may be. {_SAVE}",
            stacklevel=3,
        )
    return text.replace("\ufeff", "").rstrip("\0\x1a"), encoding


def _split(text: str, separator: str, source: str) -> list[_Row]:
    """Return the header and the rows below it, without blank rows and trailing empty cells."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, line {line}: {error}. Check its quotation marks.") from None
    if not rows:
        raise ValueError(f"{source} is empty. It needs a line of column names, then the rows.")
    return rows[_find_header(rows) :]


def _ends_inside_quotes(text: str, separator: str) -> bool:
    lines = io.StringIO(text + "\nend", newline="")
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))[-1] != ["end"]


def _find_header(rows: list[_Row]) -> int:
    """Return the position of the header: below any titles and comments, above any numbers."""
    for i, (_, cells) in enumerate(rows):
        if cells[0].startswith("#") or (len(cells) == 1 and not is_number(cells[0])):
            continue
        if len(cells) == 1 and not any(len(row.cells) > 1 for row in rows[:i]):
            return next(
                (j for j in range(i) if not rows[j].cells[0].startswith("#")), max(i - 1, 0)
            )
        above = rows[i - 1].cells if i else []
        named_above = len(above) > 1 and any(map(is_number, cells))
        return i - 1 if above and (named_above or all(map(is_number, cells))) else i
    return 0


def _find_separator(text: str) -> str:
    """Return the separator that splits the header and yields the most rows that fit under it."""

    def merit(separator: str) -> tuple[bool, bool, float]:
        try:
            header, *rows = _split(text, separator, "")
        except ValueError:
            return False, False, 0
        width = len(header.cells)
        below = text.count(separator) > len(rows) or any(len(row.cells) > 1 for row in rows)
        splits = width > 1 and below
        if separator == " ":
            splits = splits and bool(rows) and all(is_number(row.cells[-1]) for row in rows)
        fitting = sum(1 < len(row.cells) <= width for row in rows) / max(len(rows), 1)
        return splits and separator != " ", splits, fitting if splits else 0

    merits = {separator: merit(separator) for separator in _SEPARATORS if separator in text}
    best = max(merits, key=merits.__getitem__, default=",")
    if merits and merits[best][1]:
        return best
    # A single column, in which commas can only be decimal marks.
    _, *cells = text.strip().splitlines() or [""]
    decimal_commas = any("," in cell for cell in cells) and all(
        is_number(cell.strip()) for cell in cells if cell.strip()
    )
    return ";" if decimal_commas or (";" in text and "," not in text) else ","


def _columns(
    rows: list[_Row], separator: str, source: str
) -> tuple[dict[str, list[str]], list[int]]:
    """Return the cells under each column name, and the line number of each row."""
    header = rows[0]
    names = [header.cells[0].removeprefix("# "), *header.cells[1:]]
    numbered = names == [str(j) for j in range(len(names))]
    numbers = [name for name in names if is_number(name)]
    fractions = not all(name.isdigit() for name in numbers)
    if not numbered and len(numbers) >= sum(map(bool, names)) * (0.5 if fractions else 1):
        raise ValueError(
            f"{source}, line {header.line}: expected column names, but found numbers such as "
            f"{numbers[0]!r}. Add a first line that names the columns."
        )
    if repeated := dict.fromkeys(name for name in names if name and names.count(name) > 1):
        raise ValueError(
            f"{source}, line {header.line}: the header has {listing('name', repeated)} more than "
            "once. Give every column its own name."
        )
    body = [row for row in rows[1:] if row.cells != header.cells or numbered]
    for row in body:
        if len(row.cells) > len(names):
            raise ValueError(
                f"{source}, line {row.line}: {len(row.cells)} cells, ending in {row.cells[-1]!r}, "
                f"but {len(names)} column name(s) on line {header.line}. Name every column, and "
                f"quote any cell that contains the separator {separator!r}."
            )
    columns = {}
    for j, name in enumerate(names):
        cells = [row.cells[j] if j < len(row.cells) else "" for row in body]
        if name or any(cells):
            columns[name or f"Unnamed: {j}"] = cells
    return columns, [row.line for row in body]
