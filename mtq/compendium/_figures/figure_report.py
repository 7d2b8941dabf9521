"""One offline page that draws the stored and the new data of each figure that moved."""

import html
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mtq._base.checks import Floats
from mtq.compendium._figures import figure_changes, figure_data
from mtq.compendium._figures.figure_changes import Change
from mtq.compendium._figures.figure_data import Curve, Figures
from mtq.compendium._files.html import document, picture, table, tag
from mtq.compendium._verdicts.against_paper import COLUMNS, Comparison
from mtq.plot import BLACK, BLUE, GREY, RED

MOST_DRAWN, MOST_LISTED = 2, 40
"""Curves of one figure, those that tell most first."""


class Checked(NamedTuple):
    """What the check found out about one notebook."""

    data: bytes
    """The stored figure data."""
    figures: Figures
    undrawn: Collection[str] = ()
    """The figures that are in skipped cells, or after the cell at which it stopped."""
    error: str = ""
    causes: Sequence[str] = ()


def page(notebooks: Mapping[str, Checked], comparisons: Sequence[Comparison] = ()) -> str:
    """Return the report on some notebooks."""
    stopped, parts, notes, failed = [], [], [], 0
    for name, (data, figures, undrawn, error, causes) in notebooks.items():
        notes += [f"{name}: {remark}" for remark in figure_changes.remarks(figures, data)]
        why = "was not reached" if error else "is in a skipped cell"
        notes += [f"{name}: figure {figure!r} {why}" for figure in undrawn]
        if error:
            stopped.append(f"{name}: {error}")
        if found := list(_notebook(data, figures, undrawn)):
            parts += [tag("h2", name), *(tag("p", f"Likely cause: {x}.") for x in causes), *found]
            failed += 1
    count = f"{len(notebooks)} notebook{'s' * (len(notebooks) != 1)}"
    if failed:
        summary = (
            f"The figures depart from their stored data in {failed} of {count}. A ring marks the "
            "largest difference."
        )
    elif stopped:
        summary = f"{len(stopped)} of {count} stopped. No figure that was drawn moved."
    else:
        summary = f"No figure moved in {count}."
    opening = [f"<p>{summary} Changes of text are reported by <code>mtq check</code> itself.</p>"]
    if stopped:
        opening += [tag("h2", "Chapters that stopped"), _list(stopped)]
    if comparisons:
        opening += [tag("h2", "Against the paper"), _table(comparisons)]
    if notes:
        parts += [tag("h2", "Not checked"), _list(notes)]
    return document("Figure check", "\n".join([tag("h1", "Figure check"), *opening, *parts]))


def _list(items: list[str]) -> str:
    return f"<ul>{''.join(tag('li', item) for item in items)}</ul>"


def _table(comparisons: Sequence[Comparison]) -> str:
    rows = []
    for comparison in comparisons:
        name = comparison.panel.name
        links = f'<a href="{name}.csv">table</a>, <a href="{name}.json">notes</a>'
        rows.append([*map(html.escape, comparison.row()), links if comparison.worst else ""])
    return table([*COLUMNS, "Data"], rows)


def _notebook(data: bytes, figures: Figures, skip: Collection[str]) -> Iterator[str]:
    try:
        version, stored = figure_data.from_csv(data)
    except ValueError as error:
        yield tag("p", f"The stored data cannot be read: {error if data else 'there is none'}.")
        return
    if version > 1 and (refused := list(figure_changes.refusals(figures, skip))):
        yield _list(refused)
    for figure, old, new in figure_changes.paired(version, stored, figures, skip):
        changes = figure_changes.ranked(figure_changes.changes(old, new))
        if not changes:
            continue
        title = figure_changes.titled(figure)
        yield tag("h3", title[0].upper() + title[1:])
        if not (old and new):
            yield tag("p", "It is no longer drawn." if old else "It has no stored data.")
        plotted = [change for change in changes if _has_numbers(change)]
        drawn = [change for change in plotted if change.is_data][:MOST_DRAWN]
        for change in drawn:
            yield tag("p", _worded(change))
            curves = figures[figure].curves if figure in figures else []
            alt = f"Stored and new values of {figure_changes.plain(change.name)}"
            yield picture(partial(plot, change, curves), alt)
        if rest := [_worded(change) for change in changes if change not in drawn]:
            more = [f"and {len(rest) - MOST_LISTED} more"] if rest[MOST_LISTED:] else []
            heading = tag("summary", f"{len(rest)} change(s) not drawn")
            listed = _list(rest[:MOST_LISTED] + more)
            yield f"<details{'' if drawn else ' open'}>{heading}{listed}</details>"


def _worded(change: Change) -> str:
    words = figure_changes.worded(change).removeprefix(", ")
    return f"{words[0].upper()}{words[1:]}."


def _has_numbers(change: Change) -> bool:
    worded = any(change.old.words + change.new.words) and change.worst is None
    return not worded and bool(np.isfinite(change.old.points + change.new.points).any())


def plot(change: Change, curves: list[Curve]) -> Any:
    """Return a figure of one curve as stored and as new, and of their difference.

    The ring is on the point that the words of the change name.
    """
    from matplotlib.figure import Figure

    old, new = (np.array(rows.points).reshape(-1, 3) for rows in (change.old, change.new))
    if change.worst is None:
        in_z = not np.isfinite(np.vstack([old, new])[:, 1]).any()
        graphs = None if in_z else figure_changes.vertical_gap(old, new)
    else:
        in_z = change.worst[1] == 2
        graphs = None
    if graphs is not None and (graphs[:, 1] == graphs[:, 2]).all():
        graphs = None
    figure = Figure(figsize=(8.4, 3.4))
    has_gap = graphs is not None or change.worst is not None
    ax, *rest = figure.subplots(1, 1 + has_gap, squeeze=False)[0]
    if in_z:
        ax.set(xlabel="point", ylabel="z")
        before, after = (np.c_[np.arange(1, len(xyz) + 1), xyz[:, 2]] for xyz in (old, new))
    else:
        before, after = old[:, :2], new[:, :2]
        for k, (name, axis) in enumerate([("x", ax.xaxis), ("y", ax.yaxis)]):
            label = _frame(curves, change.panel, f"{name} label") or name
            axis.set_label_text(label if _settable(label) else name)
            scale = _frame(curves, change.panel, f"{name} scale")
            if scale.startswith("log") and (after[:, k] > 0).any():
                ax.set(**{f"{name}scale": "log"})
    many = max(len(old), len(new)) > 100
    for xy, label, colour, width in ((before, "stored", GREY, 5), (after, "new", BLUE, 1.5)):
        style = {"color": colour, "lw": width, "alpha": 0.5 if width > 2 else 1, "ms": 2 + width}
        if len(xy):
            ax.plot(*xy.T, "-" if many else "o-", label=label, rasterized=len(xy) > 5000, **style)

    if change.worst is not None:
        row, column = change.worst
        ringed = np.array([before[row], after[row]])
        x, gap = before[:, 0], 100 * np.array(change.shares)[:, column]
        by_point = column < 2 and (ax.get_xscale(), ax.get_yscale())[column] == "log"
        whole = "the stored" if by_point else "the curve's largest"
        meaning = f"new {'xyz'[column]} less stored,\nin % of {whole}"
    elif graphs is not None:
        x, gap = graphs[:, 0], graphs[:, 2] - graphs[:, 1]
        row = int(np.abs(gap).argmax())
        ringed = np.array([graphs[row, [0, 1]], graphs[row, [0, 2]]])
        meaning = "new y less stored"
    else:
        ringed = _loneliest(before, after)
    ring = {"ms": 15, "mfc": "none", "mec": RED, "mew": 2, "clip_on": False}
    if len(ringed):
        ax.plot(*ringed.T, "o", label="largest difference", **ring)
    for beside in rest:
        beside.plot(x, gap, "-" if many else ".-", color=BLACK, lw=1)
        beside.plot(x[row], gap[row], "o", **ring)
        beside.set(xlabel=ax.get_xlabel(), xscale=ax.get_xscale(), ylabel=meaning)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _frame(curves: list[Curve], panel: int, part: str) -> str:
    """Return a panel's label or scale. One on a shared axis, or a slider's, is another panel's."""
    said = {curve.panel: curve.words[0] for curve in curves if curve.name == part and curve.words}
    others = set(said.values())
    return said.get(panel, others.pop() if len(others) == 1 else "")


def _settable(label: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(label)
    except ValueError:
        return False
    return True


def _loneliest(one: Floats, other: Floats) -> Floats:
    """Return the point of either curve that is furthest from the other, as [1 or 0, 2]."""
    one, other = (xy[np.isfinite(xy).all(axis=1)] for xy in (one, other))
    if not (len(one) and len(other)):
        return np.empty((0, 2))
    both = np.vstack([one, other])
    unit = np.where(np.ptp(both, axis=0) > 0, np.ptp(both, axis=0), 1)
    gaps = [KDTree(b / unit).query(a / unit)[0] for a, b in ((one, other), (other, one))]
    return np.asarray(both[[np.concatenate(gaps).argmax()]])
