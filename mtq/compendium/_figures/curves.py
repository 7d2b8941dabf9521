"""Walk through a matplotlib figure, and read the data of every visible artist or name it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib import axes, axis, category, colors, container, contour, patches, spines, ticker
from matplotlib.figure import SubFigure
from matplotlib.text import Text

from mtq._base.checks import Floats, unknown
from mtq._base.errors import ModelError
from mtq.compendium._figures import artists, geometry
from mtq.compendium._figures.artists import Part, numbered, said
from mtq.compendium._figures.figure_data import TOLERANCE, Curve, Drawing
from mtq.plot._description import Description

FLOOR = 1e-9
"""On a linear axis, a difference below this share of the axis' reach is rounding noise."""

Tolerance = float | Mapping[str, float]


def drawing(figure: Any, tolerance: Tolerance) -> Drawing:
    """Return what a drawn figure shows, under names that are unique in their panel."""
    found = Drawing()
    shown = set(_visible_axes(figure))
    panels = list(_panels(figure.axes))
    for number, ax in enumerate(filter(_counted, panels), 1):
        found.former += _former(number, ax, tolerance)
    for number, ax in enumerate([None, *sorted(panels, key=lambda ax: not _counted(ax))]):
        if ax is None or ax in shown:
            seen: Counter[str] = Counter()
            for item, label, parts in _contents(ax or figure, number, found.unread):
                found.curves += _named(number, ax, item, label, parts, tolerance, seen)
    names = [curve.name for curve in found.curves + found.former]
    for name in tolerance if isinstance(tolerance, Mapping) else ():
        if name not in names:
            raise ModelError(f"tolerance: {unknown('curve', name, list(dict.fromkeys(names)))}")
    return found


def title(label: object, kind: str) -> str:
    """Return the name of a curve: its label if it has one, and else its kind."""
    words = " ".join(str(label or "").split())
    return kind if not label or str(label).startswith("_") else words


def allowance(tolerance: Tolerance, name: str) -> float:
    """Return the relative tolerance of the curve with this name."""
    return tolerance.get(name, TOLERANCE) if isinstance(tolerance, Mapping) else tolerance


def floors(ax: Any, points: Floats) -> list[float]:
    """Return the difference in x, y and z that is rounding noise."""
    x = np.abs(ax.get_xlim()).max() if ax and ax.get_xscale() == "linear" else 0
    y = np.abs(ax.get_ylim()).max() if ax and ax.get_yscale() == "linear" else 0
    z = np.abs(points[np.isfinite(points[:, 2]), 2]).max(initial=0)
    return [FLOOR * float(reach) for reach in (x, y, z)]


def _inner(ax: Any) -> list[Any]:
    return [*ax.child_axes, *getattr(ax, "parasites", ())]


def _panels(outer: list[Any]) -> Iterator[Any]:
    for ax in outer:
        yield ax
        yield from _panels(_inner(ax))


def _counted(ax: Any) -> bool:
    """Colour bars and the like are numbered after the other panels."""
    return ax.get_label() != "<colorbar>" and not hasattr(ax, "_parent_axes")


def _visible_axes(parent: Any) -> Iterator[Any]:
    for child in [*parent.get_children(), *getattr(parent, "parasites", ())]:
        if isinstance(child, axes._base._AxesBase | SubFigure) and child.get_visible():
            yield child
            yield from _visible_axes(child)


def _contents(parent: Any, number: int, unread: list[str]) -> Iterator[tuple[Any, str, list[Part]]]:
    """Yield each visible artist of a figure or a panel, with its label and its data."""
    children = [child for child in parent.get_children() if child.get_visible()]
    covered = {parent.patch, *(x for child in children for x in _covered(child))}
    if bar := getattr(parent, "_colorbar", None):
        covered |= {bar.solids, bar.dividers, *bar.solids_patches, *bar._extend_patches}
    for bars in getattr(parent, "containers", ()):
        if isinstance(bars, container.BarContainer) and all(map(_plain_bar, bars)) and bars.patches:
            covered.update(bars)
            yield None, bars.get_label() or "", artists.bar_chart(bars)
    frame = axes._base._AxesBase, axis.Axis, spines.Spine
    for item in [parent, *children]:
        if item in covered or (item is not parent and isinstance(item, frame)):
            continue
        if item is not parent and isinstance(item, SubFigure):
            yield from _contents(item, number, unread)
            continue
        try:
            yield item, _label(item, parent), _parts(item, parent, number)
        except Exception:  # whatever stops the reading must not stop the drawing
            label = f" {item.get_label()!r}" * bool(title(item.get_label(), ""))
            unread.append(
                f"the {type(item).__name__}{label}" + f" in panel {number}" * (number > 0)
            )


def _plain_bar(bar: Any) -> bool:
    return type(bar) is patches.Rectangle and bar.get_visible() and bar.axes is not None


def _covered(item: Any) -> list[Any]:
    """Return the artists that the layout places, and whose meaning `item` holds."""
    if isinstance(item, Description):
        return item.layout
    return item.labelTexts if isinstance(item, contour.ContourSet) else []


def _label(item: Any, parent: Any) -> str:
    return "" if item is parent else item.get_label()


def _parts(item: Any, parent: Any, number: int) -> list[Part]:
    if item is parent:
        if not artists.stock(item):
            raise artists.UnreadableError
        return list(_frame(item)) if number else []
    headings = (getattr(parent, name, None) for name in ("_suptitle", "_supxlabel", "_supylabel"))
    if isinstance(item, Text) and (item in headings or (number and item not in parent.texts)):
        return [said("title", [item.get_text()])] if item.get_text().strip() else []
    parts = artists.read(item)
    if isinstance(item, contour.ContourSet):
        words = sorted({text.get_text() for text in item.labelTexts})
        parts.append(said("", words)._replace(aspect="labels"))
    return parts


def _frame(ax: Any) -> Iterator[Part]:
    """Read the scales and labels of a panel, and the limits and ticks that its author has set."""
    if not ax.axison and any(isinstance(item, Description) for item in ax.artists):
        return
    for name in "xyz" if ax.name == "3d" else "xy":
        one = getattr(ax, f"{name}axis")
        scale = one.get_scale()
        notes = [ax.name] * (ax.name != "rectilinear") + ["reversed"] * bool(one.get_inverted())
        yield said(f"{name} scale", [", ".join([scale, *notes])])
        if scale not in ("linear", "log"):
            yield Part("", "shape", artists.probed(one.get_transform()))
        if not getattr(ax, f"get_autoscale{name}_on")():
            yield Part(f"{name} limits", "", numbered(getattr(ax, f"get_{name}lim")()))
        if (ax.axison or ax.name == "3d") and one.get_visible():
            if one.label.get_visible() and one.get_label_text().strip():
                yield said(f"{name} label", [one.get_label_text()])
            if isinstance(
                one.get_major_locator(), ticker.FixedLocator | category.StrCategoryLocator
            ):
                ticks = one.get_majorticklocs()
                words = one.get_major_formatter().format_ticks(ticks)
                yield said(f"{name} ticks", map(str, words))._replace(rows=numbered(ticks))


def _named(
    number: int,
    ax: Any,
    item: Any,
    label: str,
    parts: list[Part],
    tolerance: Tolerance,
    seen: Counter[str],
) -> Iterator[Curve]:
    widest = max(TOLERANCE, *tolerance.values(), 0) if isinstance(tolerance, Mapping) else tolerance
    logarithmic = isinstance(getattr(item, "norm", None), colors.LogNorm)
    logarithmic |= getattr(ax, "name", "") == "3d" and ax.get_zscale() != "linear"
    base = owner = ""
    for part in parts:
        if part.kind:
            base = title(label, part.kind)
            owner = _unique(base, seen)
        if len(part.rows):
            name = _unique(f"{owner}: {part.aspect}", seen) if part.aspect else owner
            # Limits often follow the data, so they may move as far as any of it.
            follows = (part.aspect or part.kind).endswith(" limits")
            rtol = widest if follows else allowance(tolerance, base)
            x, y, z = floors(ax, part.rows)
            if part.kind.endswith(" limits"):
                logarithmic = getattr(ax, f"get_{part.kind[0]}scale")() != "linear"
            noise = [x, y, 0 if logarithmic else z]
            yield Curve(number, name, part.rows.tolist(), rtol, noise, list(part.words), item is ax)


def _unique(name: str, seen: Counter[str]) -> str:
    seen[name] += 1
    return name if seen[name] == 1 else _unique(f"{name} ({seen[name]})", seen)


def _former(number: int, ax: Any, tolerance: Tolerance) -> Iterator[Curve]:
    """Read a panel as format 1 holds it."""
    seen: Counter[str] = Counter()
    for label, kind, points in _former_shapes(ax):
        base = title(label, kind)
        name = _unique(base, seen)
        if len(points):
            yield Curve(
                number, name, points.tolist(), allowance(tolerance, base), floors(ax, points)
            )


def _former_shapes(ax: Any) -> Iterator[tuple[str, str, Floats]]:
    if not ax.axison:
        for words in filter(str.strip, (text.get_text() for text in ax.texts)):
            yield f"text: {words}", "", geometry.rows([np.nan, np.nan])
        return
    charts = [c for c in ax.containers if isinstance(c, container.BarContainer) and c.patches]
    in_bars = {bar for chart in charts for bar in chart}
    plain = patches.Rectangle | patches.Polygon | patches.PathPatch
    outlines = [patch for patch in ax.patches if isinstance(patch, plain) and patch not in in_bars]
    for item in [*ax.lines, *charts, *outlines, *ax.collections, *ax.images]:
        try:
            chart = isinstance(item, container.BarContainer)
            found = [("bars", geometry.bars(item))] if chart else list(geometry.shapes(item))
        except Exception:  # format 1 holds no figure with such an artist
            continue
        yield from ((str(item.get_label()), *shape) for shape in found)
