"""Sliders: a figure's moving lines, computed for every setting and laid over its still parts.

The libraries that do this (Plotly, Bokeh, Vega) add megabytes of script and another way to plot.
"""

import html
import importlib.resources
import itertools
import json
import math
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mtq._base import checks
from mtq._base.checks import Floats
from mtq._base.errors import ModelError
from mtq.compendium._files.prose import num

MOST_SETTINGS = 200
_SAME = 1e-9  # values that differ by less than this share are one
_MOST_DIGITS = 9  # of a label
_DASHES = {"--": "dashed", "-.": "dashdot", ":": "dotted"}


class Sliders:
    """The frames of a figure, one for each setting of its sliders; see `Chapter.slider`."""

    def __init__(self, frame: Callable[..., Any], sliders: Any, start: Any) -> None:
        if not isinstance(sliders, Mapping) or len(sliders) not in (1, 2):
            raise ModelError(
                f"sliders is {reprlib.repr(sliders)}; map one or two labels to their values"
            )
        firsts = [None] * len(sliders) if start is None else np.ravel(start).tolist()
        if len(firsts) != len(sliders):
            raise ModelError(f"start is {reprlib.repr(start)}; give one value for each slider")
        self.labels = [" ".join(str(label).split()) for label in sliders]
        values, self.start = zip(*map(_steps, self.labels, sliders.values(), firsts), strict=True)
        if (count := math.prod(map(len, values))) > MOST_SETTINGS:
            raise ModelError(f"the sliders have {count} settings; give at most {MOST_SETTINGS}")
        self.names = [_names(steps) for steps in values]
        self.shown = [list(map(_label, *pair)) for pair in zip(values, self.names, strict=True)]
        self.frames = {
            setting: _frame(frame(*(values[k][step] for k, step in enumerate(setting))))
            for setting in itertools.product(*(range(len(steps)) for steps in values))
        }
        self.moving = list(dict.fromkeys(x for places, _ in self.frames.values() for x in places))
        for setting in self.frames:
            for item in self.moved(setting):
                _include(item)
        list(self.moved(self.start))

    def moved(self, setting: tuple[int, ...]) -> Iterator[Any]:
        """Put each moving artist in its place for this setting, and yield it."""
        for item in self.moving:
            xy = self.frames[setting][0].get(item, np.empty((0, 2)))
            if hasattr(item, "set_data"):
                item.set_data(*xy.T)
            else:
                item.set_xy(xy)
            yield item

    def worded(self, setting: tuple[int, ...], texts: list[list[str]]) -> str:
        """Return a setting in words, with `shown` or `names` for its values."""
        parts = (f"{self.labels[k]} = {texts[k][i]}" for k, i in enumerate(setting))
        return ", ".join(parts).replace("= ≈", "≈")

    def packed(self, figure: Any, name: str, backdrop: str) -> str:
        """Return all that `slider_html` needs, as one line of JSON. The layout must be final."""
        from matplotlib.transforms import Affine2D

        width, height = (round(side * UNITS) for side in figure.get_size_inches())
        page = figure.transFigure.inverted() + Affine2D().scale(width, -height).translate(0, height)
        self.moving.sort(key=lambda item: item.get_zorder())
        outlines: dict[str, int] = {}
        frames = []
        for setting, (_, words) in self.frames.items():
            drawn = (_outline(item, page) for item in self.moved(setting))
            frames.append([words, *(outlines.setdefault(d, len(outlines)) for d in drawn)])
        list(self.moved(self.start))
        pens = [_pen(item, page, f"slider-{name}-{k}") for k, item in enumerate(self.moving)]
        fixed = {"size": [width, height], "backdrop": backdrop, "pens": pens}
        script = {"values": self.shown, "frames": frames, "outlines": list(outlines)}
        return json.dumps(fixed | {"labels": self.labels, "start": self.start, "script": script})


def _steps(label: str, given: Any, first: Any) -> tuple[list[Any], int]:
    """Return a slider's values in order, with `first` among them, and the place of that."""
    field = f"the slider {label!r}"
    values = checks.reals(field, given)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ModelError(f"{field} has the values {reprlib.repr(given)}; give a list of numbers")
    first = np.sort(values)[len(values) // 2] if first is None else checks.reals("start", first)
    checks.require("start", np.asarray(first), np.isfinite(first), "finite")
    # np.arange(-0.3, 0.31, 0.1) has 6e-17 for 0. Such noise is tiny beside the step.
    values = np.unique(values)
    # The ends of a geometric grid are tiny too, but they are meant.
    gaps = np.diff(values)
    even = len(gaps) > 1 and np.allclose(gaps, gaps[0], rtol=_SAME, atol=0)
    noise = _SAME * gaps.min() if even or values[0] < 0 < values[-1] else 0
    first = 0.0 if abs(first) < noise else first
    values = np.where(np.abs(values) < noise, 0, values)
    values = np.unique([*values[~np.isclose(values, first, rtol=_SAME, atol=0)], first])
    whole = np.asarray(given).dtype.kind in "iu" and first == round(float(first))
    return values.astype(int if whole else float).tolist(), int(np.searchsorted(values, first))


def _label(value: float, name: str) -> str:
    """Write a value in full. One that has no short decimal form is marked as rounded."""
    for digits in range(3, _MOST_DIGITS + 1):
        if math.isclose(float(f"{value:.{digits - 1}e}"), value, rel_tol=1e-12):
            return num(value, digits)
    return f"≈ {name}"


def _names(values: list[Any]) -> list[str]:
    """Name the values in the stored figure data: the fewest digits, from three, that differ."""
    options = [[num(value, digits) for value in values] for digits in range(3, 12)]
    return next((texts for texts in options if len(set(texts)) == len(texts)), options[-1])


def _frame(given: Any) -> tuple[dict[Any, Floats], str]:
    from matplotlib.lines import AxLine, Line2D
    from matplotlib.patches import Polygon

    places, words = given if isinstance(given, tuple) and len(given) == 2 else (given, "")
    if not isinstance(places, Mapping) or not isinstance(words, str):
        raise ModelError(
            f"frame returned {reprlib.repr(given)}; return {{line: (x, y)}}, or that and a sentence"
        )
    points = {}
    for item, xy in places.items():
        if type(item) not in (Line2D, Polygon) or isinstance(item, AxLine) or item.axes is None:
            raise ModelError(f"frame moves {item!r}; move only what ax.plot or ax.fill has drawn")
        try:
            x, y = np.broadcast_arrays(*(np.atleast_1d(np.asarray(part, float)) for part in xy))
            points[item] = np.column_stack([x, y]).reshape(len(x), 2)
        except (TypeError, ValueError):
            raise ModelError(
                f"frame puts {item} at {reprlib.repr(xy)}; give (x, y), numbers of one length"
            ) from None
    return points, " ".join(words.split())


def _include(item: Any) -> None:
    """Widen the limits that the author has not set, so that they hold this artist."""
    ax, xy = item.axes, item.get_path().vertices
    x = item.get_transform() is not ax.get_yaxis_transform()
    y = item.get_transform() is not ax.get_xaxis_transform()
    ax.update_datalim(xy[np.isfinite(xy).all(axis=1)], updatex=x, updatey=y)
    ax.autoscale_view()


def _outline(item: Any, page: Any) -> str:
    with np.errstate(all="ignore"):
        xy = page.transform(item.get_transform().transform(item.get_path().vertices))
    runs = itertools.groupby(xy.tolist(), lambda point: all(map(math.isfinite, point)))
    return "".join(_path(list(run)) for finite, run in runs if finite)


def _path(points: Any) -> str:
    whole = np.clip(points, -1e7, 1e7).round().astype(int)
    return "M" + " ".join(map(str, whole.ravel())) + "h0" * (len(whole) == 1)


def _pen(item: Any, page: Any, name: str) -> str:
    """Return the SVG of a moving artist, all but its outline."""
    from matplotlib import colors, markers, rcParams, transforms

    def paint(kind: str, colour: Any) -> str:
        rgba = colors.to_rgba(colour, item.get_alpha()) if is_line else colour
        return f'{kind}="{colors.to_hex(rgba)}" {kind}-opacity="{rgba[3]:.2f}"'

    is_line, point = hasattr(item, "set_data"), UNITS / 72
    width, dashes = item.get_linewidth() * point, item.get_linestyle()
    ink = "none" if dashes == "None" else item.get_color() if is_line else item.get_edgecolor()
    style = f'{paint("stroke", ink)} stroke-width="{width:g}" stroke-linejoin="round" '
    style += paint("fill", "none" if is_line else item.get_facecolor())
    if dashes in _DASHES:
        key: Any = f"lines.{_DASHES[dashes]}_pattern"
        pattern = rcParams[key]
        style += f' stroke-dasharray="{" ".join(f"{step * width:g}" for step in pattern)}"'
    (left, bottom), (right, top) = page.transform(item.axes.bbox.get_points())
    box = f'x="{left:.0f}" y="{top:.0f}" width="{right - left:.0f}" height="{bottom - top:.0f}"'
    shared = f'<clipPath id="{name}-clip"><rect {box}/></clipPath>'
    style += f' clip-path="url(#{name}-clip)"' * item.get_clip_on()
    if is_line and (marker := markers.MarkerStyle(item.get_marker())):
        size = item.get_markersize() * point
        scaled = marker.get_transform() + transforms.Affine2D().scale(size, -size)
        outline = "".join(map(_path, marker.get_path().to_polygons(scaled, closed_only=False)))
        shared += (
            f'<marker id="{name}" markerUnits="userSpaceOnUse" overflow="visible">'
            f'<path d="{outline}" stroke-width="{item.get_markeredgewidth() * point:g}" '
            f"{paint('fill', item.get_markerfacecolor())} "
            f"{paint('stroke', item.get_markeredgecolor())}/></marker>"
        )
        style += "".join(f' marker-{where}="url(#{name})"' for where in ("start", "mid", "end"))
    return f'{shared}<path class="moving" {style}/>'


UNITS = 720
"""To the inch: whole numbers are then fine enough."""
_DRAWING_ALONE = re.compile(r'(</?(clipPath|rect|marker|path)( (?!on)[a-z][\w-]*="[^"<>]*")*/?>)*')
_STYLE = """
.mtq-slider { margin: 0 auto .6em; text-align: left; }
.mtq-slider > svg { display: block; width: 100%; height: auto; border-radius: .25rem; }
.mtq-slider label { display: flex; flex-wrap: wrap; align-items: center; gap: 0 .8em;
  margin: .4em 0; }
.mtq-slider label span { flex: 0 1 13em; }
.mtq-slider input { flex: 1 1 9em; min-height: 1.8em; accent-color: #0072b2; }
.mtq-slider label b { flex: 0 0 6em; font-variant-numeric: tabular-nums; }
.mtq-slider p { margin: 0; min-height: 3.2em; }
.mtq-slider p:empty { display: none; }
"""


def slider_html(metadata: Mapping[str, Any]) -> str:
    """Return the HTML that follows the image of an output with this metadata; empty if still."""
    if "slider" not in metadata:
        return ""
    data = json.loads(metadata["slider"])
    (width, height), script = map(int, data["size"]), data["script"]
    pens = "".join(data["pens"])
    if not _DRAWING_ALONE.fullmatch(pens):  # the notebook may be a stranger's
        return ""
    controls = "".join(
        f'<label><span>{html.escape(label)}</span><input type="range" min="0" '
        f'max="{len(values) - 1}" value="{int(start)}" autocomplete="off">'
        '<b aria-hidden="true"></b></label>'
        for label, values, start in zip(
            data["labels"], script["values"], data["start"], strict=True
        )
    )
    code = (importlib.resources.files(__package__) / "slider.js").read_text("utf-8")
    return (
        f'<div hidden data-slider="{html.escape(json.dumps(script))}"><style>{_STYLE}</style>'
        '<template><div class="mtq-slider tex2jax_ignore" '
        f'style="max-width: {width * 100 // UNITS}px">'
        f'<svg role="img" viewBox="0 0 {width} {height}"><image width="{width}" height="{height}" '
        f'href="data:image/png;base64,{html.escape(data["backdrop"])}"/>{pens}</svg>'
        f'{controls}<p aria-live="polite"></p></div></template>'
        f"<script>{' '.join(_code(code))}</script></div>"
    ).replace("\n", " ")


def live_html(data: Mapping[str, Any], metadata: Mapping[str, Any]) -> str:
    """Return a slider with its still picture before it, as one output for JupyterLab."""
    alt = html.escape(data["text/plain"])
    still = f'<img src="data:image/png;base64,{html.escape(data["image/png"])}" alt="{alt}">'
    return still + slider_html(metadata)


def _code(script: str) -> Iterator[str]:
    """Leave out the comments, since Markdown needs raw HTML without blank lines."""
    return (line.strip() for line in script.splitlines() if not line.startswith("//"))
