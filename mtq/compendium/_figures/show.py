"""How a chapter shows its figures and records what they plot."""

from __future__ import annotations

import base64
import io
import logging
import re
import struct
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mtq._base.errors import ModelError
from mtq.compendium._figures.figure_data import TOLERANCE, Curve, Drawing, Figures, font_advice
from mtq.compendium._figures.slider import Sliders, live_html
from mtq.compendium._files.cells import CAPTION
from mtq.compendium._files.prose import escape, say
from mtq.compendium._parameters.injection import attended

DPI = 150
_FILE_OPTIONS: dict[str, Any] = {
    "png": {"dpi": DPI, "metadata": {"Software": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
_NO_LAYOUT: Any = {"figure.constrained_layout.use": False, "figure.autolayout": False}


def checked_name(name: str) -> str:
    """Refuse a name that would not do for a file."""
    if not re.fullmatch(r"[a-z0-9_]+", name):
        raise ModelError(f"figure name is {name!r}; use lower case, digits and underscores")
    return name


def show(
    figure: Any,
    name: str,
    caption: str,
    alt: str,
    tolerance: float | Mapping[str, float],
    *,
    figures: Figures | None,
    files: dict[str, str] | None,
    unchecked: str = "",
    sliders: Sliders | None = None,
    extra: Mapping[str, str] = {},
) -> None:
    """Display a figure, with `extra` metadata. Add it to `figures` and to `files`, if given."""
    import matplotlib.pyplot as plt
    from IPython.display import display

    from mtq.plot._fonts import fit_fonts

    checked_name(name)
    if not isinstance(unchecked, str):
        raise ModelError(f"unchecked is {unchecked!r}; give the reason, as text")
    if sliders and any(item.get_figure(root=True) is not figure for item in sliders.moving):
        raise ModelError(f"the sliders of {name!r} move a line of another figure")
    plt.close(figure)
    if figures and name in figures:
        raise ModelError(f"figure name {name!r} is used twice; names must differ")
    missing, metadata = fit_fonts(figure), {"figure": name, **extra}
    crop: dict[str, Any] = {}
    if sliders:
        metadata["slider"] = sliders.packed(figure, name, _backdrop(figure, sliders.moving))
        footer, crop = _add_footer(figure, sliders)
        missing += fit_fonts(figure)
    png = _saved(figure, **crop)
    if figure.axes and not sliders and not any(ax.axison for ax in figure.axes):
        png, metadata["diagram"] = _trimmed(png), "true"
    if files is not None:
        files |= exported(figure, name, png, **crop)
    if figures is not None:
        if sliders:  # the stored data knows a setting by its names
            footer.set_text("\n".join(_footer(figure, sliders, sliders.names)))
        found = figures[name] = Drawing() if unchecked.strip() else read(figure, tolerance)
        found.curves += _frames(sliders, tolerance) if sliders else ()
        found.unchecked, found.missing = " ".join(unchecked.split()), missing
    alt = " ".join(alt.split())
    (pixels,) = struct.unpack(">I", png[16:20])
    data = {"image/png": base64.b64encode(png).decode(), "text/plain": alt}
    shown = {"image/png": {"alt": alt, "width": pixels * 100 // DPI}, **metadata}
    if sliders and attended():  # what is stored needs only the metadata, so it stays small
        data["text/html"] = live_html(data, shown)
    display(data, metadata=shown, raw=True)
    say(CAPTION + " ".join(caption.split()))
    if missing and figures is None:  # a command says this itself, and keeps the page clean
        say(escape(font_advice(missing)))


def read(figure: Any, tolerance: float | Mapping[str, float] = TOLERANCE) -> Drawing:
    """Return what a figure plots."""
    from mtq.compendium._figures.curves import drawing  # which loads matplotlib

    return drawing(figure, tolerance)


def exported(figure: Any, name: str, png: bytes = b"", **crop: Any) -> dict[str, str]:
    """Return a figure's files, in base 64."""
    import matplotlib

    files = {"png": png or _saved(figure), "pdf": _saved(figure, "pdf", **crop)}
    with matplotlib.rc_context({"svg.hashsalt": name}):  # or its ids differ from run to run
        files["svg"] = _saved(figure, "svg", **crop)
    return {f"{name}.{kind}": base64.b64encode(data).decode() for kind, data in files.items()}


def _trimmed(png: bytes) -> bytes:
    """Cut the blank sides off a diagram, so that a phone need not shrink it."""
    from PIL import Image, ImageChops

    image = Image.open(io.BytesIO(png))
    ink = ImageChops.invert(image.convert("RGB")).getbbox()
    if not ink:
        return png
    margin = DPI // 20
    left, right = max(ink[0] - margin, 0), min(ink[2] + margin, image.width)
    trimmed = io.BytesIO()
    image.crop((left, 0, right, image.height)).save(trimmed, "png")
    return trimmed.getvalue()


def _saved(figure: Any, kind: str = "png", **options: Any) -> bytes:
    """Return a figure as a file. The first call fixes its layout."""
    import matplotlib

    if figure.axes and (engine := figure.get_layout_engine()):
        own_dpi = figure.dpi
        figure.set_dpi(DPI)
        engine.execute(figure)
        figure.set_dpi(own_dpi)
    file = io.BytesIO()
    with matplotlib.rc_context(_NO_LAYOUT):
        figure.set_layout_engine(None)  # with any engine, even "none", savefig draws twice
        figure.savefig(file, format=kind, **_FILE_OPTIONS[kind], **options)
    return file.getvalue()


def _backdrop(figure: Any, moving: list[Any]) -> str:
    """Return the figure without its moving parts."""
    alphas = [item.get_alpha() for item in moving]
    for item in moving:
        item.set_alpha(0)  # unlike a hidden line, this one still keeps the legend away
    png = _saved(figure)
    for item, alpha in zip(moving, alphas, strict=True):
        item.set_alpha(alpha)
    return base64.b64encode(png).decode()


def _footer(figure: Any, sliders: Sliders, texts: list[list[str]]) -> list[str]:
    words = f"{sliders.worded(sliders.start, texts)}. {sliders.frames[sliders.start][1]}"
    return textwrap.wrap(words, int(11.5 * figure.get_figwidth()))


def _add_footer(figure: Any, sliders: Sliders) -> tuple[Any, dict[str, Any]]:
    """Write the setting under the still picture. Return it, and the options that save it too."""
    from matplotlib.transforms import Bbox

    lines = _footer(figure, sliders, sliders.shown)
    footer = figure.text(0.02, -0.01, "\n".join(lines), va="top", size=10.5, parse_math=False)
    return footer, {"bbox_inches": Bbox([[0, -0.12 - 0.19 * len(lines)], figure.get_size_inches()])}


def _frames(sliders: Sliders, tolerance: float | Mapping[str, float]) -> Iterator[Curve]:
    """Yield the data of every setting, as curves of the figure itself."""
    from mtq.compendium._figures.curves import allowance, floors, title
    from mtq.compendium._figures.geometry import rows

    def worded(name: str, words: list[str]) -> Curve:
        return Curve(0, name, [[np.nan] * 3] * len(words), 0, [0, 0, 0], words)

    yield worded("sliders", sliders.labels)
    for setting, (places, words) in sliders.frames.items():
        where = " and ".join(sliders.names[k][step] for k, step in enumerate(setting))
        yield worded(f"sentence at {where}", [words])
        for number, item in enumerate(sliders.moving, 1):
            if len(points := rows(places.get(item, []))):
                label = title(item.get_label(), "line")
                name, rtol = f"{label} ({number}) at {where}", allowance(tolerance, label)
                yield Curve(0, name, points.tolist(), rtol, floors(item.axes, points))


def apply_style() -> None:
    """Give every later figure the book's look, and leave it to `fit_fonts` to speak of fonts."""
    import matplotlib.style

    from mtq.plot import STYLE

    matplotlib.style.use(["default", STYLE])
    warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
    for name in ("matplotlib.mathtext", "matplotlib.font_manager"):
        logging.getLogger(name).addFilter(_not_about_glyphs)


def _not_about_glyphs(record: logging.LogRecord) -> bool:
    return not re.search("does not have a glyph|Failed to find font weight", record.getMessage())
