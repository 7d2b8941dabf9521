import json
import logging
import warnings

import IPython.display
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.artist import Artist

import mtq
from mtq.compendium import Chapter
from mtq.compendium._execution import record as recording
from mtq.compendium._figures import figure_changes, figure_data
from mtq.compendium._figures.slider import slider_html
from mtq.plot import _fonts

X = np.array([0.0, 1.0, 2.0])


@pytest.fixture
def shown(monkeypatch, record):
    outputs = []
    monkeypatch.setattr(IPython.display, "display", lambda x, **more: outputs.append(x | more))
    matplotlib.use("agg")
    with matplotlib.rc_context():
        yield outputs
    plt.close("all")


def slid(curve=lambda a: a * X, values=(1, 2, 4), **options):
    recording.watched.figures.clear()
    figure, ax = plt.subplots()
    (line,) = ax.plot([], [], label="growth")

    def frame(a):
        return {line: (X, curve(a))}, f"Slope {a}."

    Chapter({}, "").slider(figure, "s", "Caption.", frame, {"Rate": values}, alt="A", **options)
    return ax, dict(recording.watched.figures)


def test_the_still_is_at_the_start_and_the_limits_hold_every_frame(shown):
    ax, _ = slid(start=3)
    assert ax.lines[0].get_ydata().tolist() == [0, 3, 6]
    assert ax.get_ylim()[1] >= 8
    assert ax.figure.texts[0].get_text() == "Rate = 3. Slope 3."
    assert set(shown[-2]) == {"image/png", "text/plain", "metadata", "raw"}
    assert 'max="3" value="2"' in slider_html(shown[-2]["metadata"])
    assert slider_html({"figure": "s"}) == ""


def test_an_outline_lies_where_matplotlib_draws_the_line(shown):
    ax, _ = slid(lambda a: [a, np.nan, 0], values=[5])
    data = json.loads(shown[-2]["metadata"]["slider"])
    runs = data["script"]["outlines"][0].replace("h0", "").split("M")[1:]
    share = np.array([run.split() for run in runs], float) / data["size"] * [1, -1] + [0, 1]
    found = ax.transData.inverted().transform(ax.figure.transFigure.transform(share))
    assert found == pytest.approx(np.array([[0, 5], [2, 0]]), abs=0.01)


def test_every_frame_is_checked_within_the_tolerance(shown):
    stored = figure_data.to_csv(slid()[1])

    def problems(error, **options):
        _, figures = slid(lambda a: a * X * (1 + error * (a == 1)), **options)
        return list(figure_changes.differences(stored, figures))

    assert problems(1e-8) == []
    (problem,) = problems(1e-4)
    assert "'growth (1) at 1': 2 of 3 points moved" in problem
    assert problems(1e-4, tolerance={"growth": 1e-3}) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": []}, "give a list of numbers"),
        ({"values": [1, np.nan]}, "give a list of numbers"),
        ({"values": range(201)}, "at most 200"),
        ({"start": (1, 2)}, "one value for each slider"),
        ({"curve": lambda a: [a, a]}, "numbers of one length"),
    ],
)
def test_bad_sliders_are_refused(shown, options, message):
    with pytest.raises(mtq.ModelError, match=message):
        slid(**options)


@pytest.mark.parametrize("reason", ["", "drawn by another library"])
def test_an_unreadable_figure_is_shown_and_is_refused_unless_marked(shown, reason):
    figure, ax = plt.subplots()
    ax.add_artist(Artist())
    Chapter({}, "").figure(figure, "f", "Caption.", alt="A", unchecked=reason)
    assert "image/png" in shown[-2]
    figures = dict(recording.watched.figures)
    assert bool(list(figure_changes.differences(figure_data.to_csv(figures), figures))) != bool(
        reason
    )
    expected = [f"figure 'f' is marked unchecked: {reason}"] * bool(reason)
    assert list(figure_changes.remarks(figures)) == expected


def chinese(chapter):
    model = mtq.Model(["北京"])
    model.leave(0, 1, count="丢失")
    figure, (left, right) = plt.subplots(1, 2)
    mtq.plot.diagram(model.build(), left)
    right.bar(["上海"], [1], label=r"$\lambda$ 广州")
    right.legend()
    chapter.figure(figure, "f", "Caption.", alt="A")


def test_without_a_font_there_is_no_warning_and_one_line_of_advice(shown, monkeypatch, caplog):
    monkeypatch.setattr(_fonts, "_installed", list)
    with warnings.catch_warnings(record=True) as caught, caplog.at_level(logging.WARNING):
        warnings.simplefilter("always")
        chinese(Chapter({}, ""))
    assert not caught and not caplog.records
    advice = figure_changes.font_advice(dict(recording.watched.figures))
    assert "Noto Sans CJK" in advice and "上" in advice and "\n" not in advice
    assert shown[-1]["text/markdown"].endswith("Caption.")
    monkeypatch.setattr(recording, "watched", None)
    chinese(Chapter({}, ""))
    assert "Noto Sans CJK" in shown[-1]["text/markdown"]


def test_an_installed_font_fills_in():
    letter = (
        "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in matplotlib's STIX fonts, but not in DejaVu Sans
    )
    figure, ax = plt.subplots()
    ax.bar([letter], [1])
    ax.set_title(letter)
    assert _fonts.fit_fonts(figure) == ""
    with warnings.catch_warnings(action="error"):
        figure.canvas.draw()
    plt.close(figure)


@pytest.mark.filterwarnings("error")
def test_a_figure_without_axes_is_shown_with_no_warning_from_its_layout(shown):
    figure = plt.figure(layout="constrained")
    figure.text(0.5, 0.5, "words")
    Chapter({}, "").figure(figure, "words", "Caption.", alt="Words")
    assert "image/png" in shown[-2]
