"""Draw a published panel over our curve, on the paper's axes, with the gap beneath."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mtq._base.checks import Floats
from mtq.compendium._files.prose import num
from mtq.compendium._verdicts.published import Panel
from mtq.plot import BLUE, GREY, ORANGE, RED

GAP_TOLERANCE = 1e-2
"""For the stored figure data. A gap is the difference of near numbers, so it has few digits."""
_CURVE_POINTS = 101
_MARKS = [{"marker": "o", "color": RED}, {"marker": "s", "color": ORANGE}]


def grid(panel: Panel) -> Floats:
    """Return the places at which to draw our curve."""
    _, low, high, scale = panel.x
    if scale == "log":
        return np.geomspace(low, high, _CURVE_POINTS)
    places = np.linspace(low, high, _CURVE_POINTS).round(12)
    return places[1:] if panel.y[3] == "log" else places  # a cost ratio is infinite at rate 0


def overlay(
    panel: Panel,
    curve: Floats,
    x: Floats,
    published: Floats,
    gaps: Floats,
    lines: Mapping[str, list[float]],
) -> Any:
    """Return the figure. `curve` is ours on `grid`; `published` and `gaps` are [reading, point]."""
    import matplotlib.pyplot as plt

    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6.4, 5), height_ratios=[5, 2])
    top.plot(grid(panel), panel.factor * curve, color=BLUE, label="mtq")
    for name, values, gap, mark in zip(panel.readings, published, gaps, _MARKS, strict=False):
        style = {"ls": "", "mfc": "none", "ms": 5, "clip_on": False, **mark}
        top.plot(x, values, label=name, **style)
        bottom.plot(x, 100 * gap, label=f"gap, {name}", **style)
    for level in lines.get("y", []):
        top.axhline(level, color=GREY, ls="--", lw=1)
    for place in lines.get("x", []):
        top.axvline(place, color=GREY, ls="--", lw=1)
    if panel.number == 3:
        _shade_the_policies(top, grid(panel), panel.factor * curve, panel.y[1])
    band = 100 * panel.tolerance
    if band:
        bottom.axhspan(-band, band, color=BLUE, alpha=0.12, lw=0, label="precision of the reading")
    reach = 1.25 * max(band, 100 * np.abs(gaps[np.isfinite(gaps)]).max(initial=0)) or 1
    bottom.set(ylim=(-reach, reach), ylabel="paper above\nours (%)")
    bottom.set(xlabel=panel.x[0], xscale=panel.x[3], xlim=panel.x[1:3])
    top.set(ylabel=panel.y[0], yscale=panel.y[3], ylim=panel.y[1:3], title=panel.title)
    for axis in (bottom.xaxis, bottom.yaxis, top.yaxis):
        axis.set_major_formatter("{x:,.10g}")
    narrow = panel.y[2] < 2 * panel.y[1]  # such a logarithmic axis has minor ticks only
    top.yaxis.set_minor_formatter(lambda value, _: num(round(value)) if narrow else "")
    keys = [*top.lines[: 1 + len(published)], *bottom.patches]
    figure.legend(handles=keys, loc="outside lower center", ncols=2 if len(published) > 1 else 3)
    return figure


def _shade_the_policies(ax: Any, x: Floats, boundary: Floats, floor: float) -> None:
    """Figure 3 is a map of the best premium share, which is 0 in its grey region."""
    ax.fill_between(x, floor, boundary, color=GREY, alpha=0.25, lw=0, label="_all basic")
    ax.text(0.04, 0.08, "$p^* = 0$", transform=ax.transAxes)
    ax.text(0.6, 0.7, "$p^* = 1$", transform=ax.transAxes)
