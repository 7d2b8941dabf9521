"""The compendium as JupyterLab can show it: every page a notebook, and every link alive.

JupyterLab opens a Markdown file as source, and knows none of MyST's roles. The extension
jupyterlab-myst knows those of one page, but cannot follow a citation or a link to another.
"""

import hashlib
import posixpath
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook
from myst_parser.mdit_to_docutils.base import default_slugify
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from mtq.compendium._execution.execute import KERNELSPEC, serialised
from mtq.compendium._figures.slider import live_html
from mtq.compendium._files import places
from mtq.compendium._files.cells import FOLDED, MARK, by_role, headings, markdown, tags, title
from mtq.compendium._pages import bibliography, markup
from mtq.compendium._parameters.injection import fold_in
from mtq.compendium._verdicts.claims import by_source, claims_table, stored_claims

_CODE_OR_LINK = re.compile(
    markup.CODE_SPAN
    + r"|(?<![\\!])\[(?P<words>[^][]*)\]\((?P<path>[\w./-]*)(?:#(?P<anchor>[\w:-]+))?\)",
    re.DOTALL,
)
_DIRECTIVE = re.compile(r"^(`{3,})\{([\w-]+)\}[^\n]*\n(.*?)^\1$", re.DOTALL | re.MULTILINE)
_INERT = {"text/plain", "text/markdown", "text/latex", "image/png", "image/jpeg"}
_RESULT_TAG = re.compile(r'</?t(able|head|body|[rhd])( (class|colspan|style)="[\w :-]*")*>')
"""The only HTML in which a result of the solver shows itself."""
_ACTIVE = re.compile(r"<[a-z/!?]|\]\(\s*(?!https?:)[^)]*[:&\\]|\]:", re.IGNORECASE)
"""Markdown that may hold HTML, or a link with a scheme such as javascript:."""
_CITATIONS = {"t": "[{} ({})]({})", "p": "([{} {}]({}))", "alp": "[{} {}]({})"}


def working_copy(root: Path, chapters: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the files of the working copy. `chapters` holds the notebooks, by their path there."""
    works = bibliography.entries(root / "book/references.bib")
    written = _written_parts(chapters)
    files = {}
    notebooks = {name: _chapter(content) for name, content in chapters.items()}
    for name, data in places.files(root).items():
        if name.startswith("book/") and name.endswith(".md"):
            page = _page(name, data.decode("utf-8-sig"), works, written)
            notebooks[name.removesuffix(".md") + ".ipynb"] = page
        elif name.endswith((".csv", ".json", ".png")) or name.startswith("notebooks/"):
            files[name] = data
    files = {name: data for name, data in files.items() if not name.startswith("tests/")}

    ids: dict[Any, str] = {}
    for name, content in notebooks.items():
        content.nbformat_minor = 5  # which gives a cell an id, for a link to name
        content.metadata.kernelspec = nbformat.from_dict(KERNELSPEC)
        for number, cell in enumerate(content.cells):
            cell.id = hashlib.sha256(f"{name} {number}".encode()).hexdigest()[:8]
            if re.fullmatch(r"[\w-]{1,64}", cell.metadata.get("work", ""), re.ASCII):
                cell.id = cell.metadata.work  # by which the page of a rerun knows a citation
            anchors = [*map(default_slugify, _headings(cell)), cell.metadata.get("work")]
            ids |= {(name, anchor): cell.id for anchor in anchors}
    for name, content in notebooks.items():
        _relink(name, content, {*files, *notebooks}, ids)
    return files | {name: serialised(content) for name, content in notebooks.items()}


def _chapter(stored: Any) -> Any:
    """Let the stored sliders move, and fold each solution under a heading of its own.

    A folded cell would show its first line, and open when it is run. A folded section stays shut.
    """
    content = nbformat.from_dict(stored)
    fold_in(content)
    cells: list[Any] = []
    exercises = 0
    for role, group in by_role(content.cells):
        if role == "exercise":
            exercises += 1
            cells.append(_added(f"### Exercise {exercises}"))
        if role == "solution":
            cells.append(_added("#### Solution", **{"jp-MarkdownHeadingCollapsed": True}))
        cells += group
    content.cells = cells
    for output in _outputs(content):
        if "slider" in output.get("metadata", {}):
            output.data["text/html"] = live_html(output.data, output.metadata)
    return content


def has_no_script_but_ours(content: Any) -> bool:
    """Say whether a notebook's outputs are inert, apart from the sliders that we have made."""
    for output in _outputs(content):
        data = dict(output.get("data", {}))
        only_a_table = "<" not in _RESULT_TAG.sub("", data.get("text/html", "<"))
        if only_a_table or "slider" in output.get("metadata", {}):
            del data["text/html"]
        if data.keys() - _INERT or _ACTIVE.search(markdown(output)):
            return False
    return True


def _outputs(content: Any) -> list[Any]:
    return [output for cell in content.cells for output in cell.get("outputs", [])]


def _added(heading: str, **metadata: Any) -> Any:
    return new_markdown_cell(heading, metadata={"tags": ["remove-cell"], **metadata})


def _written_parts(chapters: Mapping[str, Any]) -> dict[str, str]:
    """Return plain stand-ins for what the build writes into a page."""
    verdicts, gallery = [], []
    for name, content in chapters.items():
        link = f"[{title(content, name)}](../{name})"
        if claims := by_source(stored_claims(content)).get(""):
            table = markup.from_book(claims_table(claims))
            verdicts.append(f"## {link}\n\n{table}")
            gallery += [f"- {link}"] * any(claim.basis == "figure" for claim in claims)
    return {
        "index": "Its figures are compared with ours",
        "pdf": "",
        "exercises": "Each chapter ends with its exercises.",
        "verdicts": "\n\n".join(verdicts),
        "gallery": "The panels are in these chapters:\n\n" + "\n".join(gallery),
        "versions": "`mtq book` writes this page, for the software that it ran on.",
    }


def _page(name: str, text: str, works: Mapping[str, Any], written: Mapping[str, str]) -> Any:
    """Turn a page of MyST into a notebook, with a cell for each section."""
    for part, words in written.items():
        text = text.replace(MARK.format(part), words)
    runs = is_myst_markdown_notebook(text)
    content = read_myst_markdown_notebook(text) if runs else new_notebook(cells=[_added(text)])
    cells: list[Any] = []
    for cell in content.cells:
        if cell.cell_type == "markdown":
            cells += _sections(_without_roles(name, cell.source, works), works)
        else:
            hidden = bool(tags(cell) & {"remove-input", *FOLDED})
            cells.append(
                new_code_cell(cell.source, metadata={"jupyter": {"source_hidden": hidden}})
            )
    if runs:
        cells.insert(0, new_markdown_cell("*Run all cells for this page's numbers and figures.*"))
    return new_notebook(cells=cells)


def _without_roles(name: str, text: str, works: Mapping[str, Any]) -> str:
    listing = posixpath.relpath("book/bibliography.md", posixpath.dirname(name))

    def cited(style: str, key: str) -> str:
        authors, _, year = bibliography.label(works[key]).rpartition(" ")
        return _CITATIONS.get(style, _CITATIONS["t"]).format(authors, year, f"{listing}#{key}")

    def citation(role: re.Match[str]) -> str:
        keys = [key.strip() for key in role[2].split(",")]
        return "; ".join(cited(role[1], key) if key in works else key for key in keys)

    text = re.sub(r"\{cite:(\w+)\}`(.*?)`", citation, text)
    return re.sub(r"\{(?:class|func|meth|mod|term)\}(?=`)", "", text)


def _sections(text: str, works: Mapping[str, Any]) -> Iterator[Any]:
    prose, *rest = _DIRECTIVE.split(text, maxsplit=1)
    yield from (new_markdown_cell(x.strip()) for x in re.split(r"\n(?=##+ )", prose) if x.strip())
    if not rest:
        return
    _, directive, body, after = rest
    if directive == "bibliography":
        for key, work in sorted(works.items(), key=lambda item: bibliography.label(item[1])):
            entry = f"**{bibliography.label(work)}.** {bibliography.reference(work)}"
            yield new_markdown_cell(entry, metadata={"work": key})
    elif directive == "eval-rst":
        names = re.findall(r"^\.\. auto\w+:: ([\w.]+)", body, re.MULTILINE)
        yield new_code_cell("\n".join(f'help("{name}")' for name in names))
    else:  # a glossary's terms stand at the margin, above their meanings
        terms = re.sub(r"^(\S.*)\n(?=  )", r"**\1.**\n", textwrap.dedent(body), flags=re.MULTILINE)
        yield new_markdown_cell(terms)
    yield from _sections(after, works)


def _headings(cell: Any) -> list[str]:
    shown = [new_markdown_cell(markdown(output)) for output in cell.get("outputs", [])]
    return [re.sub(r"\$.*?\$", "", heading) for heading in headings([cell, *shown])]


def _relink(name: str, content: Any, files: set[str], ids: Mapping[Any, str]) -> None:
    """Point each link at a notebook's cell. Of a link to what is not here, keep the words."""

    def relinked(link: re.Match[str]) -> str:
        if link["words"] is None:
            return link[0]
        path = re.sub(r"\.md$", ".ipynb", link["path"]) or posixpath.basename(name)
        target = posixpath.normpath(posixpath.join(posixpath.dirname(name), path))
        if target not in files:
            return link["words"]
        cell = ids.get((target, link["anchor"])) if link["anchor"] else None
        return f"[{link['words']}]({path}{f'#cell-id={cell}' if cell else ''})"

    for cell in content.cells:
        if cell.cell_type == "markdown":
            cell.source = _CODE_OR_LINK.sub(relinked, cell.source)
        else:  # the links of computed prose
            cell.source = re.sub(r"(?<=\]\()([\w./-]+)\.md(#[\w:-]+)?\)", r"\1.ipynb)", cell.source)
        for output in filter(markdown, cell.get("outputs", [])):
            output.data["text/markdown"] = _CODE_OR_LINK.sub(relinked, markdown(output))
