"""The Sphinx extension that makes the book's pages, for `mtq book` and `jupyter-book build` alike.

It reads only what the notebooks hold, and runs none of them. Users' `_config.yml` names it.
"""

import atexit
import os
import pkgutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import yaml
from docutils import nodes
from pybtex.plugin import register_plugin

from mtq.compendium._files.cells import MARK
from mtq.compendium._files.ledger import Output
from mtq.compendium._sphinx import chapters, listings, repository, signatures, statements
from mtq.compendium._sphinx.citations import AuthorYear, cited
from mtq.compendium._sphinx.verdicts import concordance, gallery, headline, verdicts
from mtq.compendium._sphinx.versions import versions
from mtq.compendium._verdicts.claims import COLUMNS, OTHER_COLUMNS

_WRITERS = {
    "index": headline,
    "gallery": gallery,
    "verdicts": verdicts,
    "exercises": chapters.exercises,
    "versions": versions,
}


def setup(app: Any) -> dict[str, Any]:
    """Register the extension."""
    os.environ.setdefault("TQDM_DISABLE", "1")  # for the examples that MyST-NB runs
    app.setup_extension("sphinx_exercise")
    app.setup_extension("sphinx_proof")
    register_plugin("pybtex.style.formatting", "author_year", AuthorYear, force=True)
    app.connect("config-inited", _configure, priority=100)
    app.add_config_value("mtq_executed", False, "env")
    app.connect("config-inited", _find_contents)
    app.connect("config-inited", _keep_ledger)
    app.connect("config-inited", repository.add_buttons)
    app.connect("env-get-outdated", _written_pages)
    app.connect("source-read", _adapt_source)
    app.connect("doctree-read", _adapt_tree)
    app.connect("doctree-read", statements.index)
    app.connect("doctree-resolved", statements.link)
    app.setup_extension("sphinx.ext.autodoc")
    app.setup_extension("sphinx.ext.viewcode")
    app.connect("autodoc-process-signature", signatures.as_written)
    app.connect("doctree-read", signatures.shorten_arrays)
    signatures.forget_overloads()
    app.connect("html-collect-pages", listings.pages)
    app.connect("missing-reference", _unlisted_name)
    return {"parallel_read_safe": True}


def _configure(_: Any, config: Any) -> None:
    """Set what the chapters rely on, whatever a copy's `_config.yml` says."""
    config.proof_title_format = " %t"  # the title begins with the statement's number
    config.myst_enable_extensions = [*config.myst_enable_extensions, "html_image"]
    config.togglebutton_open_on_print = False  # a solution is printed only if it was opened
    config.copybutton_selector = "div.highlight pre:not(blockquote *)"  # a listing is no cell


def _find_contents(app: Any, config: Any) -> None:
    """Follow the stub that Jupyter Book needs at the root to the real table of contents."""
    given = Path(app.srcdir, config.external_toc_path)
    if yaml.safe_load(given.read_bytes()) == {"format": "jb-book", "root": "book/index"}:
        config.external_toc_path = "book/_toc.yml"


def _keep_ledger(app: Any, _: Any) -> None:
    """However the build ends, enter its files in the ledger, for `mtq book` to replace."""
    output = Output(Path(app.outdir), "book")
    atexit.register(output.adopt_changes, output.stamps())


def _written_pages(_: Any, env: Any, *__: Any) -> set[str]:
    """Have these pages read on every build, as any notebook may have changed."""
    return {f"book/{name}" for name in [*_WRITERS, "concordance"]} & env.found_docs


def _adapt_source(app: Any, page: str, source: list[str]) -> None:
    def filled(markdown: str) -> str:
        name = page.removeprefix("book/")
        if name in _WRITERS and MARK.format(name) in markdown:
            markdown = markdown.replace(MARK.format(name), _WRITERS[name](app))
        if name == "index" and os.environ.get("MTQ_PDF"):  # `make pdf` puts the file there
            markdown = markdown.replace(
                MARK.format("pdf"), 'There is also <a href="../mtq.pdf">a PDF</a>.'
            )
        if name == "concordance":
            return concordance(app, markdown)
        return repository.addressed(markdown) if name == "howto/install" else markdown

    (text,) = source
    if str(app.env.doc2path(page)).endswith(".ipynb"):
        content = nbformat.reads(text, 4)
        for cell in content.cells:
            cell.source = filled(cell.source)
        text = nbformat.writes(chapters.adapted(app, page, content))
    else:
        text = listings.linked(cited(app, filled(text)))
    source[:] = [text]


def _adapt_tree(_: Any, page: Any) -> None:
    # Sphinx wraps a formula of several lines in a `split`, where MathJax refuses \tag.
    for formula in page.findall(nodes.math_block):
        if r"\tag" in formula.astext() and not formula["nowrap"]:
            formula["nowrap"] = True
            formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]
    # On a phone, book.css stacks the cells of a table of claims.
    for header in page.findall(nodes.thead):
        if [cell.astext() for cell in header.findall(nodes.entry)] in (COLUMNS, OTHER_COLUMNS):
            header.parent.parent["classes"].append("claims")


def _unlisted_name(_: Any, __: Any, reference: Any, words: Any) -> Any:
    """Leave a real name of the package unlinked if a copy's own API page lacks it."""
    if reference.get("refdomain") == "py":
        module, owner = reference.get("py:module") or "mtq", reference.get("py:class")
        for scope in ("mtq", module, f"{module}.{owner}"):
            with suppress(ImportError, AttributeError, ValueError):
                if scope.partition(".")[0] == "mtq":
                    pkgutil.resolve_name(f"{scope}.{reference['reftarget'].removeprefix('mtq.')}")
                    return words
    return None
