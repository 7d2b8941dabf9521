"""What marks a Markdown cell as a statement or a solution, and where its pictures are.

The marks are plain bold words, so that a cell reads well in JupyterLab. The book and the page of
a rerun turn them into boxes.
"""

import base64
import mimetypes
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from mtq.compendium._files.cells import tags

STATEMENTS = ("definition", "proposition", "lemma", "theorem", "remark", "conjecture", "proof")
"""The tags that put a Markdown cell in a box. It opens with that word, in bold."""
CODE_SPAN = r"(?<![\\`])(`+)(?!`).*?(?<!`)\1(?!`)"
"""Code between backticks, in which nothing is a link or a picture. It must open its pattern."""

_OPENING = re.compile(r"\A\s*(?:\*\*(.*?)\.?\*\*)?\s*(.*)", re.DOTALL)
_CODE_OR_PICTURE = re.compile(
    CODE_SPAN + r"|!\[[^]]*\]\(\s*(?P<link><[^>]*>|(?:[^()\s]|\([^()\s]*\))+)"
    r"""|<img\b[^>]*?\bsrc=(["'])(?P<src>.*?)\3""",
    re.DOTALL,
)


def statement(cell: Any) -> str:
    """Return the kind of statement that a cell is tagged as, or nothing."""
    kinds = tags(cell).intersection(STATEMENTS) if cell.cell_type == "markdown" else ()
    return min(kinds, default="")


def opening(source: str) -> tuple[str, str]:
    """Split Markdown into its opening bold words, less their full stop, and the rest."""
    ((bold, rest),) = _OPENING.findall(source)
    return " ".join(bold.split()), rest.strip()


def unlabelled(source: str) -> str:
    """Take the label off a solution, for a page whose box has one."""
    bold, rest = opening(source)
    return rest if bold == "Solution" else source


def from_book(markdown: str) -> str:
    """Mend the links of a chapter's Markdown for a page in book/."""
    return re.sub(r"(?<!\\)\]\((?=[\w-]+\.ipynb)", "](../notebooks/", markdown)


def attach_pictures(content: Any, folder: Path) -> list[str]:
    """Put the pictures that Markdown cells take from files into the notebook itself.

    Return the addresses of those that are not found under `folder`.
    """
    missing = []
    for cell in content.cells:
        if cell.cell_type != "markdown":
            continue

        def attached(address: str, cell: Any = cell) -> str:
            if urlsplit(address).scheme:
                return address
            path, (kind, _) = folder / unquote(address), mimetypes.guess_type(address)
            if not (kind and kind.startswith("image/") and path.is_file()):
                missing.append(address)
                return address
            pictures = cell.setdefault("attachments", {})
            name = f"{len(pictures) + 1}-{path.name}"
            pictures[name] = {kind: base64.b64encode(path.read_bytes()).decode()}
            return f"attachment:{quote(name)}"

        cell.source = _readdressed(cell.source, attached)
    return missing


def with_attachments(cell: Any, place: Callable[[str, str], str]) -> str:
    """Return a cell's Markdown, with each pasted picture at the address that `place` gives it.

    `place` takes the picture's MIME type and its content in base 64.
    """

    def placed(address: str) -> str:
        scheme, _, name = address.partition(":")
        pictures = cell.get("attachments", {}) if scheme == "attachment" else {}
        picture = pictures.get(name) or pictures.get(unquote(name))
        return place(*next(iter(picture.items()))) if picture else address

    return _readdressed(cell.source, placed)


def _readdressed(source: str, change: Callable[[str], str]) -> str:
    def replaced(found: re.Match[str]) -> str:
        group = "link" if found["link"] else "src"
        if not found[group]:
            return found[0]
        before, after = (
            source[found.start() : found.start(group)],
            source[found.end(group) : found.end()],
        )
        address = found[group].strip("<>")
        changed = change(address)
        return found[0] if changed == address else before + changed + after

    return _CODE_OR_PICTURE.sub(replaced, source)
