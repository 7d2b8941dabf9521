import base64
import re

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from toy_compendium import PIXEL, edit

from mtq.compendium._commands.run import command as run_command
from mtq.compendium._pages import run_page

BIB = """@article{known, author = {Gómez, A.}, title = {Queues}, journal = {J}, year = {1978}}
@book{uncited, author = {Other, B.}, title = {More}, publisher = {P}, year = {1979}}
"""


def rendered(folder, *cells):
    (folder / "references.bib").write_text(BIB, "utf-8")
    page = run_page.page(new_notebook(cells=[*cells]), "Title", "", folder / "references.bib")
    return re.search("<main.*</main>", page, re.DOTALL)[0]


def test_a_citation_leads_to_its_reference_on_the_page(tmp_path):
    text = "[Gómez (1978)](../book/bibliography.md#known), [B](../book/bibliography.md#unknown)"
    page = rendered(tmp_path, new_markdown_cell(text))
    assert re.findall('href="(.*?)"', page) == ["#known"]
    (reference,) = re.findall('<li id="known">(.*?)</li>', page, re.DOTALL)
    assert all(part in reference for part in ("Gómez", "Queues", "1978"))
    assert "Other" not in page


def test_each_solution_is_folded_whole_under_its_exercise(tmp_path):
    question, answer = ({"metadata": {"tags": [tag]}} for tag in ("exercise", "solution"))
    page = rendered(
        tmp_path,
        new_markdown_cell("Why?", **question),
        new_markdown_cell("**Solution.** Because", **answer),
        new_code_cell("proof", **answer),
        new_markdown_cell("How?", **question),
        new_markdown_cell("Thus", **answer),
        new_markdown_cell("After"),
    )
    folds = re.findall('<details class="solution">(.*?)</details>', page, re.DOTALL)
    words = [re.sub("<.*?>", " ", fold).split() for fold in folds]
    assert words == [["Solution", "Because", "proof"], ["Solution", "Thus"]]
    assert page.count('<div class="exercise">') == 2


def test_a_statement_is_a_box_with_its_own_words(tmp_path):
    page = rendered(tmp_path, new_markdown_cell("**Lemma 1.** So.", metadata={"tags": ["lemma"]}))
    assert '<div class="statement lemma"><p><strong>Lemma 1.</strong> So.' in page


def test_pictures_are_embedded_and_formulas_typeset(toy, monkeypatch, capsys):
    content = nbformat.read(path := toy / "notebooks/toy.ipynb", 4)
    path.with_name("a b.png").write_bytes(base64.b64decode(PIXEL))
    path.with_name("c.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
    text = '![](attachment:p.png) ![](a%20b.png) ![](<a b.png>) <img src="a b.png"> ![](c.svg)'
    content.cells += [
        new_markdown_cell(text, attachments={"p.png": {"image/png": PIXEL}}),
        new_markdown_cell("![](gone.png) `![](code.png)`\n\n\\begin{align}a &< b\\end{align}"),
        new_code_cell("from IPython.display import Math\nMath('x < y')"),
    ]
    nbformat.write(content, path)
    page = page_of_a_run(toy, monkeypatch, "rate", "7")
    assert page.count(f'src="data:image/png;base64,{PIXEL}"') == 4
    assert 'src="data:image/svg+xml;base64,' in page
    assert re.search(r'class="math amsmath">\s*\\begin{align}a &amp;&lt; b', page)
    assert re.search(r'class="math block">\s*\\\[\\displaystyle x &lt; y', page)
    assert re.findall(r"the picture (\S+)", capsys.readouterr().out) == ["gone.png"]
    assert len(nbformat.read(toy / "out/toy.ipynb", 4).cells[-3].attachments) == 5


def page_of_a_run(toy, monkeypatch, *pair):
    monkeypatch.chdir(toy)
    run_command("toy", [[*pair]], [], toy / "out")
    return (toy / "out" / "toy.html").read_text("utf-8").partition("</main>")[0]


def test_a_slider_follows_its_still_picture(toy, monkeypatch):
    frame = "lambda k: ({right.lines[0]: (x, k * y)}, f'Top {k * rate:g}'), {'k': [1, 3]}"
    edit(toy, "chapter.figure(", "chapter.slider(")
    edit(toy, "alt=", f"{frame}, alt=")
    page = page_of_a_run(toy, monkeypatch, "rate", "7")
    assert re.search('<img [^>]*><div hidden data-slider="[^"]*Top 21', page)


def test_names_that_no_font_has_give_one_line_and_a_clean_page(toy, monkeypatch, capsys):
    edit(toy, 'label="steady")', "label='steady'); left.set_title(labels[0])")
    page = page_of_a_run(toy, monkeypatch, "labels", "[北京 \U00030edd]")
    assert "北京" in page
    assert "Warning" not in page and "Noto Sans" not in page
    (line,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Note:")]
    assert "Noto Sans" in line
