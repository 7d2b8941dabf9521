"""The working copy that JupyterLab opens. `tests/browser/browse_lab.py` drives the real thing."""

import json
import posixpath
import re
import shutil

import nbformat
import pytest
from toy_compendium import REPOSITORY, command, edit, snapshot

from mtq import Error
from mtq.compendium._commands import lab
from mtq.compendium._execution import source
from mtq.compendium._figures.slider import slider_html
from mtq.compendium._files.cells import markdown
from mtq.compendium._pages import lab_pages


def test_every_link_leads_to_a_notebook_and_no_myst_is_left():
    chapters = {f"notebooks/{x.name}.ipynb": x.read() for x in source.notebooks(REPOSITORY)}
    files = lab_pages.working_copy(REPOSITORY, chapters)
    books = {k: nbformat.reads(x.decode(), 4) for k, x in files.items() if k.endswith(".ipynb")}
    citations = 0
    for name, content in books.items():
        texts = [cell.source for cell in content.cells if cell.cell_type == "markdown"]
        texts += [markdown(x) for cell in content.cells for x in cell.get("outputs", [])]
        text = "\n".join(texts)
        assert not re.search(r"```\{|\{(cite:\w+|func|class|mod)\}`|<!-- mtq", text), name
        prose = re.sub(r"(`+).*?\1", "", text, flags=re.DOTALL)
        for path, cell in re.findall(r"\]\((?!https?:)([^)#]+)(?:#cell-id=(\w+))?\)", prose):
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), path))
            assert target in (files if path.endswith(".csv") else books), (name, path)
            assert not cell or cell in [x.id for x in books[target].cells]
            citations += bool(cell) and "bibliography" in path
    assert citations > 100


def test_the_copy_is_renewed_but_for_what_the_reader_saved(toy, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    stored = snapshot(toy)
    first = lab._prepare(toy, toy / "_lab", *source.notebooks(toy))
    assert first == toy / "_lab/notebooks/toy.ipynb"
    assert nbformat.sign.NotebookNotary().check_signature(nbformat.read(first, 4))
    assert stored.items() <= snapshot(toy).items()
    first.write_text("mine")
    (toy / "book/errata.md").write_text("# Newer")
    lab._prepare(toy, toy / "_lab", None)
    assert first.read_text() == "mine" and "notebooks/toy.ipynb" in capsys.readouterr().out
    assert "Newer" in (toy / "_lab/book/errata.ipynb").read_text()


def test_options_go_on_to_jupyterlab_but_for_the_address(toy):
    notebook, options = lab._split(toy, ["--port", "8900", "--no-browser", "toy"])
    assert (notebook.name, options) == ("toy", ["--port", "8900", "--no-browser"])
    for words, message in [(["tot"], "did you mean"), (["--ip=0.0.0.0"], "this machine alone")]:
        with pytest.raises(Error, match=message):
            lab._split(toy, words)


@pytest.mark.parametrize(
    "output",
    [
        {"data": {"text/html": "<script>alert(1)</script>"}},
        {"data": {"application/javascript": "alert(1)"}},
        {"data": {"image/svg+xml": "<svg onload='alert(1)'/>"}},
        {"data": {"text/markdown": "<IMG src=x onerror=alert(1)>"}},
        {"data": {"text/markdown": "[more](javascript:alert(1))"}},
    ],
)
def test_a_strangers_script_is_not_signed(toy, monkeypatch, tmp_path, output):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    content = nbformat.read(path := toy / "notebooks/toy.ipynb", 4)
    content.cells[-1].outputs.append(nbformat.v4.new_output("display_data", **output))
    nbformat.write(content, path)
    first = lab._prepare(toy, toy / "_lab", *source.notebooks(toy))
    assert not nbformat.sign.NotebookNotary().check_signature(nbformat.read(first, 4))


def test_the_books_sliders_are_trusted_and_a_forged_one_holds_no_script():
    sliding = 0
    for notebook in source.notebooks(REPOSITORY):
        content = lab_pages._chapter(notebook.read())
        for output in (x for x in lab_pages._outputs(content) if "slider" in x.get("metadata", {})):
            assert "<svg" in output.data["text/html"]
            assert lab_pages.has_no_script_but_ours(content), notebook.name
            forged = json.loads(output.metadata.slider) | {"pens": ['<path onclick="alert(1)"/>']}
            assert "alert" not in slider_html({"slider": json.dumps(forged)})
            sliding += 1
    assert sliding >= 5


def test_an_edit_of_a_reruns_first_cell_counts(toy, monkeypatch, tmp_path):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    assert command(toy, "run", "toy", "-p", "rate", "5", "-p", "labels", "[é]").returncode == 0
    first = lab._prepare(toy, toy / "_lab", source.Notebook(toy / "_runs/toy.ipynb"))
    (cell,) = filter(source.sets_parameters, nbformat.read(first, 4).cells)
    assert cell.source == "rate = 5.0\nweights = 1\nlog = False\nlabels = ['é']"


def test_a_run_names_the_working_copy_whose_page_is_whole(toy, monkeypatch, tmp_path):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    for name in ("references.bib", "bibliography.md"):
        shutil.copy(REPOSITORY / "book" / name, toy / "book")
    edit(toy, "See [more]", "[Van Loan (1978)](../book/bibliography.md#vanloan1978) [more]")
    copy = lab._prepare(toy, toy / "_lab", *source.notebooks(toy))
    copy.write_text(copy.read_text().replace("log = False", "purge = 1; log = False"))
    assert str(copy) in command(toy, "run", "toy", "-p", "purge", "2").stderr
    assert command(toy, "run", copy, "-p", "purge", "2").returncode == 0
    assert '<li id="vanloan1978">' in (toy / "_runs/toy.html").read_text("utf-8")
