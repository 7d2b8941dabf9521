"""Notebooks as people edit them: a run either does what was asked, or fails and says where."""

import json
import os
import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell
from toy_compendium import FIGURE, command, edit, snapshot

from mtq import Error
from mtq.compendium._commands.check import command as check_command
from mtq.compendium._commands.run import command as run_command
from mtq.compendium._execution import source


@pytest.fixture(autouse=True)
def inside(toy, monkeypatch):
    monkeypatch.chdir(toy)
    edit(toy, FIGURE, "pass")  # no test here needs it drawn anew


def change(how):
    """Apply a function to the list of cells: prose, parameters, set-up, figure and summary."""
    content = nbformat.read("notebooks/toy.ipynb", 4)
    how(content.cells)
    nbformat.write(content, "notebooks/toy.ipynb")


def insert(place, code, *tags):
    change(lambda cells: cells.insert(place, new_code_cell(code, metadata={"tags": [*tags]})))


def move_tag(place):
    change(lambda cells: cells[1].metadata.pop("tags"))
    if place is not None:
        change(lambda cells: cells[place].metadata.update(tags=["parameters"]))


def run(toy, **values):
    run_command("toy", [[name, str(value)] for name, value in values.items()], [], toy / "out")


def refusal(toy, **values):
    before = snapshot(toy)
    with pytest.raises(Error) as caught:
        run(toy, **values)
    assert snapshot(toy) == before
    (line,) = str(caught.value).splitlines()
    return line


@pytest.mark.parametrize(
    ("place", "message"),
    [
        (None, "no code cell has the tag 'parameters', so rate cannot be set"),
        (0, "no code cell has the tag 'parameters'"),
        (2, "code cell 2 has the tag 'parameters', which must come before the call of Chapter"),
        (4, "code cell 4 has the tag 'parameters', which must come before"),
    ],
)
def test_the_tag_is_lost_or_on_a_later_cell(toy, place, message):
    move_tag(place)
    assert message in refusal(toy, rate=5)


def test_the_tag_is_on_an_earlier_cell(toy):
    move_tag(None)
    insert(1, "import math", "parameters")
    assert re.match("code cell 2 overwrites your value of rate.*tag", refusal(toy, rate=5))


@pytest.mark.parametrize(
    ("place", "code", "name"),
    [
        (2, "rate = 2.0", "rate"),
        (3, "for rate in [1, 2]: pass", "rate"),
        (4, "globals().update(rate=2)", "rate"),
        (3, "weights[0] = 9", "weights"),
    ],
)
def test_a_later_cell_overwrites_the_value(toy, place, code, name):
    insert(place, code)
    line = refusal(toy, rate=5, weights=[1, 2])
    assert line.startswith(f"code cell {place} overwrites your value of {name};")


def test_a_solution_keeps_its_names_to_itself(toy, capsys):
    insert(5, "rate = 7", "solution")
    run(toy, rate=5)
    assert "Total weight: 5\n" in capsys.readouterr().out
    insert(6, "print(rate)")
    assert refusal(toy, rate=5).startswith("code cell 5 overwrites your value of rate")


def test_a_value_may_be_reworked(toy, capsys):
    insert(3, "rate = min(rate, 4)\nweights = np.array(weights)")
    run(toy, rate=5, weights=[1, 2])
    assert "Total weight: 12\n" in capsys.readouterr().out


def test_the_default_is_used_before_the_value_arrives(toy):
    edit(toy, "weights = 1", "weights = rate / 2")
    assert refusal(toy, rate=5).startswith("code cell 1 uses rate before your value is set")


def test_a_value_that_no_cell_reads_is_pointed_out(toy, capsys):
    run(toy, rate=5, log=True)
    assert "no code cell reads log," in capsys.readouterr().out


def test_a_notebook_without_a_chapter_takes_the_lines_of_its_parameters_cell(toy):
    change(lambda cells: cells.__delitem__(slice(2, None)))
    insert(2, "print('twice', 2 * rate)")
    run(toy, rate=5)
    assert "twice 10" in (toy / "out" / "toy.html").read_text("utf-8")


def test_a_misspelt_magic_keeps_the_earlier_run(toy):
    run(toy, rate=3)
    insert(4, "%matplotlb inline")
    assert re.match("code cell 4 raised UsageError: .*%matplotlb", refusal(toy, rate=4))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("%%nosuch\n1", "code cell 5 raised UsageError"),
        ("get_ipython().showtraceback = lambda *_, **__: None\n1 / 0", "cell 5 raised ZeroDiv"),
        ("%%capture\n1 / 0", "code cell 5 raised ZeroDivisionError"),
        ("raise SystemExit(0)", "code cell 5 raised SystemExit"),
        ("exit()", "code cell 5 ended the kernel"),
        ("import os; os._exit(3)", "the kernel stopped in code cell 5: exit status 3"),
    ],
)
def test_other_failures_that_leave_little_trace(toy, code, message):
    insert(5, code)
    assert message in refusal(toy)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_only_a_killed_kernel_is_put_down_to_memory(toy):
    insert(1, "import os; os.kill(os.getpid(), 9)")
    assert re.fullmatch("the kernel stopped in code cell 1: .*want of memory", refusal(toy))


def test_a_kernel_that_cannot_start_gives_its_own_error(toy, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # or Python caches the file below
    (toy / "notebooks" / "ipykernel_launcher.py").write_text("import no_such_thing")
    expected = "the kernel could not start: ModuleNotFoundError: No module named 'no_such_thing'"
    assert refusal(toy) == expected


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("import numpy", "%matplotlib inline\nimport numpy"),
        ("import numpy", "!echo hello\nfiles = !echo a\nif True:\n    %pwd\nimport numpy"),
        ("\nimport matplotlib", "%%time\nimport matplotlib"),
        ("\nimport matplotlib", "%%capture --no-display\n%matplotlib inline\nimport matplotlib"),
        ("rate = 2.0", "%precision 3\nrate: float = 2.0  # Growth, as in y = rate x"),
    ],
)
def test_magics_and_annotations_hide_no_parameter(toy, old, new):
    (notebook,) = source.notebooks(toy)
    before = notebook.declaration(), notebook.settings()
    assert len(before[1]) == 4
    edit(toy, old, new)
    assert (notebook.declaration(), notebook.settings()) == before


def test_a_run_with_magics_takes_its_values(toy, capsys):
    edit(toy, "\nimport matplotlib", "%%time\n%matplotlib inline\nimport matplotlib")
    run(toy, rate=5)
    assert "Total weight: 5\n" in capsys.readouterr().out


def test_a_slip_in_the_set_up_cell_is_named(toy):
    edit(toy, '"2.3",', '"2.3" 4,')
    assert refusal(toy, rate=5).startswith("toy: code cell 2 is not valid Python at '\"2.3\" 4,'")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_notebook_as_other_editors_save_it(toy, encoding):
    path = toy / "notebooks" / "toy.ipynb"
    before = source.Notebook(path).declaration()
    content = json.loads(path.read_bytes())
    content["metadata"]["kernelspec"] = {"name": "mine"}
    content["cells"][0]["outputs"] = []
    del content["cells"][1]["id"]
    path.write_text(json.dumps(content, indent=1), encoding, newline="\r\n")
    assert source.Notebook(path).declaration() == before
    if encoding == "utf-8-sig":
        result = command(toy, "check", "--update")
        assert (result.returncode, result.stderr) == (0, "")


def test_a_suffix_in_capitals(toy):
    (toy / "notebooks" / "toy.ipynb").rename("Mine.IPYNB")
    assert [notebook.name for notebook in source.notebooks(toy, ["Mine.IPYNB"])] == ["Mine"]


def without(key):
    return lambda content: content["cells"][1].pop(key)


@pytest.mark.parametrize(
    "damage",
    [
        *(b"", b"[]", b"null", b"{}", b"\xff\x00\xfe", b"<<<<<<< HEAD", b'{"nbformat": 4}'),
        *map(without, ["source", "cell_type", "metadata", "outputs"]),
        lambda content: content.update(cells=3),
        lambda content: content.update(cells=[None]),
        lambda content: content.update(nbformat=99),
        lambda content: content.update(nbformat="4"),
        lambda content: content.update(metadata=None),
        lambda content: content.pop("nbformat_minor"),
        lambda content: content["cells"][1].update(source=7),
        lambda content: content["cells"][1].update(metadata={"tags": "parameters"}),
        lambda content: content["cells"][1].update(outputs=[{"output_type": "stream"}]),
    ],
)
def test_a_damaged_notebook_gets_one_line_that_names_it(toy, damage):
    path = toy / "notebooks" / "toy.ipynb"
    if callable(damage):
        content = json.loads(path.read_bytes())
        damage(content)
        damage = json.dumps(content).encode()
    path.write_bytes(damage)
    assert refusal(toy).startswith(f"{path} is not a valid notebook: ")


def test_markers_are_honoured_and_reported(toy, capsys):
    noise = "import sys, uuid; print(uuid.uuid4(), file=sys.stderr)"
    insert(5, "# NBVAL_RAISES_EXCEPTION\n[][0]")
    insert(5, "1 / 0", "raises-exception")
    insert(5, f"# NBVAL_IGNORE_OUTPUT\n{noise}")
    insert(5, noise, "nbval-ignore-output")
    insert(5, "# NBVAL_SKIP\nraise ValueError")
    insert(5, "raise ValueError", "nbval-skip")
    before = [cell.metadata for cell in nbformat.read("notebooks/toy.ipynb", 4).cells[5:]]
    check_command([], update=True)
    capsys.readouterr()
    stored = nbformat.read("notebooks/toy.ipynb", 4).cells[5:]
    assert [cell.metadata.get("tags", []) for cell in stored] == [old.tags for old in before]
    assert stored[4].outputs[0].traceback == ["ZeroDivisionError: division by zero"]
    check_command([], update=False)
    report = capsys.readouterr().out
    assert re.findall(r"code cell (\d+) was skipped", report) == ["5", "6"]
    assert re.findall(r"code cell (\d+) is marked to have its output ignored", report) == ["7", "8"]
    assert "4 cell(s) are marked to go unchecked" in report
    edit(toy, "[][0]", "{}[0]")
    with pytest.raises(Error, match="the check failed"):
        check_command([], update=False)
    assert "now: KeyError: 0" in capsys.readouterr().out


def test_a_rerun_runs_what_only_the_check_skips(toy, capsys):
    change(lambda cells: cells[4].metadata.update(tags=["nbval-skip"]))
    change(lambda cells: cells[3].metadata.update(tags=["skip-execution"]))
    insert(4, "1 / 0", "raises-exception")
    run(toy, rate=5)
    printed = capsys.readouterr().out
    assert "Total weight: 5\n" in printed
    assert "code cell 3 was skipped" in printed
    assert "raised ZeroDivisionError, as it is marked to" in printed
    page = (toy / "out" / "toy.html").read_text("utf-8").partition("</main>")[0]
    assert "ZeroDivisionError: division by zero" in page
    assert "<img" not in page, "the stored figure is for another rate"


def test_a_check_of_nothing_fails(toy, capsys):
    change(lambda cells: [cell.metadata.update(tags=["nbval-skip"]) for cell in cells])
    with pytest.raises(Error, match="the check failed"):
        check_command([], update=False)
    assert "every code cell is marked to go unchecked" in capsys.readouterr().out


def test_an_ascii_console(toy):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = command(
        toy, "run", "toy", "-p", "labels", "[44% ± 1% – λ ≤ ∞ Zürich 北]", **ascii_only
    )
    assert r"First label: 44% \xb1 1% \u2013 \u03bb \u2264 \u221e Z\xfcrich \u5317" in result.stdout
    assert "Zürich 北" in (toy / "_runs" / "toy.html").read_text("utf-8")
    assert r"'\xb11'" in command(toy, "run", "toy", "-p", "rate", "±1", **ascii_only).stderr
