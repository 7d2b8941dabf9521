"""A log of starts and ends gives the same times however it was saved, or names the row."""

from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mtq
from mtq.compendium import read_log

TIMES = pd.DataFrame(
    {
        "start": pd.to_datetime(["2013-01-02 05:17", "2013-01-31 18:00"]),
        "end": pd.to_datetime(["2013-01-02 13:05", "2013-02-01 00:00"]),
    }
)
ISO = "start,end\n2013-01-02 05:17,2013-01-02 13:05\n2013-01-31 18:00,2013-02-01 00:00\n"
SAVED = {
    "plain": ISO.encode(),
    "byte-order mark and CRLF": ISO.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": ISO.replace(",", "\t").encode("utf-16"),
    "hint, title, blank rows": f"sep=;\nCafé;\n;\n{ISO.replace(',', ';')};\n".encode("cp1252"),
    "other columns": b'id, End ,START\n"a,b",2013-02-01,2013-01-31T18:00:00\n'
    b"c,2013/01/02 13:05,2013-01-02 05:17",
    "month first": b"start,end\n1/2/2013 5:17,1/2/2013 13:05\n1/31/2013 18:00,2/1/2013\n",
    "AM and PM": b"start,end\n1/2/13 5:17 AM,1/2/13 1:05 PM\n1/31/13 6:00 PM,2/1/13\n",
    "day first": b"start;end\n02.01.2013 05:17;02.01.2013 13:05\n31.01.2013 18:00;01.02.2013 00:00",
    "month names": b'start,end\n2-Jan-13 5:17,"Jan 2, 2013 1:05 PM"\n31 Jan 2013 18:00,1 Feb 2013',
    "serial numbers": b"start;end\n41276,220138889;41276,545138889\n41305,75;41306\n",
    "a note of two lines": b'start,end,note\n2013-01-02 05:17,2013-01-02 13:05,"a\nb, c, 2"\n'
    b"2013-01-31 18:00,2013-01-31 24:00,",
    "words": b"start;end\nWed Jan 2 5:17:00 AM 2013;January 2nd, 2013 at 1:05 p.m.\n"
    b"31JAN2013:6:00 PM;2013-Feb-01",
    "UTC": b"start,end\n2013-01-02 05:17 UTC,2013-01-02 13:05:00.000 GMT\n"
    b"2013-01-31 18:00Z,2013-02-01 00:00+00",
    "offsets": b"start,end\n2013-01-02T05:17-05:00,2013-01-02T18:05Z\n"
    b"2013-01-31T19:00-04:00,2013-02-01T00:00-05:00",
}
FAULTS = {
    "row 3 has no end": ISO.replace("2013-02-01 00:00", ""),
    "row 3 has the start 'soon'": ISO.replace("2013-01-31 18:00", "soon"),
    "row 2 has the end '2013-01-32 13:05'": ISO.replace("02 13", "32 13"),
    "row 2 ends at .* before it starts": ISO.replace("13:05", "03:05"),
    "row 2 .* whether the day or the month": "start,end\n1/2/2013 5:17,1/2/2013 13:05\n",
    "row 2 has the start '1.5'": "start,end\n1.5,2.5\n",
    "row 2 .* which number is the year": "start,end\n24-03-15 08:00,24-03-15 09:30\n"
    "24-03-16 22:00,24-03-17 01:00",
    "row 2 has the start '24/03/15 23:00'": "start,end\n24/03/15 23:00,24/03/16 01:00",
    "row 2 has the start '28800'.*seconds": "start,end\n28800,34200\n",
    "row 2 has the start '28900'.*seconds": "start,end\n28900,28930\n29000,29100\n",
    "row 2 has the start '36600.5'.*seconds": "start,end\n36600.5,36601\n50000.5,50002\n",
    "row 2 has the start 'Mar 15 08:00'": "start,end\nMar 15 08:00,Mar 15 09:00\n",
    "row 2 has the start '2024-03-15 08:00 EST'": "start,end\n2024-03-15 08:00 EST,2024-03-16\n",
    "row 2 has the end '2024-03-15 24:01'": "start,end\n2024-03-15,2024-03-15 24:01\n",
    "row 2 has the end '2024-03-16 1:00'": "start,end\n2024-03-15 1:00 PM,2024-03-16 1:00\n",
    "row 2 has the end '2024-03-16 01:00'": "start,end\n2024-03-15 01:00Z,2024-03-16 01:00\n",
    "clock change": "start,end\n2024-11-03 01:50,2024-11-03 01:05\n",
    "row 3 has the placeholder": ISO.replace("2013-02-01 00:00", "9999-12-31"),
    "row 3 opens a quotation": "start,end,note\n2024-01-01,2024-01-02,\n"
    '2024-01-01,2024-01-02,"urgent'
    "\n2024-01-01,2024-01-02,\n2024-01-01,2024-01-02,\n",
    "row 2 opens a quotation": 'start,end,note\n2024-01-01,2024-01-02,"a\n'
    '2024-01-01,2024-01-02,"b\n',
    "row 2 opens a quotation mark": 'note,start,end\n"a,2024-01-01,2024-01-02\n'
    'b",2024-01-01,2024-01-02\n',
    "row 2 opens a quotation mark .": 'start,end,note,ward\n2024-01-01,2024-01-02,"a\n'
    '2024-01-01,2024-01-02,b",c\n',
    "row 2 opens a": 'start,end,note\n2024-01-01 08:00,2024-01-01 09:00,"a\n'
    '2024-01-02 08:00:30,2024-01-03,b"\n',
    "row 3 is a comment": ISO.replace("2013-01-31", "# saved on 2013-01-31"),
    "row 2 is a comment": "id,start,end\n# a note\n1,2024-01-01,2024-01-02\n",
    "row 2 has the start '0014-01-02 05:17', which lies before": ISO.replace("2013", "0014", 1),
    r"row 2 ends at .*\(28 rows are at fault: 2, 3, 4, 5, 6, \.\.\.": "start,end\n"
    + "2024-01-02,2024-01-01\n" * 28,
    r"row 3 has the start 'x 1'.*\(2 rows are at fault: 3, 4": "start,end\n2024-01-01,2024-01-02\n"
    + "x 1,x 2\n" * 2,
    "row 3 has the end 'in care'.*leave it empty": ISO.replace("2013-02-01 00:00", "in care"),
    "row 2 has more cells": "start,end\n41276,22,41276,54\n",
    "columns headed start and end": ISO.replace("end", "stop"),
    "two columns are headed end": ISO.replace("end", "end,end"),
    "no rows": "start,end\n",
    "workbook": "PK\x03\x04",
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_every_form_gives_the_same_times(tmp_path, data):
    (tmp_path / "log.csv").write_bytes(data)
    assert (read_log(tmp_path / "log.csv").to_numpy() == TIMES.to_numpy()).all()


@pytest.mark.parametrize(("message", "text"), FAULTS.items(), ids=FAULTS)
def test_a_fault_is_named(tmp_path, message, text):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(mtq.ModelError, match=message):
        read_log(tmp_path / "log.csv")


def test_the_books_own_log_is_found_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(read_log("data/laguardia-2013.csv")) == 14_780
    with pytest.raises(mtq.ModelError, match="no such file"):
        read_log("data/mine.csv")


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text)
    return read_log(tmp_path / "log.csv", **options)


NEW_YORK = {"timezone": "America/New_York"}


@pytest.mark.parametrize(
    ("row", "options", "start", "hours"),
    [
        ("15/03/24 08:00,15/03/24 09:30", {}, "2024-03-15 08:00", 1.5),
        ("24-03-15 08:00,24-03-15 09:30", {"format": "%y-%m-%d %H:%M"}, "2024-03-15 08:00", 1.5),
        ("15 Mar 2024 08:00 +0900,15 Mar 2024 09:00 +0900", {}, "2024-03-15 08:00", 1),
        (
            "Sun Oct 27 2024 01:30:00 GMT+0200,Sun Oct 27 2024 04:30:00 GMT+0100 (CET)",
            {},
            "2024-10-27 01:30",
            4,
        ),
        (
            "2024 87 01:30 +0200,2024 87 04:30 +0100",
            {"format": "%Y %j %H:%M %z"},
            "2024-03-27 01:30",
            4,
        ),
        ("2024-03-15 08:30 AM,2024-03-15 12:30 PM", {}, "2024-03-15 08:30", 4),
        ("2204-03-01 08:00,2205-03-05 08:00", {}, "2204-03-01 08:00", 369 * 24),
        (
            "15 September 2024 8 pm,16 Sept. 2024 1:30:00.5 AM",
            {},
            "2024-09-15 20:00",
            5.5 + 1 / 7200,
        ),
        ("2024-03-15T08,2024-03-15T10", {}, "2024-03-15 08:00", 2),
        ("45366,45370", {}, "2024-03-15", 96),
        ("28800,34200", {"format": "seconds"}, "1970-01-01 08:00", 1.5),
        ("2024-11-03 01:50,2024-11-03 01:05", NEW_YORK, "2024-11-03 01:50", 0.25),
        ("2024-03-10 01:30,2024-03-10 03:30", NEW_YORK, "2024-03-10 01:30", 1),
        ("2024-07-01 12:00Z,2024-07-01 13:00Z", NEW_YORK, "2024-07-01 08:00", 1),
        (
            "2024-03-15 08:00:00.000000000+0100,2024-03-15 10:00:00.000000000+0200",
            {"format": "%Y-%m-%d %H:%M:%S.%f%z"},
            "2024-03-15 08:00",
            1,
        ),
        ("1710052200,1710059400", {"format": "seconds", **NEW_YORK}, "2024-03-10 01:30", 2),
        (
            "2024-07-01 12Z,2024-07-01 13Z",
            {"format": "%Y-%m-%d %HZ", **NEW_YORK},
            "2024-07-01 08:00",
            1,
        ),
        (
            "01:30 +0200 27-10-2024,04:30 +0100 27-10-2024",
            {"format": "%H:%M %z %d-%m-%Y"},
            "2024-10-27 01:30",
            4,
        ),
    ],
)
def test_a_start_and_a_length(tmp_path, row, options, start, hours):
    ((began, ended),) = read(tmp_path, f"start,end\n{row}", **options).itertuples(index=False)
    assert began.tz_localize(None) == pd.Timestamp(start)
    assert ended - began == pd.Timedelta(hours=hours).round("ms")


@pytest.mark.parametrize("options", [{}, NEW_YORK])
@pytest.mark.parametrize(
    "end", ["", "NULL", "NaT", "9999-12-31", "2099-12-31 23:59", "2030-01-01", "0000-00-00"]
)
def test_named_columns_and_a_stay_that_has_not_ended(tmp_path, end, options):
    text = ISO.replace("start,end", "Admitted,DISCHARGED").replace("2013-02-01 00:00", end)
    log = read(tmp_path, text, start="admitted", end="Discharged", unfinished=True, **options)
    assert log["end"].isna().tolist() == [False, True] and list(log.columns) == ["start", "end"]
    assert log.attrs["first row"] == (2, "2013-01-02 05:17", "2013-01-02 13:05")
    assert bool(log.attrs["notes"]) == end[:1].isdigit()


@pytest.mark.parametrize("start", ["15/03/2024 08:00", "2024-03-15 08:00Z", "2024-03-15 8:00 AM"])
def test_a_placeholder_need_not_be_written_like_the_times(tmp_path, start):
    log = read(tmp_path, f"start,end\n{start},9999-12-31 23:59:59", unfinished=True)
    assert log["end"].isna().all()


@pytest.mark.parametrize("form", [None, "%d/%m/%Y %H:%M"])
@pytest.mark.parametrize("end", ["now", "Today", "Unknown", "ongoing", "open", "31/12/9999"])
def test_a_word_or_a_placeholder_is_a_running_stay_with_a_format_too(tmp_path, end, form):
    log = read(tmp_path, f"start,end\n15/03/2024 08:00,{end}", format=form, unfinished=True)
    assert log["end"].isna().all()


@pytest.mark.parametrize(
    ("row", "form", "message"),
    [
        ('"1,200","1,500"', "seconds", "thousands or decimals"),
        ("2024-03-15 08:30 AM,2024-03-15 09:30 PM", "%Y-%m-%d %H:%M %p", "as %I with %p"),
        ("2024-03-15 08:30,2024-03-15 09:30", "%Y-%m-%d %I:%M", "as %I with %p"),
        ("now,2024-03-15", "%Y-%m-%d", "has no start"),
    ],
)
def test_a_format_that_would_be_misread_is_refused(tmp_path, row, form, message):
    with pytest.raises(mtq.ModelError, match=message):
        read(tmp_path, f"start,end\n{row}", format=form)


def test_a_mark_is_decimal_only_if_the_file_shows_it(tmp_path):
    with pytest.raises(mtq.ModelError, match="thousands or decimals"):
        read(tmp_path, "start;end\n950;1.200\n1.200;1.500", format="seconds")
    for rows in ("start;end\n0.900;1.200", "start;end\n0,900;1,200", "start,end\n1.200,1.500"):
        log = read(tmp_path, rows, format="seconds")
        assert (log["end"] - log["start"]).dt.total_seconds().item() == pytest.approx(0.3)


def test_a_late_end_is_a_placeholder_if_rows_share_it_and_the_log_is_short_beside_it(tmp_path):
    def unfinished(*rows):
        return read(tmp_path, "\n".join(["start,end", *rows]), unfinished=True)["end"].isna().sum()

    late = "2024-03-15,2025-12-31"
    assert unfinished(late, late, "2024-03-01,2024-03-20") == 2
    assert unfinished(late, "2024-03-01,2024-03-20") == 0
    assert unfinished(late, late, "2020-03-01,2024-03-20") == 0


def test_a_dataframe_is_read_and_other_things_are_refused():
    frame = TIMES.assign(end=[TIMES["end"][0], pd.NaT]).set_axis([7, 7])
    assert read_log(frame, unfinished=True)["start"].tolist() == TIMES["start"].tolist()
    for path, options in [
        (None, {}),
        (TIMES, {"format": "mixed"}),
        (pd.DataFrame({"start": ["Mar 15"], "end": ["Mar 16"]}), {"format": "%b %d"}),
        (pd.DataFrame({"start": ["2024 CET"], "end": ["2025 CET"]}), {"format": "%Y %Z"}),
        (TIMES, {"timezone": "Berlin"}),
    ]:
        with pytest.raises(mtq.ModelError):
            read_log(path, **options)


@given(
    st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%a, %d %b %Y %X"]
    ),
)
def test_a_time_is_read_as_it_was_written_or_refused(times, form):
    times = sorted(time.replace(microsecond=0) for time in times)
    text = [time.strftime(form) for time in times]
    try:
        log = read_log(pd.DataFrame({"start": text, "end": text}))
    except mtq.ModelError as error:
        assert "no row shows" in str(error) and form[1] in "dm"
    else:
        assert log["start"].tolist() == times
