"""The one page of a table of runs."""

import base64
import re

from toy_compendium import command, edit

from mtq.compendium._execution.record import Record
from mtq.compendium._pages import table_page
from mtq.compendium._pages.designs import Design


def row(number, columns, answer=None, error=""):
    values = {name: value for name, value in columns.items() if name[0] != "#"} | {"shared": 7.0}
    if error:
        return table_page.Row(Design(number, columns, values), Record(), error=error)
    record = Record(answers={"Rate": str(answer)}, values={"r": answer}, labels={"r": "Rate"})
    return table_page.Row(Design(number, columns, values), record, f"row-{number}/x.html")


def drawn(page):
    (svg,) = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)
    return base64.b64decode(svg).decode()


def test_one_varying_parameter_is_the_axis_and_what_is_no_number_is_marked():
    rows = [row(2, {"a": 3.0}, 9.0), row(3, {"a": 1.0}, 1.0), row(4, {"a": 2.0}, "never met")]
    rows.append(row(5, {"a": 4.0}, error="<b>too</b> large"))
    lines = table_page._plot(rows, "r", "Rate", "a").axes[0].lines
    assert str(lines[0].get_xydata().tolist()) == "[[1.0, 1.0], [2.0, nan], [3.0, 9.0], [4.0, nan]]"
    assert {x.get_label().strip(): list(x.get_xdata()) for x in lines[1:]} == {
        "never met": [2],
        "failed": [4],
    }
    page = table_page.page("Title", rows)
    assert "of which 1 failed. All have shared = 7." in page and 'alt="Rate, by a"' in page
    assert "Failed: &lt;b&gt;too" in page and 'href="row-4/x.html"' in page


def test_names_stay_text_in_the_page_and_in_the_plot():
    names = ["<script>$x^$", "_north"]
    rows = [row(k, {"# n": name, "a": k, "b": -k}, 1.0 * k) for k, name in enumerate(names, 2)]
    page = table_page.page("Title", rows)
    assert "<script" not in page and 'alt="Rate, by design"' in page
    assert "&lt;script&gt;$x^$" in drawn(page) and "_north" in drawn(page)


def test_a_second_table_replaces_the_first_tidily_and_spares_another_notebooks(toy):
    edit(toy, "chapter.figure(", "0 and chapter.figure(")
    edit(toy, "0 and", "plt.close(); 0 and")
    for rows in ("rate\n1\n\n2\n", "rate\n3\n"):
        (toy / "designs.csv").write_text(rows)
        assert command(toy, "run", "toy", "--table", "designs.csv").returncode == 0
    assert [path.name for path in (toy / "_runs").iterdir() if path.is_dir()] == ["row-2"]
    assert "1 design." in (toy / "_runs/index.html").read_text("utf-8")
    (toy / "notebooks/toy.ipynb").rename(toy / "notebooks/other.ipynb")
    refused = command(toy, "run", "other", "--table", "designs.csv")
    assert "answers.csv belongs to the table of toy" in refused.stderr
