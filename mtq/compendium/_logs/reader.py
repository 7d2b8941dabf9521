"""Read a log of starts and ends, however a spreadsheet or a database has saved it."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mtq._base import checks
from mtq._base.errors import ModelError
from mtq.compendium._files import sheet
from mtq.compendium._files.places import nearest_copy
from mtq.compendium._parameters.kinds import ParameterError

if TYPE_CHECKING:
    import pandas as pd

    from mtq.compendium._logs.times import Times

MAX_ROWS = 5_000_000
"""A million rows take some seconds, and about a gigabyte."""
_ABSENT = {"", "null", "none", "na", "n/a", "#n/a", "nan", "nat", "<na>", "\\n", "-"}
_ABSENT |= {"now", "today", "unknown", "ongoing", "open", "running"}
"""What programs and people write for a missing value, or for a stay that goes on."""
_NOT_YET = re.compile(
    r"0000-00-00|0001-01-01|infinity|2958465\b|[2-9]999\W12\W31|(31\W\w+|\w+\W31,?)\W[2-9]999"
)
"""A database's or a spreadsheet's placeholders, however the other times are written."""
_PLACEHOLDER_YEARS = 25
"""Any end that is so far past the last start is a placeholder too."""
_LONE_YEARS, _SHARED_YEARS = 5, 1
"""So is the last end, if nothing happens for this long before it, nor for as long as the rest of
the log lasts. The second holds if several rows have that end."""
_YEAR = np.timedelta64(365, "D")
_NAMED_ROWS = 5


def read_log(
    path: str | Path | pd.DataFrame,
    *,
    start: str = "start",
    end: str = "end",
    format: str | None = None,
    timezone: str | None = None,
    unfinished: bool = False,
) -> pd.DataFrame:
    """Read a CSV file or a DataFrame with a row for each customer, of at most 5 million.

    Other columns are ignored. The separator may be a comma, a semicolon, a tab or a bar.

    Parameters
    ----------
    path : str, Path or pandas.DataFrame
        The file. A relative path that is not found is looked for in the book's `notebooks/`.
    start, end : str
        The headings of the two columns, in any case.
    format : str, optional
        As for `strptime`, such as ``"%d/%m/%Y %H:%M"``; or ``"seconds"``, ``"minutes"`` or
        ``"hours"`` since 1970, in UTC; or a spreadsheet's ``"days"``. Without it a date has its
        year first, a month's name, or a day and a month whose order some row shows.
    timezone : str, optional
        Such as ``"Europe/Berlin"``: the clock that the log follows, and the zone of the result.
        Without it the result has no zone, and times with an offset from UTC are moved to the offset
        of the first row. Either way, the difference of two times is the true one.
    unfinished : bool
        Whether to accept a stay that has not ended, whose end is empty, a word such as NULL, or a
        placeholder such as 9999-12-31. It then has NaT for its end.

    Returns
    -------
    pandas.DataFrame
        The columns `start` and `end`, sorted by `start`, and indexed by the row of the file. Its
        `attrs` hold the ``"first row"`` as written, ``"notes"`` on what was assumed, and the
        ``"clock"``: pairs of the hours since the first start, and the hours by which the local
        clock is ahead from then on of what it was at the first start.

    Raises
    ------
    ModelError
        If a time is missing, unreadable or ambiguous, or ends before its start. It names the rows.
    """
    import pandas as pd

    options = {"start": start, "end": end, "format": format or "", "timezone": timezone or ""}
    for name, value in options.items():
        if not isinstance(value, str):
            raise ParameterError(f"{name} is {checks.described(value)}; give text")
    if not isinstance(path, str | Path | pd.DataFrame):
        raise ParameterError(f"path is {checks.described(path)}; give a CSV file or a DataFrame")
    try:
        cells, separator = _cells(path, [start, end])
        return _log(cells, separator, format, _zone(timezone), unfinished)
    except OSError as error:
        raise ParameterError(f"cannot read {path}: {error.strerror}") from None
    except ModelError as error:
        source = "the DataFrame" if isinstance(path, pd.DataFrame) else path
        raise ParameterError(f"{source}: {error}") from None


def _zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        known = zoneinfo.available_timezones()
        raise ModelError(checks.unknown("time zone", name, sorted(known))) from None


def _cells(source: Any, wanted: list[str]) -> tuple[pd.DataFrame, str]:
    """Return the two columns as text, by a spreadsheet's row numbers, and the file's separator."""
    import pandas as pd

    keys = [" ".join(name.split()).casefold() for name in wanted]
    needs = f"columns headed {wanted[0]} and {wanted[1]}; name the columns that it has instead"
    if keys[0] == keys[1]:
        raise ModelError(f"the start and the end are both to be read from {wanted[0]}")

    def has_both(headings: list[str]) -> bool:
        return set(keys) <= {heading.casefold() for heading in headings}

    rows: Iterator[tuple[Any, Any]]
    if isinstance(source, pd.DataFrame):
        headings = [" ".join(str(label).split()) for label in source.columns]
        if not has_both(headings):
            raise ModelError(f"its columns are {checks.listing(headings)}, but it needs {needs}")
        labels = source.index if source.index.is_unique else range(len(source))
        rows = zip(labels, source.itertuples(index=False), strict=True)
        separator = ""
    else:
        headings, rows, separator = sheet.read(_found(source).read_bytes(), has_both, needs)
    headings = [heading.casefold() for heading in headings]
    for key in keys:
        if headings.count(key) > 1:
            raise ModelError(f"two columns are headed {key}; keep one")
    first, last = map(headings.index, keys)
    numbers, starts, ends = [], [], []
    for number, row in islice(rows, MAX_ROWS + 1):
        numbers.append(number)
        starts.append(" ".join(str(row[first]).split() or _comment(row[0])))
        ends.append(" ".join(str(row[last]).split()))
    if not numbers:
        raise ModelError("it has no rows under its headings")
    if len(numbers) > MAX_ROWS:
        raise ModelError(f"it has more than {MAX_ROWS:,} rows; keep the latest")
    return pd.DataFrame({"start": starts, "end": ends}, index=numbers, dtype=object), separator


def _comment(cell: Any) -> list[str]:
    """Return the words of a row's first cell, if they open a comment."""
    return str(cell).split() if str(cell).startswith("#") else []


def _found(path: str | Path) -> Path:
    for found in (Path(path).expanduser(), nearest_copy() / "notebooks" / path):
        if found.is_file():
            return found
    raise ModelError("there is no such file")


def _log(
    cells: pd.DataFrame,
    separator: str,
    form: str | None,
    zone: zoneinfo.ZoneInfo | None,
    unfinished: bool,
) -> pd.DataFrame:
    import pandas as pd

    from mtq.compendium._logs.times import read_times

    def refuse(bad: Any, problem: str) -> None:
        for row in (rows := cells.index[np.asarray(bad)])[:1]:
            raise _fault(rows, problem.format(**cells.loc[[row]].iloc[0]))

    # The cells row by row, so that the first fault in the file is the one that is named.
    text = cells.to_numpy().ravel()
    absent = np.array([len(cell) < 8 and cell.lower() in _ABSENT for cell in text])
    refuse(absent[::2], "has no start; fill it in")
    refuse([cell[0] == "#" for cell in text[::2]], "is a comment, as it starts with #; remove it")
    not_yet = np.zeros(len(text), dtype=bool)
    not_yet[1::2] = [bool(_NOT_YET.match(cell)) for cell in text[1::2]]
    in_words = [cell.replace(" ", "").isalpha() for cell in text[1::2]] & ~(absent | not_yet)[1::2]
    refuse(in_words, "has the end {end!r}; if the stay is still running, leave it empty")
    places = np.flatnonzero(~absent & ~not_yet)

    def refuse_cells(bad: Any, problem: str) -> None:
        for place in (marked := places[np.asarray(bad)])[:1]:
            rows = cells.index[np.unique(marked // 2)]
            raise _fault(rows, f"has the {cells.columns[place % 2]} {text[place]!r}, {problem}")

    times = read_times(pd.Series(text[places], dtype=object), separator, form, refuse_cells)

    def by_row(values: pd.Series) -> pd.DataFrame:
        every = values.set_axis(places).reindex(range(len(text)))
        columns = {"start": every.iloc[::2].array, "end": every.iloc[1::2].array}
        return pd.DataFrame(columns, index=cells.index)

    clock = by_row(times.clock)
    placeholder = _far_ahead(clock) | not_yet[1::2]
    clock.loc[placeholder, "end"] = pd.NaT
    if not unfinished:
        way_out = "if the stay is still running, read the log with unfinished=True"
        refuse(placeholder, "has the placeholder {end!r} for its end; " + way_out)
        refuse(clock["end"].isna(), "has no end; " + way_out)
    notes = _counted(placeholder, "of the ends look like placeholders, and count as unfinished")

    log = _on_one_clock(clock, times, by_row, zone, notes)
    backwards = log["start"] - log["end"]
    early = "ends at {end!r}, before it starts at {start!r}"
    if zone is None and times.offset is None and backwards.max() <= pd.Timedelta(hours=1):
        early += "; if a clock change explains that, give the time zone"
    refuse(backwards > pd.Timedelta(0), early)

    local = clock["start"] if zone is None else log["start"].dt.tz_localize(None)
    log.attrs = {
        "first row": (cells.index[0], *cells.iloc[0]),
        "notes": notes,
        "clock": _clock_changes(log["start"], local),
    }
    return log.sort_values(["start", "end"])


def _far_ahead(clock: pd.DataFrame) -> pd.Series:
    """Mark the ends that lie too far past the rest of the log to have happened."""
    starts, ends = clock["start"], clock["end"]
    far = ends.dt.year >= starts.dt.year.max() + _PLACEHOLDER_YEARS
    last = ends == ends[~far].max()
    rest = max(starts.max(), ends[~far & ~last].max())
    years = _SHARED_YEARS if last.sum() > 1 else _LONE_YEARS
    return far | (last & (ends - rest > max(rest - starts.min(), years * _YEAR)))


def _fault(rows: pd.Index, problem: str) -> ModelError:
    """Word what is wrong with the first of some rows, and count the rest."""
    named = ", ".join(map(str, rows[:_NAMED_ROWS])) + ", ..." * (len(rows) > _NAMED_ROWS)
    others = f" ({len(rows):,} rows are at fault: {named})" if len(rows) > 1 else ""
    return ModelError(f"row {rows[0]} {problem}{others}")


def _counted(marked: pd.Series, words: str) -> list[str]:
    rows = marked.index[marked]
    return [f"{len(rows):,} {words} (first in row {rows[0]})"] if len(rows) else []


def _on_one_clock(
    clock: pd.DataFrame, times: Times, by_row: Any, zone: zoneinfo.ZoneInfo | None, notes: list[str]
) -> pd.DataFrame:
    """Return times whose differences are true, and add to `notes` what that has assumed."""
    if times.offset is not None:
        utc = clock - by_row(times.offset)
        if zone is None:
            return utc + times.offset.iloc[0]
        return utc.apply(lambda column: column.dt.tz_localize("UTC").dt.tz_convert(zone))
    if zone is None:
        return clock

    def placed(summer: bool) -> pd.DataFrame:
        which = {"ambiguous": np.full(len(clock), summer), "nonexistent": "shift_forward"}
        return clock.apply(lambda column: column.dt.tz_localize(zone, **which))

    # An hour that came twice: take the shortest stay that the two times allow.
    earlier, later = placed(True), placed(False)
    log = earlier.copy()
    log["end"] = earlier["end"].mask(earlier["end"] < earlier["start"], later["end"])
    log["start"] = later["start"].mask(later["start"] > log["end"], earlier["start"])
    twice = ((earlier != later) & clock.notna()).any(axis=1)
    notes += _counted(twice, "rows touch an hour that came twice, and get their shortest reading")
    shown = log.apply(lambda column: column.dt.tz_localize(None))
    skipped = ((shown != clock) & clock.notna()).any(axis=1)
    notes += _counted(skipped, "rows name a time that the clock skipped, and are moved to its end")
    return log


def _clock_changes(starts: pd.Series, local: pd.Series) -> tuple[tuple[float, float], ...]:
    """List when the local clock has moved against true time, both in hours from the first start."""
    order = np.argsort(starts.array, kind="stable")
    true, shown = (
        (times - times.iloc[order[0]]).dt.total_seconds().to_numpy()[order] / 3600
        for times in (starts, local)
    )
    ahead = (shown - true).round(6)
    changed = np.append(True, np.diff(ahead) != 0)
    return tuple(zip(true[changed].tolist(), ahead[changed].tolist(), strict=True))
