"""What a stranger does to a notebook or a table of designs, and what a program reads afterwards."""

import csv
import json
import math
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from toy_compendium import REPOSITORY, command, edit, papermill, snapshot

from mtq import Error
from mtq.compendium._commands.run import command as run_command
from mtq.compendium._execution import source
from mtq.compendium._files.sheet import as_text
from mtq.compendium._pages import designs
from mtq.compendium._pages.rerun import Rerun

WEIGHT = 'chapter.answer("Total weight", rate * np.sum(weights), digits=2'


@pytest.fixture(autouse=True)
def inside(toy, monkeypatch):
    monkeypatch.chdir(toy)


def run(name, table=None, /, **values):
    pairs = [[key, str(value)] for key, value in values.items()]
    run_command(name, pairs, [], Path("out"), table)
    return None if table else json.loads(Path(f"out/{name}.json").read_bytes())


def read(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_a_line_added_to_the_parameters_cell_is_a_parameter(toy):
    added = "warm: float = 1  # Warm-up\ncount = 3\nname = 'a'\ngrid = range(2)\nlog = False"
    edit(toy, "log = False", added)
    edit(toy, "chapter.summary()", "chapter.answer('All', [warm, len(range(count)), len(name)])")
    found = run("toy", warm=-4, count=5, name="007")
    assert found["answers"]["All"] == [-4, 5, 3]
    assert found["parameters"]["name"] == "007" and found["parameters"]["grid"] == [0, 1]
    assert re.search("warm.*-4.*Warm-up", (toy / "out/toy.html").read_text("utf-8"), re.DOTALL)
    with pytest.raises(Error, match="warm is 'hot'; it must be a number"):
        run("toy", warm="hot")


def test_papermill_takes_an_added_line_and_refuses_a_misspelt_one_past_the_imports(toy):
    edit(toy, "log = False", "warm: float = 1\nlog = False")
    content = nbformat.read(path := toy / "notebooks/toy.ipynb", 4)
    content.cells.insert(2, nbformat.v4.new_code_cell("import math"))
    nbformat.write(content, path)
    assert papermill(toy, "-p", "warm", "4").returncode == 0
    assert "Against the paper" not in (toy / "notebooks/out.ipynb").read_text("utf-8")
    assert "did you mean 'warm'" in papermill(toy, "-p", "wram", "4").stderr


def test_a_run_stores_its_answers_in_full_and_can_be_given_back(toy):
    edit(toy, WEIGHT, f'chapter.answer("Far", np.inf, name="far")\n{WEIGHT}, name="weight"')
    found = run("toy", rate=math.pi)
    assert found.pop("versions").keys() >= {"mtq", "numpy", "scipy", "python"}
    assert found == {
        "format": 1,
        "parameters": {"rate": math.pi, "weights": 1, "log": False, "labels": None},
        "answers": {"far": "inf", "weight": math.pi},
    }
    assert (toy / "out/toy/lines.svg").read_text().startswith("<?xml")
    assert command(toy, "run", "toy", "-f", "out/toy.json").returncode == 0
    assert json.loads((toy / "_runs/toy.json").read_bytes())["answers"] == found["answers"]


def test_a_file_may_be_named_like_a_number(toy):
    edit(toy, "labels=Data(None,", "labels=File('none.csv',")
    edit(toy, "import Chapter,", "import File, Chapter,")
    (toy / "2013").touch()
    assert run("toy", labels="2013")["parameters"]["labels"] == str(toy / "2013")


def test_a_refusal_of_the_solver_names_its_cell(toy):
    edit(toy, "chapter.summary()", "import mtq; mtq.Model(['a']).leave('waiting', 1)")
    with pytest.raises(Error, match=r"unknown queue 'waiting'.*\(code cell 4, under 'Toy'\)"):
        run("toy")


def test_a_table_keeps_its_order_its_text_and_the_rows_that_did_not_fail(toy):
    edit(toy, "chapter.summary()", "chapter.require(rate < 5, '=rate must be below 5')")
    table = toy / "designs.csv"
    table.write_text("# name;Rate;labels\n=first;0,5;[=1+1]\nbad;7;null\n\nZürich;3;[b]\n", "utf-8")
    result = command(toy, "run", "toy", "--table", table, "-p", "weights", "-0", "--out", "out")
    assert result.returncode == 1 and "3/3" in result.stderr and "Row 3 failed" in result.stdout
    first, bad, last = read(toy / "out/answers.csv")
    assert first == {
        "# name": "'=first",
        "rate": "0.5",
        "labels": '["=1+1"]',
        "weights": "0.0",
        "Total weight": "0.0",
        "First label": "'=1+1",
        "page": "row-2/toy.html",
        "error": "",
    }
    assert (bad["page"], bad["Total weight"], bad["error"]) == ("", "", "'=rate must be below 5")
    assert last["# name"] == "Zürich" and (toy / "out" / last["page"]).is_file()
    assert json.loads((toy / "out/row-5/toy.json").read_bytes())["parameters"]["rate"] == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate,weights\n1,1\n2,x\n", "row 3, column weights: weights is 'x'"),
        ("rate,weights\n1,1\n,2\n", "row 3, column rate: it is empty"),
        ('rate\n"1,250"\n', "row 2, column rate: '1,250' may be thousands"),
        ("rate;weights\n1.250;1\n", "row 2, column rate: '1.250' may be thousands"),
        ('rate,weights\n1,"[1, 2, 3]"\n', "row 2: lists need 2 entries"),
        ("rate,wieghts\n1,1\n", "did you mean 'weights'"),
        ("rate,RATE\n1,1\n", "two columns are headed 'rate'"),
        ("rate,log\n1,true\n", "log is given both by a column and by -p"),
        ("rate\n0,5\n", "row 2 has more cells"),
        ('rate,# note\n1,"open\n2,\n', "row 2 opens a quotation mark"),
        ("rate\n", "no rows"),
        ("speed\n1\n", "needs a heading for each parameter"),
        ("rate\n" + "1\n" * 501, "more than 500 rows"),
    ],
)
def test_every_row_is_checked_before_any_is_run(toy, text, message):
    (toy / "designs.csv").write_text(text)
    before = snapshot(toy)
    with pytest.raises(Error, match=re.escape(message)):
        run("toy", toy / "designs.csv", log="false")
    assert snapshot(toy) == before


@pytest.mark.parametrize(
    "data",
    [
        b"rate,log\r\n0.25,TRUE\r\n",
        "sep=;\nDesigns;\n;\n rate ;log;\n0,25;true;\n".encode("utf-8-sig"),
        "rate\tlog\n25%\tTrue\n".encode("utf-16"),
        b'"rate","log"\n"2,5E-01","true"',
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(toy, data):
    (toy / "designs.csv").write_bytes(data)
    rerun = Rerun(toy, *source.notebooks(toy))
    (design,) = designs.read_designs(toy / "designs.csv", rerun, {"rate": 9, "weights": 2}, [])
    assert design.values == {"rate": 0.25, "log": True, "weights": 2}


@pytest.mark.parametrize("label", ["x;=2+2", "=1", "a\t@b", 'a;"+1', "a\n-1", "; =1"])
def test_no_separator_lays_a_formula_bare(label):
    pieces = re.split(r"[;\t\n]", as_text(label))
    assert not any(piece.lstrip(' "').startswith(tuple("=+-@")) for piece in pieces)
    assert as_text(as_text(label)) == as_text(label) and as_text(label).replace("'", "") == label


def chapter(toy, name):
    shutil.copy(REPOSITORY / "notebooks" / f"{name}.ipynb", toy / "notebooks")
    return toy / "notebooks" / f"{name}.ipynb"


def page(toy, name):
    return (toy / "out" / f"{name}.html").read_text("utf-8").partition("</main>")[0]


def test_the_template_follows_another_model_and_keeps_its_names_as_text(toy):
    content = nbformat.read(path := chapter(toy, "your_model"), 4)
    (cell,) = [cell for cell in content.cells if cell.source.startswith("def build")]
    content.cells[2].source = "calls: float = 10\ncapacity: int = 12\ntarget: float = 0.1"
    cell.source = """
def build(calls, storm, lines=1):
    model = mtq.Model(["<b>a</b> $x$"])
    for _ in range(lines):
        model.arrive(0, calls / lines, count="arrived")
    model.leave(0, 1)
    model.jump(None, None, storm, drop=0, count_dropped="lost")
    return model.build()

rates, levers, rivals = {"calls": calls, "storm": 0.5, "lines": 2}, {"storm": (0, np.inf)}, {}
"""
    nbformat.write(content, path)
    found = run("your_model", calls=20)["answers"]
    assert [found["mean"], found["loss"]] == pytest.approx([20 / 1.5, 0.5 / 1.5])
    assert found["threshold_storm"] == pytest.approx(1 / 9)
    assert "&lt;b&gt;a&lt;/b&gt; $x$" in page(toy, "your_model")
    assert "<b>a" not in page(toy, "your_model") and r"\(x\)" not in page(toy, "your_model")


def test_a_rerun_leaves_out_the_comparison_whole_and_has_one_bar_in_its_summary(toy):
    chapter(toy, "retrial_repair")
    assert run("retrial_repair", failure=0.05)["answers"]["least_repair_strict"] == "never met"
    text = page(toy, "retrial_repair")
    assert "<h2>Against the paper" not in text and "authors published" not in text
    assert text.partition("<h2>Summary")[2].partition("<h2>")[0].count("Show code") == 1


def test_no_fixed_prose_introduces_a_comparison_with_the_published_points():
    chapters = [x for x in source.notebooks(REPOSITORY) if x.name != "paper_in_numpy"]
    cells = (cell for notebook in chapters for cell in notebook.read().cells)
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert not re.search(r"Against the paper's Figure|published\.md", prose)


def test_a_target_out_of_reach_says_so(toy):
    chapter(toy, "storage_network")
    assert "no rate meets the target" in run("storage_network", target=1e-9)["answers"].values()
