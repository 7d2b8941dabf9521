"""What every chapter gives a learner: a question, code to type in, exercises and a conclusion."""

import ast
import re
import subprocess
from collections import defaultdict
from functools import cache
from itertools import pairwise, takewhile

import papermill
import pytest
import ruff
from toy_compendium import REPOSITORY

from mtq.compendium._execution import source
from mtq.compendium._files.cells import code_cells, syntax, tags
from mtq.compendium._pages.markup import statement
from mtq.compendium._verdicts.claims import stored_claims

NOTEBOOKS = source.notebooks(REPOSITORY)
each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)
CHAPTERS = [notebook for notebook in NOTEBOOKS if notebook.name != "paper_in_numpy"]
each_chapter = pytest.mark.parametrize("notebook", CHAPTERS, ids=lambda notebook: notebook.name)
FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
read = cache(source.Notebook.read)


def visible(notebook):
    cells = read(notebook).cells
    return [c.source for c in cells if c.cell_type == "code" and FOLDED.isdisjoint(tags(c))]


@each_notebook
def test_it_opens_with_its_title_and_ends_with_prose(notebook):
    first, *_, last = read(notebook).cells
    assert first.cell_type == last.cell_type == "markdown"
    assert first.source.startswith("# "), "open with the title"
    assert last.source.startswith("## What we learnt\n"), "close with '## What we learnt'"


@each_chapter
def test_it_has_exercises_whose_solutions_check_themselves(notebook):
    cells, kinds = read(notebook).cells, set()
    for place, cell in enumerate(cells, 1):
        if "exercise" in tags(cell):
            opening = re.match(r"\*\*(Think|Compute): [^*]+\*\*", cell.source)
            solution = list(takewhile(lambda cell: "solution" in tags(cell), cells[place:]))
            assert opening and solution, cell.source
            assert solution[0].source.startswith("**Solution.** ")
            code = "\n".join(cell.source for cell in solution if cell.cell_type == "code")
            if code or opening[1] == "Compute":
                assert re.search(r"^\s*(assert |np\.testing\.assert)", code, re.M), cell.source
            kinds.add(opening[1])
    assert kinds == {"Think", "Compute"}, "give an exercise to think and one to compute"


@each_notebook
def test_it_cites_the_bibliography(notebook):
    known = re.findall(
        r"^@\w+\{(.+),", (REPOSITORY / "book/references.bib").read_text("utf-8"), re.M
    )
    text = "\n".join(cell.source for cell in read(notebook).cells if cell.cell_type == "markdown")
    cited = set(re.findall(r"\]\(\.\./book/bibliography\.md#(.+?)\)", text))
    assert cited and cited <= set(known), "cite a work, by a key of book/references.bib"


@each_notebook
def test_the_cells_in_view_are_short_and_narrow(notebook):
    cells = [cell.splitlines() for cell in visible(notebook)]
    assert [line for cell in cells for line in cell if len(line) > 88] == [], "wrap these lines"
    assert [cell[0] for cell in cells if len(cell) > 30] == [], "split the cells that begin so"


@each_chapter
def test_its_verdicts_are_in_one_cell_and_no_folded_cell_is_cut_in_two(notebook):
    cells = read(notebook).cells
    judging = [
        c for c in cells if re.search(r"chapter\.(claim|trend|extension|summary)\(", c.source)
    ]
    assert len(judging) == 1, "put all verdicts and the summary in one cell"
    folded = [tags(cell) == {"hide-input"} and "Chapter(" not in cell.source for cell in cells]
    assert not any(first and second for first, second in pairwise(folded)), (
        "join neighbouring folded cells"
    )


@each_chapter
def test_each_answer_has_a_name(notebook):
    nodes = (node for cell in code_cells(read(notebook)) for node in ast.walk(syntax(cell)))
    calls = [
        x for x in nodes if isinstance(x, ast.Call) and ast.unparse(x.func) == "chapter.answer"
    ]
    assert calls and all("name" in [word.arg for word in call.keywords] for call in calls), (
        "give each answer a name="
    )


@each_notebook
def test_what_the_book_folds_is_folded_in_jupyterlab(notebook):
    for cell in code_cells(read(notebook)):
        hidden = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert hidden == ("hide-input" in tags(cell)), cell.source


def test_statements_are_numbered_in_order_and_each_result_has_its_proof():
    cells = [cell for notebook in NOTEBOOKS for cell in read(notebook).cells]
    numbers = defaultdict(list)
    for cell, following in pairwise(cells):
        kind = statement(cell)
        if kind not in ("", "proof"):
            numbers[kind].append(int(re.match(rf"\*\*{kind.title()} (\d+) \(", cell.source)[1]))
        assert (kind in ("proposition", "lemma", "theorem")) == (statement(following) == "proof")
    numbers["theorem"].sort()  # a theorem keeps its number when another is put before it
    assert all(found == [*range(1, len(found) + 1)] for found in numbers.values())
    assert (len(numbers["proposition"]), len(numbers["lemma"])) == (3, 2)  # the paper's


@each_chapter
def test_its_visible_cells_need_nothing_that_is_folded(notebook):
    code = "\n".join(visible(notebook))
    names = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
    assert "mtq" in names, "the real calls are all folded away"
    undefined = [ruff.find_ruff_bin(), "check", "--isolated", "--select=F821", "-"]
    result = subprocess.run(undefined, input=code, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stdout


@each_notebook
def test_papermill_gives_each_parameters_type_and_meaning(notebook):
    found = papermill.inspect_notebook(str(notebook.path))
    assert list(found) == list(notebook.declaration()[1])
    assert [n for n, p in found.items() if p["inferred_type_name"] == "None" or not p["help"]] == []
    (cell,) = filter(source.sets_parameters, read(notebook).cells)
    assert FOLDED.isdisjoint(tags(cell))


@each_notebook
def test_each_verdict_says_what_of_the_papers_it_tests(notebook):
    claims = stored_claims(read(notebook))
    assert [claim.what for claim in claims if not (claim.basis and claim.about)] == []
    section = notebook.declaration()[0]
    assert not section or f"(§{section}" in notebook.title()


def test_the_gallery_has_the_four_figures_and_each_has_a_verdict():
    numbers = set()
    for content in (read(notebook) for notebook in NOTEBOOKS):
        marks = " ".join(tag for cell in content.cells for tag in tags(cell))
        drawn = set(map(int, re.findall(r"paper-figure-(\d+)", marks)))
        assert drawn == {claim.figure for claim in stored_claims(content)} - {None}
        numbers |= drawn
    assert numbers == {1, 2, 3, 4}
