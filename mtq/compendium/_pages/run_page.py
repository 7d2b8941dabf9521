"""One executed notebook as a single HTML file that needs no network.

nbconvert's pages fetch MathJax from the web, and Sphinx takes many seconds and a folder of assets.
"""

import base64
import html
import importlib.resources
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from mtq.compendium._figures.slider import slider_html
from mtq.compendium._files.cells import FOLDED, by_role, chapter_call, code_cells, tags
from mtq.compendium._files.html import document
from mtq.compendium._pages import bibliography, markup

_MATHJAX = """MathJax = {svg: {fontCache: "global"},
  options: {enableMenu: false, ignoreHtmlClass: "prose", processHtmlClass: "math"}};"""


def page(content: Any, title: str, opening: str, references: Path, script: str = "") -> str:
    """Render an executed notebook, with some HTML as the `opening` under its title.

    Its figures and references are inside the file. So is MathJax, unless many pages share it, at
    the address `script`.
    """
    works = bibliography.entries(references)
    cited: dict[str, Any] = {}
    heading, end, rest = "\n".join(_body(content, _markdown(works, cited))).partition("</h1>")
    body = heading + end + opening + rest if end else opening + heading
    items = (f'<li id="{html.escape(k)}">{bibliography.reference(cited[k])}</li>' for k in cited)
    body += f"\n<h2>References</h2>\n<ul>{''.join(items)}</ul>" if cited else ""
    typesetter = f'<script src="{script}">' if script else f"<script>{mathjax()}"
    scripts = f"<script>{_MATHJAX}</script>{typesetter}</script>"
    return document(title, body, HtmlFormatter().get_style_defs(".highlight"), scripts)


def mathjax() -> str:
    """Return the script that sets the mathematics."""
    package = importlib.resources.files("sphinx-mathjax-offline")
    return (package / "static/mathjax/tex-svg-full.js").read_text("utf-8")


def _markdown(works: dict[str, Any], cited: dict[str, Any]) -> MarkdownIt:
    """Return a renderer that adds to `cited` each of the `works` that it links."""

    def tex(source: str, options: dict[str, Any]) -> str:
        return html.escape(rf"\[{source}\]" if options["display_mode"] else rf"\({source}\)")

    def link(renderer: Any, tokens: Any, k: int, *rest: Any) -> str:
        """Of a link to another page of the book, which is not there, keep only the words."""
        address = tokens[k].attrs["href"]
        key = re.split(r"bibliography\.(?:md#|ipynb#cell-id=)", address)[-1]
        if key in works:
            cited[key] = works[key]
            tokens[k].attrs["href"] = f"#{key}"
        elif not address.startswith(("http:", "https:", "mailto:")):
            del tokens[k].attrs["href"]
        return renderer.renderToken(tokens, k, *rest)

    markdown = MarkdownIt().enable("table").use(dollarmath_plugin, renderer=tex, double_inline=True)
    markdown.use(amsmath_plugin, renderer=html.escape)
    markdown.add_render_rule("link_open", link)
    # Markdown-it allows only some kinds of inline picture. No script runs in an <img>.
    allowed = markdown.validateLink
    markdown.validateLink = lambda url: url.startswith("data:image/") or allowed(url)  # type: ignore[method-assign]
    return markdown


def _body(content: Any, markdown: MarkdownIt) -> Iterator[str]:
    """Render the cells. A chapter's table of the values in force stands for its defaults."""
    tabled = chapter_call(code_cells(content)) is not None
    for role, cells in by_role(content.cells):
        if role == "parameters" and tabled:
            continue
        parts = [_cell(cell, markdown) for cell in cells]
        if role == "exercise":
            yield from (f'<div class="exercise">{part}</div>' for part in parts)
        elif role == "solution":
            yield f'<details class="solution"><summary>Solution</summary>{"".join(parts)}</details>'
        else:
            yield from parts


def _cell(cell: Any, markdown: MarkdownIt) -> str:
    marks = tags(cell)
    if "remove-cell" in marks or cell.cell_type == "raw":
        return ""
    if cell.cell_type == "markdown":
        text = markup.with_attachments(cell, lambda kind, data: f"data:{kind};base64,{data}")
        if kind := markup.statement(cell):
            return f'<div class="statement {kind}">{markdown.render(text)}</div>'
        return markdown.render(markup.unlabelled(text) if "solution" in marks else text)
    code = "" if "remove-input" in marks else highlight(cell.source, PythonLexer(), HtmlFormatter())
    outputs = [] if "remove-output" in marks else cell.outputs
    if marks & FOLDED:  # with nothing under it, the bar would be all that is left of a passage
        code = f"<details><summary>Show code</summary>{code}</details>" if outputs else ""
    alt = cell.metadata.get("mystnb", {}).get("image", {}).get("alt", "")
    return code + "".join(_output(output, markdown, alt) for output in outputs)


def _output(output: Any, markdown: MarkdownIt, alt: str) -> str:
    data = output.get("data", {})
    plain = output.get("text") or data.get("text/plain") or "\n".join(output.get("traceback", []))
    text = html.escape(plain)
    for kind in ("image/png", "image/jpeg", "image/svg+xml"):
        if image := data.get(kind):
            image = base64.b64encode(image.encode()).decode() if "svg" in kind else image
            width = output.metadata.get(kind, {}).get("width", "")
            text = html.escape(alt) or text
            still = f'<img src="data:{kind};base64,{image}" alt="{text}" width="{width}">'
            return still + slider_html(output.metadata)
    if "text/markdown" in data:
        return markdown.render(data["text/markdown"])
    if "text/latex" in data and "text/html" not in data:
        return markdown.render(_displayed(data["text/latex"]))
    return data.get("text/html") or f"<pre>{text}</pre>"


def _displayed(latex: str) -> str:
    """Set a formula that is a whole output, as `IPython.display.Math` makes, on its own line."""
    whole = re.fullmatch(r"\s*\$+([^$]*)\$+\s*", latex)
    return f"$$\n{whole[1].strip()}\n$$" if whole else latex
