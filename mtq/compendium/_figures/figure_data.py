"""What a figure plots, as plain data, and the CSV form in which it is stored."""

import csv
import io
import math
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from mtq.compendium._files.sheet import as_text

TOLERANCE = 1e-6
"""How far a plotted value may move, relative to its size, unless its figure says otherwise."""


@dataclass(frozen=True)
class Curve:
    """The (x, y, z) rows of one thing drawn, with its relative and absolute tolerances.

    `words` is empty, or holds a text for each row. Panel 0 is the figure itself.
    """

    panel: int
    name: str
    points: list[list[float]]
    tolerance: float
    floors: list[float]
    words: list[str] = field(default_factory=list)
    is_frame: bool = False
    """Whether it belongs to the axes themselves, as their limits and ticks do."""

    @property
    def is_data(self) -> bool:
        """Whether it is plotted data, and neither the frame nor words."""
        return not (self.is_frame or any(self.words)) and bool(np.isfinite(self.points).any())


@dataclass
class Drawing:
    """All that is known of one figure."""

    curves: list[Curve] = field(default_factory=list)
    former: list[Curve] = field(default_factory=list)
    """The figure as format 1 of the figure data holds it."""
    unread: list[str] = field(default_factory=list)
    """The visible artists whose data could not be read."""
    unchecked: str = ""
    """Why its author took the figure out of the check."""
    missing: str = ""
    """The characters in it that no installed font has."""


Figures = dict[str, Drawing]


def font_advice(characters: str) -> str:
    """Return one line on the font to install for characters that no installed font has."""
    lacking = sorted(set(characters))
    script = unicodedata.name(lacking[0], "").partition(" ")[0]
    if script in ("CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC", "FULLWIDTH"):
        font = "Noto Sans CJK (on Debian and Ubuntu, fonts-noto-cjk)"
    elif unicodedata.category(lacking[0])[0] in "LM" and script:
        font = f"Noto Sans {script.title()} (on Debian and Ubuntu, fonts-noto-core)"
    else:
        font = "Symbola (on Debian and Ubuntu, fonts-symbola)"
    return (
        f"No installed font has {' '.join(lacking[:5])}{' ...' * (len(lacking) > 5)}, so figures "
        f"show boxes. Install {font}, and delete fontlist-*.json in matplotlib.get_cachedir()."
    )


FORMAT = 2
HEADER = ["figure", "panel", "curve", "x", "y", "z", "text", "format"]
"""Format 1 has the first six columns only."""


@dataclass
class Rows:
    """A curve as it is stored: a point and a text in each row."""

    points: list[list[float]] = field(default_factory=list)
    words: list[str] = field(default_factory=list)


Panels = dict[tuple[int, str], Rows]
"""The curves of one figure, by panel and name."""


def to_csv(figures: Figures) -> bytes:
    """Write a row for each plotted point, to ten significant digits, and for each text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(HEADER)
    for figure, drawing in figures.items():
        for curve in drawing.curves:
            name, rows = as_text(curve.name), stored_rows(curve)
            for point, words in zip(rows.points, rows.words, strict=True):
                values = ("" if math.isnan(value) else f"{value + 0.0:.10g}" for value in point)
                writer.writerow([figure, curve.panel, name, *values, words, FORMAT])
    return text.getvalue().encode()


def recognised(data: bytes) -> bool:
    """Tell whether a file is figure data, of any format."""
    return data.removeprefix(b"\xef\xbb\xbf").startswith(",".join(HEADER[:6]).encode())


def stored_rows(curve: Curve) -> Rows:
    """Return a curve as it would be stored."""
    return Rows(curve.points, list(map(as_text, curve.words or [""] * len(curve.points))))


def from_csv(data: bytes) -> tuple[int, dict[str, Panels]]:
    """Return the format of stored data, and its figures. Raise ValueError if it is damaged."""
    try:
        header, *rows = [*csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""))] or [[]]
    except csv.Error as error:
        raise ValueError(error) from None
    if "format" in header:
        for version in {dict(zip(header, row, strict=False)).get("format", "") for row in rows}:
            if version.isdigit() and int(version) > FORMAT:
                raise ValueError(f"it is in format {version}, which needs a newer mtq")
    if header not in (HEADER, HEADER[:6]):
        raise ValueError(f"the header must be {','.join(HEADER)}")
    stored: dict[str, Panels] = {}
    for line, row in enumerate(rows, 2):
        if row and len(row) != len(header):
            raise ValueError(f"line {line} has {len(row)} values, not {len(header)}")
        if row:
            curve = stored.setdefault(row[0], {}).setdefault((int(row[1]), as_text(row[2])), Rows())
            curve.points.append([float(value or "nan") for value in row[3:6]])
            curve.words.append(as_text("".join(row[6:7])))
    return FORMAT if header == HEADER else 1, stored


def names(data: bytes) -> list[str]:
    """Return the figures in stored data; none if it cannot be read."""
    try:
        return list(from_csv(data)[1])
    except ValueError:
        return []
