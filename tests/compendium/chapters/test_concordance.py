"""The concordance has every item of the paper, and each link leads to the very place."""

import pkgutil
import re

import pytest
from myst_parser.mdit_to_docutils.base import default_slugify
from toy_compendium import REPOSITORY

from mtq.compendium._execution import source
from mtq.compendium._files.cells import headings
from mtq.compendium._verdicts.claims import stored_claims
from mtq.compendium._verdicts.published import PANELS

PAGE = (REPOSITORY / "book/concordance.md").read_text("utf-8")
BOOK = {notebook.name: notebook.read() for notebook in source.notebooks(REPOSITORY)}
LINKS = re.findall(r'\[([^]]+)\]\(\.\./notebooks/(\w+)\.ipynb#?([\w-]*)(?: "(.+?)")?\)', PAGE)


def prose(name):
    return "\n".join(cell.source for cell in BOOK[name].cells if cell.cell_type == "markdown")


def test_it_lists_the_papers_items_in_order():
    items = re.findall(r"\[([Ee]quation \(\d\)|(?:Prop|Lemma|Remark|Exp|Fig)\w* \d[^]]*)\]", PAGE)
    kinds = {}
    for item in items:
        kind, _, number = item.capitalize().partition(" ")
        kinds.setdefault(kind, []).append(number.strip("()"))
    assert kinds.pop("Figure") == [x.title.removeprefix("Figure ") for x in PANELS.values()]
    counts = {"Equation": "1234567", "Proposition": "123", "Lemma": "12", "Remark": "1"}
    assert {kind: "".join(x) for kind, x in kinds.items()} == counts | {"Experiment": "12123"}


@pytest.mark.parametrize(("words", "name", "anchor", "claim"), LINKS)
def test_a_link_leads_to_what_it_names(words, name, anchor, claim):
    label = anchor.removeprefix(f"{name}-")
    if claim:
        assert any(claim in x.what for x in stored_claims(BOOK[name]))
    elif label.startswith("equation-"):
        assert rf"\tag{{{label[-1]}}}" in prose(name) and words.endswith(f"({label[-1]})")
    elif label != anchor:
        outputs = [x for cell in BOOK[name].cells for x in cell.get("outputs", [])]
        assert label in [x.get("metadata", {}).get("figure") for x in outputs]
        assert label == words.lower().replace(", ", "_").replace(" ", "")
    elif anchor:
        assert anchor in map(default_slugify, headings(BOOK[name].cells, "2,3"))
    elif name != "paper_in_numpy":
        assert f"**{words} (" in prose(name)


def test_its_functions_exist():
    names = re.findall(r"\{\w+\}`(mtq[\w.]+)`", PAGE)
    assert len(names) > 30 and all(callable(pkgutil.resolve_name(name)) for name in names)


def test_only_the_papers_equations_have_numbers():
    numbered = {(name, k) for name in BOOK for k in re.findall(r"\\tag\{(\d+)\}", prose(name))}
    listed = {(name, anchor[-1]) for _, name, anchor, _ in LINKS if "-equation-" in anchor}
    assert numbered == listed | {("paper_in_numpy", "3"), ("paper_in_numpy", "5")}
