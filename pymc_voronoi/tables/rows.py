"""Split the text of a table into rows of cells, and find the separator that does so."""

import csv
import io
import re
from contextlib import suppress
from typing import NamedTuple

import clevercsv

from pymc_voronoi.tables.numbers import holds_numbers, is_number

_SEPARATORS = ",;|，；\t "
_RULE = re.compile(r":?-{3,}:?|:-+:?|-+:|={3,}")
_GAPS = (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+")
_SAMPLE = 100  # Lines that decide the separator.


class Row(NamedTuple):
    """A row without its trailing empty cells. `text` is its first line as it was written."""

    line: int
    cells: list[str]
    text: str

    def cell(self, j: int) -> str:
        """Give the cell in column `j`, which is empty beyond the row's end."""
        return self.cells[j] if j < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        """Whether the row starts with '#', other than as a spreadsheet's error such as #N/A."""
        return bool(re.match(r"#(?!N/A|NV|[A-Z/0]+[!?])", self.cells[0]))


def split_table(text: str, source: str) -> tuple[list[Row], str]:
    """Return the rows from the header on, or from the first if there is none, and the separator."""
    if declared := re.match(r'"?sep=([^\r\n])"?[,;\t ]*(?=[\r\n])', text, re.IGNORECASE):
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text)
    rows = _split(text, separator, source)
    if _ends_inside_quotes(text, separator):
        raise ValueError(
            f"{source}, line {rows[-1].line}: a quotation mark is never closed. Close or remove it."
        )
    return rows, separator


def _split(text: str, separator: str, source: str) -> list[Row]:
    """Return the header and the rows below it, without blank rows and ruled lines."""
    lines = list(io.StringIO(text, newline=""))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    line, counted = 1, 0
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            ruled = counted <= 1 and all(_RULE.fullmatch(cell) for cell in cells if cell)
            if cells and not ruled:
                rows.append(Row(line, cells, lines[line - 1].rstrip("\r\n")))
                if not rows[-1].is_comment:
                    counted += 1
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, line {line}: {error}. Check its quotation marks.") from None
    if not rows:
        raise ValueError(f"{source} is empty. It needs a line of column names, then the rows.")
    first, *rest = rows[_find_header(rows, separator) :]
    return [_uncomment(first, rest, separator), *rest]


def _ends_inside_quotes(text: str, separator: str) -> bool:
    lines = io.StringIO(text + "\nend", newline="")
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))[-1] != ["end"]


def _find_header(rows: list[Row], separator: str) -> int:
    """Return the position of the header: below any titles and comments, above any numbers."""
    for i, row in enumerate(rows):
        cells = row.cells
        if row.is_comment or (len(cells) == 1 and not is_number(cells[0])):
            continue
        if len(cells) == 1 and not any(len(row.cells) > 1 for row in rows[:i]):
            first = next((j for j in range(i) if not rows[j].is_comment), max(i - 1, 0))
            titled = i > 1 and rows[i - 1].line > rows[i - 2].line + 1
            return i - 1 if titled else first
        if separator == " " and _is_title(row, rows[i + 1 : i + 3]):
            continue
        if not i or not any(map(is_number, cells)):
            return i
        above = rows[i - 1]
        names = _uncomment(above, [row], separator).cells
        if above.is_comment and len(names) != len(cells) and len(above.cells) == 1:
            return i
        if above.is_comment and separator == " ":
            return i - 1 if len(names) == len(cells) else i
        return i - 1 if len(names) > 1 or len(cells) == 1 else i
    return 0


def _is_title(row: Row, below: list[Row]) -> bool:
    """Tell whether a line of words stands above a header, and has another number of them."""
    if len(below) < 2 or any(map(is_number, below[0].cells)):
        return False
    return len(row.cells) != len(below[0].cells) == len(below[1].cells)


def _uncomment(header: Row, below: list[Row], separator: str) -> Row:
    """Read a header such as `numpy.savetxt` writes: after '#', and with any separator."""
    if not header.is_comment:
        return header
    first, *rest = header.cells
    first = first.removeprefix("#" if separator == " " else "# ").strip()
    names = [first, *rest] if first else rest or ["#"]
    if header.text.startswith('# "'):
        names = next(csv.reader([header.text[2:]], delimiter=separator, skipinitialspace=True))
    width = len(below[0].cells) if below else 0
    if len(names) == 1 < width or (separator == " " and '"' not in header.text):
        splits = (re.split(gap, header.text.strip("# \t")) for gap in _GAPS)
        names = next((split for split in splits if len(split) == width), names)
    return header._replace(cells=names)


def _find_separator(text: str) -> str:
    """Ask CleverCSV, except where it would split numbers at their decimal commas."""
    lines = [line for line in re.split(r"\r\n|\r|\n", text) if line.strip()]
    if _is_one_column([line.strip() for line in lines]):
        return ";" if any("," in line and is_number(line.strip()) for line in lines) else ","
    sample = ([line for line in lines if not line.startswith("# ")] or lines)[:_SAMPLE]
    candidates = set(_SEPARATORS)
    if len(sample) > 1 and all(re.search("[;\t]", line) for line in sample if "," in line):
        candidates.remove(",")
    if not any(is_number(word) for line in sample for word in line.split()):
        candidates.remove(" ")
    found = None
    if sample:
        with suppress(clevercsv.Error):
            found = clevercsv.Detector().detect("\n".join(sample), sorted(candidates))
    if found and found.delimiter:
        return found.delimiter
    return ","


def _is_one_column(lines: list[str]) -> bool:
    """Tell whether the lines are single numbers, under a name that is not a list of names."""
    start = next((i for i, line in enumerate(lines[:_SAMPLE]) if is_number(line)), None)
    if start is None:
        return False
    name, cells = lines[max(start - 1, 0)], lines[start : start + _SAMPLE]
    splits = set(name) & set(_SEPARATORS)
    if not any(" " in cell for cell in cells):
        splits.discard(" ")
    return not splits and holds_numbers(cells)
