"""Link every mention of a numbered statement to it, and let the search find it and the chapters.

The sources say "Theorem 3" in plain words, so that they read as well in Jupyter.
"""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

from mtq.compendium._pages.markup import STATEMENTS

_KINDS = "|".join(kind.title() for kind in STATEMENTS)
_LABEL = re.compile(rf".*-({_KINDS.lower()})-(\d+)")
_NUMBER = r"\d+(?!\.?\d)"
# "Theorem 3", or a list such as "Lemmas 1 and 2".
_MENTION = re.compile(rf"\b({_KINDS})(?:\s{_NUMBER}|s\s{_NUMBER}(?:(?:,|\sand|\sor)\s{_NUMBER})*)")
_NOT_PROSE = (nodes.Titular, nodes.literal, nodes.FixedTextElement, nodes.math, nodes.reference)


def _statements(env: Any) -> list[tuple[str, str, str]]:
    """Return each statement's name, such as "Theorem 3", with its page and its label."""
    labels = getattr(env, "proof_list", {})
    found = filter(None, map(_LABEL.fullmatch, labels))
    return [(f"{x[1].title()} {x[2]}", labels[x[0]]["docname"], x[0]) for x in found]


def index(app: Any, tree: Any) -> None:
    """Make main entries of a page's statements, title and panels, for the search to rank first."""
    page = app.env.docname
    targets = {name: label for name, where, label in _statements(app.env) if where == page}
    title = tree.next_node(nodes.title)
    if title and page.startswith("notebooks/"):
        for name in (title.astext().partition(" (")[0], page.removeprefix("notebooks/")):
            targets[name.replace("_", " ").lower()] = ""
    if page == "book/gallery":  # "Figure 3" finds the first of its panels
        for section in reversed(list(tree.findall(nodes.section))[1:]):
            targets[section[0].astext().partition(",")[0]] = section["ids"][0]
    entries = [("single", name, label, "main", None) for name, label in targets.items()]
    tree += addnodes.index(entries=entries)


def link(app: Any, tree: Any, page: str) -> None:
    """Link the mentions on a page. If two chapters use one number, the page's own comes first."""
    statements = sorted(_statements(app.env), key=lambda statement: statement[1] == page)
    targets = {name: (where, label) for name, where, label in statements}

    def linked(name: str, words: str) -> Any:
        if name not in targets:
            return nodes.Text(words)
        return make_refnode(app.builder, page, *targets[name], nodes.Text(words))

    # A link that names a statement leads to its chapter in Jupyter, and here to the statement.
    for reference in list(tree.findall(nodes.reference)):
        name = " ".join(reference.astext().split())
        if (
            name in targets
            and reference.get("internal")
            and "#" not in reference.get("refuri", "#")
        ):
            reference.replace_self(linked(name, name))

    for text in list(tree.findall(nodes.Text)):
        if _MENTION.search(text) and _in_prose(text):
            pieces, done = [], 0
            for mention in _MENTION.finditer(text):
                pieces.append(nodes.Text(text[done : mention.start()]))
                for comma, words, number in re.findall(
                    r"(, |\sand\s|\sor\s)?(\D*?(\d+))", mention[0]
                ):
                    pieces += [nodes.Text(comma), linked(f"{mention[1]} {number}", words)]
                done = mention.end()
            text.parent.replace(text, [*pieces, nodes.Text(text[done:])])


def _in_prose(node: Any) -> bool:
    return node is None or (not isinstance(node, _NOT_PROSE) and _in_prose(node.parent))
