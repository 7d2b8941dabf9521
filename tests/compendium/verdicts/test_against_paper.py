"""The comparison with the published figures: on a real builder and real chapters, end to end."""

import html
import json
import os
import re
import shutil

import nbformat
import numpy as np
import pytest
from toy_compendium import REPOSITORY, command, snapshot

from mtq import Error
from mtq.compendium._commands.check import command as check_command
from mtq.compendium._execution import source
from mtq.compendium._execution.record import Record
from mtq.compendium._files import places
from mtq.compendium._verdicts import published
from mtq.compendium._verdicts.claims import stored_claims
from mtq.compendium._verdicts.published import PANELS


@pytest.fixture
def copy(tmp_path):
    for part in ("book", "notebooks", "tests/figures"):
        shutil.copytree(REPOSITORY / part, tmp_path / part)
    return tmp_path


@pytest.fixture
def clone(copy):
    """A second clone. Its commands run with a Python in which the first is installed."""
    shutil.copytree(REPOSITORY / "mtq", copy / "mtq")
    return copy


def replace(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def end_at_its_panels(path):
    """Cut off a chapter after its last published panel, for a test that needs no more of it."""
    content = nbformat.read(path, 4)
    last = max(k for k, cell in enumerate(content.cells) if "chapter.published(" in cell.source)
    del content.cells[last + 1 :]
    nbformat.write(content, path)


def test_a_fault_of_one_percent_in_the_copy_rate_cannot_be_stored(clone):
    copied = '_arguments.rates("copy", copy, 2)'
    replace(clone / "mtq/models/_storage.py", copied, f"[1.01 * x for x in {copied}]")
    before = snapshot(clone / "notebooks") | snapshot(clone / "tests")
    result = command(clone, "check", "--update", "storage_tradeoff")
    assert result.returncode == 1 and "nothing was stored" in result.stderr
    (row,) = [line for line in result.stdout.splitlines() if line.startswith("Figure 2, right")]
    assert "HAS LEFT THE PUBLISHED CURVE" in row
    assert snapshot(clone / "notebooks") | snapshot(clone / "tests") == before


def test_the_report_on_a_broken_builder_shows_its_figures_and_where_it_stopped(clone):
    given = '"retry": retry,'
    replace(clone / "mtq/models/_retrial.py", given, '"retry": 1.05 * retry,')
    result = command(clone, "check", "retrial_repair", "--report", "moved")
    assert result.returncode == 1 and "--update" not in result.stderr
    assert "fails: assert np.isclose(" in result.stdout
    page = html.unescape((clone / "moved/index.html").read_text("utf-8"))
    order = ["in 1 of 1 notebook", "Chapters that stopped", "HAS LEFT", "figure1_left", "'explore'"]
    assert sorted(order, key=page.index) == order
    assert "<img" in page


def test_an_edited_parameter_is_named_with_a_line_for_each_figure(copy):
    path = copy / "notebooks/retrial_repair.ipynb"
    replace(path, "failure: float = 0.1 ", "failure: float = 0.12 ")
    content = nbformat.read(path, 4)
    content.metadata.stored_with.numpy = "1.0"
    nbformat.write(content, path)
    result = command(copy, "check", "retrial_repair", "--report", "moved")
    lines = result.stdout.splitlines()
    figures = [line for line in lines if "retrial_repair: figure" in line]
    assert result.returncode == 1 and len(lines) < 20 and "\\" not in "".join(figures)
    assert [line.split("'")[1] for line in figures] == ["figure1_left", "loss_by_repair", "explore"]
    assert "loss ratio ℓ" in figures[1] and "largest vertical gap" in figures[1]
    assert "COULD NOT BE COMPARED" in result.stdout
    for text in (result.stdout, (copy / "moved/index.html").read_text("utf-8")):
        assert "the parameter failure is 0.12, and was stored at 0.1" in text
        assert f"stored with numpy 1.0, and this is {np.__version__}" in text


def published_values(panel):
    """Return values of ours that would meet the panel's points."""
    _, (values, *_) = published.read(panel, REPOSITORY)
    return values / panel.factor


def result(panel, values, root=REPOSITORY):
    return Record(published={panel.name: list(values)}).against_paper(panel, root)


@pytest.mark.parametrize("panel", PANELS.values(), ids=list(PANELS))
def test_each_panel_fails_on_one_bad_point(panel):
    values = published_values(panel)
    assert result(panel, values).passed
    step = 1.1 * panel.tolerance + 1e-12
    for bad in (values[3] * (1 + step), values[3] * (1 - step), np.nan, np.inf, 0):
        assert not result(panel, [*values[:3], bad, *values[4:]]).passed
    assert "COULD NOT" in result(panel, values[1:]).result


def test_points_that_were_cut_or_damaged_are_not_compared(tmp_path):
    panel = PANELS["figure1-left"]
    shutil.copytree(REPOSITORY / places.POINTS, tmp_path / places.POINTS)
    path = tmp_path / places.POINTS / "figure1-left.csv"
    lines = path.read_text().splitlines()
    path.write_bytes("\ufeff".encode() + "\r\n".join([*lines, ""]).encode())
    assert result(panel, published_values(panel), tmp_path).passed
    for damaged in (lines[:-1], [*lines[:-1], "5,x"], []):
        path.write_text("\n".join(damaged))
        assert "restore it" in result(panel, published_values(panel), tmp_path).result


def test_paper_refuses_what_it_cannot_compare(toy, monkeypatch):
    monkeypatch.chdir(toy)
    with pytest.raises(Error, match="no published points"):
        check_command([], False, paper=True)
    monkeypatch.chdir(REPOSITORY)
    with pytest.raises(Error, match="ward has no published figure"):
        check_command(["ward"], False, paper=True)


def test_a_missing_chapter_fails_its_panel(copy):
    for notebook in copy.glob("notebooks/*.ipynb"):
        if notebook.stem != "storage_tradeoff":
            notebook.unlink()
    end_at_its_panels(copy / "notebooks/storage_tradeoff.ipynb")
    result = command(copy, "check", "--paper")
    assert result.returncode == 1 and "the chapter storage_policy is missing" in result.stdout


def test_the_stored_chapters_judge_all_eight_panels():
    claims = [c for n in source.notebooks(REPOSITORY) for c in stored_claims(n.read())]
    agrees = {claim.about: claim.agrees for claim in claims if claim.basis == "figure"}
    assert agrees == {panel.figure: True for panel in PANELS.values()}
    assert len(os.listdir(REPOSITORY / places.POINTS)) == len(agrees) == 8


def test_the_report_and_the_rerun_give_a_panel_as_a_plain_table(copy):
    end_at_its_panels(copy / "notebooks/retrial_uptime.ipynb")
    result = command(copy, "check", "--paper", "retrial_uptime", "--report", "data")
    assert result.returncode == 0 and "1 panel(s) agree." in result.stdout
    table = np.genfromtxt(copy / "data/figure1-right.csv", delimiter=",", names=True)
    assert table.dtype.names == ("x", "published", "computed", "gap")
    points = np.loadtxt(copy / "book/published/figure1-right.csv", delimiter=",", skiprows=1)
    u, published = points.T
    eta = (4 + u) * 2.5 / 0.5 - 2 * u / (1 + u) - u  # the paper's closed form
    loss = 2 * u * (1.5 + u) / ((u + 0.5) * eta * (1 + u)) * (1 + (4 + u) / 0.5)
    np.testing.assert_allclose(
        table.tolist(), np.c_[u, published, loss, published / loss - 1], rtol=1e-10, atol=1e-12
    )
    notes = json.loads((copy / "data/figure1-right.json").read_bytes())
    assert notes["parameters"]["repair"] == 0.5 and notes["versions"]["numpy"] == np.__version__
    assert command(copy, "run", "retrial_uptime").returncode == 0
    for name in ("figure1-right.csv", "figure1-right.json"):
        rerun = copy / "_runs/retrial_uptime" / name
        assert rerun.read_bytes() == (copy / "data" / name).read_bytes()


def test_a_turned_verdict_is_named_first_and_stored_only_if_accepted(clone):
    replace(clone / "mtq/models/_rerouting.py", "1 + (queue >= size)", "1.000005 + (queue >= size)")
    before = snapshot(clone / "notebooks") | snapshot(clone / "tests")
    result = command(clone, "check", "--update", "rerouting")
    assert result.returncode == 1 and "nothing was stored" in result.stderr
    assert re.search(r"the verdict on .* was 'reproduced.*, and is now 'differs'", result.stdout)
    assert snapshot(clone / "notebooks") | snapshot(clone / "tests") == before
