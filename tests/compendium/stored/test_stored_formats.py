"""What users have stored still opens. Each specimen was written by the commit that names it."""

import csv
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from toy_compendium import REPOSITORY

from mtq.compendium._commands import cli, lab
from mtq.compendium._execution import source
from mtq.compendium._parameters.kinds import resolve
from mtq.compendium._parameters.values import read_file

SPECIMENS = Path(__file__).with_name("specimens")
CHAPTER = "retrial_repair"


@pytest.fixture
def stored(tmp_path):
    """A copy with figure data in format 1, a parameter file, and an output folder."""
    return shutil.copytree(SPECIMENS / "994819e", tmp_path / "stored")


@pytest.fixture
def later(tmp_path):
    """A copy with figure data in format 2, published points, a run, a table of runs and _lab/."""
    return shutil.copytree(SPECIMENS / "f67af8a", tmp_path / "later")


@pytest.fixture
def mtq(monkeypatch, capsys):
    def command(folder, *args, status=0):
        monkeypatch.chdir(folder)
        found = cli.main([*map(str, args)])
        said = "".join(capsys.readouterr())
        assert found == status, said
        return said

    return command


def test_parameter_files_fit_the_chapters_of_today(stored):
    files = sorted(stored.glob("parameters/*"))
    assert files
    for path in files:
        (notebook,) = source.notebooks(REPOSITORY, [path.stem])
        given = read_file(path)
        assert given.keys() <= resolve(notebook.declaration()[1], given).keys()


def test_a_copy_is_checked_and_built(stored, mtq):
    copy = stored / "copy"
    assert "mtq.compendium._sphinx" in (copy / "_config.yml").read_text("utf-8")
    mtq(copy, "book")  # which checks it first
    chapter = (copy / f"_build/html/notebooks/{CHAPTER}.html").read_text("utf-8")
    assert "<figure" in chapter
    assert '<table class="claims' in chapter
    assert "2.1496" in (copy / "_build/html/book/verdicts.html").read_text("utf-8")


def test_figure_data_is_still_compared(stored, mtq):
    data = stored / "copy" / "tests" / "figures" / f"{CHAPTER}.csv"
    rows = list(csv.reader(data.read_text("utf-8").splitlines()))
    y = rows[0].index("y")
    curve = [row for row in rows if row[0] == "loss_by_repair" and "ratio" in row[2] and row[y]]
    curve[0][y] = 12345
    with data.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(rows)
    assert "12345" in mtq(stored / "copy", "check", CHAPTER, status=1)


def test_an_output_folder_is_replaced_by_its_ledger(stored, mtq):
    output, parameters = stored / "output", stored / "parameters" / f"{CHAPTER}.yaml"
    table = next(output.glob("*/*.csv"))
    written = table.read_bytes()
    table.write_bytes(written + b"my own row\n")
    run = ["run", CHAPTER, "-f", parameters, "--out", output]
    assert f"{table.name} is in the way" in mtq(stored / "copy", *run, status=1)
    table.write_bytes(written)
    assert (stored / "answers.txt").read_text("utf-8") in mtq(stored / "copy", *run)
    ledger = json.loads((output / f".mtq-run-{CHAPTER}.json").read_bytes())["written by mtq"]
    assert f"{CHAPTER}.html" in ledger
    assert all((output / name).is_file() for name in ledger)


def test_a_written_notebook_is_rerun_from_its_values(stored, mtq):
    answers = (stored / "answers.txt").read_text("utf-8")
    run = ["run", f"output/{CHAPTER}.ipynb", "--out", "output"]
    assert answers in mtq(stored, *run)
    assert answers not in mtq(stored, *run, "-p", "failure", "0.3")


def test_points_and_figure_data_in_format_2_are_compared(later, mtq):
    assert "agrees" in mtq(later, "check")
    data = later / "tests/figures/retrial_uptime.csv"
    data.write_text(data.read_text("utf-8").replace("Figure 1, right", "Another title"), "utf-8")
    assert "Another title" in mtq(later, "check", status=1)


def test_a_runs_json_and_a_table_give_the_same_files_again(later, mtq):
    kept = ["table/answers.csv", "run/retrial_uptime/figure1-right.csv"]
    before = [pd.read_csv(later / name) for name in kept]
    mtq(later, "run", "retrial_uptime", "-f", "run/retrial_uptime.json", "--out", "run")
    mtq(later, "run", "retrial_uptime", "--table", "designs.csv", "--out", "table")
    for name, table in zip(kept, before, strict=True):
        pd.testing.assert_frame_equal(pd.read_csv(later / name), table)
    for name in ("run/retrial_uptime.json", "run/retrial_uptime/figure1-right.json"):
        old, new = (
            json.loads((root / name).read_bytes()) for root in (SPECIMENS / "f67af8a", later)
        )
        assert old.keys() == new.keys() and old["parameters"] == new["parameters"]


def test_a_working_copy_is_renewed_but_for_what_was_saved(later, monkeypatch, tmp_path):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    (later / "book/index.md").write_text("# Newer")
    saved = later / "_lab/notebooks/retrial_uptime.ipynb"
    saved.write_text(mine := saved.read_text("utf-8").replace("= 0.5", "= 0.7"), "utf-8")
    assert "Newer" in lab._prepare(later, later / "_lab", None).read_text("utf-8")
    assert saved.read_text("utf-8") == mine
