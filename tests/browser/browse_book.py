"""Every page of the built book, in a browser. `make browser` runs this; `make test` does not."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from inspection import DESKTOP, PHONE, inspect, opened
from pypdf import PdfReader

from mtq.compendium._commands.serve import server

BOOK = Path(os.environ.get("MTQ_BOOK", Path(__file__).parents[2] / "_build" / "html")).resolve()
PAGES = sorted(
    path.relative_to(BOOK).as_posix()
    for path in BOOK.rglob("*.html")
    if not path.relative_to(BOOK).parts[0].startswith("_")
)
EXPERIMENTS = [
    "retrial_repair",
    "retrial_uptime",
    "storage_tradeoff",
    "storage_repair",
    "storage_policy",
]


def test_the_book_is_built_and_its_experiments_have_sliders():
    assert "index.html" in PAGES, f"there is no book in {BOOK}; run 'make book' first"
    pages = {name: (BOOK / "notebooks" / f"{name}.html").read_text("utf-8") for name in EXPERIMENTS}
    assert [name for name, page in pages.items() if "data-slider" not in page] == []


@pytest.mark.parametrize("page", PAGES)
def test_page(browser, page):
    if problems := inspect(browser, BOOK / page, PHONE, DESKTOP):
        pytest.fail("\n".join(problems), pytrace=False)


@pytest.fixture(scope="module")
def address():
    with server(BOOK, 0) as serving:
        threading.Thread(target=serving.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{serving.server_port}"
        serving.shutdown()


def test_the_served_book_searches_and_downloads(browser, address):
    errors = []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", errors.append)
        page.goto(f"{address}/search.html?q=Metzler")
        page.locator("#search-results .context .highlighted").first.wait_for()
        page.goto(f"{address}/notebooks/model.html")
        page.locator(".dropdown-download-buttons > button").click()
        with page.expect_download() as download:
            page.locator(".btn-download-source-button").click()
        assert json.loads(download.value.path().read_bytes())["cells"]
    assert errors == []


def test_the_dark_theme_prints_dark_on_white_without_bars(browser):
    colour = "getComputedStyle(document.querySelector('article p code span')).color"
    with opened(browser, BOOK / "notebooks/model.html", DESKTOP, []) as page:
        light = page.evaluate(colour)
        page.evaluate("document.documentElement.dataset.theme = 'dark'")
        dark = page.evaluate(colour)
        page.evaluate(f"addEventListener('beforeprint', () => window.printed = {colour})")
        page.pdf()
        assert page.evaluate("printed") == light != dark == page.evaluate(colour)
        assert page.locator("div.cell summary:visible").count()
        page.emulate_media(media="print")
        assert not page.locator("div.cell summary:visible").count()


def test_a_phone_keeps_diagrams_legible_and_closes_the_contents(browser):
    with opened(browser, BOOK / "notebooks/model.html", PHONE, []) as page:
        diagram = page.locator("img.diagram").first
        drawn = diagram.evaluate("(image) => parseFloat(image.style.width)")
        assert diagram.bounding_box()["width"] > 0.8 * drawn
        page.locator(".secondary-toggle:visible").click()
        page.locator("dialog[open] a[href='#tallies']").click()
        assert not page.locator("dialog[open]").count()
        assert page.locator("#tallies h2").bounding_box()["y"] < 400


def test_a_citation_leads_to_a_marked_entry_with_author_and_year(browser):
    with opened(browser, BOOK / "notebooks/evaluation.html", DESKTOP, []) as page:
        page.locator("article a[href*='bibliography.html#']", has_text="1978").first.click()
        entry = page.locator(".citation:target")
        assert entry.locator(".label").inner_text() == "[Van Loan 1978]"
        assert entry.evaluate("(entry) => getComputedStyle(entry).outlineStyle") == "solid"


def test_every_mention_of_a_statement_links_to_it(browser):
    with opened(browser, BOOK / "book/closing.html", PHONE, []) as page:
        mentions = re.findall(r"Theorem \d+", page.locator("article").inner_text())
        links = page.locator("article a[href*='-theorem-']")
        assert links.all_inner_texts() == mentions and len(mentions) >= 4
        links.filter(has_text="Theorem 3").click()
        assert page.locator(":target > .admonition-title").inner_text().startswith("Theorem 3")
    assert "lemma-2" in (BOOK / "book/notation.html").read_text("utf-8")  # "Lemmas 1 and 2"
    assert "scaling.html#scaling-theorem-2" in (BOOK / "notebooks/large_deviations.html").read_text(
        "utf-8"
    )


def test_the_api_page_has_short_signatures(browser):
    with opened(browser, BOOK / "book/reference/api.html", DESKTOP, []) as page:
        shown = page.locator("dt.sig").all_inner_texts()
        assert [x for x in shown if re.search(r"\b_[A-Za-z]|dtype\[|~", x)] == []
        assert "t: Times" in page.locator("dt[id='mtq.transient']").inner_text()
        text = page.locator("article").inner_text()
        assert "Alias for field" not in text and "The variance of each queue, [N]," in text
        assert page.locator("dt[id='mtq.paper.mean'] a[href*='_modules/mtq/paper']").count()
        assert not page.locator("dt[id='mtq.Table.pop'], dt[id='mtq.Table.clear']").count()


def test_what_has_a_copy_button_runs_as_a_script(browser):
    with opened(browser, BOOK / "notebooks/stability.html", DESKTOP, []) as page:
        assert "def omega" in page.locator("blockquote .highlight").inner_text()
        cells = page.locator(
            ".highlight:has(.copybtn):visible:not(.output *) > pre"
        ).all_inner_texts()
    assert len(cells) > 5
    exec("\n".join(cells), {})


@pytest.mark.parametrize(
    ("query", "first"),
    [
        ("stability", "notebooks/stability.html"),
        ("Theorem 3", "notebooks/scaling.html#scaling-theorem-3"),
        ("Figure 3", "book/gallery.html#figure-3-left"),
        ("multiplicative transition", "book/glossary.html#term-multiplicative-transition"),
    ],
)
def test_the_search_puts_the_right_page_first(browser, address, query, first):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{address}/search.html?q={query}")
        best = page.locator("#search-results li").first
        assert best.locator("a").get_attribute("href") == first
        assert ".ipynb" not in best.locator(".context").inner_text()


def test_a_phone_shows_all_of_the_front_picture(browser):
    with opened(browser, BOOK / "book/index.html", PHONE, []) as page:
        box = page.locator("article figure img").bounding_box()
        assert 0 <= box["x"] < box["x"] + box["width"] <= page.viewport_size["width"]


def test_only_an_opened_solution_is_printed(browser):
    with opened(browser, BOOK / "notebooks/fast_environment.html", DESKTOP, []) as page:
        page.locator("div.solution > .admonition-title").first.click()
        pages = PdfReader(io.BytesIO(page.pdf())).pages
    text = " ".join(" ".join(sheet.extract_text() for sheet in pages).split())
    assert "All of them. The station serves" in text
    assert "Look back in time" not in text


def test_the_verdicts_print_in_full(browser):
    with opened(browser, BOOK / "book/verdicts.html", DESKTOP, []) as page:
        pages = PdfReader(io.BytesIO(page.pdf())).pages
        assert page.locator("details.sd-dropdown:not([open])").count() > 5
    assert "Detours trade lost" in " ".join(" ".join(x.extract_text() for x in pages).split())


def test_the_concordance_has_its_verdicts_and_leads_to_an_equation(browser):
    with opened(browser, BOOK / "book/concordance.html", DESKTOP, []) as page:
        assert "differs" in page.locator("tr", has_text="the least repair rate").inner_text()
        assert not page.locator("td", has_text=re.compile("^(verdict|not tested)$")).count()
        page.get_by_role("link", name="Equation (5)").click()
        assert "math" in page.locator(":target").get_attribute("class")


def test_the_pdf_has_contents_page_numbers_mathematics_and_links(tmp_path):
    """All of the book takes a minute, so the contents are cut down to two chapters."""
    shutil.copytree(BOOK, tmp_path, dirs_exist_ok=True)
    front = tmp_path / "book/index.html"
    others = r'<a class="reference internal" href="(?!#|closing|\.\./notebooks/scaling)[^"]*">'
    front.write_text(re.sub(others, "<a>", front.read_text("utf-8")), "utf-8")
    script = Path(__file__).parents[2] / "tools/pdf.py"
    subprocess.run([sys.executable, script, tmp_path], check=True, timeout=300)

    pdf = PdfReader(tmp_path / "mtq.pdf")
    pages = [" ".join(page.extract_text().split()) for page in pdf.pages]
    start = int(re.search(r"What is settled, and what is open ?(\d+)", pages[0])[1])
    assert "3. What is settled" in pages[start - 1] and re.search(r"Printed on \d+ \w+ 2", pages[0])
    assert (
        "3. What is settled" in pages[start] and str(start + 1) in pages[start]
    )  # its head and foot
    assert not any(r"\mathbb" in page for page in pages)
    links = [link.get_object().get("/Dest", "") for link in pdf.pages[start - 1].annotations]
    (name,) = [name for name in set(links) if name.endswith("theorem-3")]
    place = pdf.get_destination_page_number(pdf.named_destinations[name])
    assert "Theorem 3 (the" in pages[place]
