"""The runs of a table of designs, side by side: as `answers.csv`, and as one page with plots."""

import csv
import html
import io
import json
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import quote

from mtq.compendium._execution.record import Record, plain
from mtq.compendium._files import sheet
from mtq.compendium._files.html import document, picture, table, tag
from mtq.compendium._files.prose import written
from mtq.compendium._pages.designs import NOTE, Design
from mtq.plot import BLUE, RED

_MOST_NAMED = 25
"""A plot names up to this many designs, and else gives their row numbers."""
_WIDE_RANGE = 100
"""Positive values that differ by more than this factor get a logarithmic axis."""


class Row(NamedTuple):
    """A design, and what its run has recorded on its `page`, or else its `error`."""

    design: Design
    record: Record
    page: str = ""
    error: str = ""

    @property
    def name(self) -> str:
        """Its first note, or else its number."""
        notes = (str(x) for heading, x in self.design.columns.items() if heading.startswith(NOTE))
        return next(notes, "") or f"row {self.design.row}"


def answers_csv(rows: list[Row]) -> bytes:
    """Return a line for each design: its own columns, what all share, and its answers."""
    given = list(rows[0].design.columns | rows[0].design.values)
    names = list(_labels(rows))
    taken = {*given, "page", "error"}
    lines = [[*given, *(f"answer {x}" if x in taken else x for x in names), "page", "error"]]
    for design, record, page, error in rows:
        found = (record.values.get(name, "") for name in names)
        own = design.values | design.columns
        lines.append([*(own[name] for name in given), *found, page, error])
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, line) for line in lines)
    whole = text.getvalue()
    return whole.encode("ascii" if whole.isascii() else "utf-8-sig")  # or Excel misreads it


def _cell(value: Any) -> str:
    """Write a number in full, and guard anything else against being taken for a formula."""
    value = plain(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if isinstance(value, int | float) else sheet.as_text(text)


def _labels(rows: list[Row]) -> dict[str, str]:
    """Return each answer's label by its name. One that changes with the numbers is no heading."""
    labels: dict[str, str] = {}
    for row in rows:
        for name, label in row.record.labels.items():
            labels[name] = label if labels.get(name, label) == label else name
    return labels


def page(title: str, rows: list[Row]) -> str:
    """Return the page that compares the designs."""
    first, labels = rows[0].design, _labels(rows)
    count = f"{len(rows)} design{'s' * (len(rows) > 1)}"
    if failed := sum(bool(row.error) for row in rows):
        count += f", of which {failed} failed"
    shared = [f"{k} = {written(x)}" for k, x in first.values.items() if k not in first.columns]
    summary = f"{count}. All have {', '.join(shared)}." if shared else f"{count}."

    varying = [k for k in first.values if len({written(x.design.values[k]) for x in rows}) > 1]
    numeric = all(_is_number(row.design.values[name]) for row in rows for name in varying)
    against = varying[0] if len(varying) == 1 and numeric else ""
    plots = [
        picture(partial(_plot, rows, name, label, against), f"{label}, by {against or 'design'}")
        for name, label in labels.items()
        if any(_is_number(row.record.values.get(name)) for row in rows)
    ]
    headings = ["Row", *(name.lstrip(NOTE).strip() for name in first.columns), *labels.values()]
    listed = table(headings, (_cells(row, labels) for row in rows))
    answers = (
        'A row\'s number leads to its page. <a href="answers.csv">answers.csv</a> has all digits.'
    )
    parts = [tag("h1", title), tag("p", summary), f'<div class="plots">{"".join(plots)}</div>']
    parts += [tag("h2", "The designs"), f'<p>{answers}</p><div class="designs">{listed}</div>']
    return document(f"{title}: {count}", "\n".join(parts))


def _cells(row: Row, labels: Mapping[str, str]) -> list[str]:
    number = str(row.design.row)
    given = [html.escape(written(value)) for value in row.design.columns.values()]
    if row.error:
        return [
            number,
            *given,
            f'<td colspan="{len(labels)}">Failed: {html.escape(row.error)}</td>',
        ]
    shown = (row.record.answers.get(row.record.labels.get(name, ""), "") for name in labels)
    return [f'<a href="{quote(row.page)}">{number}</a>', *given, *map(html.escape, shown)]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _plot(rows: list[Row], name: str, label: str, against: str) -> Any:
    """Draw one answer, `against` a parameter or else by design. Words go on the edge."""
    from matplotlib.figure import Figure

    by_name = not against and len(rows) <= _MOST_NAMED
    places = [row.design.values[against] if against else row.design.row for row in rows]
    places = list(range(len(rows))) if by_name else places
    values: list[Any] = [
        "failed" if row.error else row.record.values.get(name, "no answer") for row in rows
    ]
    points = sorted(zip(places, values, strict=True), key=lambda point: point[0])
    numbers = [value for value in values if _is_number(value)]

    figure = Figure(figsize=(5.4, 1.5 + 0.22 * len(rows) if by_name else 3.2))
    ax: Any = figure.subplots()
    order = slice(None, None, -1 if by_name else 1)  # names read best on the vertical axis
    along, across = (ax.xaxis, ax.yaxis)[order]
    heights = [value if _is_number(value) else float("nan") for _, value in points]
    ax.plot(*([place for place, _ in points], heights)[order], "o-" if against else "o", color=BLUE)
    edge = ax.get_yaxis_transform() if by_name else ax.get_xaxis_transform()
    reasons = dict.fromkeys(str(value) for value in values if not _is_number(value))
    for reason, marker in zip(reasons, "x^sDv*" * len(reasons), strict=False):
        there = [place for place, value in points if str(value) == reason]
        style = {"color": RED, "transform": edge, "clip_on": False, "label": _words(reason, 30)}
        ax.plot(*(there, [1] * len(there))[order], marker, **style)
    for axis, data in ((along, places if against else [0]), (across, numbers)):
        if 0 < _WIDE_RANGE * min(data) < max(data):
            ax.set(**{f"{axis.axis_name}scale": "log"})
    if by_name:
        ax.set_yticks(places, [_words(row.name, 24) for row in rows])
        ax.set_ylim(len(rows) - 0.5, -0.5)
    else:
        ax.set_xlabel(against or "row")
        ax.update_datalim([(place, numbers[0]) for place in places])
    if reasons:
        figure.legend(loc="outside lower center", ncols=2)
    figure.suptitle("\n".join(textwrap.wrap(_words(label, 150), 55)), size=11)
    return figure


def _words(text: str, most: int) -> str:
    """Shorten a user's words, and keep matplotlib from taking them for mathematics or as hidden."""
    text = " ".join(text.split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    return " " + text.replace("$", r"\$")
