"""The shell of every page that mtq writes itself: one file, which needs no network."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from mtq.plot import STYLE

_STYLE = """
body { max-width: 48rem; margin: 2rem auto; padding: 0 1rem; color: #222; background: #fff;
  font: 1rem/1.6 system-ui, sans-serif; overflow-wrap: break-word; }
h1, h2, h3 { line-height: 1.25; }
img { display: block; max-width: 100%; margin: 1rem auto; }
pre { padding: .6rem; overflow-x: auto; font-size: .85rem; line-height: 1.4; }
table, div.math { display: block; overflow-x: auto; overflow-y: hidden; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .9rem; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #ddd; vertical-align: top; }
th { text-align: left; }
summary { color: #666; font-size: .85rem; cursor: pointer; }
blockquote { margin: 1rem 0; padding: 0 1rem; border-left: 3px solid #0072b2; }
a[href] { color: #0072b2; }
.exercise, .solution { margin: 1rem 0; padding: .1rem 1rem; border-left: 3px solid #009e73; }
.statement { margin: 1rem 0; padding: .1rem 1rem; border-left: 3px solid #0072b2; }
.statement:not(.proof) { background: #f0f6fb; }
.exercise { background: #f2faf7; }
.solution { margin-top: -1rem; }
.opening { margin: 1rem 0; padding: .1rem 1rem; background: #f6f6f6; overflow-wrap: anywhere; }
main:has(.designs) { margin-inline: min(0px, calc(50% - min(47vw, 40rem))); }
.designs td { white-space: nowrap; } .designs td[colspan] { white-space: normal; color: #a33; }
.plots { display: flex; flex-wrap: wrap; gap: 0 2rem; } .plots img { margin-inline: 0; }
@media print { table { display: table; } tr, img { break-inside: avoid; }
  .designs table { font-size: 7pt; } .designs :is(td, th) { padding: 2pt; white-space: normal; } }
.solution > summary { padding: .4rem 0; font-size: 1rem; }
"""


def document(title: str, body: str, style: str = "", scripts: str = "") -> str:
    """Return a whole page."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}{style}</style></head>\n"
        f'<body><main class="prose">\n{body}\n</main>\n{scripts}</body></html>\n'
    )


def tag(name: str, text: str) -> str:
    """Return an element that holds plain text."""
    return f"<{name}>{html.escape(text.encode(errors='replace').decode())}</{name}>"


def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Return a table, from headings in plain text and cells in HTML. A cell may be a whole <td>."""
    head = "".join(tag("th", heading) for heading in headings)
    cells = ((x if x.startswith("<td") else f"<td>{x}</td>" for x in row) for row in rows)
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in cells)
    return f"<table><thead><tr>{head}</tr></thead>\n{body}</table>"


def picture(draw: Callable[[], Any], alt: str) -> str:
    """Return the figure that `draw` makes, in the book's style, as an image inside the page."""
    import matplotlib

    svg = io.BytesIO()
    # The browser sets the words, so matplotlib need not have their glyphs.
    style: Any = STYLE | {"svg.fonttype": "none", "axes.formatter.use_mathtext": False}
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
        draw().savefig(svg, format="svg", metadata={"Date": None})
    source = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{html.escape(alt)}" src="data:image/svg+xml;base64,{source}">'
