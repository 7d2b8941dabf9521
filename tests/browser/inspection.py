"""Open a page from its file in a real browser, and list what a reader would find wrong."""

import functools
from contextlib import contextmanager
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

DESKTOP, PHONE = 1280, 375
LOCAL = ("file:", "data:", "blob:", "about:")
BLANK = Path(__file__).with_name("blank.html").as_uri()
SCRIPT = Path(__file__).with_suffix(".js").read_text("utf-8")


class Tab:
    """A tab that stays open, since a new one must compile the book's scripts again."""

    def __init__(self, browser, javascript):
        self.javascript, self.problems = javascript, []
        context = browser.new_context(java_script_enabled=javascript, reduced_motion="reduce")
        page = self.page = context.new_page()
        page.route(lambda url: not url.startswith(LOCAL), self.outside)
        page.route_web_socket("**", lambda x: self.problems.append(f"outside request: {x.url}"))
        page.on("pageerror", lambda error: self.problems.append(f"script error: {error.message}"))
        page.on("console", self.logged)
        page.on("requestfailed", self.failed)

    def outside(self, route):
        self.problems.append(f"outside request: {route.request.url}")
        route.abort()

    def failed(self, request):
        blocked = not self.javascript and request.resource_type == "script"  # the theme preloads it
        if request.url.startswith("file:") and "ABORTED" not in request.failure and not blocked:
            self.problems.append(f"missing file: {request.url}")

    def logged(self, message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.problems.append(f"script error: {message.text}")


shared_tab = functools.cache(Tab)


@contextmanager
def opened(browser, path, width, problems, javascript=True):
    """Yield the loaded page. A request that would leave it is stopped, and added to `problems`."""
    tab = shared_tab(browser, javascript)
    page, tab.problems = tab.page, problems
    page.set_viewport_size({"width": width, "height": 800})
    try:
        page.goto(path.as_uri(), timeout=120_000)
        if 'http-equiv="refresh"' in path.read_text("utf-8").lower():
            page.wait_for_url(lambda url: url != path.as_uri())
        yield page
    finally:
        tab.problems = []
        page.goto(BLANK)
        page.emulate_media(media="null")


def inspect(browser, path, width, *others):
    """Return the problems of one page at one width, and of its layout and sliders at others."""
    problems = []
    with opened(browser, path, width, problems) as page:
        problems.extend(page.evaluate(SCRIPT, width >= DESKTOP))
        problems.extend(dead_links(page))
        problems.extend(stuck_sliders(page))
        for other in others:
            page.set_viewport_size({"width": other, "height": 800})
            found = [*page.evaluate(SCRIPT, other >= DESKTOP), *stuck_sliders(page)]
            problems.extend(f"at {other} pixels, {problem}" for problem in found)
        sliders = page.locator("[data-slider]").count()
    if sliders:
        with opened(browser, path, width, problems, javascript=False) as page:
            problems.extend(missing_stills(page))
    return list(dict.fromkeys(problems))


@functools.cache
def anchors(path):
    found = {"", "top"}
    parser = HTMLParser()
    parser.handle_starttag = lambda _, attrs: found.update(
        v for k, v in attrs if k in ("id", "name")
    )
    parser.feed(path.read_text("utf-8"))
    return found


def dead_links(page):
    """Follow the links within the book. Those to other sites are not tried."""
    for url in page.evaluate("[...new Set([...document.links].map((link) => link.href))]"):
        parts = urlsplit(url)
        if parts.scheme == "file":
            target = Path(url2pathname(parts.path))
            if not target.is_file():
                yield f"dead link: {url}"
            elif target.suffix == ".html" and unquote(parts.fragment) not in anchors(target):
                yield f"dead anchor: {url}"


def stuck_sliders(page):
    """Take each slider through all its values by keyboard. The picture and the value must move."""
    panels = page.locator(".mtq-slider")
    if panels.count() != page.locator("[data-slider]").count():
        yield "stuck slider: it did not appear"
    address = page.url
    for panel in panels.all():
        for slider in panel.get_by_role("slider").all():
            label = slider.evaluate("(input) => input.labels[0]?.firstChild.textContent.trim()")
            steps, pictures, values = int(slider.get_attribute("max")) + 1, set(), set()
            start = slider.input_value()
            slider.focus()
            for key in ["Home", *["ArrowRight"] * (steps - 1)]:
                page.keyboard.press(key)
                picture, value = slider.evaluate(
                    "(x) => [[...x.closest('div').querySelectorAll('.moving')]"
                    ".map((path) => path.getAttribute('d')).join(), x.ariaValueText]"
                )
                pictures.add(picture)
                values.add(value)
            if not label or len(pictures) < 2 or len(values) < steps or page.url != address:
                yield f"stuck slider: {label or 'it has no label'}"
            slider.fill(start)


def missing_stills(page):
    """Without JavaScript, each slider's figure must be a picture, with no dead controls."""
    for holder in page.locator("[data-slider]").all():
        still = holder.locator("xpath=preceding::img[1]")
        if not (still.count() and still.is_visible() and still.get_attribute("alt")):
            yield "no still picture without JavaScript"
    if page.get_by_role("slider").count():
        yield "dead controls without JavaScript"
