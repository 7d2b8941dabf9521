"""The pages that the Sphinx extension makes, by `jupyter-book build .` and then by `mtq book`."""

import base64
import os
import re
import shutil
import subprocess
import sys
from urllib.parse import unquote

import nbformat
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell
from toy_compendium import PIXEL, REPOSITORY, command, create

CELLS = [
    ("", "See [Van Loan (1978)](../book/bibliography.md#vanloan1978), not `[a](b.md#c)`."),
    ("lemma", "**Lemma 7 (of $x$).** Lines are *straight*."),
    ("proof", "**Proof.** Look at one."),
    ("", "![pasted](attachment:p.png) ![local](my%20picture.png)"),
    ("", '<img src="my picture.png" alt="tagged">\n\n\\begin{align}a &= b\\end{align}'),
    ("hide-input", "code: from IPython.display import Math\nMath(r'\\sqrt 2')"),
    ("exercise", "**Think: the $x$ axis.** Why is it straight?"),
    ("solution", "**Solution.** Because it is *linear*."),
    ("exercise", "**Compute: a product.** Find it."),
    ("solution", "code: print('six sevens', 6 * 7)"),
    ("", "## What we learnt\n\nLines rise."),
    ("", "code: chapter.claim('Slope', paper=2, computed=rate, basis='number', figure=3)"),
    ("", "code: chapter.claim('Linked', paper=2, computed=rate, about='lines')"),
    ("", "code: chapter.claim('Foreign', paper=3, computed=rate, source='Other <work>')"),
    ("", "code: chapter.extension('Our own finding', True)\nchapter.summary()"),
]
PARAMETERS = """rate: float = 2.0  # How fast it grows
weights: float = 1  # Weights
log: bool = False  # Axis
labels: list = None  # Names"""
JUPYTER_BOOK = ["-c", "from jupyter_book.cli.main import main; main()"]


def read_pages(root):
    return {p.stem: p.read_text("utf-8") for p in root.glob("_build/html/[bn]*/**/*.html")}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("a plain build")
    create(root)
    for name in ("gallery.md", "verdicts.md", "versions.md", "references.bib"):
        shutil.copy(REPOSITORY / "book" / name, root / "book")
    shutil.copy(REPOSITORY / "_toc.yml", root)
    (root / "book/bibliography.md").write_text("# Bibliography\n\n```{bibliography}\n```\n")
    # Its docstring names functions that this page lacks, as the API page of an older copy does.
    api = "# API\n\n```{eval-rst}\n.. autofunction:: mtq.stationary\n```\n"
    (root / "book/errata.md").write_text(api + "\n## Slips in the figures\n")
    (root / "book/published.md").write_text("# The points\n\n## The data of a panel\n")
    (root / "notebooks/my picture.png").write_bytes(base64.b64decode(PIXEL))
    (root / "README.md").write_text("No page of the book.")
    toc = yaml.safe_load((root / "book/_toc.yml").read_text())
    toc["chapters"] += [{"file": "book/gallery"}, {"file": "book/bibliography"}]
    toc["chapters"] += [{"file": "book/published"}, {"file": "book/howto/install"}]
    (root / "book/howto").mkdir()
    (root / "book/howto/install.md").write_text(
        "# Install\n\nBelow, `URL` stands for it.\n`git clone URL`, or `git+URL`\n"
    )
    (root / "book/_toc.yml").write_text(yaml.safe_dump(toc))
    content = nbformat.read(path := root / "notebooks/toy.ipynb", 4)
    content.cells[1].source = PARAMETERS
    content.cells[3].metadata.tags = ["paper-figure-3-left"]
    for tag, text in CELLS:
        new = new_code_cell if text.startswith("code: ") else new_markdown_cell
        content.cells.append(new(text.removeprefix("code: "), metadata={"tags": tag.split()}))
        if "attachment:" in text:
            content.cells[-1].attachments = {"p.png": {"image/png": PIXEL}}
    content.cells.append(new_code_cell("with open('ran', 'w'): pass"))
    nbformat.write(content, path)
    assert command(root, "check", "--update").returncode == 0
    (root / "notebooks/ran").unlink()

    (root / "_build/html").mkdir(parents=True)
    (root / "_build/html/CNAME").write_text("mine")
    plain = [sys.executable, *JUPYTER_BOOK, "build", ".", "-W", "-n", "-q"]
    result = subprocess.run(
        plain, cwd=root, capture_output=True, text=True, env=os.environ | {"GITHUB_REPOSITORY": ""}
    )
    assert result.returncode == 0, result.stderr
    assert not (root / "notebooks/ran").exists()
    pages = {"plain": read_pages(root)}
    shutil.copytree(root, edited := tmp_path_factory.mktemp("edited") / "copy")
    result = command(root, "book", GITHUB_REPOSITORY="owner/name", GITHUB_SHA="abc")
    assert result.returncode == 0, result.stdout + result.stderr
    return pages | {"mtq": read_pages(root), "root": root, "edited": edited}


@pytest.fixture(params=["plain", "mtq"])
def pages(built, request):
    return built[request.param]


def test_figures_are_numbered_and_examples_have_outputs(pages):
    assert "Fig. 1 " in pages["toy"]
    assert "product 42" in pages["examples"]


def test_the_parameters_are_shown_once(pages):
    assert "How fast it grows" in pages["toy"]
    assert not re.search(r"<th[^>]*><p>Meaning", pages["toy"])


def test_exercises_are_boxes_with_folded_solutions(pages):
    _, think, because, compute, product = re.split(r'class="(?:exercise|solution)\b', pages["toy"])
    assert re.search(r"Exercise 1 .*Think: the .*Why is it straight", think, re.DOTALL)
    assert "Exercise 2" in compute
    assert because.startswith(" dropdown") and "<em>linear</em>" in because
    inside, _, after = product.partition("</section>")
    assert "six sevens 42" in inside and "Lines rise" in after


def test_a_statement_is_a_box_with_the_number_typed_in_its_cell(pages):
    title, body = re.search(
        r'class="proof lemma.*?>(.*?)</p>(.*?)</div>', pages["toy"], re.S
    ).groups()
    assert re.sub("<.*?>", "", title).split()[:3] == ["Lemma", "7", "(of"]
    assert "<em>straight</em>" in body and "Lemma" not in body
    assert re.search(r'class="proof admonition".*?>\s*<p>Proof. Look at one', pages["toy"], re.S)
    assert "<strong>Solution" not in pages["toy"]


def test_pictures_and_formulas_of_every_kind_reach_the_page(pages, built):
    for alt in ("pasted", "local", "tagged"):
        (image,) = re.findall(rf'<img alt="{alt}" src="\.\./([^"]+)', pages["toy"])
        assert (built["root"] / "_build/html" / unquote(image)).read_bytes()[1:4] == b"PNG"
    assert re.search(r'class="amsmath math[^>]*>.*?\\begin{align}', pages["toy"], re.S)
    assert re.search(r"text_latex math[^>]*>\s*\\\[\\displaystyle \\sqrt 2", pages["toy"])


def test_an_update_folds_in_jupyterlab_what_the_book_folds(built):
    cells = nbformat.read(built["root"] / "notebooks/toy.ipynb", 4).cells
    folded = [
        cell.source for cell in cells if cell.metadata.get("jupyter", {}).get("source_hidden")
    ]
    assert folded and folded == [
        c.source for c in cells if "hide-input" in c.metadata.get("tags", [])
    ]


def test_a_link_to_the_bibliography_is_a_citation(pages):
    (anchor,) = re.findall(r'href="\.\./book/bibliography\.html#([\w-]+)"', pages["toy"])
    assert re.search(rf'id="{anchor}".*Van Loan', pages["bibliography"], re.DOTALL)
    assert "[Van Loan 1978]" in re.sub("<.*?>", "", pages["bibliography"])
    assert "[a](b.md#c)" in pages["toy"]


def test_the_verdict_page_concludes_first_and_folds_the_rest(pages):
    page = pages["verdicts"].partition("<article")[2]
    order = [
        "only in part",
        "Its square",
        "The figures",
        "Slope",
        "The printed numbers",
        "<details",
    ]
    assert sorted(order, key=page.index) == order
    assert "Our own finding" in pages["toy"] and "Our own finding" not in page


def test_a_verdict_links_to_its_figure_or_passage(pages):
    links = dict(re.findall(r'toy\.html#([\w-]+)"><span[^>]*>(Linked|Slope)', pages["verdicts"]))
    assert links == {"toy-lines": "Linked", "what-we-learnt": "Slope"}
    assert all(f'id="{anchor}"' in pages["toy"] for anchor in links)


def test_a_claim_of_another_work_is_kept_apart(pages):
    paper, _, others = pages["verdicts"].partition("<article")[2].partition("Other works")
    assert "Foreign" not in paper and "One differs" in paper
    assert "Foreign" in others and "Other &lt;work&gt;" in others
    assert "Against Other &lt;work&gt;" in pages["toy"]


def test_the_gallery_shows_the_tagged_figure(pages, built):
    section = pages["gallery"].partition('<section id="figure-3-left">')[2]
    assert re.search(r'<strong>reproduced</strong>.*Chapter: <a[^>]*toy\.html"', section, re.S)
    (image,) = re.findall(r'<img[^>]*src="\.\./(_images/[^"]+)', section)
    assert (built["root"] / "_build/html" / image).read_bytes().startswith(b"\x89PNG")


def test_the_versions_page_says_whether_the_chapters_were_run(built):
    assert "did not run the chapters" in built["plain"]["versions"]
    assert "ran and checked" not in built["plain"]["versions"]
    assert "ran and checked" in built["mtq"]["versions"]


def test_mtq_book_replaces_the_plain_build_and_nothing_else(built):
    assert (built["root"] / "_build/html/CNAME").read_text() == "mine"
    (built["edited"] / "_build/html/index.html").write_text("mine")
    result = command(built["edited"], "book")
    assert result.returncode and "index.html is in the way" in result.stderr


def test_a_build_on_github_knows_its_address(built):
    launch = "mybinder.org/v2/gh/owner/name/abc?urlpath=lab/tree/_lab/notebooks/toy.ipynb"
    assert launch in built["mtq"]["toy"] and "mybinder" not in built["plain"]["toy"]
    assert "git+https://github.com/owner/name<" in built["mtq"]["install"]
    assert "git+URL" in built["plain"]["install"] and "stands for" in built["plain"]["install"]
    assert "stands for" not in built["mtq"]["install"]
