"""A log of starts and ends gives the same times however it was saved, or names the row."""

import pandas as pd
import pytest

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
