"""From a notebook that reads well in Jupyter to a page of the book."""

import base64
import hashlib
import json
import mimetypes
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import quote

import nbformat
from myst_parser.mdit_to_docutils.base import default_slugify
from nbformat.v4 import new_markdown_cell, new_output
from sphinx.util import logging

from mtq.compendium._figures.slider import slider_html
from mtq.compendium._files import places
from mtq.compendium._files.cells import CAPTION, by_role, headings, parameters_in, tags, title
from mtq.compendium._files.cells import markdown as markdown_of
from mtq.compendium._files.prose import markdown_table
from mtq.compendium._pages import markup
from mtq.compendium._sphinx.citations import cited
from mtq.compendium._verdicts import published
from mtq.compendium._verdicts.claims import Claim, stored_claims

_LOG = logging.getLogger(__name__)
_NUMBERED = re.compile(r"^\$\$\n[^$]*\\tag\{(\d+)\}\n\$\$$", re.MULTILINE)
"""An equation with a number, which gets a label for the concordance."""


def stored(app: Any) -> dict[str, Any]:
    """Return the chapters' notebooks by page, in the order of the book."""
    pages = (page.removesuffix(".ipynb") for page in app.config.external_site_map)
    paths = {page: Path(app.srcdir, f"{page}.ipynb") for page in pages}
    return {
        page: nbformat.reads(path.read_text("utf-8-sig"), 4)
        for page, path in paths.items()
        if page.startswith("notebooks/") and path.is_file()
    }


def link(page: str, content: Any, about: str) -> str:
    """Return the address, from a page in book/, of a chapter's figure or heading.

    Without `about`, it is that of the heading above the chapter's verdicts.
    """
    heading = ""
    for cell in content.cells:
        heading = [heading, *headings([cell], "2,3")][-1]
        for output in cell.get("outputs", []):
            metadata = output.get("metadata", {})
            if about and metadata.get("figure") == about:
                return f"#{Path(page).name}-{about}"
            if not about and "claims" in metadata:
                about = heading
    words = re.sub(r"\$.*?\$", "", about)  # MyST leaves mathematics out of an anchor
    return f"../{page}.ipynb#{default_slugify(words)}" if about else f"../{page}.ipynb"


def linked(page: str, content: Any) -> list[Claim]:
    """Return a chapter's claims, each named by a link to its passage or figure."""
    claims = []
    for claim in stored_claims(content):
        address = link(page, content, claim.about)
        holds_a_link = "](" in claim.what
        what = f"{claim.what} ([see]({address}))" if holds_a_link else f"[{claim.what}]({address})"
        claims.append(replace(claim, what=what))
    return claims


def exercises(app: Any) -> str:
    """Write the list of all exercises, by chapter."""
    parts = []
    for page, content in stored(app).items():
        cells = [cell for cell in content.cells if "exercise" in tags(cell)]
        rows = []
        for number, cell in enumerate(cells, 1):
            kind, _, name = markup.opening(cell.source)[0].rpartition(": ")
            name = name[:1].upper() + name[1:] or f"Exercise {number}"
            rows.append((f"[{name}](#{Path(page).name}-exercise-{number})", kind))
        if rows:
            parts += [f"## {title(content, page)}", markdown_table(["Exercise", "Kind"], rows)]
    return "\n\n".join(parts)


def adapted(app: Any, page: str, content: Any) -> Any:
    """Number a notebook's figures, box its statements, cite, and show its parameters once."""
    code = [cell for cell in content.cells if cell.cell_type == "code"]
    if code and not any(cell.execution_count or cell.outputs for cell in code):
        _LOG.warning("it has no stored outputs; run 'mtq check --update'", location=page)
    if any(map(_explains_parameters, code)):
        for cell in code:
            cell.outputs = [out for out in cell.outputs if parameters_in(out) is None]
    for cell in code:
        cell.outputs = list(_numbered(app, page, cell.outputs))
        for output in filter(markdown_of, cell.outputs):
            output.data["text/markdown"] = cited(app, markdown_of(output))
    content.cells = list(_with_headings(content.cells))
    markup.attach_pictures(content, Path(app.srcdir, page).parent)  # Sphinx warns of the missing
    for cell in content.cells:
        if cell.cell_type == "markdown":
            source = markup.with_attachments(cell, partial(_pasted, app))
            source = _NUMBERED.sub(rf"({Path(page).name}-equation-\1)=\n\g<0>", source)
            cell.source = _stated(page, markup.statement(cell), cited(app, source))
    content.cells = list(_boxed(page, content.cells))
    if content.nbformat_minor < 5:
        for cell in content.cells:
            cell.pop("id", None)
    return content


def _with_headings(cells: list[Any]) -> Iterator[Any]:
    """Let a cell's first output open a section, which only a Markdown cell can do in Sphinx."""
    for cell in cells:
        if cell.get("outputs") and markdown_of(cell.outputs[0]).startswith("## "):
            yield new_markdown_cell(markdown_of(cell.outputs.pop(0)))
        yield cell


def _explains_parameters(cell: Any) -> bool:
    """Say whether this is a visible parameters cell with a comment on each of its settings."""
    settings = re.split(r"^(?=\w+\s*[:=])", cell.source, flags=re.MULTILINE)[1:]
    return (
        "parameters" in tags(cell)
        and not any(tag.startswith(("hide-", "remove-")) for tag in tags(cell))
        and all("#" in setting for setting in settings)
    )


def picture(app: Any, page: str, image: Any, caption: Any, directive: str = "figure") -> str:
    """Write out the image of `Chapter.figure`, and return the MyST that shows it.

    A "figure" is numbered, and an "image" is not.
    """
    label, options = f"{Path(page).name}-{image.metadata.figure}", image.metadata["image/png"]
    png = base64.b64decode(image.data["image/png"])
    address = _written(app, f"{label}.png", png).replace(" ", r"\ ")
    opening = (
        f"````{{{directive}}} {address}\n:width: {options['width']}px\n:align: center\n"
        f":alt: {json.dumps(options['alt'], ensure_ascii=False)}\n"
    )
    text = markdown_of(caption).removeprefix(CAPTION)
    if "panel" in image.metadata:
        text += " " + _panel_data(app, **json.loads(image.metadata.panel))
    if directive == "figure":
        opening += ":class: diagram\n" if "diagram" in image.metadata else ""
        return f"{opening}:name: {label}\n\n{text}\n````"
    return f"{opening}:class: mb-3\n````\n\n{text}"


def _panel_data(app: Any, name: str, computed: list[float], made_with: dict[str, Any]) -> str:
    """Write out the files of a published panel, and return the sentence that links them."""
    panel = published.PANELS[name]
    root = Path(app.srcdir)
    if not (root / places.POINTS).is_dir():
        root = places.installed()
    files = published.data_files(panel, root, computed, made_with)
    table, notes = (_written(app, *file) for file in files.items())
    return (
        f"Data: {{download}}`{name}.csv <{table}>`, with its "
        f"{{download}}`parameters and versions <{notes}>`."
    )


def _written(app: Any, name: str, data: bytes) -> str:
    """Write out a file, and return its address from the root of the book."""
    path = Path(app.env.mystnb_config.output_folder, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return "/" + Path(os.path.relpath(path, app.srcdir)).as_posix()


def _pasted(app: Any, kind: str, encoded: str) -> str:
    name = hashlib.sha256(encoded.encode()).hexdigest()[:16]
    name += mimetypes.guess_extension(kind) or ""
    return quote(_written(app, name, base64.b64decode(encoded)))


def _stated(page: str, kind: str, source: str) -> str:
    """Put a statement or a proof in sphinx-proof's box.

    The number is the one typed in the cell, so it is the same in Jupyter and can be cited.
    """
    if not kind:
        return source
    bold, text = markup.opening(source)
    if not bold.casefold().startswith(kind):
        bold, text = kind, source
    heading = bold[len(kind) :].strip()
    if kind == "proof":
        return f"``````{{prf:proof}}\n{f'*{heading}.* ' if heading else ''}{text}\n``````"
    number = re.match(r"[\w.]*", heading)
    label = f":label: {Path(page).name}-{kind}-{number[0]}\n" if number and number[0] else ""
    return f"``````{{prf:{kind}}} {heading}\n:nonumber:\n{label}\n{text}\n``````"


def _numbered(app: Any, page: str, outputs: list[Any]) -> Iterator[Any]:
    """Turn each image of `Chapter.figure`, with the caption after it, into a figure of the book."""
    rest = iter(outputs)
    for output in rest:
        if "figure" in output.get("metadata", {}):
            figure = picture(app, page, output, next(rest))
            yield new_output("display_data", {"text/markdown": figure})
            if sliders := slider_html(output.metadata):
                yield new_output("display_data", {"text/html": sliders})
        else:
            yield output


def _boxed(page: str, cells: list[Any]) -> Iterator[Any]:
    """Put the cells tagged `exercise` and `solution` between sphinx-exercise's directives."""
    labels, label = (f"{Path(page).name}-exercise-{number}" for number in count(1)), ""
    for role, group in by_role(cells):
        if role == "solution" and label:
            yield new_markdown_cell(f"```{{solution-start}} {label}\n:class: dropdown\n```")
            first, *rest = group
            if first.cell_type == "markdown":
                first.source = markup.unlabelled(first.source)
            yield from (first, *rest)
            yield new_markdown_cell("```{solution-end}\n```")
            continue
        if role == "solution":
            _LOG.warning("a solution does not follow a cell tagged 'exercise'", location=page)
        for cell in group:
            label = next(labels) if role == "exercise" else ""
            if label and cell.cell_type == "markdown":
                name, text = markup.opening(cell.source)
                cell.source = f"``````{{exercise}} {name}\n:label: {label}\n\n{text}\n``````"
            yield cell
