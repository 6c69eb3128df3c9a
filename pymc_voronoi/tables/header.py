"""Find the names and units of a table's columns, in the rows at its top."""

import re
from typing import NamedTuple

from pymc_voronoi.tables.numbers import holds_numbers, is_gap, is_number
from pymc_voronoi.tables.rows import Row

_SAMPLE = 200  # Rows that decide which columns hold numbers.
_SYMBOL = (
    r"(?:[pnuµμmcdhkMGT]?(?:m|g|s|A|K|N|J|W|V|Pa|Hz|mol|[lL]|bar|Wh|eV|rad|[CFTSMtΩ])"
    r"|(?i:°[CFKNE]?|deg(?:rees?)?[ _]?[CFKNE]?|%|‰|pp[mbt]v?|min|h|hr|d|yr|a|ft|in|lbs?|psi|atm|ha"
    r"|rpm|mph|kt|db|psu|[$€£]|usd|eur|percent|fraction|count|unitless|dimensionless|kelvin|celsius"
    r"|(?:kilo|centi|milli)?(?:met(?:er|re)|gram|sec(?:ond)?|minute|hour|day|year|unit)s?))"
    r"(?:(?:\^|\*\*)?[-−⁻]?[\d¹²³⁴])?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|(?:1?/)?{_SYMBOL}(?:[ /*·.]{_SYMBOL}){{0,5}}")


class Header(NamedTuple):
    """The names of the columns, empty where there is none, and the rows that follow them."""

    line: int
    names: list[str]
    units: list[str]
    body: list[Row]


def first_row_as_header(rows: list[Row], source: str) -> Header:
    """Take the names from the first row, and every other row as data."""
    first = rows[0]
    if _reads_as_numbers(first):
        number = next(filter(is_number, first.cells))
        raise ValueError(
            f"{source}, line {first.line}: expected column names, but found numbers such as "
            f"{number!r}. Add a first line that names the columns."
        )
    return Header(first.line, first.cells, [], _without_repeats(rows[1:], [first]))


def find_header(rows: list[Row], source: str, doubts: list[str]) -> Header:
    """Read a header of no, one or several rows, which may end in a row of units."""
    first, *body = rows
    body = [row for row in body if not _is_remark(row)]
    width = max(len(row.cells) for row in [first, *body[:_SAMPLE]])
    sample = body[2:_SAMPLE] or body[-1:]
    numeric = [j for j in range(width) if holds_numbers([row.cell(j) for row in sample])]
    where = f"{source}, line {first.line}"

    all_numbers = bool(numeric) and not any(_is_text(first.cell(j)) for j in numeric)
    if _reads_as_numbers(first) or (all_numbers and not _could_be_names(first, body)):
        single = width == 2 and all(is_number(row.text.strip()) for row in [first, *sample])
        doubt = (
            f"{where} holds numbers, so the file is taken to have no header, and its columns are "
            "named column_1, column_2 and so on. Add a first line that names them."
        )
        if single:
            doubt += " If each line is one number, not two, give one name."
        doubts.append(doubt)
        names = [f"column_{j + 1}" for j in range(width)]
        return Header(first.line, names, [], [first, *body])
    if all_numbers and first.cells[0]:
        doubts.append(
            f"{where} was taken as the header, though it holds numbers. If it is a row of data, "
            "add a line above it that names the columns."
        )

    top, units = [first], []
    while len(body) > 1 and len(top) < 3 and _continues_names(top[-1], body, numeric):
        top.append(body.pop(0))
    names = _join(top, width) if len(top) > 1 else first.cells
    if len(top) > 1:
        doubts.append(
            f"{source}: lines {first.line} to {top[-1].line} were read as one header, with the "
            f"names {names}. If that is wrong, keep one line of names."
        )
    if len(body) > 1 and _holds_units(body[0], numeric):
        top.append(body.pop(0))
        units = [re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", cell) for cell in top[-1].cells]
    return Header(first.line, names, units, _without_repeats(body, top))


def _is_text(cell: str) -> bool:
    return not (is_number(cell) or is_gap(cell))


def _is_remark(row: Row) -> bool:
    """Tell a comment among the rows from a row whose first cell is a label such as '#1'."""
    alone = len(row.cells) == 1 or not any(map(is_number, row.cells))
    return row.is_comment and (row.cells[0] == "#" or alone) and row.text.lstrip()[:2] == "# "


def _is_numbered(row: Row) -> bool:
    """Tell whether these are the names 0, 1, 2 that pandas gives by default."""
    names = row.cells if row.cells[0] else row.cells[1:]
    return names == [str(j) for j in range(len(names))]


def _reads_as_numbers(row: Row) -> bool:
    numbers = [cell for cell in row.cells if is_number(cell)]
    share = 1 if all(cell.isdigit() for cell in numbers) else 0.5
    return not _is_numbered(row) and len(numbers) >= share * sum(map(bool, row.cells))


def _could_be_names(row: Row, body: list[Row]) -> bool:
    """Tell whether a row is like 'site,2020,2021', with words that are not values below."""
    words = [j for j, cell in enumerate(row.cells) if _is_text(cell)]
    whole = all(cell.isdigit() for cell in row.cells if is_number(cell))
    return _is_numbered(row) or (whole and bool(words) and not _recurs(row, words, body))


def _recurs(row: Row, columns: list[int], below: list[Row]) -> bool:
    return any(row.cell(j) == other.cell(j) != "" for j in columns for other in below)


def _holds_units(row: Row, numeric: list[int]) -> bool:
    cells = row.cells
    if re.fullmatch(r"#|#? ?units?:?", cells[0], re.IGNORECASE):
        return not any(is_number(cell) and cell != "1" for cell in cells)
    if set(cells) - {""} == {"-"}:
        return True
    known = [j for j, cell in enumerate(cells) if _UNIT.fullmatch(cell)]
    others = [cell for j, cell in enumerate(cells) if j not in known and not is_gap(cell)]
    unknown = [cell for cell in others if cell != "1"]
    return len(set(known) & set(numeric)) > len(unknown) and not any(map(is_number, unknown))


def _continues_names(above: Row, body: list[Row], numeric: list[int]) -> bool:
    """Tell whether the first row of `body` is more of the header, and not units or a run."""
    row, *below = body
    names = [above.cell(j) for j in numeric]
    complete = all(names) and len(set(names)) == len(names)
    if any(map(is_number, row.cells)) or (complete and _holds_units(row, numeric)):
        return False
    words = [row.cell(j) for j in numeric if _is_text(row.cell(j))]
    # A spreadsheet's errors, such as #DIV/0!, and negatives such as (1.5) belong to a run.
    if any(re.match(r"#|\(?[\d.,]+[-)]$", word) for word in words):
        return False
    if not complete:
        under = [above.cell(j) for j, cell in enumerate(row.cells) if cell]
        return bool(words) and not (_holds_units(row, numeric) and all(under))
    text = [j for j in range(len(row.cells)) if j not in numeric]
    varied = len(set(words)) > 1 and 2 * len(words) >= len(numeric)
    return varied and not _recurs(row, text, below[:_SAMPLE])


def _join(rows: list[Row], width: int) -> list[str]:
    """Join the parts of each name. A merged cell covers the empty ones to its right."""
    parts: list[list[str]] = [[] for _ in range(width)]
    for row, below in zip(rows, [*rows[1:], None]):
        group = ""
        for j in range(width):
            group = row.cell(j) or (group if below and below.cell(j) else "")
            parts[j].append(group)
    return [" ".join(filter(None, part)) for part in parts]


def _without_repeats(body: list[Row], top: list[Row]) -> list[Row]:
    """Drop the copies of the header that joining several files leaves."""
    copies = [row.cells for row in top if not _is_numbered(row) or not row.cells[0]]
    return [row for row in body if row.cells not in copies]
