"""The inspection finds each kind of fault, on a small page that has that one."""

import importlib.resources
import socket

import IPython.display
import pytest
from inspection import DESKTOP, PHONE, inspect, opened
from matplotlib.figure import Figure

from mtq.compendium import Chapter
from mtq.compendium._figures.slider import slider_html

MATHJAX = importlib.resources.files("sphinx-mathjax-offline") / "static/mathjax/tex-chtml.js"
TYPESET = f'<script src="{MATHJAX.as_uri()}"></script>'
LONG = "wide " * 400

FAULTS = [
    ("script error", "<script>nothing()</script>"),
    ("script error", "<script>console.error('bad')</script>"),
    ("missing file", '<img src="gone.png" alt="">'),
    ("unrendered mathematics", r'<span class="math">\(x\)</span>'),
    ("unrendered mathematics", "<p>The rate $x^2$ is low.</p>"),
    ("unrendered mathematics", rf'<div class="math">\[x^2^3\]</div>{TYPESET}'),
    ("unrendered mathematics", rf'<div class="math">\[\lamda\]</div>{TYPESET}'),
    ("dead link", '<a href="gone.html">a</a>'),
    ("dead anchor", '<a href="#gone">a</a>'),
    ("overflow", f"<pre>{LONG}</pre>"),
    ("overflow", f'<pre style="overflow: hidden">{LONG}</pre>'),
    ("overflow", f'<details><pre style="overflow: hidden">{LONG}</pre></details>'),
    ("overflow", '<div style="overflow: auto"><p style="margin-left: -50px">left</p></div>'),
    ("broken number", '<p style="width: 2em">1.5e-13</p>'),
    ("sideways scrolling", f'<pre style="overflow: auto">{LONG}</pre>'),
]


def written(folder, body):
    path = folder / "page.html"
    path.write_text(f'<!doctype html><meta charset="utf-8"><article>{body}</article>', "utf-8")
    return path


def kinds(problems):
    return {problem.partition(":")[0].partition(" by ")[0] for problem in problems}


@pytest.mark.parametrize(("kind", "body"), FAULTS, ids=[kind for kind, _ in FAULTS])
def test_each_fault_is_found(browser, tmp_path, kind, body):
    assert kinds(inspect(browser, written(tmp_path, body), DESKTOP)) == {kind}


def test_a_formula_that_scrolls_unseen_on_a_phone_is_found(browser, tmp_path):
    style = "<style>mjx-container { overflow: auto hidden }</style>"
    body = rf'{style}<div class="math">\[{"x + " * 40} y\]</div>{TYPESET}'
    assert kinds(inspect(browser, written(tmp_path, body), PHONE)) == {"overflow"}


def test_a_sound_page_passes_and_a_phone_may_scroll(browser, tmp_path):
    body = (
        rf'<p id="a">It costs $5 or $6. <a href="#a">a</a> <span class="math">\(x^2\)</span></p>'
        f'<pre style="overflow: auto">{LONG}</pre>{TYPESET}'
    )
    assert inspect(browser, written(tmp_path, body), PHONE) == []


@pytest.mark.parametrize(
    "body", ['<img alt="" src="http://{}/a.png">', "<script>new WebSocket('ws://{}/')</script>"]
)
def test_an_outside_request_is_recorded_and_never_leaves(browser, tmp_path, body):
    with socket.create_server(("127.0.0.1", 0)) as server:
        page = written(tmp_path, body.format(f"127.0.0.1:{server.getsockname()[1]}"))
        assert kinds(inspect(browser, page, DESKTOP)) == {"outside request"}
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def slider(monkeypatch, height):
    shown = []
    monkeypatch.setattr(IPython.display, "display", lambda data, **more: shown.append(data | more))
    figure = Figure()
    (line,) = figure.subplots().plot([], [])

    def frame(a, b):
        return {line: ([0, 1], [a, height(b)])}, f"<i>{a} and {b}</i>"

    sliders = {"First <b>": [1, 2, 3], "Second": [10, 20]}
    Chapter({}, "").slider(figure, "s", "Caption.", frame, sliders, start=(2, 10), alt="A line")
    image = shown[-2]
    still = f'<img src="data:image/png;base64,{image["image/png"]}" alt="A line" width="300">'
    return still + slider_html(image["metadata"])


def test_sliders_show_the_frame_of_their_setting(browser, tmp_path, monkeypatch):
    path = written(tmp_path, slider(monkeypatch, lambda b: b))
    assert inspect(browser, path, PHONE) == []
    with opened(browser, path, DESKTOP, []) as page:
        assert page.locator(".mtq-slider p").inner_text() == "<i>2 and 10</i>"
        for key in ["Tab", "ArrowRight", "Tab", "ArrowRight"]:
            page.keyboard.press(key)
        assert page.locator(".mtq-slider p").inner_text() == "<i>3 and 20</i>"
        assert page.get_by_role("slider", name="First <b>").get_attribute("aria-valuetext") == "3"


def test_a_slider_that_moves_nothing_or_has_no_still_is_found(browser, tmp_path, monkeypatch):
    stuck = written(tmp_path, slider(monkeypatch, lambda b: 5))
    assert inspect(browser, stuck, DESKTOP) == ["stuck slider: Second"]
    hidden = written(tmp_path, slider(monkeypatch, lambda b: b).replace("<img", "<img hidden"))
    assert inspect(browser, hidden, DESKTOP) == ["no still picture without JavaScript"]
