"""The check must fail for each kind of change, and say where."""

import shutil

import nbformat
import pytest
from toy_compendium import FIGURE, command, edit, snapshot

from mtq import Error
from mtq.compendium._commands.check import command as check_command
from mtq.compendium._commands.run import command as run_command


@pytest.fixture
def failure(toy, monkeypatch, capsys):
    def check(update=False):
        monkeypatch.chdir(toy)
        before = snapshot(toy)
        with pytest.raises(Error, match="the check failed for toy"):
            check_command([], update)
        assert snapshot(toy) == before
        return capsys.readouterr().out

    return check


def test_an_unchanged_notebook_passes_whatever_kernels_the_user_has(toy, tmp_path):
    kernel = tmp_path / "kernels" / "python3"
    kernel.mkdir(parents=True)
    (kernel / "kernel.json").write_text('{"argv": ["false"], "language": "python"}')
    before = snapshot(toy)
    result = command(toy / "book", "check", JUPYTER_PATH=str(tmp_path), MPLBACKEND="no-such")
    assert (result.returncode, result.stderr) == (0, "")
    assert "1 notebook(s) and 1 figure(s)" in result.stdout
    assert snapshot(toy) == before


def test_a_parameter_changed_by_a_twentieth_of_a_percent(toy):
    edit(toy, "rate = 2.0", "rate = 2.001")
    result = command(toy, "check")
    assert result.returncode == 1
    assert "stored: | `rate` | 2 |" in result.stdout
    assert "now: | `rate` | 2.001 |" in result.stdout
    assert "curve 'growth': 10 of 11 points moved" in result.stdout
    assert "--update" in result.stderr
    assert "mtq check --report DIR" in result.stderr


def test_a_changed_curve_with_unchanged_text(toy, failure):
    edit(toy, "y = rate * x", "y = rate * x; y[3] *= 1.00001; y[7] *= 1.0005")
    (problem,) = failure().splitlines()[1:]
    assert "toy: figure 'lines', panel 2, curve 'growth': 2 of 11 points moved" in problem
    assert "point 8 (x = 0.7), where y is 1.4007 and 1.4 is stored" in problem


def test_a_removed_figure(toy, failure):
    edit(toy, FIGURE, "pass")
    assert "figure 'lines' is stored but no longer drawn" in failure()


def test_a_figure_that_bypasses_the_check_and_a_warning(toy, failure):
    edit(toy, "chapter.summary()", "chapter.summary(); plt.plot([np.log(0)])")
    report = failure(update=True)
    assert "code cell 4 shows a figure unchecked" in report
    assert "divide by zero" in report


def test_the_progress_bar_of_a_slow_machine_is_not_output(toy, monkeypatch, capsys):
    monkeypatch.chdir(toy)
    edit(toy, "y = rate * x", "from tqdm import tqdm; y = [rate * k for k in tqdm(x)]")
    check_command([], update=False)
    assert "All agree" in capsys.readouterr().out


def test_no_stored_outputs(toy, failure):
    path = toy / "notebooks" / "toy.ipynb"
    content = nbformat.read(path, 4)
    for cell in content.cells[1:]:
        cell.outputs, cell.execution_count = [], None
    nbformat.write(content, path)
    assert "toy: it has no stored outputs" in failure()


def test_no_stored_figure_data(toy, failure):
    (toy / "tests" / "figures" / "toy.csv").unlink()
    assert "toy.csv, is missing" in failure()


@pytest.mark.parametrize("update", [False, True])
def test_a_cell_that_raises(toy, failure, update):
    edit(toy, "y = rate * x", "y = 1 / 0")
    assert "code cell 3 raised ZeroDivisionError" in failure(update)


def test_a_kernel_that_dies(toy, failure):
    edit(toy, "rate = 2.0", "import os; os._exit(1)")
    assert "the kernel stopped" in failure()


def test_update_spares_a_file_that_is_not_figure_data(toy, failure):
    (toy / "tests" / "figures" / "toy.csv").write_text("my,own\n")
    assert "is in the way" in failure(update=True)


def test_update_stores_the_change_and_nothing_of_this_machine(toy, monkeypatch):
    monkeypatch.chdir(toy)
    before = snapshot(toy)
    edit(toy, "y = rate * x", "y = rate * x**2")
    check_command(["toy"], update=True)
    assert "lines,2,growth,0.5,0.5," in (toy / "tests" / "figures" / "toy.csv").read_text()
    edit(toy, "y = rate * x**2", "y = rate * x")
    check_command(["toy"], update=True)
    assert snapshot(toy) == before


def test_update_says_when_an_edited_parameter_drops_the_verdicts(toy, monkeypatch, capsys):
    monkeypatch.chdir(toy)
    edit(toy, "rate = 2.0", "rate = 3.0")
    check_command([], update=True)
    assert "toy is not at its declared defaults, so it gives no verdicts" in capsys.readouterr().out


def test_a_rerun_cannot_replace_the_figure_data_of_its_chapter(toy, monkeypatch):
    monkeypatch.chdir(toy)
    shutil.copytree("notebooks", "_runs")
    with pytest.raises(Error, match=r"toy\.ipynb is not a chapter"):
        check_command(["_runs/toy.ipynb"], update=True)


def test_the_report_draws_what_moved_and_is_renewed_when_nothing_has(toy):
    page = toy / "my report" / "index.html"
    edit(toy, "y = rate * x", "y = rate * x**2")
    result = command(toy, "check", "--report", "my report")
    assert result.returncode == 1
    assert str(page.relative_to(toy)) in result.stderr
    assert "Stored and new values of growth" in page.read_text("utf-8")
    edit(toy, "y = rate * x**2", "y = rate * x")
    assert command(toy, "check", "--report", "my report").returncode == 0
    assert "No figure moved" in page.read_text("utf-8")


def test_the_report_spares_a_page_of_the_user(toy, monkeypatch):
    monkeypatch.chdir(toy)
    (toy / "index.html").write_text("mine")
    before = snapshot(toy)
    with pytest.raises(Error, match=r"index\.html is in the way"):
        check_command([], False, toy)
    assert snapshot(toy) == before


def test_an_unreadable_figure_is_refused_until_it_is_marked_and_then_listed(toy, failure, capsys):
    own = "class Doodle(plt.Artist): pass\nleft.add_artist(Doodle())\n"
    edit(toy, "chapter.figure(", f"{own}chapter.figure(")
    assert "cannot read" in failure(update=True)
    run_command("toy", [], [], toy / "out")
    edit(toy, "alt=", "unchecked='a doodle', alt=")
    check_command([], update=True)
    check_command([], update=False)
    *_, note, last = capsys.readouterr().out.splitlines()
    assert note.endswith("figure 'lines' is marked unchecked: a doodle")
    assert last.endswith("and 0 figure(s); 1 figure(s) are marked to go unchecked.")


def test_a_skipped_cell_keeps_its_figure_and_is_not_compared(toy, monkeypatch):
    monkeypatch.chdir(toy)
    edit(toy, "y = rate * x", "# NBVAL_SKIP\ny = 1 / 0")
    check_command([], update=False)
    check_command([], update=True)
    assert "image/png" in (toy / "notebooks" / "toy.ipynb").read_text("utf-8")


def test_a_verdict_that_turns_is_named_first_and_needs_accepting(toy, failure, capsys):
    edit(toy, "computed=rate, atol", "computed=1.01 * rate, atol")
    for update in (False, True):
        _, first, *sides = failure(update).splitlines()
        assert first.endswith("the verdict on 'The rate' was 'reproduced', and is now 'differs'")
        assert [side.strip() for side in sides[:3]] == ["the paper: 2", "stored: 2", "now: 2.02"]
    check_command([], update=True, accept_verdicts=True)
    check_command([], update=False)
    edit(toy, "computed=1.01 * rate, atol", "computed=rate, atol")
    check_command([], update=True)
    assert "note: the verdict on 'The rate' was 'differs'" in capsys.readouterr().out


def test_a_verdict_cannot_turn_unseen_under_another_name(toy, failure):
    edit(toy, '"The rate", paper=2, computed=rate', '"The rate of 3", paper=2, computed=3')
    assert "is now 'differs'" in failure(update=True)


def test_a_level_line_that_moves_sideways_is_no_vertical_gap(toy, failure):
    edit(toy, "left.plot(x, x,", "left.plot(x, 0 * x,")
    assert command(toy, "check", "--update").returncode == 0
    edit(toy, "left.plot(x, 0 * x,", "left.plot(1.1 * x, 0 * x,")
    assert "point 11 (y = 0), where x is 1.1 and 1 is stored" in failure()
