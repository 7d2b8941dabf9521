"""Read dates with times of day in a few strict layouts, and refuse whatever would be a guess.

`pandas.to_datetime` takes one format for a whole column, or else guesses cell by cell. But a
spreadsheet drops seconds and leading zeros as it likes. So the cells are grouped by their *shape*,
the text with a 0 for each digit. A shape is matched once, and says where each field lies.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtq._base.errors import ModelError

Where = Callable[[int], str]
"""Names the cell at a position, with its text."""

WAY_OUT = "write times as 2013-01-31 17:05, or give their format"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>0000|'?00)"
_DAY = r"(?P<day>0?0)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?P<hour>0?0)(?::(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>0?0):?(?P<zone_minute>00)?)?)"
    r"(?: \(.*\))?"
)
_THEN_CLOCK = rf"(?:(?:t|,? |,? at |:){_CLOCK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_LAYOUTS = [
    re.compile(_WEEKDAY + layout)
    for layout in (
        rf"(?P<year>0000)[-/. ](?P<month>0?0)[-/. ](?P<day>0?0){_THEN_CLOCK}",
        rf"(?P<day>0?0)[-/.](?P<either>0?0)(?P<mark>[-/.]){_YEAR}{_THEN_CLOCK}",
        rf"{_DAY}[-/.]? ?{_NAME}[-/,]? ?{_YEAR}{_THEN_CLOCK}",
        rf"{_NAME}[-/ ]{_DAY}(?:[-/,] ?| ){_YEAR}{_THEN_CLOCK}",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}{_THEN_CLOCK}",
        rf"{_NAME} {_DAY},? {_CLOCK} (?P<year>0000)",
        rf"{_CLOCK},? {_DAY} {_NAME},? (?P<year>0000)",
    )
]
_SHAPE = str.maketrans("123456789", "0" * 9)
_FIELDS = ["year", "month", "either", "day", "hour", "minute", "second", "fraction"]
_CENTURY_TURNS = 69
"""A year of two digits lies in the 1900s from here on, as in POSIX."""
_EARLIEST_YEAR = 1800
_NEVER = 2200
"""A later year, such as 9999, is read as this one. It only stands for "not yet"."""
_UNITS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
_DAY_ZERO = "1899-12-30"
"""A spreadsheet's cell that has lost its date format shows the days since this one."""
_SERIALS = (10_000, 60_000)
"""Such numbers for the years 1927 to 2064. Others are times in some unknown unit."""
_LAST_SERIAL = 2_958_465
"""A spreadsheet's 31 December 9999."""


class Times(NamedTuple):
    """What each cell's `clock` shows, and its `offset` from UTC if the cells give one."""

    clock: pd.Series
    offset: pd.Series | None = None
    are_day_numbers: bool = False


def read_times(cells: pd.Series, form: str | None, where: Where) -> Times:
    """Read every cell in one and the same way, which must be the only way that fits them all."""
    if form in _UNITS or (not form and re.fullmatch(r"\d+([.,]\d*)?", cells.iloc[0])):
        return _from_numbers(cells, form, where)
    if form:
        return _by_format(cells, form, where)

    fields = _fields(cells, where)
    for kind in ("numeric", "zoned"):
        _require(fields[kind] == fields[kind].iloc[0], where)
    if fields["twelve_hours"].any():  # then a time without AM or PM has probably lost it
        _require(fields["twelve_hours"] | ~fields["timed"] | fields["in_words"], where)
    _refuse_year_first(fields, where)
    offset = pd.to_timedelta(fields["offset"], unit="m") if fields["zoned"].iloc[0] else None
    if not fields["numeric"].iloc[0]:
        return Times(_required(_clock(fields, "month", "day"), where), offset)

    readings = _clock(fields, "day", "either"), _clock(fields, "either", "day")
    month_first, day_first = readings
    if month_first.notna().all() and day_first.notna().all():
        problem = "and no row shows whether the day or the month comes first"
        _require(month_first == day_first, where, problem)
    return Times(_required(max(readings, key=pd.Series.count), where), offset)


def _require(
    good: pd.Series, where: Where, problem: str = "which is not a date and time like the others"
) -> None:
    if not good.all():
        raise ModelError(f"{where(int(np.argmin(good.to_numpy())))}, {problem}; {WAY_OUT}")


def _required(clock: pd.Series, where: Where) -> pd.Series:
    _require(clock.notna(), where)
    return clock


def _fields(cells: pd.Series, where: Where) -> pd.DataFrame:
    """Return the numbers in each cell, and what its layout is like."""
    text = cells.to_numpy(dtype=object)
    kinds, shapes = pd.factorize(np.array([cell.translate(_SHAPE) for cell in text], dtype=object))
    parts = []
    for kind, places in pd.Series(kinds).groupby(kinds).indices.items():
        shape = shapes[kind]
        found = next(filter(None, (x.fullmatch(shape.lower()) for x in _LAYOUTS)), None)
        # A lone number after the date could be anything, and so could a time zone's name.
        if not found or (found["hour"] and not (found["minute"] or found["half"] or "T" in shape)):
            problem = "which is not a date with its year, in a layout that is known"
            raise ModelError(f"{where(places[0])}, {problem}; {WAY_OUT}")
        characters = text[places].astype(f"U{len(shape)}").view(np.uint32).reshape(len(places), -1)
        parts.append(pd.DataFrame(_of_one_shape(characters, found), index=places))
    return pd.concat(parts).sort_index()


def _of_one_shape(characters: np.ndarray, found: re.Match[str]) -> dict[str, object]:
    named = found.groupdict()

    def number(field: str) -> np.ndarray:
        length = (named.get(field) or "").count("0")
        end = found.end(field) if length else 0
        digits = characters[:, end - length : end].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(length)[::-1]

    fields = {field: number(field) for field in _FIELDS}
    fields["fraction"] *= 10 ** (6 - len(named["fraction"] or ""))  # microseconds
    short_year = len(named["year"]) < 4
    if short_year:
        fields["year"] += np.where(fields["year"] < _CENTURY_TURNS, 2000, 1900)
    if named.get("name"):
        fields["month"] += 1 + _MONTHS.index(named["name"])
    if named["half"]:
        on_the_dial = fields["hour"] <= 12
        hour = fields["hour"] % 12 + 12 * (named["half"] == "p")
        fields["hour"] = np.where(on_the_dial, hour, 99)
    sign = -1 if named["sign"] == "-" else 1
    return fields | {
        "offset": sign * (60 * number("zone_hour") + number("zone_minute")),
        "zoned": bool(named["utc"] or named["sign"]),
        "numeric": "either" in named,
        "in_words": "name" in named,
        "timed": bool(named["hour"]),
        "twelve_hours": bool(named["half"]),
        "ends_may_swap": short_year and found.start("day") < found.start("year"),
        "dashed": named.get("mark") == "-",
    }


def _refuse_year_first(fields: pd.DataFrame, where: Where) -> None:
    """In 24-03-15 the year may stand at either end. A log has more days than years, if it can."""
    doubtful = fields[fields["ends_may_swap"]]
    if doubtful.empty or not (doubtful["year"] % 100).between(1, 31).all():
        return
    years, days = doubtful["year"].nunique(), doubtful["day"].nunique()
    if years > days or (years == days and doubtful["dashed"].any()):
        _require(~fields["ends_may_swap"], where, "and no row shows which number is the year")


def _clock(fields: pd.DataFrame, month: str, day: str) -> pd.Series:
    """Put the fields together, with NaT for a time that does not exist. 24:00 ends its day."""
    year = fields["year"].clip(upper=_NEVER)
    digits = (year * 10_000 + fields[month] * 100 + fields[day]).to_numpy()
    distinct, which = np.unique(digits, return_inverse=True)
    dates = pd.to_datetime(distinct.astype(str), format="%Y%m%d", errors="coerce")[which]
    seconds = 3600 * fields["hour"] + 60 * fields["minute"] + fields["second"]
    exists = (fields["minute"] < 60) & (fields["second"] <= 60) & (seconds <= 86_400)
    of_day = pd.to_timedelta(10**6 * seconds + fields["fraction"], unit="us")
    return (dates.as_unit("us") + of_day).where(exists & (year >= _EARLIEST_YEAR))


def _from_numbers(cells: pd.Series, unit: str | None, where: Where) -> Times:
    """Read a spreadsheet's days, on the local clock, or some other `unit` since 1970, in UTC."""
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
    if unit in (None, "", "days"):
        never = (pd.Timestamp(year=_NEVER, month=1, day=1) - pd.Timestamp(_DAY_ZERO)).days
        if not unit:
            problem = "which is no date, nor a spreadsheet's number for one"
            _require(numbers.between(*_SERIALS) | (numbers == _LAST_SERIAL), where, problem)
        seconds = (numbers.clip(upper=never) * 86_400).round()
        origin = pd.Timestamp(_DAY_ZERO)
        offset = None
    else:
        seconds = numbers * pd.Timedelta(1, _UNITS[unit or ""]).total_seconds()
        origin = pd.Timestamp(0)
        offset = pd.Series(pd.Timedelta(0), cells.index)
    _require(seconds.between(0, 1e10), where, f"which is not a number of {unit}")
    microseconds = (seconds * 1e6).round().to_numpy().astype("timedelta64[us]")
    return Times(pd.Series(origin.as_unit("us") + microseconds), offset, are_day_numbers=not unit)


def _by_format(cells: pd.Series, form: str, where: Where) -> Times:
    if not re.search("%[YyG]", form):
        raise ModelError(
            f"format is {form!r}; give one with the year, such as '%d/%m/%Y %H:%M', or one of "
            f"{', '.join(_UNITS)}"
        )
    if "%Z" in form:
        raise ModelError(
            f"format is {form!r}, but one name may stand for several zones; write the name in "
            "place of %Z, and give the time zone"
        )
    try:
        instants = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise ModelError(f"format is {form!r}, which cannot be used: {error}") from None
    _require(instants.notna(), where, f"which does not fit the format {form!r}")
    utc = instants.dt.tz_localize(None)

    # In a column of mixed offsets, pandas keeps the instants but not what the clocks showed.
    if form.endswith("%z"):
        clock = pd.to_datetime(cells, format=form.removesuffix("%z").rstrip(), exact=False)
    elif "%z" in form:
        clock = cells.map(lambda cell: pd.to_datetime(cell, format=form).tz_localize(None))
    elif re.search("Z|UTC|GMT", form):
        clock = utc
    else:
        return Times(utc)
    return Times(clock, clock - utc)
