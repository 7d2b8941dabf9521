"""Compose the diagram of a network and draw it."""

import itertools
import reprlib
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from mtq._base import checks
from mtq._base.errors import ModelError
from mtq._network import OUTSIDE, Network, records
from mtq.plot import _layout, _links
from mtq.plot._axes import axes
from mtq.plot._description import Description
from mtq.plot._fonts import FONT, fallbacks
from mtq.plot._layout import Points
from mtq.plot._links import Link
from mtq.plot._sketch import LABEL_SIZE, NAME_SIZE, PAGE, Box, Sketch, half_size, stacked
from mtq.plot._style import BLACK, BLUE, GREEN, GREY, RED
from mtq.plot._symbols import EVENTS, Symbols, typeset, without_math

MOST_QUEUES, MOST_ARROWS, MOST_STATES = 16, 120, 8


class _Pen(NamedTuple):
    meaning: str
    color: str
    width: float
    dashes: Any
    marker: str


_PLUM = "#A23B7B"  # the palette's purple is too pale for words
_PENS = {
    "outside": _Pen("arrival, departure", BLACK, 1.2, "-", "."),
    "move": _Pen("one moves", BLUE, 1.4, "-", "s"),
    "shift": _Pen("all move", RED, 2.2, (0, (2.4, 1.1)), "D"),
    "drop": _Pen("all dropped", RED, 2.2, (0, (2.4, 1.1)), "x"),
    "copy": _Pen("all copied", GREEN, 2.4, (0, (1, 1)), "+"),
    "spawn": _Pen("one spawns", GREEN, 1.4, "-", "^"),
    "scatter": _Pen("each may move", _PLUM, 2.2, (0, (2.4, 1, 1, 1)), "o"),
    "thin": _Pen("each may drop", _PLUM, 2.2, (0, (2.4, 1, 1, 1)), "1"),
    "add": _Pen("some added", GREEN, 2.2, (0, (2.4, 1.1)), "*"),
    "switch": _Pen("", GREY, 1.2, "-", ""),
}
_FILLS = {"queue": ("#E3F0F8", BLUE), "state": ("#F2F2F2", GREY)}


def draw(
    net: Network,
    ax: Axes | None,
    positions: Any,
    state_positions: Any,
    rates: bool | None,
    environment: bool,
    symbols: Any,
    state_symbols: Any,
) -> Axes:
    """Draw a network; see :func:`mtq.plot.diagram`."""
    places = _places("positions", "queue", positions, net.queues)
    state_places = _places("state_positions", "state", state_positions, net.states)
    symbols = Symbols("symbols", symbols, "queue", net.queues, (*net.tallies, *EVENTS))
    state_symbols = Symbols("state_symbols", state_symbols, "state", net.states)
    arrows = _links.arrows(net)
    most = MOST_QUEUES if places is None else MOST_ARROWS
    if len(net.queues) > most or len(arrows) > MOST_ARROWS:
        return _matrix(net, sorted(arrows), axes(ax, (6.4, 6.4)))

    links = _links.flows(net, symbols) + _links.stays(net, symbols)
    links += _links.jumps(net, symbols) + _links.timed(net, symbols)
    if rates is False or (rates is None and len(links) > 48):
        links = [link._replace(label=link.symbol) for link in links]
    refused = [link for link in links if link.source == link.target == OUTSIDE]
    links = [link for link in links if link not in refused]
    queues = _queues(net.queues, links, places, bool(rates))
    shown = environment and len(net.states) > 1
    states = _environment(net, state_places, rates, state_symbols) if shown else []
    notes = [_note(" ".join(["Turned away:", *x.label.split()])) for x in refused if x.label]
    parts = [queues, _key(links, [queues, *notes, *states]), *notes, *states]
    return _render(stacked([part for part in parts if part.boxes], PAGE + 0.16j), ax)


def _places(field: str, kind: str, given: Any, names: tuple[str, ...]) -> Points | None:
    """Read the user's positions, and scale them so that the nearest two are 1 apart."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise ModelError(f"{field} is {reprlib.repr(given)}; give a mapping from {kind} to (x, y)")
    found = {}
    for key, value in given.items():
        point = checks.reals(f"{field}[{key!r}]", value)
        if point.shape != (2,) or not np.isfinite(point).all():
            raise ModelError(f"{field}[{key!r}] is {reprlib.repr(value)}; give a finite (x, y)")
        found[checks.index(kind, key, names)] = complex(*point)
    if missing := [name for k, name in enumerate(names) if k not in found]:
        raise ModelError(f"{field} leaves out {checks.listing(missing)}; place every {kind}")
    points = np.array([found[k] for k in range(len(names))])
    apart = abs(points[:, None] - points)[np.triu_indices(len(names), 1)]
    if len(names) > 1 and apart.min() <= 1e-3 * apart.max():
        raise ModelError(f"{field} puts two {kind}s in one place; move them apart")
    return points / (apart.min() if len(names) > 1 else 1)


def _nodes(kind: str, names: Sequence[str], points: Points, gap: complex) -> list[Box]:
    """Return boxes of one size, about `gap` apart, and closer where the page is too narrow."""
    texts = [textwrap.fill(name, 12, max_lines=3, placeholder="…") for name in names]
    halves = np.array([half_size(t, NAME_SIZE if kind == "queue" else LABEL_SIZE) for t in texts])
    half = complex(max(halves.real.max(), 0.16) + 0.1, halves.imag.max() + 0.09)
    points = points - complex(points.real.min() + points.real.max(), 0) / 2
    room = (PAGE - 2 * half.real - 0.9 * (kind == "queue")) / max(np.ptp(points.real), 1e-9)
    unit = 2 * half + gap
    centres = max(min(unit.real, room), 0.7) * points.real + 1j * unit.imag * points.imag
    for _ in range(40):
        boxes = [Box(kind, t, complex(c), half) for t, c in zip(texts, centres, strict=True)]
        if all(a.clearance(b) > 0.4 * gap.imag for a, b in itertools.combinations(boxes, 2)):
            break
        centres = centres * 1.05
    return boxes


def _queues(names: Sequence[str], links: list[Link], places: Points | None, always: bool) -> Sketch:
    """Sketch the queues, each connected part by itself unless the user has placed them."""
    inner = [link for link in links if OUTSIDE not in link[1:3]]
    widest = max((half_size(link.label).real for link in inner), default=0)

    def part(members: Sequence[int], points: Points) -> Sketch:
        gap = complex(max(1.3, 2 * widest + 0.4), 1.0)
        boxes = _nodes("queue", [names[k] for k in members], points, gap)
        own = [link for link in links if max(link.source, link.target) in members]
        sketch = Sketch()
        sketch.connect(dict(zip(members, boxes, strict=True)), own, always)
        return sketch

    if places is not None:
        return part(range(len(names)), places)
    apart = _layout.distances(len(names), (link[1:3] for link in inner))
    jumps, parts = [link for link in inner if link.kind != "move"], []
    for group in sorted(_layout.components(apart), key=len, reverse=True):
        bonds = [(group.index(x.source), group.index(x.target)) for x in jumps if x.source in group]
        parts.append(part(group, _layout.spread(apart[np.ix_(group, group)], bonds)))
    return stacked(parts)


def _environment(
    net: Network, places: Points | None, rates: bool | None, symbols: Symbols
) -> list[Sketch]:
    """Sketch the states under a heading; of many states, give only the number."""
    size = len(net.states)
    if size > (MOST_STATES if places is None else 2 * MOST_STATES):
        return [_note(_extent(net))]
    links = _links.environment(net, size <= 4 if rates is None else rates, symbols)
    if rates is False:
        links = [link._replace(label=link.symbol) for link in links]
    if places is None:
        places = _layout.layers(_layout.distances(size, (link[1:3] for link in links)))
    sketch = Sketch()
    boxes = _nodes("state", net.states, places, complex(1.5, 1.05 if size <= 4 else 0.65))
    sketch.connect(dict(enumerate(boxes)), links, bool(rates))
    heading = _note("Environment")
    rule = np.linspace(0.65, PAGE / 2, 4).astype(complex)
    heading.arrows += [("rule", rule), ("rule", -rule)]
    return [heading, sketch, *map(_note, _links.set_states(net))]


def _extent(net: Network) -> str:
    jumps = sum(len(jump.rate) for jump in records(net).jumps)
    return f"Environment: {len(net.states):,} states, {jumps:,} jumps"


def _note(text: str) -> Sketch:
    return Sketch([Box("note", text, 0j, half_size(text))])


def _key(links: list[Link], drawn: list[Sketch]) -> Sketch:
    """Sketch the legend of the arrows in use."""
    entries = []
    for kind, pen in _PENS.items():
        if kind != "outside" and any(link.kind == kind for link in links):
            entries.append(_note(pen.meaning))
            start = -half_size(pen.meaning).real - 0.52
            entries[-1].arrows.append((kind, start + np.linspace(0, 0.4, 31).astype(complex)))
    boxes = [box for sketch in drawn for box in sketch.boxes if box.kind not in _FILLS]
    if any(_links.VARIES in without_math(box.text) for box in boxes if box.kind in _PENS):
        entries.append(_note(f"{_links.VARIES} depends on the state"))
    if any(_links.CLOCK in box.text for box in boxes):
        entries.append(_note(f"{_links.CLOCK} follows the clock"))
    return stacked(entries, 0.25 + 0.05j) if entries else Sketch()


def _render(sketch: Sketch, ax: Axes | None) -> Axes:
    """Draw a sketch at full size if it fits the axes, and smaller, text and all, if not."""
    low, size = sketch.bounds
    middle, size = low + size / 2, size + 0.12 + 0.16j
    if ax is None:
        ax = axes(None, (6.4, size.imag * min(1, PAGE / size.real) + 0.1))
        room = complex(*ax.figure.bbox.size) / ax.figure.dpi - (0.1 + 0.1j)
    else:
        room = complex(*ax.bbox.size) / ax.figure.dpi
    scale = min(1, room.real / size.real, room.imag / size.imag)
    corners = middle + np.array([-0.5, 0.5]) * room / scale
    ax.set(xlim=corners.real, ylim=corners.imag, aspect="equal")
    ax.set_axis_off()
    before = set(ax.get_children())
    for kind, points in sketch.arrows:
        _arrow(ax, kind, points, scale)
    for kind, text, centre, half in sketch.boxes:
        if kind in _FILLS:
            corner, (fill, edge) = centre - half, _FILLS[kind]
            style = f"round,pad=0,rounding_size={0.05 if kind == 'queue' else 0.16}"
            place = (corner.real, corner.imag), 2 * half.real, 2 * half.imag
            ax.add_artist(FancyBboxPatch(*place, style, fc=fill, ec=edge, lw=1.3 * scale))
        words, has_math = typeset(text)
        ax.text(
            centre.real,
            centre.imag,
            words,
            size=scale * (NAME_SIZE if kind == "queue" else LABEL_SIZE),
            color=_PENS[kind].color if kind in _PENS else BLACK,
            bbox={"fc": "white", "lw": 0, "pad": 0.5} if kind in _PENS else None,
            family=[FONT, *fallbacks(text)[0]],
            ha="center",
            va="center",
            parse_math=has_math,
            usetex=False,
            in_layout=False,
        )
    said = [typeset(box.text)[0] for box in sketch.boxes if box.kind not in _PENS] + sketch.said
    ax.add_artist(Description(sorted(said), set(ax.get_children()) - before))
    return ax


def _arrow(ax: Axes, kind: str, points: Points, scale: float) -> None:
    """Draw a curve that ends in a head, or in a cross where customers are dropped."""
    pen = _PENS.get(kind, _Pen("", "#CCCCCC", 0.8, "-", ""))

    def stroke(line: Points, dashes: Any) -> None:
        path = Path(np.column_stack([line.real, line.imag]))
        ax.add_artist(PathPatch(path, fill=False, ec=pen.color, lw=pen.width * scale, ls=dashes))

    tip = points[-1]
    shaft = points[: max(2, np.flatnonzero(abs(points - tip) > 0.08).max(initial=0) + 1)]
    stroke(points if kind == "rule" else shaft, pen.dashes)
    way = np.exp(1j * np.angle(tip - shaft[-1]))
    if kind in _links.DROPS:
        for arm in (1 + 1j, 1 - 1j):
            stroke(tip + 0.05 * np.array([-arm, arm]), "-")
    elif kind != "rule":
        head = tip + way * (0.08 + 0.025 * pen.width) * np.array([0, -1 + 0.4j, -1 - 0.4j])
        ax.add_artist(Polygon(np.column_stack([head.real, head.imag]), fc=pen.color, lw=0))


def _matrix(net: Network, arrows: list[tuple[str, int, int]], ax: Axes) -> Axes:
    """Show a large network as a table with one mark per arrow."""
    size = len(net.queues)
    edge = -max(1.5, size / 16)
    mark = min(7, max(1.5, 200 / size))
    for kind, pen in _PENS.items():
        if ends := [(target, source) for found, source, target in arrows if found == kind]:
            x, y = np.where(np.array(ends) == OUTSIDE, edge, ends).T
            ax.plot(x, y, pen.marker, color=pen.color, ms=mark, mfc="none", label=pen.meaning)
    ticks = [int(k) for k in MaxNLocator(6, integer=True).tick_values(0, size) if 0 < k < size]
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks([edge, *ticks], ["outside", *map(str, ticks)])
    ax.set(xlim=(2 * edge, size), ylim=(size, 2 * edge), xlabel="to queue", ylabel="from queue")
    ax.set_title(f"{size:,} queues. {_extent(net)}")
    if arrows:
        ax.legend(loc="upper center", bbox_to_anchor=(0.45, -0.12), ncols=2, markerscale=7 / mark)
    return ax
