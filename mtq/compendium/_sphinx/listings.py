"""Turn links to the package's files, which work in a clone, into pages that list them.

viewcode, which serves the API page, lists only the files that hold a documented name.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LINK = re.compile(r"\[([^][]*)\]\(((?:\.\./)+)mtq/([\w/]+)\.py\)")
_PACKAGE = Path(__file__).parents[2]


def linked(markdown: str) -> str:
    """Point each such link at its listing. One to a missing file stays, and Sphinx warns of it."""

    def link(found: re.Match[str]) -> str:
        words, up, name = found.groups()
        if not (_PACKAGE / f"{name}.py").is_file():
            return found[0]
        return f'<a href="{up}_listings/mtq/{name}.html">{words}</a>'

    return _LINK.sub(link, markdown)


def pages(app: Any) -> Iterator[tuple[str, dict[str, str], str]]:
    """Yield the listings, for Sphinx's event `html-collect-pages`."""
    texts = (path.read_text("utf-8-sig") for path in Path(app.srcdir, "book").rglob("*.md"))
    for name in sorted({name for text in texts for _, _, name in _LINK.findall(text)}):
        path = _PACKAGE / f"{name}.py"
        if path.is_file():
            code = app.builder.highlighter.highlight_block(path.read_text("utf-8"), "python")
            title = f"mtq/{name}.py"
            yield (
                f"_listings/mtq/{name}",
                {"title": title, "body": f"<h1>{title}</h1>{code}"},
                "page.html",
            )
