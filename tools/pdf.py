"""Print the built book as one PDF, with Chromium. `make pdf` runs this.

Jupyter Book's own routes need LaTeX, or give contents without page numbers. Chromium cannot number
them either, so the book is printed twice: the first print tells on which page each chapter starts.
"""

import io
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path

from playwright.sync_api import Browser, Error, Playwright, sync_playwright
from pypdf import PdfReader

from mtq.compendium._commands.serve import server

BROWSERS = ["chromium-headless-shell", "chromium", "chromium-browser"]
NUMBER_THE_CONTENTS = """(pages) => document.querySelectorAll("#contents a").forEach(
    (entry) => (entry.lastChild.textContent = pages[entry.hash.slice(1)]))"""


def launched(playwright: Playwright) -> Browser:
    """Start Chrome, which Playwright finds on any system, or else a Chromium on the PATH."""
    with suppress(Error):
        return playwright.chromium.launch(channel="chrome")
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        sys.exit(f"no browser: install Chrome, or put one of {BROWSERS} on the PATH")
    return playwright.chromium.launch(executable_path=path)


def printed(book: Path) -> bytes:
    """Return the PDF of the HTML book in this folder."""
    with server(book, 0) as serving, sync_playwright() as playwright:
        threading.Thread(target=serving.serve_forever, daemon=True).start()
        page = launched(playwright).new_page()
        page.emulate_media(media="print")
        page.goto(f"http://127.0.0.1:{serving.server_port}/book/index.html")
        page.add_style_tag(path=Path(__file__).with_suffix(".css"))
        page.evaluate(Path(__file__).with_suffix(".js").read_text("utf-8"))
        serving.shutdown()

        draft = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True)))
        starts = {
            name.lstrip("/"): (draft.get_destination_page_number(place) or 0) + 1
            for name, place in draft.named_destinations.items()
        }
        page.evaluate(NUMBER_THE_CONTENTS, starts)
        return page.pdf(prefer_css_page_size=True, outline=True, tagged=True)


if __name__ == "__main__":
    if sys.argv[1] == "--find-browser":  # before the build, which takes minutes
        with sync_playwright() as found:
            launched(found).close()
    else:
        book = Path(sys.argv[1]).resolve()
        (book / "mtq.pdf").write_bytes(printed(book))
        print(f"PDF: {book / 'mtq.pdf'}")
