"""Read dates with times of day by a table of strict formats, and refuse whatever would be a guess.

A spreadsheet drops seconds as it likes, so one column may mix several formats. Each cell is
therefore cut into its date, its time of day and its offset, and pandas reads the distinct dates and
times. pandas' own guessing would invent a missing year, and reverse the sign of GMT+0100.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtq._base.errors import ModelError

Refuse = Callable[[Any, str], None]
"""Raises if any cell is marked, with words on what is wrong with it."""

WAY_OUT = "write times as 2013-01-31 17:05, or give their format"
_NAMED = ["%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y"]
_READINGS = (["%Y %m %d", *_NAMED], ["%d %m %Y", "%d %m %y"], ["%m %d %Y", "%m %d %y"])
"""The formats of a date, with spaces for its marks. One of these lists must fit all the cells."""
_YEAR_FIRST = ["%y %m %d", "%y %b %d"]
"""These are never taken, but may show that a date is in doubt."""
_CLOCKS = [
    "%H:%M:%S",  # first, as it has the most distinct texts, and a misfit is slow
    "%H:%M",
    "%H:%M:%S.%f",
    "%I:%M%p",
    "%I:%M:%S%p",
    "%I:%M:%S.%f%p",
    "%I%p",
    "%H",
]

_TIME_OF_DAY = re.compile(
    r"(?:^|[ t:])(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?|\d\d?(?= ?[ap]\.?m)|(?<=\dt)\d\d)"
    r"( ?[ap]\.?m\.?)?( ?(?:z|utc|gmt)? ?(?:[-+]\d\d?:?(?:\d\d)?)?)(?: \(.*\))?(?=$|[ ,])"
)
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat$")
_EARLIEST_YEAR = 1800
_UNITS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_DAY_ZERO = pd.Timestamp("1899-12-30")
"""A spreadsheet's cell that has lost its date format shows the days since this one."""
_USUAL_DAYS, _USUAL_SPAN = (34_700, 51_502), 20 * 365
"""Bare numbers may be seconds. They are days if they lie from 1995 to 2040, and so close."""
_MOST_SECONDS = 1e10


class Times(NamedTuple):
    """What each cell's `clock` shows, and its `offset` from UTC if the cells give one."""

    clock: pd.Series
    offset: pd.Series | None = None


def read_times(cells: pd.Series, separator: str, form: str | None, refuse: Refuse) -> Times:
    """Read every cell in one and the same way, which must be the only way that fits them all."""
    if form in _UNITS or (not form and re.fullmatch(r"\d+([.,]\d*)?", cells.iloc[0])):
        _refuse_thousands(cells, separator, refuse)
        times = _from_numbers(cells, form, refuse)
    else:
        times = _by_format(cells, form, refuse) if form else _by_table(cells, refuse)
    refuse(
        times.clock.dt.year < _EARLIEST_YEAR, f"which lies before {_EARLIEST_YEAR}; mend its year"
    )
    return times


def _by_table(cells: pd.Series, refuse: Refuse) -> Times:
    dates, clocks, zones = (pd.Categorical(x) for x in zip(*map(_parts, cells), strict=True))
    of_day = _times_of_day(clocks.categories)[clocks.codes]
    words = pd.Index(map(_date_in_words, dates.categories))
    readings = [_parsed(words, formats)[dates.codes] for formats in _READINGS]
    day = max(readings, key=lambda reading: reading.notna().sum())
    too_early = words.str.contains(r"\b0\d{3}\b")[dates.codes]
    refuse(too_early, f"which lies before {_EARLIEST_YEAR}; mend its year")
    refuse(day.isna() | of_day.isna(), f"which fits no known format along with the rest; {WAY_OUT}")
    for other in (reading for reading in readings if reading.notna().all()):
        refuse(
            other != day, f"and no row shows whether the day or the month comes first; {WAY_OUT}"
        )
    rival = _parsed(words, _YEAR_FIRST)[dates.codes]
    if rival.notna().all():  # a log has more days than years
        lead = (day.max() - day.min()) - (rival.max() - rival.min())
        dashed = re.match(r"\d+-\d", dates.categories[0])
        if lead > pd.Timedelta(0) or (dashed and not lead):
            refuse(rival != day, f"and no row shows which number is the year; {WAY_OUT}")

    twelve_hours = clocks.categories.str.endswith("m")[clocks.codes]
    in_digits = ~words.str.contains("[a-z]")[dates.codes]
    if twelve_hours.any():
        refuse(in_digits & (clocks != "") & ~twelve_hours, "which lacks the AM or PM of other rows")
    zoned = np.asarray(zones != "")
    refuse(
        zoned != zoned[0], "but only some of the times have an offset from UTC; give all or none"
    )
    minutes = np.array([_offset(zone) for zone in zones.categories])[zones.codes]
    offset = pd.Series(pd.to_timedelta(minutes, unit="m")) if zoned[0] else None
    return Times(pd.Series(day + of_day), offset)


def _parts(cell: str) -> tuple[str, str, str]:
    """Cut a cell into its date, its time of day, and its offset from UTC."""
    cell = cell.lower()
    if not (found := _TIME_OF_DAY.search(cell)):
        return cell, "", ""
    half = f"{found[2].strip()[0]}m" if found[2] else ""
    return f"{cell[: found.start()]} {cell[found.end() :]}", found[1] + half, found[3].strip()


def _date_in_words(date: str) -> str:
    """Write a date as numbers and a month's first three letters, between spaces."""
    date = _FILLERS.sub("", date.strip())
    return " ".join(re.findall(r"\d+|(?<![a-z])[a-z]{1,3}|[^\w\s,.'/-]", date))


def _parsed(texts: pd.Index, formats: list[str]) -> Any:
    """Read each text by the first of the formats that fits it, or as NaT."""
    found = pd.Series(pd.NaT, range(len(texts)), "datetime64[us]")
    has_digits = texts.str.contains(r"\d")  # pandas would read "now"
    for form in formats:
        unread = found.isna().to_numpy() & has_digits
        found[unread] = pd.to_datetime(texts[unread], format=form, errors="coerce").as_unit("us")
    return pd.DatetimeIndex(found)


def _times_of_day(clocks: pd.Index) -> Any:
    """Return the time since midnight. No time is midnight, and 24:00 ends its day."""
    day_ends = clocks.str.fullmatch(r"24(:00)*([.,]0+)?")
    texts = clocks.str.replace(",", ".").where((clocks != "") & ~day_ends, "00")
    return _parsed(texts, _CLOCKS) - pd.Timestamp("1900-01-01") + pd.to_timedelta(1 * day_ends, "D")


def _offset(zone: str) -> int:
    """Return the minutes by which a clock is ahead of UTC."""
    if not (found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)):
        return 0
    return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0))


def _refuse_thousands(cells: pd.Series, separator: str, refuse: Refuse) -> None:
    """Refuse 1,200, and between semicolons 1.200, unless another cell shows a decimal mark."""
    for mark in ",." if separator == ";" else ",":
        grouped = cells.str.fullmatch(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
        if grouped.sum() == cells.str.contains(mark, regex=False).sum():
            refuse(grouped, f"in which '{mark}' may mark thousands or decimals; write it without")


def _from_numbers(cells: pd.Series, unit: str | None, refuse: Refuse) -> Times:
    """Read a spreadsheet's days, on the local clock, or some other `unit` since 1970, in UTC."""
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
    if not unit:
        unlikely = ~numbers.between(*_USUAL_DAYS) | (numbers.max() - numbers.min() > _USUAL_SPAN)
        refuse(unlikely, f"unlike a spreadsheet's days; {WAY_OUT}, such as 'seconds' or 'days'")
    in_days = unit in (None, "", "days")
    seconds = (numbers * _UNITS[unit or "days"]).round(0 if in_days else 6)
    refuse(~seconds.between(0, _MOST_SECONDS), f"which is not a number of {unit}")
    since = (seconds * 1e6).round().to_numpy().astype("timedelta64[us]")
    if in_days:
        return Times(pd.Series(_DAY_ZERO.as_unit("us") + since))
    return Times(pd.Series(np.datetime64(0, "us") + since), pd.Series(since * 0))


def _by_format(cells: pd.Series, form: str, refuse: Refuse) -> Times:
    if not re.search("%[YyG]", form):
        units = ", ".join(_UNITS)
        raise ModelError(f"format is {form!r}; give one with the year, or one of {units}")
    if "%Z" in form:
        raise ModelError(
            f"format is {form!r}, but one name may stand for several zones; write the name in "
            "place of %Z, and give the time zone"
        )
    if ("%p" in form) != ("%I" in form):
        raise ModelError(f"format is {form!r}; write hours as %H alone, or as %I with %p")
    try:
        instants = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise ModelError(f"format is {form!r}, which cannot be used: {error}") from None
    refuse(instants.isna(), f"which does not fit the format {form!r}")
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
