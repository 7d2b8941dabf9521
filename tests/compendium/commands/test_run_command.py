import os
import re
import signal
import sys
import time

import nbformat
import psutil
import pytest
from toy_compendium import command, edit, papermill, snapshot, start

from mtq import Error
from mtq.compendium._commands import cli
from mtq.compendium._commands.run import command as run_command

LABEL = '<script>alert(1)</script> $x$ | "\nraise SystemExit #'


def test_run_writes_the_notebook_the_page_and_the_figures(toy):
    (toy / "mine.yaml").write_text(f"rate: 5\nweights: [1e-3, 3e-3]\nlabels: [{LABEL!r}]\n")
    before = snapshot(toy)
    args = ["-f", "mine.yaml", "-p", "rate", "1e3", "-p", "log", "true", "--out", "my out"]
    result = command(toy, "run", "toy", *args)
    assert (result.returncode, result.stderr) == (0, "")
    assert "Total weight: 4\n" in result.stdout
    assert before.items() <= snapshot(toy).items()

    out = toy / "my out"
    assert (out / "toy" / "lines.png").read_bytes().startswith(b"\x89PNG")
    assert (out / "toy" / "lines.pdf").read_bytes().startswith(b"%PDF")
    assert "lines,2,growth,0.5,500," in (out / "toy" / "lines.csv").read_text()
    nbformat.validate(nbformat.read(out / "toy.ipynb", 4))
    text = (out / "toy.html").read_text("utf-8").partition("</main>")[0]
    assert "The rate is about <strong>1,000</strong>" in text
    assert r"\(a&lt;b\)" in text
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $x$ |" in text
    assert "<script" not in text
    opening = re.sub("<.*?>", " ", text.partition("</h1>")[2].partition("</div>")[0]).split()
    assert "rate 1000 2 weights [0.001, 0.003] 1" in " ".join(opening)
    assert "Total weight 4" in " ".join(opening)
    assert "rate = 2.0" not in re.sub("<.*?>", "", text), "the default rate is not in force"
    assert "Against the paper" not in text
    assert re.findall(r'(?:src|href)="(.{10})', text) == ["data:image"]


def test_a_value_with_line_breaks_stays_text(toy, monkeypatch, capsys):
    monkeypatch.chdir(toy)
    run_command("toy", [["labels", '["a\\"\\nraise SystemExit #"]']], [], toy / "out")
    assert 'First label: a"\nraise SystemExit #' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("toy -p rat 1", "unknown parameter 'rat'; did you mean 'rate'?"),
        ("toy -p rate 0,5", "rate is '0,5'; it must be a number > 0 (write decimals as 0.5"),
        ("toy -p rate -1e-3", "rate is -0.001; it must be a number > 0"),
        ("toy -p rate 1 -p rate 2", "'rate' is given twice"),
        ("toy -p weights [1, 2]", "put a list in quotes"),
        ("toy -p rate=3", "write -p NAME VALUE"),
        ("toy -f none.yaml", "cannot read none.yaml"),
        ("toy --out _config.yml", "_config.yml is in the way"),
        ("toy --out notebooks", "toy.ipynb is in the way"),
        ("tot", "unknown notebook 'tot'; did you mean 'toy'?"),
    ],
)
def test_bad_input_gets_one_line(toy, monkeypatch, capsys, args, message):
    monkeypatch.chdir(toy)
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # keep pytest's own handlers
    before = snapshot(toy)
    with pytest.raises(SystemExit) as stop:
        sys.exit(cli.main(["run", *args.split()]))
    assert stop.value.code != 0
    (line,) = "".join(capsys.readouterr()).splitlines()
    assert message in line
    assert snapshot(toy) == before


def test_a_run_that_fails_leaves_the_earlier_one_whole(toy, monkeypatch):
    monkeypatch.chdir(toy)
    edit(toy, "chapter.summary()", "chapter.require(rate < 5, 'rate must be below 5')")
    run_command("toy", [["rate", "3"]], [], toy / "out")
    before = snapshot(toy)
    with pytest.raises(Error, match=r"^rate must be below 5$"):
        run_command("toy", [["rate", "7"]], [], toy / "out")
    assert snapshot(toy) == before


@pytest.mark.cold
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("args", "stop"),
    [
        ("run toy --table designs.csv", "SIGINT"),
        ("run toy", "SIGINT"),
        ("check --update", "SIGTERM"),
        ("book", "SIGHUP"),
    ],
)
def test_an_interrupt_leaves_no_kernel_and_no_change(toy, tmp_path, args, stop):
    marker, scratch = tmp_path / "started", tmp_path / "tmp"
    scratch.mkdir()
    stall = f"import time; open({str(marker)!r}, 'w').close(); time.sleep(300)"
    edit(toy, "import matplotlib.pyplot as plt", stall)
    (toy / "designs.csv").write_text("rate\n1\n2\n3\n")
    before = snapshot(toy)
    stop = getattr(signal, stop)
    inherited = signal.signal(stop, signal.SIG_DFL)  # a background job or nohup ignores it
    process = start(toy, *args.split(), TMPDIR=str(scratch))
    signal.signal(stop, inherited)
    while not marker.exists() and process.poll() is None:
        time.sleep(0.05)
    kernels = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(stop)
    _, err = process.communicate(timeout=120)
    said = [line for line in err.splitlines() if line and "row/s" not in line]
    assert (process.returncode, said) == (130, ["mtq: interrupted"])
    assert kernels
    assert not any(kernel.is_running() for kernel in kernels)
    assert snapshot(toy) == before
    assert list(scratch.iterdir()) == []


def test_plain_papermill_takes_values_as_typed(toy):
    result = papermill(toy, "-p", "weights", "[1, 2]", "-p", "log", "true", "-y", "rate: 1e-3")
    assert result.returncode == 0, result.stderr
    assert "| Total weight | 0.003 |" in (toy / "notebooks" / "out.ipynb").read_text("utf-8")


def test_plain_papermill_refuses_a_misspelt_name(toy):
    result = papermill(toy, "-p", "rat", "3")
    assert result.returncode != 0
    assert result.stderr.rstrip().endswith("unknown parameter 'rat'; did you mean 'rate'?")


def test_plain_papermill_refuses_a_lost_tag(toy):
    path = toy / "notebooks" / "toy.ipynb"
    path.write_text(path.read_text("utf-8").replace('"parameters"', '"other"'), "utf-8")
    result = papermill(toy, "-p", "rate", "3")
    assert result.returncode != 0
    assert "a later cell overwrites your value of rate; give the tag" in result.stderr


def test_a_file_is_found_from_the_readers_folder(toy):
    edit(toy, "labels=Data(None,", "labels=File('none.csv',")
    edit(toy, "import Chapter,", "import File, Chapter,")
    edit(toy, "chapter.summary()", "chapter.answer('Read', open(labels).read())")
    (toy / "book" / "my log.csv").write_text("mine")
    assert "Read: mine" in command(toy / "book", "run", "toy", "-p", "labels", "my log.csv").stdout
    refused = command(toy, "run", "toy", "-p", "labels", "my log.csv")
    assert refused.stderr == "mtq: labels is 'my log.csv', but there is no such file\n"
