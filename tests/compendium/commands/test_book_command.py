import re
from types import SimpleNamespace

import nbformat
import pytest
from toy_compendium import command, snapshot

from mtq import Error
from mtq.compendium._commands import book
from mtq.compendium._commands.init import command as init_command
from mtq.compendium._commands.listing import command as listing_command
from mtq.compendium._files import places
from mtq.compendium._verdicts.claims import Claim, stored_claims


def test_the_book_is_built_from_the_run_and_needs_no_network(toy):
    html = toy / "my site" / "html"
    html.mkdir(parents=True)
    (html / "CNAME").write_text("mine")
    before = snapshot(toy)
    result = command(toy, "book", "--out", "my site")
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    assert {
        k: v for k, v in snapshot(toy).items() if k in before or html not in k.parents
    } == before

    assert "book/index.html" in (html / "index.html").read_text("utf-8")
    pages = {path.stem: path.read_text("utf-8") for path in html.glob("[bn]*/*.html")}
    assert 'href="examples.html"' in pages["index"]
    assert "product 42" in pages["examples"]
    assert 'alt="Two &quot;rising&quot; lines: &lt;both&gt; straight"' in pages["toy"]
    assert re.search(r"Fig\. 1 </span><span[^>]*>Two <span class=\"math", pages["toy"])
    assert "ran and checked every chapter" in pages["versions"]
    assert "Growth rate" in pages["toy"].partition("<table")[2], "the bare cell needs its table"
    section = pages["verdicts"].partition('<section id="the-other-statements">')[2]
    verdicts = ["differs", "reproduced with an inferred parameter", "reproduced"]
    assert re.findall(r"<strong>(.*?)</strong>", section)[:3] == verdicts
    assert 'href="../notebooks/toy.html"' in section
    assert '<table class="claims' in section
    assert r"\tag{1}" in pages["toy"]
    assert r"\begin{split}" not in pages["toy"]
    assert "mathjax/tex-chtml.js" in pages["toy"]
    for name, page in pages.items():
        for asset in re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="([^"?#]+)', page):
            assert (html / "book" / asset).is_file() or asset.endswith(".html"), (name, asset)


@pytest.mark.parametrize(
    ("page", "old", "new", "message"),
    [
        ("index.md", "examples.md", "nowhere.md", "index.md:3: WARNING"),
        ("index.md", "See", "{py:func}`mtq.periodik`", "target not found: mtq.periodik"),
        ("examples.md", "6 * 7", "6 / 0", "book/examples.md: code cell 1 raised ZeroDivisionError"),
    ],
)
def test_a_warning_or_a_failed_example_stops_the_build(toy, page, old, new, message):
    path = toy / "book" / page
    path.write_text(path.read_text().replace(old, new))
    result = command(toy, "book")
    assert result.returncode == 1
    assert message in result.stdout
    assert "Traceback" not in result.stderr
    assert not (toy / "_build").exists()


def test_a_claim_made_after_the_summary_still_reaches_the_verdict_page(toy):
    content = nbformat.read(toy / "notebooks" / "toy.ipynb", 4)
    claims = [*stored_claims(content), Claim("1", "Late", "1", "2", "exact", "differs", "")]
    run = SimpleNamespace(content=content, record=SimpleNamespace(claims=claims))
    nbformat.validate(staged := book._with_claims(run))
    assert stored_claims(staged) == claims


def test_list_shows_sections_parameters_and_ranges(toy, monkeypatch, capsys):
    monkeypatch.chdir(toy)
    listing_command([])
    listing = "toy (Section 2.3): Toy\n    rate=2  weights=1  log=false  labels=null\n"
    assert capsys.readouterr().out.startswith(listing)
    listing_command(["toy"])
    assert "Growth rate; a number > 0" in capsys.readouterr().out


def test_init_gives_a_copy_that_the_commands_use_and_never_overwrites_it(tmp_path, monkeypatch):
    init_command(tmp_path)
    assert places.files(tmp_path) == places.files(places.installed())
    monkeypatch.chdir(tmp_path / "book")
    assert places.find_root() == tmp_path
    (tmp_path / "book" / "index.md").write_text("mine")
    (tmp_path / "_config.yml").unlink()
    before = snapshot(tmp_path)
    with pytest.raises(Error, match=r"index\.md is in the way"):
        init_command(tmp_path)
    assert snapshot(tmp_path) == before
