"""Compare what a run plotted with the stored figure data, and word what moved."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats
from mtq.compendium._figures import figure_data
from mtq.compendium._figures.figure_data import (
    Curve,
    Figures,
    Panels,
    Rows,
    from_csv,
    recognised,
    stored_rows,
)
from mtq.compendium._files.sheet import as_text
from mtq.compendium._verdicts.published import PANELS

_PAPERS = {panel.figure: panel.title for panel in PANELS.values()}


class Change(NamedTuple):
    """How one curve departs from the stored one.

    If points have moved, `worst` is the row and column that moved most, and `shares` holds each
    new value less the stored one: as a share of that on a logarithmic axis, and else of the
    curve's largest.
    """

    panel: int
    name: str
    problem: str
    old: Rows
    new: Rows
    is_data: bool
    """Whether it is a plotted curve, and not the frame or the words around one."""
    worst: tuple[int, int] | None = None
    shares: Sequence[Sequence[float]] = ()


def refusals(figures: Figures, skip: Collection[str] = ()) -> Iterator[str]:
    """Name each artist whose data cannot be read, and so can be neither stored nor checked."""
    for figure, drawing in figures.items():
        for artist in dict.fromkeys(() if figure in skip else drawing.unread):
            yield (
                f"figure {figure!r}: the check cannot read {artist}; draw it another way, or "
                'give Chapter.figure unchecked="the reason"'
            )


def remarks(figures: Figures, data: bytes = b"") -> Iterator[str]:
    """Say what a check against the stored `data` leaves out. None of it is a failure."""
    for figure, drawing in figures.items():
        if drawing.unchecked:
            yield f"figure {figure!r} is marked unchecked: {drawing.unchecked}"
    if figures and recognised(data) and b",format" not in data.partition(b"\n")[0]:
        yield (
            "its figure data is in format 1, which holds no labels or scales, nor every kind of "
            "plot; 'mtq check --update' stores those too"
        )


def font_advice(figures: Figures) -> str:
    """Return one line on the font to install, if the figures need one."""
    missing = "".join(drawing.missing for drawing in figures.values())
    return missing and figure_data.font_advice(missing)


def differences(data: bytes, figures: Figures, skip: Collection[str] = ()) -> Iterator[str]:
    """Give a line to each figure of a run, but those in `skip`, that departs from the CSV."""
    try:
        version, stored = from_csv(data)
    except ValueError as error:
        yield f"the stored figure data cannot be read: {error}"
        return
    if version > 1:
        yield from refusals(figures, skip)
    for figure, old, new in paired(version, stored, figures, skip):
        if figure not in figures:
            yield f"figure {figure!r} is stored but no longer drawn"
        elif new and not old:
            yield f"figure {figure!r} has no stored data"
        elif moved := ranked(changes(old, new)):
            more = f"; {len(moved) - 1} other part(s) moved too" if moved[1:] else ""
            yield f"{titled(figure)}{worded(moved[0])}{more}"


def titled(figure: str) -> str:
    """Name a figure, with its title if it is one of the paper's."""
    if figure in _PAPERS:
        return f"figure {figure!r} (the paper's {_PAPERS[figure]})"
    return f"figure {figure!r}"


def worded(change: Change) -> str:
    """Describe a change, in words that follow the name of its figure."""
    panel = f", panel {change.panel}" if change.panel else ""
    return f"{panel}, curve '{plain(change.name)}': {change.problem}"


def plain(label: str) -> str:
    """Write the TeX of a label as a terminal can show it."""
    from IPython.core.latex_symbols import latex_symbols

    def formula(tex: re.Match[str]) -> str:
        text = re.sub(r"\\[A-Za-z]+", lambda name: latex_symbols.get(name[0], name[0]), tex[1])
        return re.sub(r"\\(math[a-z]+|text|[,;!])|[{}\\]", "", text)

    return re.sub(r"\$(.+?)\$", formula, label)


def ranked(changes: Iterable[Change]) -> list[Change]:
    """Put first what tells most: curves before their frame, and a panel's before a slider's."""

    def rank(change: Change) -> tuple[bool, ...]:
        paired = bool(change.old.points and change.new.points)
        is_curve = len(change.old.points) > 2  # not a dot or a level line
        return not change.is_data, not paired, change.panel == 0, not is_curve

    return sorted(changes, key=rank)


def paired(
    version: int, stored: dict[str, Panels], figures: Figures, skip: Collection[str]
) -> Iterator[tuple[str, Panels, list[Curve]]]:
    """Yield each checked figure, the paper's first, with its stored and its new curves."""
    for figure in sorted({**stored, **figures}, key=lambda name: name not in _PAPERS):
        drawing = figures.get(figure, figure_data.Drawing())
        if not drawing.unchecked and figure not in skip:
            yield figure, stored.get(figure, {}), drawing.curves if version > 1 else drawing.former


def changes(old: Panels, curves: list[Curve]) -> Iterator[Change]:
    """Compare the curves of one figure."""
    new = {(curve.panel, as_text(curve.name)): curve for curve in curves}
    for key in {**old, **new}:
        if key not in new:
            yield Change(
                *key, "stored but no longer drawn", old[key], Rows(), not any(old[key].words)
            )
        elif key not in old:
            yield Change(
                *key, "drawn but not stored", Rows(), stored_rows(new[key]), new[key].is_data
            )
        else:
            rows = stored_rows(new[key])
            problem = _other_words(old[key].words, rows.words)
            change = Change(*key, problem, old[key], rows, new[key].is_data)
            if (change := change if change.problem else _moved(change, new[key])).problem:
                yield change


def _other_words(stored: list[str], drawn: list[str]) -> str:
    if any(stored + drawn) and stored != drawn:
        for old, new in zip_longest(stored, drawn):
            if old != new:
                before, now = ("nothing" if x is None else f"'{plain(x)}'" for x in (old, new))
                return f"it reads {now} where {before} is stored"
    return ""


def vertical_gap(old: Floats, new: Floats) -> Floats | None:
    """Return rows (x, stored y, new y) over the range that two graphs share, if they are graphs.

    The new curve is read off at the stored x, along its straight pieces.
    """
    graphs = []
    for points in (old, new):
        xy = points[np.isfinite(points[:, :2]).all(axis=1), :2]
        steps = np.diff(xy[:, 0])
        if len(xy) < 3 or not ((steps > 0).all() or (steps < 0).all()):
            return None
        graphs.append(xy[np.argsort(xy[:, 0])].T)
    (x, y), (new_x, new_y) = graphs
    shared = (new_x[0] <= x) & (x <= new_x[-1])
    return np.column_stack([x, y, np.interp(x, new_x, new_y)])[shared] if shared.any() else None


def _shifted(old: Floats, new: Floats) -> str:
    rows = vertical_gap(old, new)
    if rows is None or (rows[:, 1] == rows[:, 2]).all():
        return ""
    x, stored, drawn = rows[np.abs(rows[:, 2] - rows[:, 1]).argmax()]
    return (
        f"the largest vertical gap is {drawn - stored:.3g}, at x = {x:.4g}, where y is {drawn:.4g} "
        f"and {stored:.4g} is stored"
    )


def _moved(change: Change, curve: Curve) -> Change:
    old, new = np.array(change.old.points), np.array(curve.points)
    if len(old) != len(new):
        counts = f"{len(new)} points are drawn, {len(old)} are stored"
        return change._replace(problem="; ".join(filter(None, [counts, _shifted(old, new)])))
    with np.errstate(all="ignore"):
        allowed = max(curve.tolerance, 1e-9) * np.minimum(abs(old), abs(new)) + curve.floors
        excess = np.nan_to_num(abs(new - old) / allowed, nan=np.inf, posinf=np.inf)
    excess[(old == new) | (np.isnan(old) & np.isnan(new))] = 0
    if excess.max() <= 1:
        return change
    if excess[:, 0].max() > 1 and (shifted := _shifted(old, new)):
        return change._replace(problem=f"it is drawn at other x; {shifted}")
    with np.errstate(all="ignore"):
        largest = np.fmax.reduce(np.abs(np.vstack([old, new])), axis=0)
        shares = (new - old) / np.where(np.array(curve.floors) > 0, largest, abs(old))
    outside = np.where(excess > 1, np.nan_to_num(abs(shares), nan=np.inf), 0)
    row, axis = np.unravel_index(outside.argmax(), outside.shape)
    known = (k for k in range(2) if k != axis and not np.isnan(old[row, k]))
    where = ", ".join(f"{'xy'[k]} = {old[row, k]:.6g}" for k in known)
    problem = (
        f"{(excess > 1).any(axis=1).sum()} of {len(old)} points moved; the worst is point "
        f"{row + 1}{f' ({where})' * bool(where)}, where {'xyz'[axis]} is {new[row, axis]:.10g} and "
        f"{old[row, axis]:.10g} is stored (relative tolerance {curve.tolerance:g})"
    )
    return change._replace(problem=problem, worst=(int(row), int(axis)), shares=shares.tolist())
