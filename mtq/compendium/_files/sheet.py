"""Text files as editors save them, and CSV files as spreadsheets save them and open them."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from mtq._base.errors import ModelError

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How an .xlsx or .ods file begins, and an .xls file."""
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
"""Without such a list, a short file from western Europe can be taken for Cyrillic."""
_SEPARATORS = ",;\t|"
_TOP = 10
"""The headings are among so many rows at the top, as a title may stand above them."""
_NUMBERS_IN_A_DATE = 2
"""At least, as in 15.03.2024 or 15 Mar 2024."""
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[ "]*[-=+@])')
"""Where a formula could begin: a spreadsheet may split a line at any of these marks."""


class Sheet(NamedTuple):
    """The rows under some headings. Each has the number that a spreadsheet shows beside it."""

    headings: list[str]
    rows: Iterator[tuple[int, list[str]]]
    separator: str


def as_text(words: str) -> str:
    """Keep a spreadsheet from taking words for a formula. Doing it twice changes nothing."""
    return _FORMULA.sub(r"\1'", words.encode(errors="backslashreplace").decode())


def read(data: bytes, are_headings: Callable[[list[str]], bool], needs: str) -> Sheet:
    """Find the row of headings, under any separator, or say that the file `needs` one.

    The csv module splits the rows, as `pandas.read_csv` does not keep their numbers.
    """
    text = re.sub(r'\A"?sep=."?\n', "", decode(data))  # Excel's hint, which is no row
    for separator in _SEPARATORS:
        rows = _rows(text, separator)
        try:
            for _, row in islice(rows, _TOP):
                headings = [" ".join(cell.split()) for cell in row]
                if are_headings(headings):
                    return Sheet(headings, _under(headings, rows), separator)
        except ModelError:  # quotes that make sense only with another separator
            continue
    first = text.strip().partition("\n")[0][:120]
    raise ModelError(f"its first row is {first!r}, but it needs {needs}")


def decode(data: bytes) -> str:
    """Return a file's text, with plain line ends."""
    from charset_normalizer import from_bytes

    if data.startswith(_WORKBOOKS):
        raise ModelError("this is a workbook; save the sheet as CSV")
    # The library would take "?×" in UTF-8 for Windows-1252, so valid UTF-8 leaves it no choice.
    is_utf_8 = b"\0" not in data and data.decode(errors="replace").encode() == data
    # By default, text with many odd characters is refused in every encoding.
    text = from_bytes(data, cp_isolation=["utf_8"] if is_utf_8 else _ENCODINGS, threshold=1).best()
    if text is None:
        raise ModelError("it is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return re.sub(r"\r\n?", "\n", str(text).removeprefix("\N{BYTE ORDER MARK}"))


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not blank. A quotation mark that is left open would swallow some."""
    lines = io.StringIO(text + "\n\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            joined = "".join(row)
            if "\n" in joined and _swallows(row, separator):
                raise _open_quote(number)
            if joined.strip():
                yield number, row
    except csv.Error:  # a cell of over 100,000 characters
        raise _open_quote(number + 1) from None


def _swallows(row: list[str], separator: str) -> bool:
    """Tell a note of several lines from a cell that holds other rows, or runs to the end.

    A line of it is a row if it has a date like one in the row's other cells. So is a line as wide
    as the row, unless it has no date and is unlike those of them that have numbers.
    """
    lines = [line for cell in row if "\n" in cell for line in cell.split("\n")]
    own = {_shape(cell) for cell in row if "\n" not in cell and re.search(r"\d", cell)}
    for pieces in (line.split(separator) for line in lines if separator in line):
        shapes = set(map(_shape, pieces))
        dates = {shape for shape in shapes if shape.count("0") >= _NUMBERS_IN_A_DATE}
        wide = len(pieces) >= len(row)
        if dates & own or (wide and (dates or shapes & own or not own)):
            return True
    return row[-1].endswith("\n\n")


def _shape(cell: str) -> str:
    """Return a cell with 0 for each number and a for each word."""
    return re.sub(r"\d+(\.\d+)?", "0", re.sub(r"[^\W\d]+", "a", cell.strip(' "')))


def _open_quote(number: int) -> ModelError:
    return ModelError(
        f'row {number} opens a quotation mark (") that takes in the rows after it; remove it'
    )


def _under(
    headings: list[str], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[str]]]:
    """Give each row a cell for every heading."""
    width = len(headings)
    for number, row in rows:
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise ModelError(f"row {number} has more cells than there are headings")
            row = (row + [""] * width)[:width]
        yield number, row
