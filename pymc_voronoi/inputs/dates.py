"""Dates and durations as inputs. A fit stores them in seconds, dates since 1970 in UTC."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.aliases import Floats, Json
from pymc_voronoi.inputs.arrays import Column, name_rows
from pymc_voronoi.inputs.types import Stated

ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
DATES = (np.datetime64, datetime.date, pd.Period)
DURATIONS = (np.timedelta64, datetime.timedelta)

# These patterns only recognise dates, in lower case and without accents. They never read one.
_DAY, _MONTH, _YEAR = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])", r"(?:1[6-9]|2[01])\d\d"
_ANY_YEAR = rf"(?:{_YEAR}|'?\d\d)"
_MONTH_NAMES = """
    jan january januar janvier janv enero ene gennaio gen janeiro januari
    feb february februar fevrier fevr fev febrero febbraio fevereiro februari
    mar march marz mrz mars marzo marco maart mrt apr april avril avr abril abr aprile
    may mai mayo maggio mag maio mei maj jun june juni juin junio giugno giu junho
    jul july juli juillet juil julio luglio lug julho aug august aout agosto ago augustus
    sep sept september septembre septiembre settembre setembro set
    oct october okt oktober octobre octubre ottobre ott outubro out
    nov november novembre noviembre novembro
    dec december dez dezember decembre diciembre dic dicembre dezembro
"""
_NAME = rf"(?:{'|'.join(_MONTH_NAMES.split())})"
_ORDINAL = rf"{_DAY}(?:st|nd|rd|th|er)?"
_MARK = r"(?: ?[-/._] ?| )"
_GAP = r"[-/._, ]*(?:(?:of|de) )?"
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_BEFORE = rf"(?:{_WEEKDAY}[., ]+)?(?:{_CLOCK}[, ]+)?"
_AFTER = rf"\.?(?:[-, t_:@]+(?:(?:at |um )?\d\d?(?:[:.h]?\d\d|h| ?[ap]\.?m).*|{_WEEKDAY}))?"
_FORMS = (
    rf"(?:{_DAY}{_MARK}{_MONTH}|{_MONTH}{_MARK}{_DAY}){_MARK}{_ANY_YEAR}",
    rf"{_ANY_YEAR}{_MARK}{_MONTH}{_MARK}\d\d(?<=[0-2]\d|3[01])|{_YEAR}{_MARK}{_MONTH}{_MARK}{_DAY}",
    rf"{_ORDINAL}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_ORDINAL}[-/., ]+(?:{_CLOCK} (?:[a-z]+ )?)?{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
    rf"{_NAME}(?:{_GAP}{_YEAR}|[-/']\d\d| '\d\d)",
    rf"{_MONTH}[-/]{_YEAR}|{_YEAR}[-/]{_MONTH}",
    rf"{_YEAR}[01]\d[0-3]\d(?=[ t_]\d)",
    rf"{_YEAR} ?[年년] ?{_MONTH} ?[月월](?: ?{_DAY} ?[日일])?",
)
_WRITTEN_DATE = re.compile(rf"{_BEFORE}(?:{'|'.join(_FORMS)}){_AFTER}")
_DATE_SHAPE = re.compile(r"\d+[-/.]\d+(?:[-/.]\d+)?")


class Duration(Stated):
    """An input that is a length of time."""

    tag = "duration"

    def encode(self, column: Column, place: str, rows: pd.Index | None) -> Floats:
        """Give the durations in seconds."""
        values = _without_numbers(column, place, rows, "durations")
        try:
            return pd.to_timedelta(values).dt.total_seconds().to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{place} must hold durations: {error}") from error

    def decode(self, x: Floats) -> pd.Index:
        """Give the durations of these many seconds."""
        return pd.TimedeltaIndex(_microseconds(x).astype("timedelta64[us]"))

    def text(self, x: float) -> str:
        """Write a duration, in whole seconds if the range is long."""
        return super().text(round(x) if self.width >= 600 else x)


@dataclass(frozen=True)
class Date(Stated):
    """An input that is a moment in time."""

    zone: str | None = None

    tag = "date"

    @property
    def details(self) -> Json:
        """What is saved beside the type and the range."""
        return {"zone": self.zone}

    def encode(self, column: Column, place: str, rows: pd.Index | None) -> Floats:
        """Give the dates in seconds. Those without a time zone are in the input's own."""
        values = _without_numbers(column, place, rows, "dates")
        if values.dtype.kind != "M":
            values = values.astype(object).map(lambda value: _timestamp(value, place))
        aware = _zone(values) is not None
        try:
            if values.dtype == object and any(time.tzinfo for time in values):
                aware = True
                values = values.map(
                    lambda time: time if time.tzinfo else time.tz_localize(self.zone)
                )
            times = pd.DatetimeIndex(pd.to_datetime(values, utc=aware))
            times = times if aware else times.tz_localize(self.zone or "UTC")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{place} must hold dates: {error}") from error
        if aware and self.zone is None:
            raise ValueError(
                f"{place} has a time zone, but the input was defined without one. "
                "Remove it with .dt.tz_localize(None), or give both a time zone."
            )
        return np.where(times.isna(), np.nan, times.as_unit("us").asi8 / 1e6)

    def decode(self, x: Floats) -> pd.Index:
        """Give the dates at these seconds."""
        times = pd.DatetimeIndex(_microseconds(x).astype("datetime64[us]"))
        return times if self.zone is None else times.tz_localize("UTC").tz_convert(self.zone)

    def text(self, x: float) -> str:
        """Write a date no more finely than the range calls for."""
        steps = ((30 * 86400, "%Y-%m-%d"), (3600, "%Y-%m-%d %H:%M"), (0, "%Y-%m-%d %H:%M:%S"))
        form = next(form for least, form in steps if self.width >= least)
        return str(self.decode(np.array([x]))[0].strftime(form))


def time_type(column: Column) -> Date | Duration | None:
    """Give the type of a column of dates or durations, with an empty range."""
    if column.dtype.kind in "biuf" or (values := pd.Series(column).dropna()).empty:
        return None
    if isinstance(values.iloc[0], DURATIONS):
        return Duration(0, 0)
    return Date(0, 0, _zone(values)) if isinstance(values.iloc[0], DATES) else None


def time_range(ends: object) -> Date | Duration | None:
    """Read an entry of ``bounds``, if it is a pair of dates or durations."""
    if not isinstance(ends, list | tuple | np.ndarray | pd.Series | pd.Index):
        return None
    if np.asarray(ends, dtype=object).shape != (2,):
        return None
    dated = [isinstance(end, str) and ISO_DATE.fullmatch(end) for end in ends]
    pair = pd.Series([pd.Timestamp(end) if text else end for end, text in zip(ends, dated)])
    if (kind := time_type(pair)) is None:
        return None
    return kind.between(*kind.encode(pair, "bounds", None))


def written_date(labels: Iterable[object]) -> str | None:
    """Give one of some distinct labels as an example, if most of them are dates held as text.

    Codes such as 10-10-10 are dates only by chance. Their neighbours, such as 20-20-20, have the
    same shape but are no dates, and so a few of those rule dates out.
    """
    texts = [
        label.decode(errors="replace") if isinstance(label, bytes) else str(label)
        for label in labels
    ]
    dates, codes = [], []
    for text in texts:
        plain = _plain_text(text)
        if ISO_DATE.fullmatch(text) or _WRITTEN_DATE.fullmatch(plain):
            dates.append(text)
        elif _DATE_SHAPE.fullmatch(plain):
            codes.append(text)
    if dates and 2 * len(dates) >= len(texts) and len(dates) >= 3 * len(codes):
        return dates[0]
    return None


def _plain_text(text: str) -> str:
    """Give text in lower case, with single spaces, plain dashes and no accents."""
    parts = unicodedata.normalize("NFKD", text.casefold())
    kept = "".join(part for part in parts if unicodedata.category(part) not in ("Mn", "Cf"))
    words = unicodedata.normalize("NFC", kept).split()
    return re.sub("[\u2010-\u2015\u2212]", "-", " ".join(words))


def may_have_lost_zone(values: object) -> bool:
    """Tell whether these are dates without a zone, in a place where xarray drops one."""
    if isinstance(values, xr.DataArray):
        values = values.variable
    if not isinstance(values, xr.Variable) or isinstance(values, xr.IndexVariable):
        return False
    return isinstance(values.dtype, np.dtype) and values.dtype.kind == "M"


def _zone(values: pd.Series) -> str | None:
    """Name the time zone of the first date. One that has no portable name becomes UTC."""
    zone = getattr(next(iter(values.dropna()), None), "tzinfo", None)
    if zone is None:
        return None
    fixed = isinstance(zone, datetime.timezone) and str(zone).startswith("UTC")
    return str(zone) if fixed or hasattr(zone, "key") or hasattr(zone, "zone") else "UTC"


def _timestamp(value: object, place: str) -> pd.Timestamp:
    if isinstance(value, pd.Period):
        return value.to_timestamp()
    if isinstance(value, DATES) or pd.isna(value) or ISO_DATE.fullmatch(str(value)):
        return pd.Timestamp(pd.NaT if pd.isna(value) else value)
    raise ValueError(
        f"{place} must hold dates, as in '2020-12-31', but has {value!r}. Convert other text with "
        "pd.to_datetime, and state its format."
    )


def _without_numbers(column: Column, place: str, rows: pd.Index | None, noun: str) -> pd.Series:
    """Refuse numbers, whose unit and origin would be a guess."""
    values = pd.Series(column)
    if values.dtype.kind not in "mM":
        bare = [isinstance(v, Real) and not isinstance(v, DURATIONS) for v in values]
        if (bad := np.array(bare, bool) & values.notna().to_numpy()).any():
            raise ValueError(
                f"{place} must hold {noun}, but has a number in {name_rows(bad, rows)}."
            )
    return values


def _microseconds(seconds: Floats) -> np.ndarray:
    return np.round(np.asarray(seconds) * 1e6).astype(np.int64)
