"""The book's own notebooks. nbval runs them at their defaults; here they get other values."""

import ast
import re

import pytest
import yaml
from toy_compendium import REPOSITORY

from mtq.compendium._commands import cli, init
from mtq.compendium._execution import source
from mtq.compendium._execution.execute import kernels
from mtq.compendium._execution.findings import faults
from mtq.compendium._files import places
from mtq.compendium._files.cells import code_cells, syntax, tags
from mtq.compendium._files.prose import escape
from mtq.compendium._parameters.kinds import resolve
from mtq.compendium._parameters.values import read_file

NOTEBOOKS = source.notebooks(REPOSITORY)
each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)


def prose(content):
    outputs = (output for cell in code_cells(content) for output in cell.outputs)
    return "\n".join(output.get("data", {}).get("text/markdown", "") for output in outputs)


def test_the_contents_the_notebooks_and_their_data_match():
    parts = yaml.safe_load((REPOSITORY / places.TOC).read_text("utf-8"))["parts"]
    listed = [chapter["file"] for part in parts for chapter in part["chapters"]]
    names = [notebook.name for notebook in NOTEBOOKS]
    assert [f"notebooks/{name}" for name in names] == [f for f in listed if "notebooks/" in f]
    for folder in ("figures", "parameters"):
        assert {path.stem for path in (REPOSITORY / "tests" / folder).iterdir()} == set(names)


@each_notebook
def test_it_is_stored_at_its_declared_defaults(notebook):
    _, declared = notebook.declaration()
    content = notebook.read()
    assert declared
    assert resolve(declared, notebook.settings()) == resolve(declared, {})
    (cell,) = filter(source.sets_parameters, content.cells)
    assert set(re.findall(r"^(\w+)(?::| =)", cell.source, re.MULTILINE)) == set(declared)
    assert all(cell.execution_count for cell in code_cells(content))
    assert "| Question | Answer |" in prose(content) or notebook.name == "paper_in_numpy"


@each_notebook
def test_it_follows_a_second_parameter_set(notebook):
    given = read_file(REPOSITORY / "tests" / "parameters" / f"{notebook.name}.yaml")
    values = resolve(notebook.declaration()[1], given)
    stored = notebook.read()
    with kernels() as running:
        run = running.execute(stored, notebook.path.parent, values)
    assert list(faults(run)) == []
    assert run.record.figures
    assert run.record.claims == []
    rows = [f"| {escape(label)} | {escape(text)} |" for label, text in run.record.answers.items()]
    assert all(row in prose(run.content) for row in rows)
    if notebook.name != "paper_in_numpy":  # which has no Chapter, and tests of its own
        assert any(row not in prose(stored) for row in rows), "no answer follows the parameters"


def test_the_template_tells_its_story_in_one_cell_and_its_solutions_keep_their_names():
    (notebook,) = source.notebooks(REPOSITORY, ["your_model"])
    cells = notebook.read().cells
    story = re.compile("session|deploy|cache|flush|visitor|database", re.IGNORECASE)
    telling = [cell for cell in cells if story.search(cell.source)]
    assert [tags(cell) for cell in telling] == [{"story"}, {"parameters"}, set()]
    solutions = [c for c in code_cells(notebook.read()) if "solution" in tags(c)]
    kinds = {type(line) for cell in solutions for line in syntax(cell).body}
    assert kinds == {ast.FunctionDef, ast.Expr}


def test_a_copy_for_a_class_has_every_exercise_and_no_solution(tmp_path, monkeypatch):
    init.command(tmp_path, no_solutions=True)
    for ours, theirs in zip(NOTEBOOKS, source.notebooks(tmp_path), strict=True):
        assert theirs.read().cells == [c for c in ours.read().cells if "solution" not in tags(c)]
        assert "**Solution" not in theirs.path.read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    assert cli.main(["check", "first_steps"]) == 0
