"""The works of `book/references.bib`, as the text names them and as a list gives them."""

from pathlib import Path
from typing import Any

from pybtex.backends.html import Backend
from pybtex.database import parse_file
from pybtex.exceptions import PybtexError
from pybtex.richtext import Text
from pybtex.style.formatting.plain import Style

_STYLE, _HTML = Style(), Backend()


def entries(path: Path) -> dict[str, Any]:
    """Return pybtex's entries by key; none if the file cannot be read."""
    try:
        return dict(parse_file(path, "bibtex", encoding="utf-8-sig").entries)
    except PybtexError:
        return {}


def label(entry: Any) -> str:
    """Name a work as in "Van Loan 1978"."""
    people = entry.persons.get("author") or entry.persons.get("editor") or []
    names = [" ".join(map(str, p.rich_prelast_names + p.rich_last_names)) for p in people]
    authors = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
    return f"{authors or entry.key} {entry.fields.get('year', '')}".strip()


def reference(entry: Any) -> str:
    """Return a work's full reference, in HTML; its label if it lacks a field that this needs."""
    try:
        return _STYLE.format_entry(entry.key, entry).text.render(_HTML)
    except PybtexError:
        return Text(label(entry)).render(_HTML)
