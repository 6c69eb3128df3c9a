"""Turn the cells of a text table into numbers, under the decimal mark that the table shows."""

import re

import numpy as np

_MISSING = {"", "-", "#n/a", "#nv", "<na>", "n/a", "na", "nan", "none", "null"}
# Only the full-width forms: Unicode's own normalisation would also turn 10² into 102.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = str.maketrans(",−dD", ".-ee")


def _pattern(decimal: str, thousands: str) -> re.Pattern:
    group = rf"[{thousands}'’ \u00a0\u202f]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}({group})\d{{3}}(?:\1\d{{3}})*)"
    mantissa = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+−]?(?:{mantissa}(?:[ed][-+−]?\d+)?|inf|infinity)", re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number under either decimal mark."""
    return bool(_readings(cell))


def is_gap(cell: str) -> bool:
    """Tell whether the cell is empty or marks a missing value."""
    return cell.translate(_NARROW).lower() in _MISSING


def holds_numbers(cells: list[str]) -> bool:
    """Tell whether a column has numbers, and at least as many of them as of other values."""
    count = sum(map(is_number, cells))
    return count > 0 and 2 * count >= sum(not is_gap(cell) for cell in cells)


def convert_columns(
    columns: dict[str, list[str]], lines: list[int], separator: str, source: str, doubts: list[str]
) -> tuple[dict[str, np.ndarray], str]:
    """Return the columns, with numbers as floats and gaps as NaN, and the decimal mark."""
    readings = {name: _column_readings(cells) for name, cells in columns.items()}
    numeric = [name for name, cells in columns.items() if _mostly_numbers(cells, readings[name])]
    places = {
        name: [f"line {line} has {cell!r}" for line, cell in zip(lines, columns[name])]
        for name in numeric
    }
    marks = {
        name: _mark(readings[name], places[name], f"{source}, column {name!r}") for name in numeric
    }
    shown = [mark for mark in marks.values() if mark]
    if shown:
        decimal = shown[0]
    elif separator == ";":
        decimal = ","
    else:
        decimal = "."

    converted: dict[str, np.ndarray] = {}
    for name, cells in columns.items():
        if name not in numeric:
            converted[name] = np.array([cell or np.nan for cell in cells], dtype=object)
            continue
        where = f"{source}, column {name!r}"
        if not marks[name] and len(set(shown)) != 1:
            _check_unambiguous(readings[name], places[name], where, separator == "," and not shown)
        values = [
            reading[marks[name] or decimal] if reading else _gap_or_text(cell)
            for cell, reading in zip(cells, readings[name])
        ]
        strays = [place for place, value in zip(places[name], values) if isinstance(value, str)]
        if strays:
            doubts.append(
                f"{where} holds numbers, but {strays[0]}, which was kept as text. "
                "Correct or empty such cells to use the column."
            )
        converted[name] = np.array(values, dtype=object if strays else np.float64)
    return converted, decimal


def _column_readings(cells: list[str]) -> list[dict[str, float]]:
    """Read each cell. Among unsigned numbers, accountants' (1.5) and 1.5- are negative."""
    readings = [_readings(cell) for cell in cells]
    if any(readings) and all(value >= 0 for reading in readings for value in reading.values()):
        for i, cell in enumerate(cells):
            if not readings[i] and (match := re.fullmatch(r"\((.+)\)|(.+)-", cell)):
                readings[i] = _readings("-" + (match[1] or match[2]))
    return readings


def _readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark that makes it a number."""
    values, cell = {}, cell if cell.isascii() else cell.translate(_NARROW)
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(cell):
            plain = cell.replace(match[1], "") if match[1] else cell
            values[mark] = float(plain.translate(_PLAIN))
    return values


def _gap_or_text(cell: str) -> float | str:
    return np.nan if is_gap(cell) else cell


def _mostly_numbers(cells: list[str], readings: list[dict[str, float]]) -> bool:
    return 2 * sum(map(bool, readings)) >= sum(not is_gap(cell) for cell in cells)


def _mark(readings: list[dict[str, float]], places: list[str], where: str) -> str | None:
    """Return the decimal mark that a column proves, if it proves one."""
    proofs: dict[str, str] = {}
    for reading, place in zip(readings, places):
        if len(reading) == 1:
            proofs.setdefault(next(iter(reading)), place)
    if len(proofs) > 1:
        raise ValueError(
            f"{where} mixes decimal points and decimal commas: {proofs['.']} and {proofs[',']}. "
            "Use one decimal mark throughout."
        )
    return next(iter(proofs), None)


def _check_unambiguous(
    readings: list[dict[str, float]], places: list[str], where: str, standard: bool
) -> None:
    """Refuse a number like 1,234. In a `standard` CSV file, 1.234 has a decimal point."""
    for reading, place in zip(readings, places):
        if len(set(reading.values())) > 1 and not (standard and abs(reading["."]) < 1000):
            small, large = sorted(reading.values(), key=abs)
            raise ValueError(
                f"{where}: {place}, which could mean {small:g} or {large:g}, and the other cells "
                "do not settle the decimal mark. Save the numbers without thousands separators "
                "and with four or more decimals."
            )
